"""Extreme units, weights and sizes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import batchlti as bl
from support.design_checks import assert_poles, exact_cost_to_go, random_pair
from support.model_checks import assert_close, random_model


@pytest.mark.parametrize("points", [2, 11, 1001])
@pytest.mark.parametrize(("weight", "rtol"), [(1e8, 1e-7), (1e12, 1e-4)])
def test_terminal_weight_that_acts_as_a_constraint(points, weight, rtol):
    problem = *random_pair(0, n=3, m=1), np.eye(3), np.eye(1)
    X = bl.lqr_finite(*problem, np.linspace(0, 1, points), weight * np.eye(3)).X[0]
    assert_close(X, exact_cost_to_go(*problem, weight * np.eye(3), 1), rtol)


def test_a_small_slow_cost_beside_one_that_has_settled():
    A, Q = np.diag([1, -1e-3]), np.diag([0, 1e-20])
    X = bl.lqr_finite(A, np.eye(2), Q, np.eye(2), [0, 200], np.diag([1, 0])).X[0]
    assert_allclose(np.diag(X), [2, -1e-20 * np.expm1(-0.4) / 2e-3], 1e-11)


@pytest.mark.parametrize("m", [1, 2])
@pytest.mark.parametrize("A", [np.diag(np.arange(5.0)), random_pair(1, n=5)[0], np.eye(5, k=1)])
def test_placement_in_any_units(A, m):
    B, poles = np.array([[1, 2], [3, 1], [1, -1], [2, 1], [1, 4]])[:, :m], -np.arange(1.0, 6)
    units = 10 ** np.random.default_rng(2).uniform(-8, 8, (40, 5, 1))
    row = units.swapaxes(-1, -2)
    K = bl.place(A * row / units, B / units, poles)
    assert_poles(A - B @ (K / row), poles, 1e-6)


@pytest.mark.parametrize("inputs", [[4], [4, 1]])
@pytest.mark.parametrize("speed", [1e-3, 1e6])
def test_poles_far_from_the_plants_own_speed(inputs, speed):
    A, B, poles = np.eye(5, k=1), np.eye(5)[:, inputs], -np.arange(1.0, 6)
    assert_poles((A - B @ bl.place(A, B, speed * poles)) / speed, poles)


@pytest.mark.parametrize(("batch", "n"), [((0,), 3), ((2, 0), 3), ((), 0), ((3,), 0), ((2, 3), 3)])
def test_empty_batches_and_no_states(batch, n):
    sys, Q, R = random_model(3, batch, n, m=2, p=2, dt=1), np.eye(n), np.eye(2)
    K, L = bl.dlqr(sys, Q, R).K, bl.dlqe(sys, R, R, form="current").L
    poles = np.linspace(0.1, 0.5, n)
    assert K.shape == bl.place(sys, poles).shape == bl.lqry(sys, R, R).K.shape == (*batch, 2, n)
    assert L.shape == bl.place_observer(sys, poles, form="current").shape == (*batch, n, 2)
    assert bl.lq_cost(sys, K, Q, R, np.ones(n)).shape == batch
    assert bl.reference_gain(sys, K).shape == (*batch, 2, 2)
    assert bl.dlqr_finite(sys, Q, R, 4).K.shape == (*batch, 4, 2, n)
    assert bl.lqr_finite(sys.A, sys.B, Q, R, [0, 1]).X.shape == (*batch, 2, n, n)
    models = (
        bl.closed_loop(sys, K),
        bl.closed_loop(sys, K, L, form="current"),
        bl.output_feedback(sys, R),
        bl.observer(sys, L),
        bl.observer_controller(sys, K, L, form="current"),
        bl.lqg(sys, Q, R, R, R),
        bl.linearize(lambda x, u: -x, np.ones((*batch, n)), [1, 2]),
    )
    assert [model.batch_shape for model in models] == [batch] * len(models)
    assert bl.equilibrium(lambda x, u: 2 - x, np.ones((*batch, n)), 1).x.shape == (*batch, n)
    assert bl.pid(np.ones(batch), 1, 1).batch_shape == batch
