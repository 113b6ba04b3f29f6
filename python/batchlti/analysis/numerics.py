"""Pieces that the analyses share: verdicts, scalings and products free of rounding noise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._engine import (
    Array,
    InputError,
    Status,
    blank,
    broadcast_batches,
    finish,
    first_cause,
    flag,
    kernels,
    not_finite,
)
from ..models.base import Shape, as_time_base
from ..models.polynomials import EPS, quietly
from ..models.statespace import StateSpace, blanked, finite_status

# The largest condition number that a result may rest on: about six digits are left.
WORST_CONDITION = 1e10
_CANCELLATION_NOISE = 32 * EPS


def whole_number(value: Any, name: str, least: int) -> int:
    if isinstance(value, float) and value.is_integer():  # 1e6 is how a million is often written
        value = int(value)
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be an integer of at least {least}, found {value!r}")
    return int(value)


def transposed(M: Array) -> Array:
    return M.swapaxes(-1, -2)


def symmetric_part(M: Array) -> Array:
    return np.asarray(0.5 * M + 0.5 * transposed(M))


def largest(M: Array) -> Array:
    """The largest magnitude in each matrix."""
    return np.asarray(np.abs(M).max((-2, -1), initial=0))


def flattened(array: Array, batch: Shape, rank: int = 2) -> Array:
    """`array` broadcast to the batch, which becomes one axis."""
    own = array.shape[array.ndim - rank :]
    return np.broadcast_to(array, batch + own).reshape(int(np.prod(batch)), *own)


def finite_or_zero(M: Array) -> Array:
    """`M` fit for ``numpy.linalg``, which would fail a whole batch for one NaN."""
    return np.where(np.isfinite(M), M, 0)


def time_base(dt: Any, batch: Shape) -> tuple[bool, Array]:
    """Whether `dt` means discrete time, and its status over its batch joined with `batch`."""
    dt, own = as_time_base(dt)
    batch = broadcast_batches({"the matrices": batch, "dt": own})
    discrete = isinstance(dt, np.ndarray) or dt != 0
    return discrete, np.broadcast_to(flag(np.isnan(dt), Status.NOT_FINITE), batch)


def spread(array: Array, status: Array, rank: int) -> Array:
    """`array` with the batch shape of `status`, and blank where that reports a failure."""
    shape = status.shape + array.shape[array.ndim - rank :]
    return blank(array if array.shape == shape else np.broadcast_to(array, shape).copy(), status)


def verdict(
    name: str, values: Any, status: Array, causes: Mapping[Status, str] | None = None
) -> Any:
    """End a public function that has one value per item; a single system gets a scalar."""
    return finish(name, spread(np.asarray(values), status, 0)[()], status, causes)


def counts(values: Array) -> Array:
    """The counts of a kernel as integers; -1 where it failed."""
    return np.asarray(np.fmax(values, -1), np.int64)


def overflow(array: Array, rank: int = 2) -> Array:
    """``OVERFLOW`` for the items of a result that are not finite."""
    return flag(not_finite(array, rank) != 0, Status.OVERFLOW)


def as_overflow(status: Array) -> Array:
    """The status of a kernel whose inputs were computed from finite data."""
    return first_cause(flag(status == Status.NOT_FINITE, Status.OVERFLOW), status)


def checked(sys: StateSpace, status: Array) -> tuple[StateSpace, Array]:
    """A computed model with its failed items blank, and the status with overflow added."""
    status = first_cause(status, as_overflow(finite_status(sys)))
    return blanked(sys, status), status


def finish_model(
    name: str, sys: StateSpace, status: Array, causes: Mapping[Status, str] | None = None
) -> StateSpace:
    """End a public function that returns a model."""
    return finish(name, *checked(sys, status), causes)


@quietly
def clean_product(first: Array, *others: Array) -> Array:
    """The matrix product, with 0 for the entries that are only the noise of a cancellation.

    A later rank decision would take such an entry for a coupling in small units.
    """
    product, sizes = first, np.abs(first)
    for factor in others:
        product, sizes = product @ factor, sizes @ np.abs(factor)
    return np.where(np.abs(product) < _CANCELLATION_NOISE * sizes, 0.0, product)


def inverted(M: Array) -> tuple[Array, Array]:
    """``M^-1`` and a status."""
    inverse, status = kernels.solve(M, np.eye(M.shape[-1]))
    return inverse, status


@quietly
def rescaled(A: Array, d: Array) -> Array:
    """A for the states ``x / d``."""
    return np.asarray(A * (d[..., None, :] / d[..., None]))


@quietly
def in_units(d: Array, A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """A, B and C for the states ``x / d``."""
    return rescaled(A, d), B / d[..., None], C * d[..., None, :]


def balancing_scales(A: Array) -> Array:
    """Powers of two d for which A is well scaled in the states ``x / d``."""
    n = A.shape[-1]
    return np.asarray(kernels.balance(A, np.zeros((n, 0)), np.zeros((0, n)))[0])


@quietly
def sensitivity(M: Array, inverse: Array) -> Array:
    """How many ulps rounding in M moves its determinant: a condition number free of units."""
    return np.asarray((np.abs(M) * np.abs(transposed(inverse))).sum((-2, -1)))
