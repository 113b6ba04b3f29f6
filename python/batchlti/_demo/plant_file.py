"""Reading a plant from a NumPy or MATLAB file."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

import batchlti as bl

from .problem import DemoError

NAMES = {"a": "A", "b": "B", "c": "C", "d": "D", "e": "E", "dt": "dt", "ts": "dt"}


def read_plant(path: Path) -> bl.StateSpace:
    found = _read(path)
    if absent := [name for name in "AB" if name not in found]:
        raise DemoError(f"{path} has no matrix named {' or '.join(absent)}")
    try:
        dt = np.asarray(found.get("dt", 0)).item()
        # MATLAB marks a discrete model whose sample time is not given with -1.
        dt = 1 if dt == -1 else dt
        plant = bl.ss(found["A"], found["B"], found.get("C"), found.get("D", 0), dt=dt)
    except bl.InputError as error:
        raise DemoError(f"{path}: {error}") from error
    except ValueError as error:
        raise DemoError(f"{path}: dt must be one number") from error
    if plant.batch_shape:
        raise DemoError(f"{path} holds a batch of shape {plant.batch_shape}, not one plant")
    if not all(np.isfinite(part).all() for part in (plant.A, plant.B, plant.C, plant.D, plant.dt)):
        raise DemoError(f"{path} holds NaN or infinity")
    if not plant.B.any():
        raise DemoError(f"{path}: B is zero, so there is nothing to control with")
    if np.shape(found.get("E", 0)) == plant.A.shape and (found["E"] != np.eye(plant.nstates)).any():
        raise DemoError(f"{path} has a descriptor matrix E; save E^-1 A and E^-1 B instead")
    return plant


def _read(path: Path) -> dict[str, Any]:
    """The matrices by their usual names. An empty one counts as absent, as in MATLAB."""
    if not path.is_file():
        raise DemoError(f"{path}: no such file")
    if path.suffix.lower() not in (".npz", ".mat"):
        raise DemoError(f"{path} is neither a .npz nor a .mat file")
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = _from_mat(path) if path.suffix.lower() == ".mat" else _from_npz(path)
    except NotImplementedError as error:
        raise DemoError(f"{path} is a MATLAB 7.3 file; save it with the -v7 option") from error
    except PermissionError as error:
        raise DemoError(f"{path}: {error.strerror}") from error
    except Exception as error:  # the readers raise a dozen kinds for a damaged file
        raise DemoError(f"{path} cannot be read as a {path.suffix} file of numbers") from error
    found = {}
    for name in sorted(variables, key=lambda name: name in NAMES.values()):  # exact names win
        value = variables[name].toarray() if sparse.issparse(variables[name]) else variables[name]
        if name.lower() in NAMES and np.size(value):
            found[NAMES[name.lower()]] = value
    return found


def _from_npz(path: Path) -> dict[str, Any]:
    with path.open("rb") as file, np.load(file) as archive:
        return {name: archive[name] for name in archive if name.lower() in NAMES}


def _from_mat(path: Path) -> dict[str, Any]:
    """The top-level variables, or the fields of a struct that holds the plant."""
    variables = io.loadmat(str(path))
    for value in [] if "A" in variables else variables.values():
        fields = getattr(getattr(value, "dtype", None), "names", None) or ()
        if {"a", "b"} <= {field.lower() for field in fields} and value.size == 1:
            return {field: value[field].item() for field in fields}
    return {name: value for name, value in variables.items() if name.lower() in NAMES}
