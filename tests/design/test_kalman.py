import control
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import batchlti as bl
from batchlti import Status
from support.design_checks import DOUBLE_INTEGRATOR, assert_poles, failure, random_weights
from support.model_checks import assert_close, random_model, value_at

I2 = np.eye(2)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_matches_python_control(dt):
    sys = random_model(0, (9,), n=4, m=3, p=2, dt=dt)
    QN, RN, _ = random_weights(1, n=3)
    found = bl.lqe(sys, QN, RN)
    for item, G in enumerate(sys):
        noise = G.B @ QN @ G.B.T
        theirs = control.dlqe if dt else control.lqe
        L, P, _ = theirs(G.A, np.eye(4), G.C, (noise + noise.T) / 2, RN, method="scipy")
        assert_close(found.L[item], L, 1e-9)
        assert_close(found.P[item], P, 1e-9)
    assert_poles(sys.A - found.L @ sys.C, found.poles)


@pytest.mark.parametrize(("estimator", "regulator"), [(bl.lqe, bl.lqr), (bl.dlqe, bl.dlqr)])
def test_duality_with_correlated_noise(estimator, regulator):
    sys = random_model(2, (9,), n=4, m=3, p=2)
    A, G, C = sys.A, sys.B, sys.C
    At, Gt, Ct = (M.swapaxes(-1, -2) for M in (A, G, C))
    QN, RN, NN = random_weights(3, (9,), n=3)
    L, P, _ = estimator(A, G, C, QN, RN, NN)
    K, X, _ = regulator(At, Ct, G @ QN @ Gt, RN, G @ NN)
    assert_close(L, K.swapaxes(-1, -2), rank=2)
    assert_close(P, X, rank=2)


def test_covariance_that_is_symmetric_up_to_rounding():
    A = [[0, 1, 0], [0, 0, 1], [-1, -2, -3]]
    QN = [
        [13.672999999999998, -5.865999999999999, 13.155],
        [-5.865999999999999, 6.3679999999999986, 1.1580000000000001],
        [13.154999999999998, 1.158, 24.668999999999997],
    ]
    L = bl.lqe(A, np.eye(3), [1, 0, 0], QN, 1).L
    assert_close(L[:, 0], [3.85708092483678, 0.6020366303698748, 0.7424543945714349], 1e-12)


def test_filter_gain_of_a_singular_plant():
    problem = [[0.9, 1], [0, 0]], I2, [1, 0.5], I2, 0.5
    predictor, current = bl.dlqe(*problem), bl.dlqe(*problem, form="current")
    assert_close(predictor.L[:, 0], [0.8284246057021131, 0], 1e-12)
    assert_close(current.L[:, 0], [0.6932483101519131, 0.20450112656539124], 1e-12)
    assert_close(current.P, np.diag([1.6949743059978697, 1]), 1e-12)
    with pytest.raises(bl.InputError, match="NN needs"):
        bl.dlqe(*problem, [0.1, 0], form="current")


def test_failures_are_in_the_filters_terms():
    A, _ = DOUBLE_INTEGRATOR
    C = np.array([[1, 0], [0, 1], [1, 0], [1, 0], [1, 0]])[:, None]
    QN = [I2, I2, np.diag([1, 0]), I2, np.tri(2)]
    words = "(?s)RN is not positive definite.*QN or RN.*not excite.*not detectable"
    error = failure(words, bl.lqe, A, I2, C, QN, bl.diag([[1, 1, 1, -1, 1]]))
    causes = ["OK", "NOT_OBSERVABLE", "NO_STABILIZING_SOLUTION", "SINGULAR", "NOT_SYMMETRIC"]
    assert [Status(code).name for code in error.status] == causes
    assert_array_equal(error.result.L[0], bl.lqe(A, I2, C[0], I2, 1).L)
    assert all(np.isnan(part[1:]).all() for part in error.result)


@pytest.mark.parametrize(("dt", "form"), [(0, "prediction"), (1, "prediction"), (1, "current")])
@pytest.mark.parametrize("G", [None, np.eye(4)[:, 1:3]])
def test_lqg_joins_the_two_designs(dt, form, G):
    sys = random_model(4, (7,), n=4, m=2, p=3, dt=dt)
    Q, R, _ = random_weights(5)
    RN, QN, _ = random_weights(6, n=3)
    compensator = bl.lqg(sys, Q, R, QN, RN, G=G, form=form)
    noisy = sys.A, sys.B if G is None else G, sys.C, QN, RN
    L, _, error_poles = bl.dlqe(*noisy, form=form) if dt else bl.lqe(*noisy)
    K, _, poles = bl.lqr(sys, Q, R)
    assert_close(value_at(compensator), value_at(bl.observer_controller(sys, K, L, form=form)))
    loop = bl.feedback(sys, compensator, sign=1)
    assert_poles(loop.A, np.concatenate([poles, error_poles], -1), 1e-7)


def test_lqg_says_which_design_failed():
    sys = bl.ss(*DOUBLE_INTEGRATOR, [1, 0])
    error = failure(": RN is not positive", bl.lqg, sys, I2, 1, 1, bl.diag([[1, 0]]))
    assert error.status.tolist() == [0, Status.SINGULAR]
    assert np.isnan(error.result.C[1]).all()
    failure(": R is not positive", bl.lqg, sys, I2, -1, 1, 1)
    with pytest.raises(bl.InputError, match=r"G=np.eye\(2\)"):
        bl.lqg(sys, I2, 1, I2, 1)
