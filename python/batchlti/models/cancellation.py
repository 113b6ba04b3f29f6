"""Cancelling the factors that a numerator and its denominator share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._engine import Array, first_cause, require_memory
from . import polynomials
from .polynomials import EPS, NO_ROOT, evaluate, quietly
from .statespace import blanked, finite_status
from .transfer import TransferFunction, adopt_polynomials

# The relative errors in the coefficients that may split a multiple root, or part a common one.
_SPLITTING_ERROR = 256 * EPS
_PARTING_ERROR = 1e-11
# However ill-conditioned they are, roots further apart than this, relatively, do not cancel.
_WIDEST_GAP = 1e-6


class Clusters(NamedTuple):
    """For each computed root, the multiple root that it belongs to and how sure that one is."""

    roots: Array
    centres: Array
    radii: Array


@quietly
def cancel_common_factors(
    G: TransferFunction, tol: float | None = None
) -> tuple[TransferFunction, Array]:
    """`G` in lowest terms, with a monic denominator, and a status. Items may differ in degree.

    A zero and a pole cancel if rounding in the coefficients explains the gap between them, or if
    it is at most `tol` times their magnitude. Repeated factors are recognized as such.
    """
    count, width = int(np.prod(G.batch_shape)), max(G.num.shape[-1], G.den.shape[-1])
    require_memory("the comparison of the roots", (count, width, width), itemsize=64)
    num: Array = G.num.reshape(count, G.num.shape[-1])
    den: Array = G.den.reshape(count, G.den.shape[-1])
    first = polynomials.leading(den)[:, None]
    num, den = num / first, den / first
    (zeros, zero_status), (poles, pole_status) = polynomials.roots(num), polynomials.roots(den)
    top, bottom = _clusters(num, zeros), _clusters(den, poles)

    zero_partners, pole_partners = np.full(zeros.shape, -1), np.full(poles.shape, -1)
    items = np.arange(count)
    if zeros.shape[-1] and poles.shape[-1]:
        gaps = _gaps(top, bottom, tol or 0.0)
        for _ in range(min(zeros.shape[-1], poles.shape[-1])):
            i, j = np.divmod(
                gaps.reshape(count, zeros.shape[-1] * poles.shape[-1]).argmin(-1), poles.shape[-1]
            )
            found = np.isfinite(gaps[items, i, j])
            if not found.any():
                break
            item, i, j = items[found], i[found], j[found]
            zero_partners[item, i], pole_partners[item, j] = j, i
            gaps[item, i, :] = gaps[item, :, j] = np.inf
        changed = (pole_partners >= 0).any(-1, keepdims=True)
        kept = polynomials.from_roots(_remaining(top, zero_partners, bottom))
        num = np.where(changed, polynomials.leading(num)[:, None] * kept + 0.0, num)
        den = np.where(changed, polynomials.from_roots(_remaining(bottom, pole_partners, top)), den)
    den = np.where(num.any(-1, keepdims=True), den, polynomials.pad(np.ones(1), den.shape[-1]))

    num, den = (p.reshape(G.batch_shape + p.shape[-1:]) for p in (num, den))
    status = first_cause(zero_status, pole_status).reshape(G.batch_shape)
    status = first_cause(finite_status(G), status)
    return blanked(adopt_polynomials(num, den, G.dt), status), status


def _clusters(p: Array, roots: Array) -> Clusters:
    """Rounding scatters a k-fold root by the k-th root of the precision, but spares its mean."""
    centres = roots.copy()
    slopes = evaluate(polynomials.derivative(p)[:, None, :], roots)
    radii = _PARTING_ERROR * evaluate(np.abs(p)[:, None, :], np.abs(roots)) / np.abs(slopes)
    distances = np.abs(roots[:, :, None] - roots[:, None, :])
    neighbours = np.take_along_axis(roots[:, None, :], np.argsort(distances, -1), -1)
    for k in range(2, roots.shape[-1] + 1):
        # Sorted, every member of a cluster sums the same numbers in the same order.
        means = np.sort(neighbours[..., :k], -1).mean(-1)
        value = np.abs(evaluate(p[:, None, :], means))
        item, root = np.nonzero(
            value <= _SPLITTING_ERROR * evaluate(np.abs(p)[:, None, :], np.abs(means))
        )
        mean = means[item, root]
        taylor = polynomials.shifted(p[item], mean)[:, ::-1]
        sizes = polynomials.shifted(np.abs(p[item]), np.abs(mean))[:, ::-1]
        multiple = (np.abs(taylor[:, : k - 1]) <= _SPLITTING_ERROR * sizes[:, : k - 1]).all(-1)
        # The k-fold root is a simple one of the derivative of order k - 1.
        centre = mean - taylor[:, k - 1] / (k * taylor[:, k])
        radius = _PARTING_ERROR * sizes[:, k - 1] / np.abs(k * taylor[:, k])
        if k == 2:  # a pair this close may as well be two distinct roots
            radius += np.abs(roots[item, root] - mean) * 2
        multiple &= np.isfinite(centre)
        centre = np.where(np.abs(centre.imag) <= 8 * EPS * np.abs(centre), centre.real, centre)
        centres[item[multiple], root[multiple]] = centre[multiple]
        radii[item[multiple], root[multiple]] = radius[multiple]
    return Clusters(roots, centres, radii)


def _gaps(top: Clusters, bottom: Clusters, tol: float) -> Array:
    """The relative distance of each zero from each pole; infinite where they may not cancel."""
    zeros, poles = top.centres[:, :, None], bottom.centres[:, None, :]
    distance, size = np.abs(zeros - poles), np.maximum(np.abs(zeros), np.abs(poles))
    explained = np.fmin(top.radii[:, :, None] + bottom.radii[:, None, :], _WIDEST_GAP * size)
    # Only like cancels like, so that what remains is still closed under conjugation.
    allowed = (distance <= np.fmax(explained, tol * size)) & (
        np.sign(zeros.imag) == np.sign(poles.imag)
    )
    return np.where(allowed, distance / np.where(size > 0, size, 1), np.inf)


def _remaining(own: Clusters, partners: Array, other: Clusters) -> Array:
    """The roots that are left; NaN for those with a partner."""
    gone = partners >= 0
    index = np.maximum(partners, 0)
    theirs, their_radii = (np.take_along_axis(x, index, -1) for x in (other.centres, other.radii))
    # Where the partner is the surer of the two, it is the root that left, and the sum is kept.
    surplus = np.where(gone & (their_radii < own.radii), own.centres - theirs, 0)
    together = own.centres[:, :, None] == own.centres[:, None, :]
    left = (together & ~gone[:, None, :]).sum(-1)
    moved = own.centres + (together * surplus[:, None, :]).sum(-1) / np.maximum(left, 1)
    touched = (together & gone[:, None, :]).any(-1)
    return np.where(gone, NO_ROOT, np.where(touched, moved, own.roots))
