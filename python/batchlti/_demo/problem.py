"""What the study needs to know about a plant."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

import batchlti as bl

Array = NDArray[Any]


class DemoError(Exception):
    """Something that the person running the demo can put right, said in one line."""


class Problem(NamedTuple):
    """An uncertain plant, its LQ weights, and the disturbed state that it recovers from."""

    name: str
    uncertainty: str
    parameters: Mapping[str, Any]
    build: Callable[..., bl.StateSpace]  # from parameter arrays to a batch of plants
    nominal: bl.StateSpace
    dt: float
    Q: Array
    R: Array
    x0: Array
    outputs: Sequence[str]  # the names of the first few, for the picture
