"""Pole placement, for state feedback and for observers."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine import Array, InputError, Status, as_array, conform, finish, kernels
from ..analysis.numerics import transposed
from ..models.base import unrepeated
from ..models.coercion import accepts_model
from ..models.polynomials import EPS, quietly
from ..models.rounding import is_noise
from .forms import Form, current_needs_discrete_model, is_current

# How far a pole may be from its partner's conjugate, relative to its size.
_SAME_POLE = 1e-9

_FIXED_MODE = {
    Status.NOT_CONTROLLABLE: "(A, B) is not controllable, and a mode that no input can move is "
    "not among the poles"
}
_HIDDEN_MODE = "(A, C) is not observable, and a mode that no output shows is not among the poles"
_HIDDEN_OR_SINGULAR = (
    "a mode of A - L C A that no L can move is not among the poles: either (A, C) is not "
    "observable, or A is singular and a pole must stay at 0"
)


@accepts_model("AB")
def place(A: ArrayLike, B: ArrayLike, poles: ArrayLike) -> Array:
    """The gain K with which ``A - B K`` has the given poles.

    With several inputs, the freedom that is left goes to well-conditioned eigenvectors, so that
    the poles move little when the plant does. Poles may repeat any number of times.

    Parameters
    ----------
    A, B : array_like, shapes (..., n, n) and (..., n, m)
        Or a model in place of both.
    poles : array_like, shape (..., n)
        In any order; complex ones in conjugate pairs.

    Returns
    -------
    ndarray, shape (..., m, n)

    Raises
    ------
    InputError
        If there are not n poles, or a complex pole lacks its conjugate.
    SolveError
        ``NOT_CONTROLLABLE`` where a mode that no input can move is not among the poles.
    """
    return _state_feedback("place", A, B, poles)


@accepts_model("AB")
def acker(A: ArrayLike, B: ArrayLike, poles: ArrayLike) -> Array:
    """The gain of Ackermann's formula, ``K = [0 ... 0 1] ctrb(A, B)^-1 p(A)``, found stably.

    It is `place` under another name: neither the controllability matrix nor the polynomial p is
    formed, and several inputs are allowed.

    Parameters
    ----------
    A, B : array_like, shapes (..., n, n) and (..., n, m)
        Or a model in place of both.
    poles : array_like, shape (..., n)

    Returns
    -------
    ndarray, shape (..., m, n)

    Raises
    ------
    InputError, SolveError
        As for `place`.
    """
    return _state_feedback("acker", A, B, poles)


@current_needs_discrete_model
@accepts_model("AC")
def place_observer(
    A: ArrayLike, C: ArrayLike, poles: ArrayLike, *, form: Form = "prediction"
) -> Array:
    """The gain L with which ``A - L C``, or ``A - L C A``, has the given poles.

    Parameters
    ----------
    A, C : array_like, shapes (..., n, n) and (..., p, n)
        Or a model in place of both.
    poles : array_like, shape (..., n)
        As for `place`.
    form : {"prediction", "current"}
        ``"current"`` places the poles of ``A - L C A``, the error matrix of the discrete observer
        that predicts and then corrects; see `observer`.

    Returns
    -------
    ndarray, shape (..., n, p)

    Raises
    ------
    InputError
        As for `place`; or for ``form="current"`` with a continuous model.
    SolveError
        ``NOT_OBSERVABLE`` where a mode that no L can move is not among the poles. In the current
        form, a singular A has such a mode at 0.
    """
    current = is_current(form)
    A, C = conform("A:nn C:pn:row", A, C).arrays
    poles = _pole_sets(poles, A.shape[-1])
    if current:
        C = _next_output(unrepeated(A, 2), C)
    Lt, status = kernels.place(transposed(A), transposed(C), poles, names="A C")
    status[status == Status.NOT_CONTROLLABLE] = Status.NOT_OBSERVABLE
    causes = {Status.NOT_OBSERVABLE: _HIDDEN_OR_SINGULAR if current else _HIDDEN_MODE}
    L: Array = np.ascontiguousarray(transposed(Lt))
    return finish("place_observer", L, status, causes)


def _state_feedback(function: str, A: Any, B: Any, poles: Any) -> Array:
    A, B = conform("A:nn B:nm:column", A, B).arrays
    K, status = kernels.place(A, B, _pole_sets(poles, A.shape[-1]))
    return finish(function, np.asarray(K), status, _FIXED_MODE)


@quietly
def _next_output(A: Array, C: Array) -> Array:
    """``C A``, where what cancels is 0: a remainder would read as a coupling in small units."""
    product = C @ A
    return np.where(is_noise(product, np.abs(C) @ np.abs(A)), 0.0, product)


def _pole_sets(poles: Any, count: int) -> Array:
    """`poles` as sets of `count` that a real gain can give."""
    poles = np.atleast_1d(as_array(poles, "poles", allow_complex=True))
    if poles.shape[-1] != count:
        raise InputError(
            f"poles has shape {poles.shape}, but must have shape (..., {count}): the number of "
            f"poles must be the number of states, {count}"
        )
    if poles.dtype.kind == "c":
        _require_conjugate_pairs(unrepeated(poles, 1))
    return np.asarray(poles)


@quietly
def _require_conjugate_pairs(poles: Array) -> None:
    inexact = (np.sort(poles) != np.sort(poles.conj())).any(-1) & np.isfinite(poles).all(-1)
    if not inexact.any():
        return
    sets = poles[inexact]
    slack = _SAME_POLE * np.abs(sets) + 16 * EPS * np.abs(sets).max(-1, keepdims=True)
    for k in range(sets.shape[-1]):
        pole = sets[:, k, None]
        copies, partners = (
            (np.abs(sets - target) <= slack[:, k, None]).sum(-1) for target in (pole, pole.conj())
        )
        if (lonely := (copies > partners) & (np.abs(sets[:, k].imag) > slack[:, k])).any():
            first = lonely.argmax()
            index = ", ".join(map(str, [*np.argwhere(inexact)[first], k]))
            raise InputError(
                f"complex poles must come in conjugate pairs, but poles[{index}] = "
                f"{sets[first, k]:.6g} has no partner {sets[first, k].conjugate():.6g}"
            )
