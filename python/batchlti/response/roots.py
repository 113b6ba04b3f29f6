"""The zeros, poles and gain of one channel, with the digits that fast sampling needs."""

from __future__ import annotations

import numpy as np

from .._engine import Array, Status, first_cause, flag
from ..models import StateSpace, polynomials
from ..models.coercion import AnyModel
from ..models.factors import Factors, factored
from ..models.polynomials import NO_ROOT, quietly
from ..models.rounding import about_one, crowded_at_one
from ..models.statespace import finite_status, matrices
from ..models.transfer import as_matrix

# The most that powers of z - 1 may magnify rounding anywhere on the unit circle.
_MAGNIFICATION = 1e4


@quietly
def channel_factors(model: AnyModel) -> Factors:
    """The factors of a one-channel model with the whole batch shape; discrete roots as ``z - 1``.

    Roots are padded with NaN, and are exactly 0 where only rounding parts them from it.
    """
    if isinstance(model, StateSpace):
        zeros, poles, gain, status = factored(*matrices(model), np.asarray(float(model.discrete)))
    else:
        G = as_matrix(model)
        find = roots_from_one if G.discrete else polynomials.roots
        (zeros, zero_status), (poles, pole_status) = find(G.num), find(G.den)
        gain = polynomials.leading(G.num) / polynomials.leading(G.den)
        status = first_cause(zero_status, pole_status)[..., 0, 0]
    batch = model.batch_shape
    zeros, poles = (np.broadcast_to(r[..., 0, 0, :], batch + r.shape[-1:]) for r in (zeros, poles))
    status = first_cause(finite_status(model), status)
    return Factors(zeros, poles, np.broadcast_to(gain[..., 0, 0], batch), status)


@quietly
def roots_from_one(p: Array) -> tuple[Array, Array]:
    """The roots of `p` less 1, padded with NaN, and a status."""
    delays = polynomials.trailing_zeros(p)
    p = polynomials.times_power(p, -delays)
    taylor = about_one(p)
    integrators = polynomials.trailing_zeros(taylor)[..., None]
    index = np.arange(p.shape[-1] - 1)
    shifted = polynomials.evaluate(np.abs(taylor), 2.0) <= _MAGNIFICATION * np.abs(p).sum(-1)
    roots, status = polynomials.roots(np.where(shifted[..., None], taylor, p))
    roots = roots - ~shifted[..., None]
    roots = np.take_along_axis(roots, np.argsort(np.abs(roots), -1), -1)
    roots = np.where(index < integrators, 0, roots)
    count = np.maximum(polynomials.degree(p), 0)[..., None]
    roots = np.where(index < count, roots, np.where(index < count + delays[..., None], -1, NO_ROOT))
    return roots, first_cause(status, flag(crowded_at_one(p), Status.NO_CONVERGENCE))
