"""Taking the model that a response is asked of."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._engine import Array, InputError, not_finite
from ..models import StateSpace, TransferFunction
from ..models.coercion import AnyModel, as_model
from ..models.conversion import transfer_matrix
from ..models.realization import realized
from ..models.statespace import finite_status
from ..models.transfer import as_matrix, simplest


def statespace_of(sys: Any) -> tuple[StateSpace, Array]:
    """`sys` in state space, and a status. NaN in its matrices is left for a kernel to find."""
    model = as_model(sys)
    if isinstance(model, StateSpace):
        return model, not_finite(np.asarray(model.dt), 0)
    return realized(model, "sys")


def single_channel(sys: Any, name: str) -> AnyModel:
    """`sys` as a model of its own kind, which must have one input and one output."""
    model = as_model(sys, name)
    if (model.noutputs, model.ninputs) != (1, 1):
        raise InputError(
            f"{name} has shape {model.noutputs} x {model.ninputs} (outputs x inputs), but must "
            "have one input and one output; pick them with .channel(output, input)"
        )
    return model


def transform_of(G: Any) -> tuple[TransferFunction, Array]:
    """`G`, which has one channel, as a transfer function, and a status."""
    model = single_channel(G, "G")
    if isinstance(model, StateSpace):
        matrix, status = transfer_matrix(model)
    else:
        matrix, status = as_matrix(model), finite_status(model)
    result = simplest(matrix)
    assert isinstance(result, TransferFunction)
    return result, status
