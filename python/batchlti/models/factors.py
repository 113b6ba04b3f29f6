"""The zeros, poles and gain of every channel of a state-space model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._engine import Array, Status, first_cause, kernels, require_memory
from .polynomials import quietly
from .rounding import balancing, count_at_origin, inverse, one_norm, with_exact_origin


class Factors(NamedTuple):
    """``gain prod(s - zeros) / prod(s - poles)``, each with the leading axes ``(..., p, m)``."""

    zeros: Array
    poles: Array
    gain: Array
    status: Array


@quietly
def factored(
    A: Array, B: Array, C: Array, D: Array, origin: Array, *, singular: bool = False
) -> Factors:
    """The factors, with the roots measured from `origin`, and exactly 0 where they lie on it.

    `singular` says that every item is known to have a pole there.
    """
    n = A.shape[-1]
    shift = origin[..., None, None] * np.eye(n)
    batch = np.broadcast_shapes(*(M.shape[:-2] for M in (A, B, C, D, shift)))
    require_memory("the transfer functions", (*batch, *D.shape[-2:], n + 1), itemsize=96)
    M = A - shift
    poles, pole_status = kernels.eigvals(M)
    columns = np.swapaxes(B, -1, -2)[..., None, :, :, None]
    channels = M[..., None, None, :, :], columns, C[..., :, None, None, :], D[..., None, None]
    zeros, gain, zero_status = kernels.zeros(*channels)

    size = one_norm(M * balancing(M))
    error = size + origin
    count = count_at_origin(poles, size, error)
    if singular:
        count = np.maximum(count, 1)
    elif (doubtful := count > 0).any():
        count[doubtful] *= _is_singular(_pick(M, doubtful), _pick(shift, doubtful))
    poles = with_exact_origin(poles, count)

    count = count_at_origin(zeros, size[..., None, None], error[..., None, None])
    count = np.asarray(np.maximum(count, singular))
    if (doubtful := count > 0).any():
        require_memory("the system matrices", (int(doubtful.sum()), n + 1, n + 1), itemsize=40)
        a, b, c, d = (_pick(part, doubtful) for part in channels)
        padded = np.pad(_pick(shift[..., None, None, :, :], doubtful), ((0, 0), (0, 1), (0, 1)))
        count[doubtful] *= _is_singular(np.block([[a, b], [c, d]]), padded)
    zeros = with_exact_origin(zeros, count)
    status = first_cause(pole_status, zero_status.max((-2, -1), initial=0))
    return Factors(zeros, poles[..., None, None, :], gain, status)


def _pick(M: Array, mask: Array) -> Array:
    return np.asarray(np.broadcast_to(M, mask.shape + M.shape[-2:])[mask])


def _is_singular(M: Array, shift: Array) -> Array:
    """A root that is merely small beside the others, such as a slow pole, leaves M regular."""
    return np.asarray(inverse(M, np.abs(M) + shift)[1] == Status.SINGULAR)
