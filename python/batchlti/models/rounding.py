"""Telling a true zero from a small number, in ways that do not depend on units."""

from __future__ import annotations

import numpy as np

from .._engine import Array, Status, blank, first_cause, flag, kernels
from . import polynomials
from .polynomials import EPS, quietly

# How many rounding errors an entry of a matrix, or a coefficient, is taken to carry.
_ENTRY_ERROR = 16 * EPS
_COEFFICIENT_ERROR = 4 * EPS
# The same for computed roots, which have a condition number of their own.
_ROOT_ERROR = 4096 * EPS

CROWDED = (
    "the poles crowd so near z = 1 that the coefficients no longer locate them; "
    "discretize in state space, or sample more slowly"
)


@quietly
def inverse(M: Array, sizes: Array) -> tuple[Array, Array]:
    """``M^-1`` and a status. `sizes` holds the magnitudes that were summed into each entry of M.

    M is ``SINGULAR`` if rounding errors in those terms could cancel its determinant.
    """
    scales = balancing(M)
    X, status = kernels.solve(M * scales, np.eye(M.shape[-1]))
    X /= scales
    sensitivity = np.einsum("...ij,...ji->...", np.abs(X), sizes)
    status = first_cause(status, flag(sensitivity * _ENTRY_ERROR > 1, Status.SINGULAR))
    return blank(X, status), status


def _state_scales(M: Array) -> Array:
    n = M.shape[-1]
    return np.asarray(kernels.balance(M, np.zeros((n, 0)), np.zeros((0, n)))[0])


@quietly
def balancing(M: Array) -> Array:
    """Powers of two such that ``M * balancing(M)`` is similar to M, and well scaled."""
    d = _state_scales(M)
    return np.asarray(d[..., None, :] / d[..., None])


def one_norm(M: Array) -> Array:
    return np.asarray(np.abs(M).sum(-2).max(-1, initial=0))


@quietly
def system_matrix(A: Array, b: Array, c: Array, d: Array) -> Array:
    """``[[A, b], [c, d]]`` for one channel, in units that make b and c as large as A.

    In other units, elimination picks poor pivots, whose errors can hide that it is singular.
    """
    scales = _state_scales(A)[..., None]
    A, b, c = A * np.swapaxes(scales, -1, -2) / scales, b / scales, c * np.swapaxes(scales, -1, -2)
    size, of_b, of_c = (np.frexp(one_norm(M))[1][..., None, None] for M in (A, b, c))
    right, left = size - of_b, size - of_c
    return np.block([[A, np.ldexp(b, right)], [np.ldexp(c, left), np.ldexp(d, left + right)]])


def roots_at_origin(M: Array, shift: Array, states: int) -> Array:
    """How many roots at 0 has ``det(M - s E)``, where E is the identity on the leading `states`.

    A state that nothing drives, or that drives nothing, gives exactly one. If what remains without
    them is regular, its roots are merely small; if not, their number is unknown, and infinite here.
    """
    identity = np.eye(M.shape[-1])
    kept = np.ones(M.shape[:-1], bool)
    while True:
        both = kept[..., None] & kept[..., None, :]
        links = (M != 0) & both
        loose = (kept & ~(links.any(-1) & links.any(-2)))[..., :states]
        if not loose.any():
            break
        kept[..., :states] &= ~loose
    rest = np.where(both, M, identity)
    singular = inverse(rest, np.abs(rest) + shift)[1] == Status.SINGULAR
    return np.where(singular, np.inf, (~kept).sum(-1))


@quietly
def with_exact_origin(roots: Array, count: Array, size: Array, error: Array) -> Array:
    """`roots` with 0 for the `count` smallest, or if that is infinite, for those within rounding.

    They belong to a matrix of norm `size`, whose entries are sums of terms of norm `error`. The
    roots of a perturbed Jordan block are far from 0, but their polynomial is close to ``s**k``.
    """
    singular = np.isinf(count)
    counted = np.arange(roots.shape[-1]) < np.where(singular, 0, count)[..., None]
    largest = np.where(counted, np.sort(np.abs(roots), -1), -1)
    roots = np.where(np.abs(roots) <= np.fmax.reduce(largest, -1, keepdims=True), 0, roots)
    if not singular.any():
        return roots
    size = np.where(size > 0, size, 1)
    limit = np.broadcast_to(_ROOT_ERROR * np.maximum(error / size, 1), singular.shape)[singular]
    scaled = (roots / size[..., None])[singular]
    ordered = np.take_along_axis(scaled, np.argsort(np.abs(scaled), -1), -1)
    radius = np.abs(ordered[:, 0])
    cluster: Array = np.ones((len(ordered), 1))
    for root in ordered.T:
        cluster = polynomials.multiply(np.stack([np.ones(root.shape), -root], -1), cluster)
        # A small root beside true zeros has a small product with them, but shows in the sum.
        radius = np.where(np.abs(cluster[:, 1:]).max(-1) <= limit, np.abs(root), radius)
    # Scattered roots lie on a ring, so one that is as small as a known error is an error too.
    roots[singular] = np.where(np.abs(scaled) <= 2 * radius[:, None], 0, roots[singular])
    return roots


@quietly
def is_noise(p: Array, sizes: Array) -> Array:
    """Where coefficients, each a sum of terms of total magnitude `sizes`, are only rounding."""
    return np.asarray((np.abs(p) <= _COEFFICIENT_ERROR * sizes) & np.isfinite(p))


def without_residue(M: Array, sizes: Array) -> Array:
    """`M` with zeros where terms of magnitude `sizes` have cancelled, over several steps."""
    return np.where(is_noise(M, 64 * sizes), 0.0, M)


def without_noisy_ends(p: Array, noise: Array, *, trailing: bool = True) -> Array:
    """`p` with zeros for the `noise` at its ends, which would be false roots near infinity or 0."""
    ends = np.logical_and.accumulate(noise, -1)
    if trailing:
        ends |= np.logical_and.accumulate(noise[..., ::-1], -1)[..., ::-1]
    return np.where(ends & ~noise.all(-1, keepdims=True), 0.0, p)


def about_one(p: Array) -> Array:
    """The coefficients of ``p(1 + w)``, with exact roots at ``w = 0`` where rounding hid them."""
    taylor = polynomials.taylor_at_one(p)
    return without_noisy_ends(taylor, is_noise(taylor, polynomials.shifted(np.abs(p), 1.0)))


@quietly
def crowded_at_one(p: Array) -> Array:
    """Where so many roots lie near 1 that the coefficients cannot tell whether one lies on it."""
    taylor = about_one(p)
    count = polynomials.trailing_zeros(taylor)
    first, second = (polynomials.times_power(taylor, -count - k)[..., -1] for k in (0, 1))
    sizes = polynomials.times_power(polynomials.shifted(np.abs(p), 1.0), 1 - count)[..., -1]
    # The root at 1 is uncertain by rounding / first, and the next is first / second away.
    return np.asarray((count > 0) & is_noise(first * (first / second), 4 * sizes))
