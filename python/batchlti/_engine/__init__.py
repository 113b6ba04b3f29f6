"""The one door to the compiled core: coercion, broadcasting, threads and failures."""

from .coercion import Array, as_array
from .errors import InputError, SolveError, Status
from .failures import FailureLog, allow_failures, blank, finish, first_cause, flag, not_finite
from .memory import MAX_STATES, require_memory
from .options import riccati_options
from .signature import broadcast_batches, conform
from .threads import get_num_threads, num_threads, set_num_threads

__all__ = [
    "MAX_STATES",
    "Array",
    "FailureLog",
    "InputError",
    "SolveError",
    "Status",
    "allow_failures",
    "as_array",
    "blank",
    "broadcast_batches",
    "conform",
    "finish",
    "first_cause",
    "flag",
    "get_num_threads",
    "not_finite",
    "num_threads",
    "require_memory",
    "riccati_options",
    "set_num_threads",
]
