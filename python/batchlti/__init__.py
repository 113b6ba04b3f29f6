"""Linear control systems, one or a million at a time.

Batch axes lead, matrix axes trail, and arguments broadcast as in ``numpy.linalg``.
"""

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
from .analysis import *
from .builders import diag, matrix, vector
from .design import *
from .models import *
from .response import *
from .sweeps import *
