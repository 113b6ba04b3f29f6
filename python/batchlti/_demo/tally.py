"""Running totals over any number of sweeps, in fixed memory."""

from __future__ import annotations

from collections import Counter

import numpy as np

import batchlti as bl

from .problem import Array

# The leading bits of a positive float32 number a bin that is under 0.05% wide, from 0 to infinity.
_DROPPED_BITS = 12


class Histogram:
    def __init__(self) -> None:
        self._counts = np.zeros(1 << (31 - _DROPPED_BITS), np.int64)

    def add(self, values: Array) -> None:
        with np.errstate(over="ignore"):
            bits = np.abs(values[~np.isnan(values)]).astype(np.float32).view(np.uint32)
        np.add.at(self._counts, (bits + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS, 1)

    def percentile(self, percent: float) -> float:
        below = np.cumsum(self._counts)
        if not below[-1]:
            return np.nan
        bits = np.searchsorted(below, percent * below[-1] / 100) << _DROPPED_BITS
        return float(np.uint32(bits).view(np.float32))


class Tally:
    def __init__(self) -> None:
        self.samples = self.stable = 0
        self.failures: Counter[bl.Status] = Counter()
        self.figures = {n: Histogram() for n in ("cost", "settling", "own_cost", "own_settling")}

    def add(self, result: bl.SweepResult) -> None:
        stable = result["stable"]
        self.samples += result.samples
        self.stable += int(stable.sum())
        for cause, count in zip(
            *np.unique(result.status[result.failed], return_counts=True), strict=True
        ):
            self.failures[bl.Status(cause)] += int(count)
        for name, histogram in self.figures.items():
            histogram.add(result[name] if name.startswith("own") else result[name][stable])
