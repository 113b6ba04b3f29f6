"""Design sweeps: sampling, running in chunks here or on Dask, stores, and results."""

from .evaluation import SweepError
from .results import SweepResult
from .running import open_sweep, sweep

__all__ = ["SweepError", "SweepResult", "open_sweep", "sweep"]
