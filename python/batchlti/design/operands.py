"""Checking gains against a model, and finishing the models that are built from them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._engine import (
    Array,
    Status,
    broadcast_batches,
    conform,
    finish,
    first_cause,
    flag,
    not_finite,
    require_memory,
)
from ..models.base import Shape, unrepeated
from ..models.rounding import is_noise
from ..models.statespace import StateSpace, adopt_matrices, blanked, finite_status


def with_model(sys: StateSpace, signature: str, *values: Any) -> tuple[list[Any], Shape]:
    """`values`, checked against the sizes n, m and p of `sys`, and the batch shape of all."""
    arrays, batch, _ = conform(f"sys.B:nm sys.C:pn {signature}", sys.B, sys.C, *values)
    size = max(sys.nstates, sys.ninputs, sys.noutputs)
    if batch != sys.batch_shape:
        require_memory("a matrix of the result", (*batch, size, size))
    return arrays[2:], batch


def without_remainders(loop: Array, A: Array) -> Array:
    """`loop`, which is A less a feedback, with 0 where the two cancel.

    What rounding leaves of a pole that a gain moves onto the boundary must not pass for damping.
    """
    return np.where(is_noise(loop, np.abs(A)), 0.0, loop)


def broadcast_status(status: Array, batch: Shape) -> Array:
    return status if status.shape == batch else np.broadcast_to(status, batch).copy()


def status_of_inputs(sys: StateSpace, gains: Iterable[Array]) -> Array:
    """``NOT_FINITE`` where the model or one of the matrices holds NaN or infinity."""
    suspects = (M for M in gains if not np.isfinite(unrepeated(M, 2)).all())
    return first_cause(finite_status(sys), *(not_finite(M, 2) for M in suspects))


def finish_model(
    function: str,
    parts: Iterable[Array],
    sys: StateSpace,
    gains: list[Array],
    status: Array | int = 0,
    causes: Mapping[Status, str] | None = None,
) -> StateSpace:
    """End a function whose result has the matrices `parts`, made from `sys` and `gains`."""
    batches = {f"gain {number}": M.shape[:-2] for number, M in enumerate(gains, 1)}
    A, B, C, D = parts
    batch = broadcast_batches({"sys": sys.batch_shape, **batches})
    result = adopt_matrices(A, B, C, D, sys.dt, batch)
    lost = finite_status(result) != Status.OK
    if lost.any() or np.any(status):
        status = first_cause(status_of_inputs(sys, gains), status, flag(lost, Status.OVERFLOW))
    status = broadcast_status(np.asarray(status, np.int8), result.batch_shape)
    model: StateSpace = blanked(result, status)
    return finish(function, model, status, causes)
