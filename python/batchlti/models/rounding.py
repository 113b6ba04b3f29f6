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


@quietly
def balancing(M: Array) -> Array:
    """Powers of two such that ``M * balancing(M)`` is similar to M, and well scaled."""
    n = M.shape[-1]
    d = kernels.balance(M, np.zeros((n, 0)), np.zeros((0, n)))[0]
    return np.asarray(d[..., None, :] / d[..., None])


def one_norm(M: Array) -> Array:
    return np.asarray(np.abs(M).sum(-2).max(-1, initial=0))


@quietly
def count_at_origin(roots: Array, size: Array, error: Array) -> Array:
    """How many of the smallest roots may be one multiple root at 0 that rounding has split.

    They belong to a matrix of norm `size`, whose entries are sums of terms of norm `error`. The
    roots of a perturbed Jordan block are far from 0, but their polynomial is close to ``s**k``.
    """
    size = np.where(size > 0, size, 1)
    limit = _ROOT_ERROR * np.maximum(error / size, 1)
    scaled = roots / size[..., None]
    ordered = np.take_along_axis(scaled, np.argsort(np.abs(scaled), -1), -1)
    count = np.zeros(ordered.shape[:-1], int)
    cluster = np.ones((*count.shape, 1), complex)
    for k in range(ordered.shape[-1]):
        if not (np.abs(ordered[..., k]) <= 2 * limit ** (1 / ordered.shape[-1])).any():
            break
        factor = np.stack([np.ones(count.shape), -ordered[..., k]], -1)
        cluster = polynomials.multiply(factor, cluster)
        # A small root beside true zeros has a small product with them, but shows in the sum.
        count = np.where(np.abs(cluster[..., 1:]).max(-1) <= limit, k + 1, count)
    return count


def with_exact_origin(roots: Array, count: Array) -> Array:
    """`roots` with the `count` smallest set to 0."""
    if not count.any():
        return roots
    ranks = np.argsort(np.argsort(np.abs(roots), -1), -1)
    return np.where((ranks < count[..., None]) & ~np.isnan(roots), 0, roots)


@quietly
def is_noise(p: Array, sizes: Array) -> Array:
    """Where coefficients, each a sum of terms of total magnitude `sizes`, are only rounding."""
    return np.asarray((np.abs(p) <= _COEFFICIENT_ERROR * sizes) & np.isfinite(p))


def without_noisy_ends(p: Array, noise: Array, *, trailing: bool = True) -> Array:
    """`p` with zeros for the `noise` at its ends, which would be false roots near infinity or 0."""
    ends = np.logical_and.accumulate(noise, -1)
    if trailing:
        ends |= np.logical_and.accumulate(noise[..., ::-1], -1)[..., ::-1]
    return np.where(ends & ~noise.all(-1, keepdims=True), 0.0, p)


def about_one(p: Array) -> Array:
    """The coefficients of ``p(1 + w)``, with exact roots at ``w = 0`` where rounding hid them."""
    taylor = polynomials.shifted(p, 1.0)
    return without_noisy_ends(taylor, is_noise(taylor, polynomials.shifted(np.abs(p), 1.0)))
