"""Conversion between state space and transfer functions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._engine import Array, Status, finish, first_cause, flag
from . import polynomials
from .coercion import as_model
from .factors import factored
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
    A, B, C, D = matrices(sys)
    # The roots of a model that is sampled fast crowd near 1, and are best measured from there.
    origin = np.zeros(())
    if sys.discrete:
        origin = np.asarray((np.diagonal(A, 0, -2, -1) > 0.5).all(-1), float)
    zeros, poles, gain, status = factored(A, B, C, D, origin)
    offset = origin[..., None, None, None]
    num = gain[..., None] * polynomials.from_roots(zeros + offset) + 0.0
    den = polynomials.from_roots(poles + offset)
    den = np.broadcast_to(den, (*den.shape[:-3], *D.shape[-2:], den.shape[-1]))
    G = TransferMatrix._assemble(sys.batch_shape, sys.dt, num, den)
    status = first_cause(finite_status(sys), status, flag(finite_status(G) != 0, Status.OVERFLOW))
    return blanked(G, status), status
