"""Time and frequency responses, their metrics, and closed forms."""

from .closed_form import Signal
from .fractions import PartialFractions, partial_fractions
from .frequency import freq_response
from .margins import Margins, margin
from .metrics import step_info
from .norms import norm
from .powers import transition
from .results import Response
from .simulation import impulse, initial, simulate, step
from .theorems import final_value, initial_value
from .transforms import free_response, inverse_laplace, inverse_z, laplace, z_transform

__all__ = [
    "Margins",
    "PartialFractions",
    "Response",
    "Signal",
    "final_value",
    "free_response",
    "freq_response",
    "impulse",
    "initial",
    "initial_value",
    "inverse_laplace",
    "inverse_z",
    "laplace",
    "margin",
    "norm",
    "partial_fractions",
    "simulate",
    "step",
    "step_info",
    "transition",
    "z_transform",
]
