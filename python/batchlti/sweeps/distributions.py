"""One face for the three families of ``scipy.stats`` distributions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._engine import Array, InputError
from .._engine.coercion import as_numeric


def is_distribution(value: Any) -> bool:
    return hasattr(value, "rvs") or hasattr(value, "icdf")


class Distribution:
    """A parameter's distribution, with the `shape` and `dtype` of one draw."""

    def __init__(self, name: str, source: Any) -> None:
        self.name, self.source = name, source
        self._frozen_shape: tuple[int, ...] = ()
        try:
            if hasattr(source, "ppf") and hasattr(source, "support"):
                self._frozen_shape = np.shape(source.support()[0])
            drawn = self._sample(2, np.random.default_rng(0))
            trial = as_numeric(drawn, "a draw")
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"parameter {name!r} cannot be sampled; give a distribution with valid "
                f"arguments, such as scipy.stats.norm(1, 0.1): {error}"
            ) from error
        if isinstance(drawn, tuple) or trial.shape[:1] != (2,):
            raise InputError(f"parameter {name!r} must draw one array with the samples leading")
        self.shape, self.dtype = trial.shape[1:], trial.dtype
        self._checked(trial)

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        return np.asarray(self._sample(rows, rng), self.dtype)

    @property
    def dimensions(self) -> int:
        """How many uniform numbers `transform` turns into one draw."""
        return math.prod(self.shape) + (self._family == "multivariate_t")

    def transform(self, points: Array) -> Array:
        """Draws from points of the unit cube, shaped (rows, dimensions)."""
        inverse = getattr(self.source, "ppf", None) or getattr(self.source, "icdf", None)
        if inverse is not None:
            draws = inverse(points.reshape(len(points), *self.shape))
        elif self._family in _MULTIVARIATE:
            draws = _MULTIVARIATE[self._family](self.source, points)
        else:
            raise InputError(
                f"parameter {self.name!r} ({self._family}) has no inverse CDF, so it needs "
                f"sampler='random'; the other samplers take {', '.join(_MULTIVARIATE)} and "
                "univariate distributions"
            )
        return np.asarray(self._checked(draws), self.dtype).reshape(len(points), *self.shape)

    def describe(self) -> str:
        """The name and arguments, alike for the ways of writing one distribution."""
        source = self.source
        if hasattr(source, "dist") and hasattr(source, "kwds"):
            names = [*(source.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
            given = dict(zip(names, source.args, strict=False)) | source.kwds
            return _call(source.dist.name, {key: given[key] for key in names if key in given})
        if hasattr(source, "icdf") and " at 0x" not in repr(source):
            return " ".join(repr(source).split())
        defining = ("mean", "cov", "loc", "shape", "scale", "df", "alpha", "n", "p", "xk", "pk")
        values = {key: getattr(source, key, None) for key in defining}
        numeric = (int, float, np.ndarray, np.number)
        return _call(self._family, {k: v for k, v in values.items() if isinstance(v, numeric)})

    @property
    def _family(self) -> str:
        return type(self.source).__name__.removesuffix("_frozen")

    def _sample(self, rows: int, rng: np.random.Generator) -> Any:
        if hasattr(self.source, "rvs"):
            size = (rows, *self._frozen_shape) if self._frozen_shape else rows
            return self.source.rvs(size=size, random_state=rng)
        return self.source.sample(rows, rng=rng)

    def _checked(self, draws: Any) -> Any:
        if np.isnan(draws).any():
            raise InputError(
                f"parameter {self.name!r} draws NaN; check the arguments of {self.describe()}"
            )
        return draws


def _call(name: str, arguments: dict[str, Any]) -> str:
    def written(value: Any) -> str:
        array = np.asarray(value, float)
        return str(array.tolist()) if array.size <= 16 else f"array{array.shape}"

    return f"{name}({', '.join(f'{key}={written(value)}' for key, value in arguments.items())})"


def _correlated_normal(covariance: Array, points: Array) -> Array:
    from scipy.special import ndtri

    # Factoring the correlations, not the covariance, keeps entries in small units accurate.
    spread = np.sqrt(np.diagonal(covariance))
    unit = np.where(spread > 0, spread, 1)
    variances, axes = np.linalg.eigh(covariance / np.outer(unit, unit))
    root = np.einsum("ik,k,jk->ij", axes, np.sqrt(np.maximum(variances, 0)), axes)
    # Unlike BLAS, einsum gives the same bits at any thread count.
    return np.asarray(spread * np.einsum("ij,sj->si", root, ndtri(points)))


def _normal(source: Any, points: Array) -> Array:
    return np.asarray(source.mean + _correlated_normal(source.cov, points))


def _student(source: Any, points: Array) -> Array:
    from scipy.special import gammaincinv

    deviation = _correlated_normal(source.shape, points[:, :-1])
    if np.isfinite(source.df):
        deviation /= np.sqrt(2 * gammaincinv(source.df / 2, points[:, -1:]) / source.df)
    return np.asarray(source.loc + deviation)


def _dirichlet(source: Any, points: Array) -> Array:
    from scipy.special import gammaincinv

    gammas = gammaincinv(source.alpha, points)
    return np.asarray(gammas / gammas.sum(-1, keepdims=True))


_MULTIVARIATE: dict[str, Callable[[Any, Array], Array]] = {
    "multivariate_normal": _normal,
    "multivariate_t": _student,
    "dirichlet": _dirichlet,
}
