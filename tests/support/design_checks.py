"""Plants, weights and exact answers for the tests of the design functions."""

import mpmath
import numpy as np
import pytest

import batchlti as bl
from support.model_checks import assert_same_roots

DOUBLE_INTEGRATOR = np.eye(2, k=1), np.array([[0.0], [1.0]])


def random_pair(seed, batch=(), n=4, m=2):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((*batch, n, n)) / np.sqrt(n), rng.standard_normal((*batch, n, m))


def random_weights(seed, batch=(), n=4, m=2):
    """Q, R and N of a positive definite cost."""
    root = np.random.default_rng(seed).standard_normal((*batch, n + m, n + m))
    W = root @ root.swapaxes(-1, -2) + np.eye(n + m)
    return W[..., :n, :n], W[..., n:, n:], W[..., :n, n:]


def assert_poles(matrices, wanted, tol=1e-8):
    found = np.linalg.eigvals(matrices)
    wanted = np.broadcast_to(wanted, found.shape)
    for item in np.ndindex(found.shape[:-1]):
        assert_same_roots(found[item], wanted[item], tol)


def failure(match, function, *args, **kwargs):
    """The `SolveError` of a call, whose message must match."""
    with pytest.raises(bl.SolveError, match=match) as caught:
        function(*args, **kwargs)
    return caught.value


def exact_cost_to_go(A, B, Q, R, terminal, horizon):
    """The Riccati differential equation by one exponential, with digits to spare."""
    n = len(A)
    H = np.block([[A, -B @ np.linalg.solve(R, B.T)], [-Q, -A.T]])
    with mpmath.workdps(60 + int(np.abs(np.linalg.eigvals(H).real).max() * horizon)):
        flow, end = mpmath.expm(-mpmath.matrix(H) * horizon), mpmath.matrix(terminal)
        X = (flow[n:, :n] + flow[n:, n:] * end) * (flow[:n, :n] + flow[:n, n:] * end) ** -1
        return np.array(X.tolist(), float)
