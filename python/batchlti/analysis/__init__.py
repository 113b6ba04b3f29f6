"""Analysis: stability, controllability and observability, realizations and reduction."""

from .controllability import (
    ModeTests,
    controllable_order,
    controllable_subspace,
    ctrb,
    is_controllable,
    is_detectable,
    is_observable,
    is_stabilizable,
    observable_order,
    obsv,
    pbh,
    unobservable_subspace,
)
from .verdicts import Definiteness, Stability, definiteness, is_stable, lyapunov_function, stability

__all__ = [
    "Definiteness",
    "ModeTests",
    "Stability",
    "controllable_order",
    "controllable_subspace",
    "ctrb",
    "definiteness",
    "is_controllable",
    "is_detectable",
    "is_observable",
    "is_stabilizable",
    "is_stable",
    "lyapunov_function",
    "observable_order",
    "obsv",
    "pbh",
    "stability",
    "unobservable_subspace",
]
