"""The demo: a user's script, split by job, that touches the public interface only."""

from .problem import DemoError
from .script import run

__all__ = ["DemoError", "run"]
