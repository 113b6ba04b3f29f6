"""Partial fractions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._engine import Array, Status, blank, finish, first_cause, flag, require_memory
from ..models import polynomials
from ..models.coercion import transform_of
from ..models.polynomials import EPS, NO_ROOT, quietly
from ..models.rounding import CROWDED
from .multiplicity import merged_roots
from .roots import roots_from_one

_VALUES_AT_ONCE = 1 << 20
_NOISE = 4 * EPS


class PartialFractions(NamedTuple):
    """The expansion ``sum(residues / (s - poles) ** powers) + polyval(direct, s)``."""

    poles: Array
    powers: Array
    residues: Array
    direct: Array


def partial_fractions(G: Any) -> PartialFractions:
    """The expansion ``G(s) = sum(residues / (s - poles) ** powers) + polyval(direct, s)``.

    A pole of multiplicity k appears k times, with the powers 1 to k. Poles count as one repeated
    pole if rounding in the coefficients explains the distance between them. Nothing is cancelled:
    a pole that a zero hides has the residue 0. A discrete G is expanded in z in the same way.

    Parameters
    ----------
    G : model with one input and one output

    Returns
    -------
    poles, powers, residues : ndarray, each of shape (..., n)
        By rising magnitude of the pole. An item of lower degree than the rest of its batch is
        padded with the pole NaN, the power 0 and the residue 0.
    direct : ndarray, shape (..., k)
        The polynomial part, highest power first; k is 0 if every item is strictly proper.

    Raises
    ------
    SolveError
        ``NOT_FINITE``; ``OVERFLOW``; ``NO_CONVERGENCE`` for a discrete G whose poles are too near
        1 for its coefficients to locate.
    """
    model, status = transform_of(G)
    result, cause = expanded(model.num, model.den, model.discrete)
    status = first_cause(status, cause)
    result = PartialFractions(*(blank(part, status) for part in result))
    return finish("partial_fractions", result, status, {Status.NO_CONVERGENCE: CROWDED})


@quietly
def expanded(num: Array, den: Array, discrete: bool) -> tuple[PartialFractions, Array]:
    """The expansion of ``num / den``, which have the same batch shape, and a status."""
    batch, n = den.shape[:-1], den.shape[-1] - 1
    require_memory("the partial fractions", (*batch, n + num.shape[-1]), itemsize=96)
    first = polynomials.leading(den)[..., None]
    num, den = ((p / first).reshape(-1, p.shape[-1]) for p in (num, den))
    roots, status = roots_from_one(den) if discrete else polynomials.roots(den)
    if discrete:
        # Poles far from 1, small ones above all, keep more digits when they are found directly.
        plain = polynomials.roots(den)[0]
        roots = np.where((np.abs(roots) < 0.1).any(-1, keepdims=True), roots + 1, plain)
    degrees = np.where(status == 0, polynomials.degree(den), 0)
    poles = np.full(roots.shape, NO_ROOT)
    powers, residues = np.zeros(roots.shape, int), np.zeros(roots.shape, complex)
    for size in np.unique(degrees[degrees > 0]):
        group, stride = np.flatnonzero(degrees == size), max(_VALUES_AT_ONCE // size**3, 1)
        for start in range(0, len(group), stride):
            items = group[start : start + stride]
            found = merged_roots(den[items, -size - 1 :], roots[items, :size], discrete)
            found = np.take_along_axis(found, np.lexsort((-found.imag, -found.real, abs(found))), 1)
            poles[items, :size] = found
            powers[items, :size], residues[items, :size] = _principal_parts(num[items], found)

    excess = np.where(status == 0, polynomials.degree(num) - degrees, -1)
    width = int(excess[np.isfinite(num).all(-1)].max(initial=-1)) + 1
    direct = polynomials.divide(num, den)[0][:, -width:] if width else num[:, :0]
    finite = np.isfinite(residues).all(-1) & np.isfinite(direct).all(-1)
    status = first_cause(status, flag(~finite, Status.OVERFLOW))
    parts = (part.reshape(batch + part.shape[-1:]) for part in (poles, powers, residues, direct))
    return PartialFractions(*parts), status.reshape(batch)


def _principal_parts(num: Array, poles: Array) -> tuple[Array, Array]:
    """The powers and residues: Taylor coefficients of G times the pole's own factor."""
    offsets = poles[:, :, None] - poles[:, None, :]
    same = offsets == 0
    multiplicity, powers = same.sum(-1), np.tril(same).sum(-1)
    terms = int(multiplicity.max())
    series, sizes = _taylor(num, poles, terms), _taylor(np.abs(num), np.abs(poles), terms)
    series = np.where(np.abs(series) <= _NOISE * sizes, 0, series)
    sizes = np.abs(series)
    for other in range(poles.shape[-1]):
        distinct = ~same[..., other]
        offset = np.where(distinct, offsets[..., other], 1)
        for k in range(terms):  # divide the series by offset + h
            series[k] = (series[k] - (distinct * series[k - 1] if k else 0)) / offset
            sizes[k] = (sizes[k] + (distinct * sizes[k - 1] if k else 0)) / np.abs(offset)
    residues, size = (
        np.take_along_axis(a, (multiplicity - powers)[None], 0)[0] for a in (series, sizes)
    )
    noise = np.where(np.isfinite(size), _NOISE * size, 0)
    real = np.where(np.abs(residues.real) <= noise, 0, residues.real)
    imaginary = np.where((np.abs(residues.imag) <= noise) | (poles.imag == 0), 0, residues.imag)
    return powers, real + 1j * imaginary


def _taylor(p: Array, points: Array, terms: int) -> Array:
    """The first Taylor coefficients of each `p` at its points, shape (terms, batch, points)."""
    rows, p = [], p[:, None, :]
    for k in range(1, terms + 1):
        rows.append(polynomials.evaluate(p, points))
        p = polynomials.derivative(p) / k
    return np.stack(rows)
