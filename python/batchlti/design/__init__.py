"""Design: pole placement, observers, linear-quadratic control, PID and linearization."""

from .horizons import GainSchedule, dlqr_finite, lqr_finite
from .kalman import Estimator, dlqe, lqe, lqg
from .loops import closed_loop, output_feedback, reference_gain
from .nonlinear import OperatingPoint, equilibrium, linearize
from .observers import observer, observer_controller
from .placement import acker, place, place_observer
from .regulators import Regulator, dlqr, lq_cost, lqr, lqry
from .three_term import PID, pid
from .weights import Weights, bryson

__all__ = [
    "PID",
    "Estimator",
    "GainSchedule",
    "OperatingPoint",
    "Regulator",
    "Weights",
    "acker",
    "bryson",
    "closed_loop",
    "dlqe",
    "dlqr",
    "dlqr_finite",
    "equilibrium",
    "linearize",
    "lq_cost",
    "lqe",
    "lqg",
    "lqr",
    "lqr_finite",
    "lqry",
    "observer",
    "observer_controller",
    "output_feedback",
    "pid",
    "place",
    "place_observer",
    "reference_gain",
]
