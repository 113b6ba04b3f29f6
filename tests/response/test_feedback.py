import numpy as np
import pytest
from scipy.integrate import solve_ivp

import batchlti as bl
from support.model_checks import assert_close, random_model


def integrated(sys, u, t, x0, K, lower, upper, hold):
    """States and applied inputs, by the recursion itself or a general-purpose integrator."""
    K = np.broadcast_to(K, (len(t), *K.shape[-2:]))

    def applied(k, part, x):
        after = min(k + 1, len(t) - 1)
        reference = u[k] + (hold == "foh") * part * (u[after] - u[k])
        return np.clip(reference - (K[k] + part * (K[after] - K[k])) @ x, lower, upper)

    states = [np.asarray(x0, float)]
    for k, h in enumerate(np.diff(t)):

        def rate(time, x, k=k, h=h):
            return sys.A @ x + sys.B @ applied(k, time / h, x)

        if sys.discrete:
            states.append(rate(0, states[-1]))
        else:
            states.append(solve_ivp(rate, (0, h), states[-1], rtol=1e-10, atol=1e-12).y[:, -1])
    return np.array(states), np.array([applied(k, 0, x) for k, x in enumerate(states)])


@pytest.mark.parametrize(("dt", "hold"), [(0, "zoh"), (0, "foh"), (0.1, "zoh")])
@pytest.mark.parametrize("limits", [None, (-0.6, [0.4, np.inf])])
@pytest.mark.parametrize("varying", [False, True])
def test_feedback_matches_direct_integration(dt, hold, limits, varying):
    sys, rng = random_model(1, (3,), 3, 2, 2, dt), np.random.default_rng(2)
    t, u, x0 = np.arange(15) * 0.1, rng.normal(size=(15, 2)), rng.normal(size=(3, 3))
    K = rng.normal(size=(3, 2, 3))
    if varying:
        K = K[:, None] * np.cos(3 * t)[:, None, None]
    found = bl.simulate(sys, u, t, x0, hold, True, gain=K, limits=limits)
    for i in range(3):
        x, applied = integrated(sys[i], u, t, x0[i], K[i], *(limits or (-np.inf, np.inf)), hold)
        rtol = 1e-12 if dt else 1e-6 if varying else 1e-7
        assert_close(found.x[i], x, rtol)
        assert_close(found.u[i], applied, rtol)
        assert_close(found.y[i], x @ sys.C[i].T + applied @ sys.D[i].T, rtol)


def test_saturation_does_not_depend_on_the_grid():
    sys, K = bl.ss([[0, 1], [-25, 0]], [0, 1]), [0, 2]
    fine = bl.simulate(sys, t=np.linspace(0, 8, 801), x0=[1, 0], gain=K, limits=1)
    for stride in (10, 100, 800):
        coarse = bl.simulate(sys, t=fine.t[::stride], x0=[1, 0], gain=K, limits=1)
        assert_close(coarse.y, fine.y[::stride], 1e-6)


def test_limits_alone_and_a_batch_of_them():
    t, most = np.linspace(0, 2, 5), np.array([[0.5], [3]])
    found = bl.simulate(bl.tf(1, [1, 0]), 2, t, limits=(None, most))
    assert_close(found.y[..., 0], np.minimum(most, 2) * t)


def test_wide_limits_change_nothing():
    sys, t = random_model(3, (9,), 4, 2, 1), np.geomspace(0.1, 3, 30)
    options = {"t": t, "x0": [1, 0, 2, 0], "gain": np.ones((2, 4))}
    assert_close(bl.simulate(sys, limits=1e99, **options).y, bl.simulate(sys, **options).y)


@pytest.mark.parametrize(
    ("batch", "gain_axes", "time_varying", "wanted"),
    [
        ((), (), None, ()),
        ((), (4,), None, (4,)),
        ((), (6,), None, ()),
        ((), (5,), None, ()),
        ((), (6,), False, (6,)),
        ((4,), (4,), None, (4,)),
        ((4,), (6,), None, (4,)),
        ((4,), (4, 5), None, (4,)),
        ((6,), (6, 6), None, (6,)),
        ((6,), (6,), True, (6,)),
        ((4,), (3, 1), None, (3, 4)),
    ],
)
def test_which_axis_of_a_gain_is_time(batch, gain_axes, time_varying, wanted):
    sys, K = random_model(0, batch, dt=1), np.ones((*gain_axes, 1, 3))
    found = bl.simulate(sys, np.ones(6), gain=K, time_varying=time_varying)
    assert found.batch_shape == wanted
    assert found.y.shape == found.u.shape == (*wanted, 6, 1)


def test_a_design_says_for_itself_whether_it_varies():
    sys, K = random_model(0, (6,)), np.random.default_rng(0).normal(size=(6, 1, 3))
    t = np.linspace(0, 1, 6)
    with pytest.raises(bl.InputError, match="time_varying"):
        bl.simulate(sys, 1, t, gain=K)
    for result, varies in (
        (bl.lqr_finite(sys[0], np.eye(3), 1, t), True),
        (bl.lqr(sys, np.eye(3), 1), False),
    ):
        wanted = bl.simulate(sys, 1, t, gain=result.K, time_varying=varies).y
        assert np.array_equal(bl.simulate(sys, 1, t, gain=result).y, wanted)


def test_a_finite_horizon_design_costs_what_it_promises():
    sys, x0, Q = random_model(7, (4,), dt=1), np.array([1.0, -2, 0.5]), np.eye(3)
    design = bl.dlqr_finite(sys, Q, 1, 12)
    for gain in (design, design.K):
        run = bl.simulate(sys, x0=x0, states=True, gain=gain)
        cost = (run.x[:, :-1] ** 2).sum((1, 2)) + (run.u[:, :-1] ** 2).sum((1, 2))
        assert_close(cost, design.X[:, 0] @ x0 @ x0, rank=0)


def test_a_discrete_schedule_sets_the_number_of_samples():
    found = bl.simulate(bl.ss(1, 1, 1, dt=1), x0=8, gain=np.reshape([0.5, 0.25, 1], (3, 1, 1)))
    assert found.y[:, 0].tolist() == [8, 4, 3, 0]


def test_feedback_acts_at_the_samples_that_the_times_skip():
    sys, options = random_model(4, dt=1), {"x0": [1, 2, 3], "gain": [1, 0, 1], "limits": 0.5}
    every = bl.simulate(sys, t=np.arange(9), **options)
    assert_close(bl.simulate(sys, t=[0, 4, 8], **options).y, every.y[::4])


@pytest.mark.parametrize("limits", [None, 1])
def test_a_failed_design_fails_only_its_own_item(limits):
    with bl.allow_failures() as log:
        found = bl.simulate(
            bl.ss(1, 1, 1), 1, [0, 1, 2, 3], gain=[[[2]], [[np.nan]]], limits=limits
        )
    assert log.status.tolist() == [0, bl.Status.NOT_FINITE]
    assert_close(found.y[0, :, 0], -np.expm1(-found.t))
    assert np.isnan(found.u[1]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"gain": np.ones((3, 1))}, "gain has shape"),
        ({"gain": np.ones((7, 1, 3)), "time_varying": True}, "7 entries"),
        ({"gain": np.ones((1, 3)), "time_varying": True}, "time-varying gain"),
        ({"time_varying": True}, "not given"),
        ({"limits": (1, -1)}, "exceeds"),
        ({"limits": np.ones(2)}, "tuple"),
        ({"limits": (0, [1, 2])}, "upper limit has shape"),
    ],
)
def test_malformed_feedback(options, words):
    with pytest.raises(bl.InputError, match=words):
        bl.simulate(random_model(0), t=[0, 1, 2], **options)
