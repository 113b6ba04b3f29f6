"""Statistics of arrays that arrive in pieces, exact and in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .._engine import Array

# A function that goes through the samples again, in pieces shaped (columns, samples).
Pieces = Callable[[], Iterable[Array]]

_PERCENTS = np.array([5, 50, 95])
_DIGIT = 16  # bits of a value that one pass settles
_SIGN = np.uint64(1 << 63)


class Statistics(NamedTuple):
    """One output over the samples that have a value. Each field is ``(*grid, ...)``.

    The percentiles are values that occurred (NumPy's ``method="inverted_cdf"``), `std` has
    n - 1 in its denominator, and `missing` counts the samples without a value.
    """

    mean: Array
    std: Array
    min: Array
    p5: Array
    median: Array
    p95: Array
    max: Array
    missing: Array


def describe(pieces: Pieces, whole: bool) -> Statistics:
    """The statistics of each column, leaving NaN out. `whole` says that there is one piece."""
    if whole:
        ordered = np.sort(next(iter(pieces())), axis=-1)

        def pieces() -> Iterable[Array]:
            return [ordered]

    with np.errstate(all="ignore"):
        count, missing, total = np.zeros((3, 1))
        least, most = np.full((2, 1), np.nan)
        for piece in pieces():
            present = ~np.isnan(piece)
            count, missing = count + present.sum(-1), missing + (~present).sum(-1)
            total = total + np.where(present, piece, 0).sum(-1)
            least = np.fmin(least, np.fmin.reduce(piece, -1, initial=np.nan))
            most = np.fmax(most, np.fmax.reduce(piece, -1, initial=np.nan))
        mean, squares = total / count, np.zeros(1)
        for piece in pieces():
            squares = squares + np.where(np.isnan(piece), 0, (piece - mean[:, None]) ** 2).sum(-1)
        std = np.sqrt(squares / np.maximum(count - 1, 0))
    ranks = np.maximum(-(-count.astype(np.int64)[:, None] * _PERCENTS // 100) - 1, 0)
    if not count.any():
        percentiles = np.full(ranks.shape, np.nan)
    elif whole:
        percentiles = np.take_along_axis(ordered, ranks, -1)
    else:
        percentiles = np.where(count[:, None] > 0, _select(pieces, ranks), np.nan)
    p5, median, p95 = percentiles.T
    return Statistics(mean, std, least, p5, median, p95, most, missing.astype(np.int64))


def _select(pieces: Pieces, ranks: Array) -> Array:
    """The values of these ranks in each column, by a radix search of their bits."""
    ranks, found = ranks.copy(), np.zeros(ranks.shape, np.uint64)
    for shift in range(64 - _DIGIT, -1, -_DIGIT):
        counts = np.zeros((*ranks.shape, 1 << _DIGIT), np.int64)
        for piece in pieces():
            for column, values in enumerate(piece):
                bits = values[~np.isnan(values)].view(np.uint64)
                leading = np.where(bits & _SIGN, ~bits, bits | _SIGN) >> np.uint64(shift)
                settled = leading >> np.uint64(_DIGIT)
                for prefix, tally in zip(found[column], counts[column], strict=True):
                    digits = leading[settled == prefix].astype(np.uint16)
                    tally += np.bincount(digits, minlength=1 << _DIGIT)
        below = counts.cumsum(-1) <= ranks[..., None]
        ranks -= (counts * below).sum(-1)
        found = found << np.uint64(_DIGIT) | below.sum(-1).astype(np.uint64)
    return np.asarray(np.where(found & _SIGN, found ^ _SIGN, ~found).view(np.float64))


def binomial_interval(count: Array, samples: int, confidence: float) -> tuple[Array, Array]:
    """The Clopper-Pearson interval, which never covers less often than it says."""
    from scipy.special import betaincinv

    tail, rest = (1 - confidence) / 2, samples - count
    low = betaincinv(np.maximum(count, 1), rest + 1, tail)
    high = betaincinv(count + 1, np.maximum(rest, 1), 1 - tail)
    return np.where(count > 0, low, 0.0), np.where(rest > 0, high, 1.0)
