"""Design: pole placement, observers, linear-quadratic control, PID and linearization."""

from .loops import closed_loop, output_feedback, reference_gain
from .regulators import Regulator, dlqr, lq_cost, lqr, lqry
from .weights import bryson

__all__ = [
    "Regulator",
    "bryson",
    "closed_loop",
    "dlqr",
    "lq_cost",
    "lqr",
    "lqry",
    "output_feedback",
    "reference_gain",
]
