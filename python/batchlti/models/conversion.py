"""Conversion between state space and transfer functions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._engine import Array, Status, finish, first_cause, flag
from . import polynomials
from .coercion import as_model
from .polynomials import quietly
from .realization import IMPROPER, realized
from .statespace import StateSpace, blanked, finite_status, matrices
from .transfer import TransferFunction, TransferMatrix, simplest


def tf2ss(G: Any) -> StateSpace:
    """A state-space form of a transfer function: ``C (sI - A)^-1 B + D = G(s)``.

    The form is SciPy's: the denominator in the first row of A, and ``B = [1, 0, ..., 0]'``. If
    its states would differ in size by more than a factor of 2**20, they are rescaled by powers of
    two. Nothing is cancelled. An item of lower degree than the rest of its batch is filled up with
    stable states that no input reaches and no output shows. A matrix gets one block for each
    distinct denominator of each column, which need not be minimal.

    Parameters
    ----------
    G : model

    Returns
    -------
    StateSpace

    Raises
    ------
    InputError
        If `G` is improper.
    SolveError
        ``SINGULAR`` for the improper items of a batch that has proper ones too.
    """
    model = as_model(G, "G")
    if isinstance(model, StateSpace):
        return model
    return finish("tf2ss", *realized(model, "G"), IMPROPER)


def ss2tf(sys: Any) -> Any:
    """The transfer function ``C (sI - A)^-1 B + D``.

    Each numerator is built from the zeros of its channel, so it has its true degree and no false
    zeros. The denominator is ``det(sI - A)``: nothing is cancelled.

    Parameters
    ----------
    sys : model

    Returns
    -------
    TransferFunction, or TransferMatrix if there are several inputs or outputs

    Raises
    ------
    SolveError
        ``OVERFLOW`` if a coefficient is beyond the range of floating point.
    """
    model = as_model(sys)
    if not isinstance(model, StateSpace):
        return model
    G, status = transfer_matrix(model)
    result: TransferFunction | TransferMatrix = simplest(G)
    return finish("ss2tf", result, status)


@quietly
def transfer_matrix(sys: StateSpace) -> tuple[TransferMatrix, Array]:
    """The transfer function of every channel, and a status."""
    from .._engine import kernels

    A, B, C, D = matrices(sys)
    poles, pole_status = kernels.eigvals(A)
    zeros, gain, zero_status = kernels.zeros(*channels(A, B, C, D))
    num = gain[..., None] * polynomials.from_roots(zeros) + 0.0
    den = polynomials.from_roots(poles)[..., None, None, :]
    den = np.broadcast_to(den, (*den.shape[:-3], *D.shape[-2:], den.shape[-1]))
    status = first_cause(finite_status(sys), pole_status, zero_status.max((-2, -1), initial=0))
    G = TransferMatrix._assemble(sys.batch_shape, sys.dt, num, den)
    status = first_cause(status, flag(finite_status(G) != 0, Status.OVERFLOW))
    return blanked(G, status), status


def channels(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array, Array]:
    """Views of the one-input, one-output systems, with the batch shape ``(..., p, m)``."""
    columns = np.swapaxes(B, -1, -2)[..., None, :, :, None]
    return A[..., None, None, :, :], columns, C[..., :, None, None, :], D[..., None, None]
