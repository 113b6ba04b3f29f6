"""Each kernel against SciPy and its own equation, on both sides of the lane crossover."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import batchlti as bl
from batchlti._engine import kernels
from support.equations import (
    T,
    assert_close,
    assert_same_set,
    assert_stabilizing,
    assert_sums_to_zero,
    each,
    random_definite,
    random_pair,
)

pytestmark = pytest.mark.parametrize("n", range(1, 41))


@pytest.fixture
def rng(n):
    return np.random.default_rng(n)


@pytest.fixture
def batch(n):
    """A whole pack and a partial one, for 2, 4 or 8 lanes; large systems go one at a time."""
    return 11 if n <= 24 else 3


def test_expm(n, rng, batch):
    # From the lowest Pade degree to double-double.
    A = random_pair(rng, batch, n)[0] * np.geomspace(1e-3, 40, batch)[:, None, None]
    X = bl.expm(A)
    assert_close(X, scipy.linalg.expm(A), 1e-11)
    assert_sums_to_zero(A @ X, -X @ A)


def test_zoh(n, rng, batch):
    A, B = random_pair(rng, batch, n)
    dt = np.geomspace(1e-4, 30, batch)
    Ad, Bd = bl.zoh(A, B, dt)
    wanted = [
        scipy.signal.cont2discrete((a, b, a, b), h)[:2] for a, b, h in zip(A, B, dt, strict=True)
    ]
    assert_close(Ad, [pair[0] for pair in wanted], 1e-11)
    assert_close(Bd, [pair[1] for pair in wanted], 1e-11)
    assert_sums_to_zero(A @ Bd, -Ad @ B, B)


def test_discretize_noise(n, rng, batch):
    A, Q = random_pair(rng, batch, n)[0], random_definite(rng, batch, n)
    dt = np.geomspace(1e-3, 2, batch)
    X = bl.discretize_noise(A, Q, dt)
    F = scipy.linalg.expm(np.block([[-A, Q], [0 * A, T(A)]]) * dt[:, None, None])
    Ad = T(F[:, n:, n:])
    assert_close(X, Ad @ F[:, :n, n:], 1e-11)
    assert_sums_to_zero(A @ X, X @ T(A), Q, -Ad @ Q @ T(Ad), rtol=1e-12)


def test_eigvals(n, rng, batch):
    A = random_pair(rng, batch, n)[0]
    poles = bl.linalg.eigvals(A)
    assert_same_set(poles, each(scipy.linalg.eigvals, A), 1e-11)
    shifted = A[:, None] - poles[..., None, None] * np.eye(n)
    assert np.linalg.svd(shifted, compute_uv=False)[..., -1].max() < 1e-13


def test_lyapunov(n, rng, batch):
    A, Q = random_pair(rng, batch, n)[0], random_definite(rng, batch, n)
    Q[::2] += rng.normal(size=Q[::2].shape)  # every other item is not symmetric
    X = bl.lyap(A, Q)
    assert_close(X, each(scipy.linalg.solve_continuous_lyapunov, A, -Q), 1e-9)
    assert_sums_to_zero(A @ X, X @ T(A), Q, rtol=1e-14)
    np.testing.assert_array_equal(X[1::2], T(X[1::2]))
    X = bl.dlyap(A, Q)
    assert_close(X, each(scipy.linalg.solve_discrete_lyapunov, A, Q), 1e-8)
    assert_sums_to_zero(A @ X @ T(A), -X, Q, rtol=1e-14)


def test_sylvester(n, rng, batch):
    k = n // 2 + 1
    (A, C), B = random_pair(rng, batch, n, k), random_pair(rng, batch, k)[0]
    X = bl.linalg.solve_sylvester(A, B, C)
    assert_close(X, each(scipy.linalg.solve_sylvester, A, B, C), 1e-9)
    assert_sums_to_zero(A @ X, X @ B, -C, rtol=1e-14)
    X = bl.dlyap(A, B, C)
    assert_sums_to_zero(A @ X @ T(B), -X, C, rtol=1e-14)


@pytest.mark.parametrize("discrete", [False, True], ids=["care", "dare"])
def test_riccati(n, rng, batch, discrete):
    A, B = random_pair(rng, batch, n, n // 3 + 1)
    Q, R = random_definite(rng, batch, n), random_definite(rng, batch, B.shape[-1])
    peer = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    wanted = each(peer, A, B, Q, R)
    for algorithm in ("auto", "schur"):
        X, poles, K = (bl.dare if discrete else bl.care)(A, B, Q, R, algorithm=algorithm)
        assert_close(X, wanted, 1e-9)
        gain, closed_loop_poles = assert_stabilizing(X, A, B, Q, R, discrete=discrete)
        assert_close(K, gain, 1e-11)
        assert_same_set(poles, closed_loop_poles, 1e-7)


def test_simulate(n, rng, batch):
    A, B = random_pair(rng, batch, n)
    m, t = B.shape[-1], 0.05 * np.arange(70)
    C, D = rng.normal(size=(batch, 2, n)), rng.normal(size=(batch, 2, m))
    u, x0 = rng.normal(size=(batch, len(t), m)), rng.normal(size=(batch, n))

    found = bl.simulate(bl.ss(0.5 * A, B, C, D, dt=1), u, x0=x0, states=True)
    peer = lambda a, b, c, d, u, x0: scipy.signal.dlsim((a, b, c, d, 1), u, x0=x0)[1]  # noqa: E731
    assert_close(found.y, each(peer, 0.5 * A, B, C, D, u, x0), 1e-12)
    assert_sums_to_zero(found.x[:, 1:], -found.x[:, :-1] @ T(0.5 * A), -u[:, :-1] @ T(B))

    for hold in ("zoh", "foh"):
        found = bl.simulate(bl.ss(A, B, C, D), u[0], t, x0[0], hold=hold)
        wanted = [
            scipy.signal.lsim(system, u[0], t, x0[0], interp=hold == "foh")[1]
            for system in zip(A, B, C, D, strict=True)
        ]
        assert_close(found.y, wanted, 1e-11)


def test_solve(n, rng, batch):
    A, B = random_pair(rng, batch, n)
    X, status = kernels.solve(A, B)
    assert not status.any()
    assert_close(X, each(scipy.linalg.solve, A, B), 1e-9)


def test_freq_response(n, rng, batch):
    A, B = random_pair(rng, batch, n)
    C, w = rng.normal(size=(batch, 2, n)), np.geomspace(0.1, 10, 5)
    resolved = np.linalg.solve(1j * w[:, None, None] * np.eye(n) - A[:, None], B[:, None])
    assert_close(bl.freq_response(bl.ss(A, B, C), w), C[:, None] @ resolved, 1e-10)


def test_structure(n, rng, batch):
    A, B = random_pair(rng, batch, n)
    orders = rng.integers(1, n + 1, batch)
    for a, b, order in zip(A, B, orders, strict=True):
        a[order:, :order] = b[order:] = 0
    mixed = rng.permutation(n)
    found, Q, _ = kernels.staircase(A[:, mixed][:, :, mixed], B[:, mixed], want="Q")
    np.testing.assert_array_equal(found, orders)
    assert_close(T(Q) @ Q, np.broadcast_to(np.eye(n), Q.shape), 1e-13)
    for basis, order in zip(Q, orders, strict=True):
        assert np.abs(basis[mixed >= order, :order]).max(initial=0) < 1e-14
