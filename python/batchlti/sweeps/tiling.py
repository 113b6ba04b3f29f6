"""Cutting the array of (grid points, samples) into chunks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

Shape = tuple[int, ...]
Box = tuple[slice, ...]


class Tiling(NamedTuple):
    """A regular grid of boxes over an array, numbered in C order, as Zarr lays out its chunks."""

    shape: Shape
    tile: Shape

    @classmethod
    def of(cls, shape: Shape, rows: int) -> Tiling:
        """Boxes of at most `rows` items. One spans several grid points if their samples fit."""
        tile: list[int] = []
        for length in reversed(shape):
            tile.insert(0, max(1, min(length, rows)))
            rows //= max(1, length)
        return cls(shape, tuple(tile))

    @property
    def counts(self) -> Shape:
        """The boxes along each axis. An empty axis has one, so that an empty study still runs."""
        return tuple(max(1, -(-n // k)) for n, k in zip(self.shape, self.tile, strict=True))

    @property
    def total(self) -> int:
        return math.prod(self.counts)

    def box(self, number: int) -> Box:
        box: list[slice] = []
        for length, extent in zip(reversed(self.shape), reversed(self.tile), strict=True):
            number, position = divmod(number, -(-length // extent) or 1)
            box.insert(0, slice(position * extent, min(length, (position + 1) * extent)))
        return tuple(box)

    def boxes(self) -> Iterator[Box]:
        return map(self.box, range(self.total))


def extents(box: Box) -> Shape:
    return tuple(part.stop - part.start for part in box)


def size(box: Box) -> int:
    return math.prod(extents(box))


def at_first_grid_point(box: Box) -> bool:
    """Every grid point sees the same draws, so only these boxes need to record them."""
    return not any(part.start for part in box[:-1])
