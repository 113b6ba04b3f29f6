"""Time and frequency responses, their metrics, and closed forms."""

from .metrics import step_info
from .powers import transition
from .results import Response
from .simulation import impulse, initial, simulate, step

__all__ = ["Response", "impulse", "initial", "simulate", "step", "step_info", "transition"]
