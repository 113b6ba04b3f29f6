"""Writing a store's files so that each is either whole or absent."""

from __future__ import annotations

import os
import uuid
from contextlib import suppress
from pathlib import Path

_UNFINISHED = ".batchlti-partial"


def write_whole(path: Path, data: bytes, *, durable: bool = False) -> None:
    """Write beside `path`, then rename. `durable` also outlasts a power cut, at a cost."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}{_UNFINISHED}")
    try:
        with temporary.open("wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(temporary, path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


def is_vacant(folder: Path) -> bool:
    """Whether nothing is there, apart from what a kill during the very first write leaves."""
    if not os.path.lexists(folder):
        return True
    return folder.is_dir() and all(path.name.endswith(_UNFINISHED) for path in folder.iterdir())


def remove_unfinished(folder: Path) -> None:
    for parent, _, names in os.walk(folder):
        for name in names:
            if name.endswith(_UNFINISHED):
                Path(parent, name).unlink(missing_ok=True)


def ignores_case(folder: Path) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    marker = folder / f"case{_UNFINISHED}"
    marker.touch()
    try:
        return marker.with_name(marker.name.upper()).exists()
    finally:
        marker.unlink()
