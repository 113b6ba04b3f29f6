"""The zeros, poles and gain of every channel of a state-space model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._engine import Array, Status, first_cause, kernels, require_memory
from .polynomials import quietly
from .rounding import balancing, inverse, one_norm, with_exact_origin

# A root this small beside its matrix may be a multiple one at 0 that rounding has scattered.
_SUSPECT = 1e-3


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
    at_origin = np.asarray((np.abs(poles) <= _SUSPECT * size[..., None]).any(-1) | singular)
    if at_origin.any() and not singular:
        at_origin[at_origin.copy()] = _is_singular(_pick(M, at_origin), _pick(shift, at_origin))
    poles = with_exact_origin(poles, at_origin, size, error)

    size, error = size[..., None, None], error[..., None, None]
    at_origin = (np.abs(zeros) <= (np.inf if singular else _SUSPECT * size[..., None])).any(-1)
    if at_origin.any():
        require_memory("the system matrices", (int(at_origin.sum()), n + 1, n + 1), itemsize=48)
        a, b, c, d = (_pick(part, at_origin) for part in channels)
        padded = np.pad(_pick(shift[..., None, None, :, :], at_origin), ((0, 0), (0, 1), (0, 1)))
        at_origin[at_origin.copy()] = _is_singular(np.block([[a, b], [c, d]]), padded)
    zeros = with_exact_origin(zeros, at_origin, size, error)
    status = first_cause(pole_status, zero_status.max((-2, -1), initial=0))
    return Factors(zeros, poles[..., None, None, :], gain, status)


def _pick(M: Array, mask: Array) -> Array:
    return np.asarray(np.broadcast_to(M, mask.shape + M.shape[-2:])[mask])


def _is_singular(M: Array, shift: Array) -> Array:
    """A root that is merely small beside the others, such as a slow pole, leaves M regular."""
    return np.asarray(inverse(M, np.abs(M) + shift)[1] == Status.SINGULAR)
