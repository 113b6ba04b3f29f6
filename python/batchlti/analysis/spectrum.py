"""Which computed eigenvalues are one repeated eigenvalue, and whether it has all its eigenvectors.

Neither question has an answer under a fixed tolerance. A Jordan block of order k splits by the
k-th root of the precision, while a true coupling may be tiny in the user's units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._engine import Array, kernels, require_memory
from ..models.polynomials import EPS, quietly
from .numerics import balancing_scales, largest, rescaled, transposed

_SHAKES = 4
_SHAKE = 256 * EPS
_REACH = 4
# A weak pull toward the given units settles the common factor that a fit of scales leaves free.
_TETHER = 1e-9
_WIDEST_EXPONENT = 400
# The relative error in A that may explain a residual. It covers the gaps that `cluster` closes.
ENTRY_ERROR = 2048 * EPS


class Clusters(NamedTuple):
    """For each eigenvalue: the index of the first of its cluster, the mean, and the size."""

    leaders: Array
    centres: Array
    sizes: Array


@quietly
def cluster(A: Array, poles: Array, among: Array | None = None) -> Clusters:
    """Group the eigenvalues that move as far as each other when A is shaken by rounding."""
    n = A.shape[-1]
    require_memory("the comparison of the eigenvalues", (*poles.shape, n), itemsize=48)
    radii = np.zeros(poles.shape)
    # The diagonal moves even where it is 0, or a pattern of zeros could pin an eigenvalue.
    A = balanced_blocks(A)
    errors = np.abs(A) + np.abs(A).max(-1, initial=0)[..., None] * np.eye(n)
    for seed in range(_SHAKES):
        moved = kernels.eigvals(A + _SHAKE * errors * _pattern(n, seed))[0]
        distances = np.abs(poles[..., None] - moved[..., None, :])
        radii = np.fmax(radii, distances.min(-1, initial=np.inf))
    gaps = np.abs(poles[..., None] - poles[..., None, :])
    linked = gaps <= _REACH * (radii[..., None] + radii[..., None, :])
    if among is not None:
        linked &= among[..., None] & among[..., None, :]
    together = _closure(linked)
    sizes = together.sum(-1)
    leaders = together.argmax(-1) if n else sizes
    # Offsets from the leader, so that equal eigenvalues keep their last bit.
    first = np.take_along_axis(poles, leaders, -1)
    centres = first + np.where(together, (poles - first)[..., None, :], 0).sum(-1) / sizes
    above, below = (
        (together & side[..., None, :]).any(-1) for side in (poles.imag >= 0, poles.imag <= 0)
    )
    return Clusters(leaders, np.where(above & below, centres.real, centres), sizes)


def _pattern(n: int, seed: int) -> Array:
    """The same signs and sizes for every item, so that none depends on its place in the batch."""
    return np.random.default_rng(seed).uniform(-1, 1, (n, n))


def _closure(linked: Array) -> Array:
    """Whether a path of links, perhaps empty, leads from each index to each other."""
    reach = linked | np.eye(linked.shape[-1], dtype=bool)
    while True:
        steps = reach.astype(np.float32)
        further = steps @ steps > 0
        if np.array_equal(further, reach):
            return np.asarray(reach)
        reach = further


@quietly
def irreducible_blocks(A: Array) -> tuple[Array, Array]:
    """Which pairs of states drive each other, and scales d that balance each such block."""
    reach = _closure(A != 0)
    same = reach & transposed(reach)
    links = np.where(same & ~np.eye(A.shape[-1], dtype=bool), A, 0)
    # Balancing alone can stall far from the best scaling, as along a chain of states.
    d = _fitted_scales(np.abs(links))
    return same, d * balancing_scales(rescaled(links, d))


@quietly
def balanced_blocks(A: Array) -> Array:
    """The irreducible blocks alone: the same eigenvalues, with errors that no units change."""
    same, d = irreducible_blocks(A)
    return rescaled(A * same, d)


def speed(A: Array) -> Array:
    """The part of the size of A that no units can shrink."""
    return largest(balanced_blocks(A))


@quietly
def natural_scales(A: Array, rate: Array) -> Array:
    """Scales d that balance each irreducible block, and bring the couplings nearest to `rate`."""
    n = A.shape[-1]
    same, d = irreducible_blocks(A)
    if same.all():
        return d
    members = (same.argmax(-1)[..., None] == np.arange(n)).astype(np.float64)
    couplings = transposed(members) @ np.abs(rescaled(A, d) * ~same) @ members
    between = _fitted_scales(couplings / np.where(rate > 0, rate, 1)[..., None, None])
    return np.asarray(d * (members @ between[..., None])[..., 0])


def _fitted_scales(sizes: Array) -> Array:
    """Powers of two that bring the nonzero `sizes` nearest to 1, in the squares of logarithms.

    The outcome is the same whatever the units that the states came in.
    """
    present = (sizes > 0) & np.isfinite(sizes)
    excess = np.where(present, np.log2(sizes), 0)
    neighbours = 1.0 * present + transposed(present)
    laplacian = (neighbours.sum(-1) + _TETHER)[..., None] * np.eye(sizes.shape[-1]) - neighbours
    levels = np.linalg.solve(laplacian, (excess.sum(-1) - excess.sum(-2))[..., None])[..., 0]
    return np.asarray(np.exp2(np.rint(levels).clip(-_WIDEST_EXPONENT, _WIDEST_EXPONENT)))


@quietly
def eigenspaces(A: Array, centres: Array, sizes: Array) -> tuple[Array, Array]:
    """Eigenvectors for one cluster of each matrix in a flat batch, and whether there are enough.

    The vectors are the leading `sizes` columns of the first result. They come from ``n - size``
    steps of elimination on ``A - centre I``, which leave nothing but rounding if they exist.
    Pivots stay within the irreducible blocks, so the units between blocks play no part.
    """
    count, n = A.shape[:2]
    require_memory("the eigenvectors", A.shape, itemsize=160)
    same, d = irreducible_blocks(A)
    A = rescaled(A, d)
    row_norms = np.abs(A * same).sum(-1)
    norms = (same * row_norms[:, None, :]).max(-1) + np.abs(centres)[:, None]
    errors = np.where(same, norms[..., None], np.abs(A))

    # Throughout, rest = left (A - centre I) right, in the rows and columns without a pivot.
    rest = A - centres[:, None, None] * np.eye(n)
    left, right = (np.broadcast_to(np.eye(n, dtype=rest.dtype), A.shape).copy() for _ in "lr")
    items, free = np.arange(count), np.ones((count, n), bool)
    for step in range(n - int(sizes.min(initial=n))):
        i, j = np.divmod((np.abs(rest) * same).reshape(count, n * n).argmax(-1), n)
        pivots = rest[items, i, j]
        active = (step < n - sizes) & (pivots != 0) & same[items, i, j]
        factor = np.where(active, 1 / pivots, 0)[:, None]
        column, row = rest[items, :, j] * factor, rest[items, i]
        rest -= column[..., None] * row[:, None, :]
        left -= column[..., None] * left[items, i][:, None, :]
        right -= right[items, :, j][..., None] * (row * factor)[:, None, :]
        item, i, j = items[active], i[active], j[active]
        rest[item, i], rest[item, :, j], left[item, i], right[item, :, j] = 0, 0, 0, 0
        free[item, j] = False

    left_sizes, right_sizes = np.abs(left), np.abs(right)
    noise = ENTRY_ERROR * (left_sizes @ errors @ right_sizes)
    # The centre is only as sure as its least sure block, and its error shows in all of them.
    noise += largest(noise * same)[:, None, None] * (left_sizes @ right_sizes)
    complete = (np.abs(rest) <= noise).all((-2, -1))
    order = np.argsort(~free, axis=-1, kind="stable")
    return d[..., None] * np.take_along_axis(right, order[:, None, :], -1), complete
