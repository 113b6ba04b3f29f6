"""Linear control systems, one or a million at a time.

Batch axes lead, matrix axes trail, and arguments broadcast as in ``numpy.linalg``. The public
names are those here, in `linalg`, in `signals` and in `plot`.
"""

import importlib as _importlib
import typing as _typing

from . import analysis, design, equations, linalg, models, response, sweeps
from ._engine import (
    FailureLog,
    InputError,
    SolveError,
    Status,
    allow_failures,
    get_num_threads,
    num_threads,
    set_num_threads,
)
from ._engine.config import show_config
from ._engine.validation import ValidationReport, cross_validate
from .analysis import *
from .builders import diag, matrix, vector
from .design import *
from .equations import *
from .linalg import expm
from .models import *
from .response import *
from .sweeps import *

__version__ = "0.1.0"

__all__ = [
    "FailureLog",
    "InputError",
    "SolveError",
    "Status",
    "ValidationReport",
    "allow_failures",
    "cross_validate",
    "diag",
    "expm",
    "get_num_threads",
    "linalg",
    "matrix",
    "num_threads",
    "set_num_threads",
    "show_config",
    "vector",
]
__all__ += analysis.__all__
__all__ += design.__all__
__all__ += equations.__all__
__all__ += models.__all__
__all__ += response.__all__
__all__ += sweeps.__all__

if _typing.TYPE_CHECKING:
    from . import plot

    __all__ += ["plot"]
else:

    def __getattr__(name: str) -> object:
        if name == "plot":
            return _importlib.import_module(".plot", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
