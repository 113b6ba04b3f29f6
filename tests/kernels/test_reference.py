"""The public benchmark problems, as given and with their states permuted and rescaled."""

import numpy as np
import pytest

import batchlti as bl
from support.reference import error_limit, load, reference_files


def changes_of_state(n):
    """Permutations, and powers of two, so that the exact answer is still known."""
    rng = np.random.default_rng(n)
    yield np.arange(n), np.ones(n)
    for spread in (0, 8, 26) if n <= 40 else (8,):
        yield rng.permutation(n), 2.0 ** rng.integers(-spread, spread + 1, n)


def assert_within_limit(path, X, order, weights, wanted):
    wanted = wanted[np.ix_(order, order)]
    for found, exact in ((X, wanted * weights), (X / weights, wanted)):
        largest = np.abs(exact).max()
        error = np.linalg.norm((found - exact) / largest) / np.linalg.norm(exact / largest)
        assert error <= error_limit(path)


@pytest.mark.parametrize("algorithm", ["auto", "schur"])
@pytest.mark.parametrize("path", reference_files("carex", "darex"))
def test_riccati(path, algorithm):
    data = load(path)
    solve = bl.linalg.solve_discrete_are if "S" in data else bl.linalg.solve_continuous_are
    for order, d in changes_of_state(len(data["A"])):
        both, weights = np.ix_(order, order), np.outer(d, d)
        A, B = data["A"][both] * d / d[:, None], data["B"][order] / d[:, None]
        S = data["S"][order] * d[:, None] if "S" in data else None
        X = solve(A, B, data["Q"][both] * weights, data["R"], s=S, algorithm=algorithm)
        assert_within_limit(path, X, order, weights, data["X"])


@pytest.mark.parametrize("path", reference_files("lyap", "dlyap"))
def test_lyapunov(path):
    data = load(path)
    for order, d in changes_of_state(len(data["A"])):
        both, weights = np.ix_(order, order), 1 / np.outer(d, d)
        solve = getattr(bl, path.parent.name)
        X = solve(data["A"][both] * d / d[:, None], data["Q"][both] * weights)
        assert_within_limit(path, X, order, weights, data["X"])


@pytest.mark.parametrize("path", reference_files("expm"))
def test_expm(path):
    data = load(path)
    for order, d in changes_of_state(len(data["A"])):
        weights = d / d[:, None]
        X = bl.expm(data["A"][np.ix_(order, order)] * weights)
        assert_within_limit(path, X, order, weights, data["X"])
