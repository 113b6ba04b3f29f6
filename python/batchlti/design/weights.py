"""Weights and covariances: choosing them, and checking them item by item."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._engine import (
    Array,
    Status,
    blank,
    conform,
    finish,
    first_cause,
    flag,
    require_memory,
)
from ..analysis.numerics import symmetric_part, transposed
from ..models.algebra import blocks
from ..models.base import unrepeated
from ..models.polynomials import EPS, quietly

# What rounding may leave in a weight, relative to its entries.
_ROUNDING = 1e-10
_LARGEST_REMEMBERED = 1024  # entries


class Weights(NamedTuple):
    """The weights on the states (..., n, n) and on the inputs (..., m, m)."""

    Q: Array
    R: Array


@quietly
def bryson(x_max: ArrayLike, u_max: ArrayLike) -> Weights:
    """Weights by Bryson's rule: ``Q = diag(1 / x_max**2)`` and ``R = diag(1 / u_max**2)``.

    Parameters
    ----------
    x_max, u_max : array_like, shapes (..., n) and (..., m)
        The largest acceptable size of each state and input. Infinity gives no weight.

    Returns
    -------
    Q, R : ndarray, shapes (..., n, n) and (..., m, m)
        Each has the batch axes of its own argument, so a shared weight stays one matrix.

    Raises
    ------
    InputError
        If a size is not positive.
    SolveError
        ``NOT_FINITE`` for NaN; ``OVERFLOW``.
    """
    weights, statuses = [], []
    for size in conform("x_max:n:positive u_max:m:positive", x_max, u_max).arrays:
        shape = (*size.shape, size.shape[-1])
        require_memory("a weight", shape)
        weight, diagonal = np.zeros(shape), (1 / size) ** 2
        np.einsum("...ii->...i", weight)[...] = diagonal
        status = first_cause(
            flag(np.isnan(size).any(-1), Status.NOT_FINITE),
            flag(np.isinf(diagonal).any(-1), Status.OVERFLOW),
        )
        weights.append(blank(weight, status))
        statuses.append(status)
    return finish("bryson", Weights(*weights), first_cause(*statuses))


@quietly
def not_symmetric(M: Array) -> Array:
    """``NOT_SYMMETRIC`` for the items that are further from symmetry than rounding explains."""
    gap, size = (np.abs(X).max((-2, -1), initial=0) for X in (M - transposed(M), M))
    return flag(gap > _ROUNDING * size, Status.NOT_SYMMETRIC)


def cost_matrix(Q: Array, R: Array, N: Array) -> Array:
    """The weight on ``[x, u]``."""
    return blocks([[Q, N], [transposed(N), R]])


def is_definite(M: Array, *, semi: bool = False) -> Array | bool:
    """Whether each item is positive definite, or semidefinite up to rounding.

    One matrix gives a plain bool, and a small one is remembered: the same weights come with call
    after call, and the test would take longer than the design.
    """
    if M.ndim > 2:
        M = unrepeated(M, 2)
    if M.ndim == 2 and M.size <= _LARGEST_REMEMBERED:
        return _remembered_verdict(M.tobytes(), len(M), semi)
    return _verdicts(M, semi)


@lru_cache(maxsize=64)
def _remembered_verdict(entries: bytes, size: int, semi: bool) -> bool:
    return bool(_verdicts(np.frombuffer(entries).reshape(size, size), semi))


@quietly
def _verdicts(M: Array, semi: bool) -> Array:
    size = M.shape[-1]
    if size <= 1:
        return np.asarray((M >= 0 if semi else M > 0).all((-2, -1)))
    diagonal = np.abs(np.einsum("...ii->...i", M))
    if semi:  # an entry that should be 0 may hold what rounding left of the others
        largest = diagonal.max(-1, keepdims=True)
        diagonal = np.where(largest > 0, diagonal + 16 * EPS / _ROUNDING * largest, 1e-300)
    # A unit diagonal takes the units of the signals out of the verdict.
    root = np.sqrt(diagonal)
    margin = -_ROUNDING if semi else 4 * size * EPS
    scaled = symmetric_part(M) / root[..., None] / root[..., None, :] - margin * np.eye(size)
    finite = np.isfinite(scaled).all((-2, -1))
    scaled[~finite] = np.eye(size)
    try:
        np.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:
        finite &= np.linalg.eigvalsh(scaled)[..., 0] > 0
    return np.asarray(finite)


def unless_definite(status: Array, definite: Array | bool, cause: Status) -> Array:
    """`status`, where a weight that is not `definite` explains whatever else came of it."""
    if definite is True:
        return status
    unreadable = (status == Status.NOT_FINITE) | (status == Status.NOT_SYMMETRIC)
    return np.where(definite | unreadable, status, np.int8(cause))
