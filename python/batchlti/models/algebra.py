"""The formulas for connected models. The caller checks the sizes and sets the time base."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._engine import MAX_STATES, Array, InputError, Status, flag, require_memory
from . import polynomials
from .base import Model, unrepeated
from .polynomials import degree, multiply
from .rounding import inverse, is_noise
from .statespace import StateSpace, adopt_matrices, matrices
from .transfer import (
    TransferFunction,
    TransferMatrix,
    adopt_polynomials,
    as_matrix,
    coefficients,
    simplest,
)

Rational = TransferFunction | TransferMatrix


def compact_parts(model: Model) -> list[Array]:
    rank, arrays = model._parts()
    return [unrepeated(array, rank) for array in arrays]


def blocks(rows: Sequence[Sequence[Array | None]]) -> Array:
    """A block matrix whose blocks broadcast in their batch. None is a block of zeros."""
    heights = [next(M.shape[-2] for M in row if M is not None) for row in rows]
    widths = [next(M.shape[-1] for M in line if M is not None) for line in zip(*rows, strict=True)]
    given = [M for row in rows for M in row if M is not None and 0 not in M.shape[-2:]]
    shape = (*np.broadcast_shapes(*(M.shape[:-2] for M in given)), sum(heights), sum(widths))
    require_memory("a matrix of the result", shape)
    result = np.zeros(shape)
    for i, row in enumerate(rows):
        for j, M in enumerate(row):
            if M is not None and heights[i] and widths[j]:
                top, left = sum(heights[:i]), sum(widths[:j])
                result[..., top : top + heights[i], left : left + widths[j]] = M
    return result


def require_states(count: float, batch: tuple[int, ...]) -> None:
    if count > MAX_STATES:
        raise InputError(
            f"the result would have {count:,.0f} states; a system has at most {MAX_STATES:,}"
        )
    require_memory("the state matrix of the result", (*batch, int(count), int(count)))


def _both(G: StateSpace, H: StateSpace) -> tuple[Array, ...]:
    parts = (*matrices(G), *matrices(H))
    require_states(G.nstates + H.nstates, np.broadcast_shapes(*(M.shape[:-2] for M in parts)))
    return parts


def statespace_series(G: StateSpace, H: StateSpace) -> StateSpace:
    A1, B1, C1, D1, A2, B2, C2, D2 = _both(G, H)
    A = blocks([[A1, None], [B2 @ C1, A2]])
    return adopt_matrices(A, blocks([[B1], [B2 @ D1]]), blocks([[D2 @ C1, C2]]), D2 @ D1, 0.0)


def statespace_sum(G: StateSpace, H: StateSpace) -> StateSpace:
    A1, B1, C1, D1, A2, B2, C2, D2 = _both(G, H)
    A = blocks([[A1, None], [None, A2]])
    D = np.where(is_noise(D1 + D2, np.abs(D1) + np.abs(D2)), 0.0, D1 + D2)
    return adopt_matrices(A, blocks([[B1], [B2]]), blocks([[C1, C2]]), D, 0.0)


def side_by_side(G: StateSpace, H: StateSpace) -> StateSpace:
    parts = _both(G, H)
    A, B, C, D = (blocks([[parts[k], None], [None, parts[k + 4]]]) for k in range(4))
    return adopt_matrices(A, B, C, D, 0.0)


def statespace_loop(G: StateSpace, H: StateSpace, sign: float) -> tuple[StateSpace, Array]:
    A1, B1, C1, D1, A2, B2, C2, D2 = _both(G, H)
    C2, D2 = sign * C2, sign * D2
    # y = C x + D u and the input of G is e = F x + E u, once the algebraic loop is solved.
    C, D = blocks([[C1, D1 @ C2]]), D1
    status: Array = np.zeros((), np.int8)
    if D1.any() and D2.any():
        identity = np.eye(G.noutputs)
        solved, status = inverse(identity - D1 @ D2, identity + np.abs(D1) @ np.abs(D2))
        C, D = solved @ C, solved @ D
    F = D2 @ C + blocks([[np.zeros((G.ninputs, G.nstates)), C2]])
    E = D2 @ D + np.eye(G.ninputs)
    A = blocks([[A1, None], [None, A2]]) + blocks([[B1 @ F], [B2 @ C]])
    return adopt_matrices(A, blocks([[B1 @ E], [B2 @ D]]), C, D, 0.0), status


def _cross_sum(a: Array, b: Array, c: Array, d: Array) -> Array:
    """``a b + c d``. What cancels to rounding is 0, or it would be a false root near 1e15."""
    total = polynomials.add(multiply(a, b), multiply(c, d))
    sizes = polynomials.add(multiply(np.abs(a), np.abs(b)), multiply(np.abs(c), np.abs(d)))
    return np.where(is_noise(total, sizes), 0.0, total)


def _from_arrays(num: Array, den: Array) -> Rational:
    batch = np.broadcast_shapes(num.shape[:-3], den.shape[:-3])
    return simplest(TransferMatrix._assemble(batch, 0.0, num, den))


def reciprocal(G: TransferFunction, size: int) -> Rational:
    """The identity matrix of this size, divided by `G`."""
    num, den = compact_parts(as_matrix(G))
    diagonal = np.eye(size, dtype=bool)[..., None]
    one = polynomials.pad(np.ones(1), num.shape[-1])
    return _from_arrays(np.where(diagonal, den, 0.0), np.where(diagonal, num, one))


def rational_sum(G: Rational, H: Rational) -> Rational:
    (n1, d1), (n2, d2) = compact_parts(as_matrix(G)), compact_parts(as_matrix(H))
    return _from_arrays(_cross_sum(n1, d2, n2, d1), multiply(d1, d2))


def rational_series(G: Rational, H: Rational) -> Rational:
    (n1, d1), (n2, d2) = compact_parts(as_matrix(G)), compact_parts(as_matrix(H))
    num, den = (
        multiply(left[..., :, None, :, :], np.swapaxes(right, -3, -2)[..., None, :, :, :])
        for left, right in ((n2, n1), (d2, d1))
    )
    if G.noutputs > 1:  # a path that carries nothing adds no poles
        den = np.where(num.any(-1, keepdims=True), den, polynomials.pad(np.ones(1), den.shape[-1]))
    if not G.noutputs:
        return _from_arrays(num.sum(-2), np.ones((H.noutputs, G.ninputs, 1)))
    top, bottom = num[..., 0, :], den[..., 0, :]
    for k in range(1, G.noutputs):
        top = _cross_sum(top, den[..., k, :], num[..., k, :], bottom)
        bottom = multiply(bottom, den[..., k, :])
    return _from_arrays(top, bottom)


def rational_loop(
    G: TransferFunction, H: TransferFunction, sign: float
) -> tuple[TransferFunction, Array]:
    (n1, d1), (n2, d2) = coefficients(G), coefficients(H)
    den = _cross_sum(d1, d2, -sign * n1, n2)
    # The degree falls exactly where the loop gain at infinite frequency cancels the 1.
    ill_posed = degree(den) < degree(d1) + degree(d2)
    return adopt_polynomials(multiply(n1, d2), den, 0.0), flag(ill_posed, Status.SINGULAR)
