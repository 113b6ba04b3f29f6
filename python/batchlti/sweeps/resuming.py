"""Deciding whether a store belongs to the sweep that wants to carry on in it."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .._engine import Array, InputError
from .evaluation import Columns, Job
from .layout import STATUS, Field
from .runners import Runner
from .store import Store
from .study import Request, Study
from .tiling import Box, extents, size

_MOST_CHECKED = 32
# Loose enough for another CPU's rounding, and far too tight for another function.
_TOLERANCE = 1e-9


def refusal(store: Store, reason: str) -> InputError:
    return InputError(
        f"{store.folder} holds a different study, and was left as it is: {reason}. Choose "
        "another path, or delete the store"
    )


def check_function(store: Store, finished: Array, study: Study, job: Job, run: Runner) -> None:
    """Refuse a function that does not reproduce a few of the stored samples.

    A digest of its source would miss a change in the data or code that it uses, and would
    refuse a harmless edit, such as the fix for the exception that stopped the run.
    """
    boxes = _spread_samples(store, finished)
    if not boxes:
        return
    work = partial(_evaluate_samples, job, [study.request(box) for box in boxes])
    (values,) = run([("the check of the store", work)])
    outputs = store.layout.outputs
    if values.keys() - {STATUS} != outputs.keys():
        names = [name for name in values if name != STATUS]
        raise refusal(store, f"the outputs are {list(outputs)} there and {names} here")
    for name, found in values.items():
        there, here = store.layout.fields[name], Field.of(found)
        if there.shape != here.shape or not np.can_cast(here.dtype, there.dtype):
            raise refusal(store, f"output {name!r} is {there} there and {here} here")
        stored = np.stack([store.read(name, box).reshape(there.shape) for box in boxes])
        if not _agree(stored, found):
            raise refusal(
                store,
                f"the function now gives other values of {name!r} for the same samples (if it "
                "is meant to, as when it is random itself, pass verify=False)",
            )


def _spread_samples(store: Store, finished: Array) -> list[Box]:
    """Single samples spread over the finished chunks, amounting to a small part of one."""
    numbers = np.flatnonzero(finished)
    if not numbers.size or 0 in store.layout.shape:
        return []
    count = min(_MOST_CHECKED, max(1, math.prod(store.tiling.tile) // 8))
    boxes = []
    for place in (np.arange(count) + 0.5) / count * numbers.size:
        box = store.tiling.box(int(numbers[int(place)]))
        offsets = np.unravel_index(int(place % 1 * size(box)), extents(box))
        starts = [part.start + int(offset) for part, offset in zip(box, offsets, strict=True)]
        boxes.append(tuple(slice(start, start + 1) for start in starts))
    return boxes


def _evaluate_samples(job: Job, requests: list[Request]) -> Columns:
    rows = [request.inputs(request.draw()) for request in requests]
    return job.compute(
        lambda: {name: np.concatenate([row[name] for row in rows]) for name in rows[0]},
        len(rows),
        lambda: "the check of some samples from the store's finished chunks",
    )


def _agree(stored: Array, found: Array) -> bool:
    if stored.dtype.kind not in "fc":
        return bool(np.array_equal(stored, found))
    tolerance = max(_TOLERANCE, 16 * float(np.finfo(stored.dtype).eps))
    # An entry that should be zero holds rounding from its sample's larger entries.
    magnitudes = np.where(np.isfinite(stored), np.abs(stored), 0)
    scale = magnitudes.max(tuple(range(1, stored.ndim)), keepdims=True, initial=0)
    return bool(np.isclose(stored, found, rtol=0, atol=tolerance * scale, equal_nan=True).all())
