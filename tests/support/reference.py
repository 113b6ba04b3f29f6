"""The public benchmark problems, read in place from a folder outside the project."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

_BESIDE_CHECKOUT = Path(__file__).resolve().parents[3] / "shared" / "reference"
FOLDER = Path(os.environ.get("BATCHLTI_REFERENCE", _BESIDE_CHECKOUT))


def reference_files(*kinds):
    """A pytest parameter per problem of these kinds, or one that skips if there are none."""
    paths = [path for kind in kinds for path in sorted((FOLDER / kind).glob("*.npz"))]
    absent = pytest.mark.skip(reason="set BATCHLTI_REFERENCE to the benchmark problems' folder")
    return [pytest.param(path, id=path.stem) for path in paths] or [
        pytest.param(None, marks=absent)
    ]


def load(path):
    with np.load(path) as arrays:
        return dict(arrays)


def error_limit(path):
    """The relative Frobenius error that an answer to this problem may have."""
    problems = json.loads((FOLDER / "manifest.json").read_text())
    return next(p["limit"] for p in problems if p["file"] == f"{path.parent.name}/{path.name}")
