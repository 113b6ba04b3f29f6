"""Hankel singular values, balanced realizations and balanced reduction."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._engine import Array, InputError, Status, finish, first_cause, flag, kernels, require_memory
from ..models.coercion import as_statespace
from ..models.polynomials import EPS, quietly
from ..models.statespace import StateSpace, adopt_matrices, finite_status, matrices
from .gramians import infinite_gramian
from .numerics import (
    as_overflow,
    finish_model,
    finite_or_zero,
    in_units,
    inverted,
    is_integer,
    largest,
    overflow,
    spread,
    transposed,
)

_NO_BALANCE = {
    Status.NOT_CONTROLLABLE: "the system is not controllable, and has fewer minimal states than "
    "are to be kept; use minreal first, or balred with an order up to minimal_order",
    Status.NOT_OBSERVABLE: "the system is not observable, and has fewer minimal states than are "
    "to be kept; use minreal first, or balred with an order up to minimal_order",
    Status.SINGULAR: "a Hankel singular value to be kept is lost in rounding, or equals the first "
    "one to be dropped; use balred with a lower order (see hsvd)",
}


class _Balancing(NamedTuple):
    """``left @ right`` is the diagonal matrix of the Hankel singular values."""

    values: Array
    left: Array
    right: Array
    controllable: Array
    status: Array


def hsvd(sys: Any) -> Array:
    """The Hankel singular values: the square roots of the eigenvalues of ``Wc Wo``.

    Parameters
    ----------
    sys : model

    Returns
    -------
    ndarray, shape (..., n)
        Largest first, and exactly 0 beyond the minimal order. Their errors are relative to the
        largest: those below about 1e-8 of it may have no correct digit.

    Raises
    ------
    SolveError
        ``UNSTABLE`` if A is not asymptotically stable.
    """
    values, _, _, _, status = _balancing(as_statespace(sys))
    return finish("hsvd", spread(values, status, 1), status)


def balreal(sys: Any) -> StateSpace:
    """The realization whose two Gramians both equal ``diag(hsvd(sys))``.

    Parameters
    ----------
    sys : model
        Asymptotically stable and minimal.

    Returns
    -------
    StateSpace
        The sign of each state makes the largest entry of its row of B positive. The Gramians are
        balanced to the accuracy of `hsvd`, relative to the largest value.

    Raises
    ------
    SolveError
        ``UNSTABLE``; ``NOT_CONTROLLABLE`` or ``NOT_OBSERVABLE`` if `sys` is not minimal;
        ``SINGULAR`` if its weakest states are lost in rounding, so that the result is not stable.
    """
    model = as_statespace(sys)
    return finish_model("balreal", *_reduced(model, model.nstates, match_dc=False), _NO_BALANCE)


def balred(sys: Any, order: int, method: str = "truncate") -> StateSpace:
    """The `order` states of the balanced realization with the largest Hankel singular values.

    The result is stable, and the H-infinity norm of its error is at most twice the sum of the
    values that are dropped. `sys` need not be minimal.

    Parameters
    ----------
    sys : model
        Asymptotically stable.
    order : int
        At most the minimal order.
    method : {"truncate", "matchdc"}, optional
        Set the other states to zero, which keeps D, or to their steady values, which keeps the
        DC gain.

    Returns
    -------
    StateSpace

    Raises
    ------
    SolveError
        ``UNSTABLE``; ``NOT_CONTROLLABLE`` or ``NOT_OBSERVABLE`` if `order` exceeds the minimal
        order; ``SINGULAR`` if the result is not stable, because its weakest states are lost in
        rounding or the cut falls between equal values.
    """
    model = as_statespace(sys)
    if not is_integer(order) or not 0 <= order <= model.nstates:
        raise InputError(
            f"order must be an integer from 0 to the {model.nstates} states of sys, found {order!r}"
        )
    if not isinstance(method, str) or method not in ("truncate", "matchdc"):
        raise InputError(f'method must be "truncate" or "matchdc", found {method!r}')
    reduced, status = _reduced(model, int(order), match_dc=method == "matchdc")
    return finish_model("balred", reduced, status, _NO_BALANCE)


@quietly
def _balancing(sys: StateSpace) -> _Balancing:
    """The square-root method: an SVD of the product of the Gramians' factors."""
    A, B, C, _ = matrices(sys)
    n = sys.nstates
    require_memory("the balancing", (*sys.batch_shape, n, n), itemsize=80)
    Lc, by_inputs = _gramian_factor(A, B, sys.discrete)
    Lo, by_outputs = _gramian_factor(transposed(A), transposed(C), sys.discrete)
    reached, _, order, _, _, by_order = kernels.minimal(A, B, C)
    product = transposed(Lo) @ Lc
    U, values, Vt = np.linalg.svd(finite_or_zero(product))
    values = np.where(np.arange(n) < order[..., None], values, 0)
    status = first_cause(finite_status(sys), by_inputs, by_outputs, by_order, overflow(product))
    return _Balancing(values, transposed(Lo @ U), Lc @ transposed(Vt), reached == n, status)


def _gramian_factor(A: Array, B: Array, discrete: bool) -> tuple[Array, Array]:
    """The factor is in range for a tiny or huge B, where its square, the Gramian, is not."""
    exponent = np.frexp(largest(B))[1][..., None, None]
    W, status = infinite_gramian(A, np.ldexp(B, -exponent), discrete)
    return np.ldexp(_factor(W), exponent), status


def _factor(W: Array) -> Array:
    """L with ``L L' = W``, by Cholesky's method with pivots chosen whatever the units."""
    n = W.shape[-1]
    rest = W.reshape(int(np.prod(W.shape[:-2])), n, n).copy()
    items, L = np.arange(len(rest)), np.zeros(rest.shape)
    diagonal = np.diagonal(rest, 0, -2, -1)
    sizes, free = diagonal.copy(), np.ones(diagonal.shape, bool)
    for k in range(n):
        shares = np.where(free & (sizes > 0), np.maximum(diagonal / sizes, 0), -1.0 - ~free)
        j = shares.argmax(-1)
        # Rounding may have used up the pivot. Its own error stands in, so that L stays regular.
        root = np.sqrt(np.maximum(diagonal[items, j], EPS * np.abs(sizes[items, j])))
        column = np.where(free & (root > 0)[:, None], rest[items, :, j] / root[:, None], 0)
        # Nor may a pivot of noise take more from the other states than they have left.
        available = np.sqrt(np.maximum(diagonal, 0))
        column = column.clip(-available, available)
        column[items, j], free[items, j] = root, False
        L[..., k] = column
        rest -= column[..., None] * column[:, None, :]
    return L.reshape(W.shape)


@quietly
def _reduced(sys: StateSpace, order: int, *, match_dc: bool) -> tuple[StateSpace, Array]:
    values, left, right, controllable, status = _balancing(sys)
    kept = values[..., :order]
    hidden = np.where(controllable, Status.NOT_OBSERVABLE, Status.NOT_CONTROLLABLE)
    status = first_cause(status, hidden * (kept == 0).any(-1))
    left = left[..., :order, :] / np.sqrt(kept[..., None])
    right = right[..., :order] / np.sqrt(kept[..., None, :])
    # Rounding leaves left @ right short of the identity, most of all in the weakest states.
    left, by_projection = kernels.solve(left @ right, left)

    A, B, C, D = matrices(sys)
    if match_dc and order < sys.nstates:
        A, B, C, D, by_inverse = _reciprocal(A, B, C, D, sys.discrete, back=False)
        A, B, C, D, by_return = _reciprocal(
            left @ A @ right, left @ B, C @ right, D, sys.discrete, back=True
        )
        by_projection = first_cause(by_projection, by_inverse, by_return)
    else:
        A, B, C = left @ A @ right, left @ B, C @ right
    _, sides, by_modes = kernels.modes(A, discrete=sys.discrete)
    lost = (by_projection != 0) | (sides >= 0).any(-1)
    status = first_cause(status, flag(lost, Status.SINGULAR), as_overflow(by_modes))
    if sys.ninputs:
        strongest = np.take_along_axis(B, np.abs(B).argmax(-1, keepdims=True), -1)[..., 0]
        A, B, C = in_units(np.where(strongest < 0, -1.0, 1.0), A, B, C)
    return adopt_matrices(A, B, C, D, sys.dt, sys.batch_shape), status


def _reciprocal(
    A: Array, B: Array, C: Array, D: Array, discrete: bool, *, back: bool
) -> tuple[Array, Array, Array, Array, Array]:
    """The model of ``G(1 / s)``, with s measured from the DC point, or the way `back`.

    It swaps zero and infinite frequency, so truncating it holds the dropped states steady.
    """
    origin = discrete * np.eye(A.shape[-1])
    inverse, status = inverted(A if back else A - origin)
    moved = inverse @ B
    return inverse + back * origin, moved, -C @ inverse, D - C @ moved, status
