import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import batchlti as bl
from batchlti import Status
from batchlti._engine import kernels
from support.equations import (
    T,
    assert_close,
    assert_stabilizing,
    each,
    random_definite,
    random_pair,
)

both_time_bases = pytest.mark.parametrize("discrete", [False, True], ids=["care", "dare"])


@pytest.fixture(params=["auto", "schur"])
def algorithm(request):
    return request.param


def statuses(discrete, *args, **options):
    with bl.allow_failures() as log:
        solution = (bl.dare if discrete else bl.care)(*args, **options)
    assert all(np.isnan(part[log.failed]).all() for part in solution)
    return set(log.status.ravel())


def in_rotated_states(A, B, Q):
    """The problem itself, and copies in which rounding blurs its structure."""
    U = np.linalg.qr(np.random.default_rng(0).normal(size=(30, len(A), len(A))))[0]
    U[0] = np.eye(len(A))
    return U @ A @ T(U), U @ np.reshape(B, (len(A), -1)), U @ Q @ T(U)


def test_double_integrator_over_twenty_four_decades_of_R(algorithm):
    r = np.geomspace(1e-12, 1e12, 25)
    X = bl.care([[0, 1], [0, 0]], [0, 1], np.diag([1, 0]), r[:, None, None], algorithm=algorithm).X
    wanted = bl.matrix([[2**0.5 * r**0.25, r**0.5], [r**0.5, 2**0.5 * r**0.75]])
    assert_allclose(X, wanted, rtol=1e-15)


@both_time_bases
def test_cross_term_and_descriptor(discrete, algorithm):
    rng = np.random.default_rng(0)
    A, B = random_pair(rng, 7, 5, 2)
    W, E = random_definite(rng, 7, 7), np.eye(5) + 0.3 * random_pair(rng, 7, 5)[0]
    Q, R, S = W[:, :5, :5], W[:, 5:, 5:], W[:, :5, 5:]
    X, _, K = (bl.dare if discrete else bl.care)(A, B, Q, R, S, E, algorithm=algorithm)
    assert_close(K, assert_stabilizing(X, A, B, Q, R, S, E, discrete=discrete)[0], 1e-12)
    peer = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    assert_close(X, each(peer, A, B, Q, R, E, S), 1e-10)


def test_singular_R_and_singular_A(algorithm):
    X, _, K = bl.dare(
        [[0, -1], [0, 2]], [[1, 0], [1, 1]], np.eye(2), [[4, 2], [2, 1]], algorithm=algorithm
    )
    assert_close(X, [[1, 0], [0, (1 + 3**0.5) / 2]], 1e-15)
    assert_close(K, [[0, -1.3660254037844386], [0, 3.098076211353316]], 1e-15)
    X = bl.dare([[0, 1], [0, 0]], [0, 1], np.eye(2), 1, algorithm=algorithm).X
    assert_close(X, np.diag([1, 2]), 1e-15)


def test_zero_R_with_cross_term_and_descriptor():
    rng = np.random.default_rng(1)
    A, B = random_pair(rng, 9, 4, 2)
    Q, R = random_definite(rng, 9, 4), np.zeros((2, 2))
    S, E = 0.02 * rng.normal(size=B.shape), np.eye(4) + 0.2 * random_pair(rng, 9, 4)[0]
    assert_stabilizing(bl.dare(A, B, Q, R, S, E).X, A, B, Q, R, S, E, discrete=True)


def test_indefinite_weights(algorithm):
    assert_allclose(bl.care(-2, 1, -3, 1, algorithm=algorithm).X, [[-1]], rtol=1e-15)
    A, B, R = np.array([[0.0, 1], [-1, -1]]), np.eye(2), np.diag([-25.0, 1])  # H-infinity
    X = bl.care(A, B, np.eye(2), R, algorithm=algorithm).X
    assert_stabilizing(X, A, B, np.eye(2), R, discrete=False)


def test_zero_Q_mirrors_the_unstable_poles(algorithm):
    A, Q = np.diag([2.0, -0.5]), np.zeros((2, 2))
    assert_allclose(np.sort(bl.care(A, [1, 1], Q, algorithm=algorithm).poles), [-2, -0.5])
    assert_allclose(np.sort(bl.dare(A, [1, 1], Q, algorithm=algorithm).poles), [-0.5, 0.5])
    assert_array_equal(bl.care([[-1, 2], [-3, -1]], [1, 1], Q, algorithm=algorithm).X, Q)


@both_time_bases
def test_complex(discrete):
    rng = np.random.default_rng(0)
    A, B = (M.view(complex) for M in (rng.normal(size=(3, 4, 8)), rng.normal(size=(3, 4, 4))))
    solve = bl.linalg.solve_discrete_are if discrete else bl.linalg.solve_continuous_are
    X = solve(A, B, np.eye(4), np.eye(2))
    assert_stabilizing(X, A, B, np.eye(4), np.eye(2), discrete=discrete)


@both_time_bases
def test_an_unreachable_mode_is_not_stabilizable(discrete, algorithm):
    for mode in (2.0, float(discrete)):
        problem = in_rotated_states(np.diag([mode, -0.7, -0.4]), [0, 1, 1], np.eye(3))
        assert statuses(discrete, *problem, algorithm=algorithm) == {Status.NOT_STABILIZABLE}
    assert statuses(discrete, 2 * np.eye(2), [1, 1], np.eye(2)) == {Status.NOT_STABILIZABLE}


@both_time_bases
@pytest.mark.parametrize("weights", [[0, 1, 1], [0, 0, 1], [0, 0, 0]])
def test_an_unseen_boundary_mode_has_no_stabilizing_solution(discrete, weights, algorithm):
    chain = np.eye(3, k=1) + discrete * np.eye(3)
    problem = in_rotated_states(chain, [0, 0, 1], np.diag(weights))
    assert statuses(discrete, *problem, algorithm=algorithm) == {Status.NO_STABILIZING_SOLUTION}


def test_the_drop_in_returns_a_solution_on_the_boundary():
    problem = [[3, 1], [4, 2]], [1, 1], [[-11, -5], [-5, -2]], 1
    assert_close(bl.linalg.solve_continuous_are(*problem), [[2, 1], [1, 1]], 1e-7)
    assert statuses(False, *problem) == {Status.NO_STABILIZING_SOLUTION}
    X = bl.linalg.solve_continuous_are([[0, 1], [0, 0]], [0, 1], np.diag([0, 1]), 1)
    assert_close(X, np.diag([0, 1]), 1e-14)


def test_a_pole_just_inside_the_circle_in_any_units():
    # QZ cannot tell this pole from its mirror image, and may start Newton at the wrong solution.
    A, B = np.eye(4, k=-1) + np.diag([1 - 1e-8, 0, 0, 0]), 1e-8 * np.eye(4, 1)
    rng = np.random.default_rng(0)
    P = np.eye(4)[rng.random((300, 4)).argsort()] * 2.0 ** rng.integers(-26, 27, (300, 4, 1))
    back = np.linalg.inv(P)
    X = bl.linalg.solve_discrete_are(P @ A @ back, P @ B, T(back[:, 3:]) @ back[:, 3:], 0.25)
    assert_allclose((T(P) @ X @ P)[:, 0, 0], 30901699.71354578, rtol=1e-14)


def test_the_other_causes():
    A, B, Q = -np.eye(2), np.eye(2), np.eye(2)
    assert statuses(False, A, B, [[1, 1], [0, 1]]) == {Status.NOT_SYMMETRIC}
    assert statuses(True, A, B, Q, [[1, 1], [0, 1]]) == {Status.NOT_SYMMETRIC}
    assert statuses(False, A, B, Q, np.ones((2, 2))) == {Status.SINGULAR}
    assert statuses(False, A, B, Q, E=np.ones((2, 2))) == {Status.SINGULAR}
    assert statuses(True, 0.5 * A, np.ones((2, 2)), Q, np.zeros((2, 2))) == {Status.SINGULAR}
    assert statuses(False, A, B, [[np.inf, 0], [0, 1]]) == {Status.NOT_FINITE}
    assert statuses(False, 0, 1, -1) == {Status.NO_STABILIZING_SOLUTION}
    assert statuses(False, 1e10, 1e-150, 1) == {Status.OVERFLOW}
    # Controllable, but X spans more decades than a double has digits.
    assert statuses(False, np.diag(np.arange(1.0, 25)), np.ones(24), np.eye(24)) == {
        Status.NO_CONVERGENCE
    }


@pytest.mark.parametrize("weights", [[1, 1, 1], [1, 0, 0]])
def test_a_very_stiff_loop_is_not_taken_for_one_on_the_boundary(weights):
    A, B = random_pair(np.random.default_rng(0), 60, 3)
    r = np.geomspace(1e-20, 1e-44, 60)[:, None, None]
    with bl.allow_failures() as log:
        X = bl.linalg.solve_continuous_are(A, B, np.diag(weights), r)
    assert set(log.status) == {Status.OK, Status.NO_CONVERGENCE}
    assert_array_equal(
        X[~log.failed], bl.care(A[~log.failed], B[~log.failed], np.diag(weights), r[~log.failed]).X
    )


def test_asymmetry_from_rounding_is_accepted():
    Q = np.array([[2, 1 + 4e-15], [1, 3]])
    assert_close(bl.care(-np.eye(2), [1, 0], Q).X, bl.care(-np.eye(2), [1, 0], Q.T).X, 1e-15)


@both_time_bases
@pytest.mark.parametrize("n", [4, 8, 16])
def test_ordinary_plants_stay_with_doubling(discrete, n):
    A, B = random_pair(np.random.default_rng(n), 400, n)
    *_, route, status = kernels.riccati(
        A, B, np.eye(n), np.eye(B.shape[-1]), None, None, want="route", discrete=discrete
    )
    assert not status.any()
    assert np.mean(route != 0) < 0.01
