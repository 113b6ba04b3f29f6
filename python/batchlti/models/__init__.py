"""Models: state space and transfer functions, their conversion, connection and discretization."""

from .constructors import from_difference, from_ode, ss, tf, tf_matrix, zpk
from .conversion import ss2tf, tf2ss
from .statespace import StateSpace
from .transfer import TransferFunction, TransferMatrix

__all__ = [
    "StateSpace",
    "TransferFunction",
    "TransferMatrix",
    "from_difference",
    "from_ode",
    "ss",
    "ss2tf",
    "tf",
    "tf2ss",
    "tf_matrix",
    "zpk",
]
