"""The two forms of a state estimator."""

from __future__ import annotations

from typing import Literal

from .._engine import InputError

Form = Literal["prediction", "current"]


def is_current(form: Form, *, discrete: bool = True) -> bool:
    """Whether `form` names the predict-and-correct estimator, which needs discrete time."""
    if not isinstance(form, str) or form not in ("prediction", "current"):
        raise InputError(f'form must be "prediction" or "current", found {form!r}')
    if form == "current" and not discrete:
        raise InputError(
            'form="current" needs a discrete-time model, and this one is continuous; '
            "bl.c2d converts it"
        )
    return form == "current"
