"""A sweep's arrays on disk, as a Zarr group that can be resumed."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._engine import Array, InputError
from . import files, metadata
from .evaluation import Chunk
from .extras import require
from .metadata import Header
from .study import digest
from .tiling import Box, Tiling, at_first_grid_point, extents


def as_folder(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "://" in str(path):
        raise InputError(f"a store is the path of a local or mounted folder, found {path!r}")
    metadata.require_zarr()
    return Path(path).expanduser().absolute()


class Store:
    """Zarr describes and reads the arrays. The chunk files are written here, so that each
    appears whole or not at all with any version of Zarr, and a missing one is noticed."""

    def __init__(self, folder: Path, header: Header) -> None:
        self.folder, self.header, self.layout = folder, header, header.layout
        self.tiling = Tiling(header.layout.shape, header.tile)

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.folder, self.header)

    def create(self) -> None:
        if not files.is_vacant(self.folder):
            raise InputError(f"{self.folder} was filled by something else while the sweep started")
        names = sorted([*self.layout.grid, *self.layout.fields], key=str.casefold)
        for first, second in itertools.pairwise(names):
            if first.casefold() == second.casefold() and files.ignores_case(self.folder):
                raise InputError(
                    f"{first!r} and {second!r} would share a folder in {self.folder}, whose "
                    "file system ignores case; rename one"
                )
        self.repair()

    def repair(self) -> None:
        """Clear away unfinished files, and write the metadata that is not there yet."""
        files.remove_unfinished(self.folder)
        for key, data in metadata.documents(self.header).items():
            path = self.folder / key
            # Metadata that is there stays, since a user may have added attributes to it.
            if not path.exists() or (path.name != metadata.ROOT and path.read_bytes() != data):
                files.write_whole(path, data, durable=True)

    def with_stored_grid(self) -> Store:
        grid = {name: self._decode(name, ()) for name in self.layout.grid}
        for name, values in grid.items():
            if digest(values) != self.header.identities[name]["sha256"]:
                raise self._damage(name, "its values have changed")
            values.flags.writeable = False
        return Store(self.folder, self.header.with_grid(grid))

    def finished(self, *, verify: bool) -> Array:
        """The mask of the chunks whose files all exist and, if `verify`, pass their checksums."""
        check = self._is_intact if verify else lambda name, path: path.is_file()
        chunks = (all(check(*file) for file in self._files(box)) for box in self.tiling.boxes())
        return np.fromiter(chunks, bool, self.tiling.total)

    def write(self, chunk: Chunk) -> None:
        box, fields = self.tiling.box(chunk.number), self.layout.fields
        columns = chunk.draws | chunk.values
        for name, path in self._files(box):
            shape, dtype = fields[name]
            filled = self.layout.leading(name, extents(box))
            # Zarr pads a chunk at the array's edge to the full size.
            block = np.zeros(self._chunk_shape(name), dtype.newbyteorder("<"))
            block[tuple(map(slice, filled))] = columns[name].reshape(filled + shape)
            files.write_whole(path, self._codec.encode(block.reshape(-1).view(np.uint8)))

    def read(self, name: str, box: Box) -> Array:
        """Part of an array; `box` covers its leading axes."""
        tile = self.layout.leading(name, self.tiling.tile)
        spans = (range(p.start // k, -(-p.stop // k)) for p, k in zip(box, tile, strict=True))
        # Zarr would read a missing file as the fill value.
        if 0 not in self.layout.array_shape(name) and not all(
            self._path(name, position).is_file() for position in itertools.product(*spans)
        ):
            raise self._damage(name, "some of its files are gone")
        return self._decode(name, box)

    def _decode(self, name: str, box: Box) -> Array:
        try:
            return np.asarray(self._group[name][box])
        except (RuntimeError, ValueError, KeyError) as error:
            raise self._damage(name, str(error)) from error

    def _damage(self, name: str, what: str) -> InputError:
        return InputError(
            f"{name!r} in {self.folder} is damaged ({what}); run the same sweep again to repair it"
        )

    def _path(self, name: str, position: tuple[int, ...]) -> Path:
        key = position + (0,) * len(self.layout.fields[name].shape)
        return self.folder.joinpath(name, "c", *map(str, key))

    @cached_property
    def _group(self) -> Any:
        return metadata.require_zarr().open_group(self.folder, mode="r", zarr_format=3)

    @cached_property
    def _codec(self) -> Any:
        return require("numcodecs", "a store").Zstd(**metadata.ZSTD)

    def _chunk_shape(self, name: str) -> tuple[int, ...]:
        return self.layout.leading(name, self.tiling.tile) + self.layout.fields[name].shape

    def _files(self, box: Box) -> Iterator[tuple[str, Path]]:
        """The files of a chunk in the order of writing, which ends with the status."""
        position = tuple(part.start // k for part, k in zip(box, self.tiling.tile, strict=True))
        for name in self.layout.fields:
            elsewhere = name in self.layout.parameters and not at_first_grid_point(box)
            if not elsewhere and 0 not in self.layout.array_shape(name):
                yield name, self._path(name, self.layout.leading(name, position))

    def _is_intact(self, name: str, path: Path) -> bool:
        try:
            data = self._codec.decode(path.read_bytes())
        except (FileNotFoundError, RuntimeError, ValueError, MemoryError):
            return False
        itemsize = self.layout.fields[name].dtype.itemsize
        return len(data) == itemsize * math.prod(self._chunk_shape(name))
