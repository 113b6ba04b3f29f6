"""Time delays: the Padé approximation, and delays in sampled models."""

from __future__ import annotations

import numbers
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._engine import (
    MAX_STATES,
    Array,
    InputError,
    Status,
    as_array,
    blank,
    finish,
    first_cause,
    flag,
    kernels,
    not_finite,
    require_memory,
)
from . import polynomials
from .algebra import blocks, require_states
from .polynomials import EPS, quietly


class Coefficients(NamedTuple):
    """A numerator and a denominator, highest power first."""

    num: Array
    den: Array


@quietly
def pade(T: ArrayLike, n: int = 1, numdeg: int | None = None) -> Coefficients:
    """The Padé approximation ``num(s) / den(s)`` of the delay ``exp(-s T)``.

    Parameters
    ----------
    T : array_like, shape (...)
        The delay. Where it is 0, the result is 1 / 1.
    n : int
        The degree of the denominator.
    numdeg : int, optional
        The degree of the numerator, n by default. A negative one counts down from n.

    Returns
    -------
    num, den : ndarray, shapes (..., numdeg + 1) and (..., n + 1)
        With a monic denominator; ``tf(*pade(T, n))`` is the model.

    Raises
    ------
    InputError
        If `T` is negative, or a degree is out of range.
    SolveError
        ``OVERFLOW`` if a coefficient is beyond the range of floating point.

    Examples
    --------
    >>> pade(1, 2)
    Coefficients(num=array([ 1., -6., 12.]), den=array([ 1.,  6., 12.]))
    """
    delay = as_delay(T, "T")
    if not isinstance(n, numbers.Integral) or not 0 <= n <= MAX_STATES:
        raise InputError(f"n must be an integer from 0 to {MAX_STATES:,}, found {n!r}")
    numdeg = n if numdeg is None else numdeg
    if not isinstance(numdeg, numbers.Integral) or abs(int(numdeg)) > n:
        raise InputError(f"numdeg must be an integer from {-n} to {n}, found {numdeg!r}")
    m = numdeg + n if numdeg < 0 else numdeg
    require_memory("the coefficients", (*delay.shape, 3 * (n + 1)))

    def growth(degree: int) -> Array:
        """The ratio of each coefficient to that of the next higher power."""
        k = np.arange(degree, 0, -1)
        return np.asarray(k * (m + n - k + 1) / (degree - k + 1) / delay[..., None])

    den = np.cumprod(np.concatenate([np.ones((*delay.shape, 1)), growth(n)], -1), -1)
    num = np.cumprod(np.concatenate([den[..., -1:], -1 / growth(m)[..., ::-1]], -1), -1)[..., ::-1]
    num, den = (
        np.where(delay[..., None] == 0, polynomials.pad(np.ones(1), p.shape[-1]), p)
        for p in (num, den)
    )
    in_range = np.isfinite(num).all(-1) & np.isfinite(den).all(-1) & (den[..., -1] != 0)
    status = first_cause(not_finite(delay, 0), flag(~in_range, Status.OVERFLOW))
    num, den = (polynomials.trim(blank(p, status)) for p in (num, den))
    return finish("pade", Coefficients(num, den), status)


def as_delay(value: ArrayLike, name: str) -> Array:
    delay = as_array(value, name)
    if (delay < 0).any():
        raise InputError(f"{name} must not be negative, found {delay[delay < 0][0]:g}")
    return delay


@quietly
def in_samples(delay: Array, dt: Array) -> tuple[Array, Array]:
    """Whole `samples` and a fraction `advance` below 1, with ``delay = (samples - advance) dt``."""
    ratio = delay / dt
    ratio = np.where(np.isfinite(delay) & ~np.isnan(ratio), ratio, 0)
    # 0.3 / 0.1 is three samples, not a hair less or more.
    ratio = np.where(np.abs(ratio - np.rint(ratio)) <= 8 * EPS * ratio, np.rint(ratio), ratio)
    samples = np.ceil(ratio)
    require_states(samples.max(initial=0), ())
    return np.asarray(samples, int), np.asarray(samples - ratio)


def split_hold(A: Array, B: Array, dt: Array, advance: Array) -> tuple[Array, Array]:
    """What the older and the newer input add to the state, if it changes within the sample."""
    late, early = (dt * advance)[..., None, None], (dt * (1 - advance))[..., None, None]
    decay, newer, _ = kernels.zoh(A * late, B * late, 1.0)
    return decay @ kernels.zoh(A * early, B * early, 1.0)[1], newer


def with_delay_line(
    A: Array, older: Array, newer: Array, C: Array, D: Array, samples: Array
) -> tuple[Array, Array, Array, Array]:
    """``x[k+1] = A x + older u[k-d] + newer u[k-d+1]``, ``y = C x + D u[k-d]``, for d `samples`.

    The states are x, u[k-1], u[k-2], ..., up to the longest delay of the batch.
    """
    n, m = older.shape[-2:]
    longest = int(samples.max(initial=0))
    require_states(
        n + m * longest, np.broadcast_shapes(A.shape[:-2], older.shape[:-2], samples.shape)
    )

    def tap(M: Array, age: Array) -> Array:
        """M, moved to the columns of ``u[k - age]`` among those of u[k], u[k-1], ..."""
        chosen = np.arange(longest + 1)[:, None] == age[..., None, None, None]
        spread = np.where(chosen, M[..., None, :], 0.0)
        return spread.reshape(*spread.shape[:-2], (longest + 1) * m)

    driven, shown = tap(older, samples) + tap(newer, samples - 1), tap(D, samples)
    A = blocks([[A, driven[..., m:]], [None, np.eye(longest * m, k=-m)]])
    B = blocks([[driven[..., :m]], [np.eye(longest * m, m)]])
    return A, B, blocks([[C, shown[..., m:]]]), shown[..., :m]
