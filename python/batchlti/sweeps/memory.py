"""A sweep's arrays in memory."""

from __future__ import annotations

import math

import numpy as np

from .._engine import Array, require_memory
from .._engine.errors import TooLargeError
from .evaluation import Chunk
from .layout import Layout
from .tiling import Box, Tiling


class Memory:
    def __init__(self, layout: Layout, tiling: Tiling) -> None:
        self.layout, self.tiling = layout, tiling
        shapes = {name: (layout.array_shape(name), f.dtype) for name, f in layout.fields.items()}
        needed = sum(math.prod(shape) * dtype.itemsize for shape, dtype in shapes.values())
        try:
            require_memory("the results", (needed,), itemsize=1)
        except TooLargeError:
            raise TooLargeError(
                f"the results of a sweep of shape {layout.shape} need {needed / 1e9:,.1f} GB, "
                "more memory than is available; pass store= to keep them on disk"
            ) from None
        self._arrays = {name: np.empty(*shape) for name, shape in shapes.items()}

    def write(self, chunk: Chunk) -> None:
        box = self.tiling.box(chunk.number)
        for name, rows in (chunk.draws | chunk.values).items():
            target = self._arrays[name][self.layout.leading(name, box)]
            target[...] = rows.reshape(target.shape)

    def read(self, name: str, box: Box) -> Array:
        return self._arrays[name][box]
