import numpy as np
import pytest
from scipy import signal

import batchlti as bl
from support.model_checks import (
    assert_close,
    assert_same_roots,
    random_model,
    rescaled,
    rotated,
    value_at,
)
from support.reference import load, reference_files


def test_tf2ss_has_scipys_form():
    rng = np.random.default_rng(0)
    G = bl.tf(rng.standard_normal((30, 4)), rng.standard_normal((30, 4)))
    for item, sys in zip(G, bl.tf2ss(G), strict=True):
        for ours, theirs in zip("ABCD", signal.tf2ss(item.num, item.den), strict=True):
            assert_close(getattr(sys, ours), theirs)


@pytest.mark.parametrize("dt", [0, 1])
def test_tf2ss_fills_lower_degrees_with_hidden_stable_states(dt):
    G = bl.tf([[1, 2], [3, 1], [0, 5]], [[1, 0.5, 0.1], [0, 2, 1], [0, 0, 2]], dt)
    sys = bl.tf2ss(G)
    assert_close(value_at(sys), value_at(G), rank=2)
    poles = np.linalg.eigvals(sys.A)
    assert np.all(np.abs(poles) < 1 if dt else poles.real < 0)
    assert not sys.B[2].any()


def test_tf2ss_keeps_a_tiny_numerator():
    assert_close(value_at(bl.tf2ss(bl.tf([2e-16, 1e-16], [1, 1])), 1j), [[1.5e-16 + 5e-17j]], 1e-14)


def test_tf2ss_keeps_a_badly_scaled_model_stable():
    num = [9.9400435e-13, 2.67602795e-11, 2.31058712e-10, 1.15119493e-09, 5.04635153e-09]
    num += [1.34066064e-08, 2.11938725e-08, 2.39940325e-08, 2.05897777e-08, 1.17092854e-08]
    num += [4.71236875e-09, 1.19497537e-09, 1.90815347e-10, 1.00655454e-11, 1.47388887e-13]
    num += [8.40314881e-16, 1.67195685e-18]
    den = [9.43513863e-11, 6.05312352e-08, 7.92752628e-07, 5.23764693e-06, 1.82502556e-05]
    den += [1.24355899e-05, 8.68206174e-06, 2.73818482e-06, 4.29133144e-07, 3.85554417e-08]
    den += [1.62631575e-09, 8.41098151e-12, 9.85278302e-15, 4.07646645e-18, 5.55496497e-22]
    den += [3.06560494e-26, 5.98908988e-31]
    G = bl.tf(num, den)
    sys = bl.tf2ss(G)
    assert sys.nstates == 16
    assert bl.poles(sys).real.max() < 0
    for w in (1e-5, 1e-3, 0.1, 10):
        assert_close(value_at(sys, 1j * w), value_at(G, 1j * w), 1e-9)


def test_tf2ss_rescales_a_fast_filter():
    G = bl.tf(*signal.butter(10, 1e6, analog=True))
    sys = bl.tf2ss(G)
    assert np.abs(sys.A).max() < 1e8
    assert_close(value_at(sys, 1e6j), value_at(G, 1e6j))


def test_improper_models_are_named():
    with pytest.raises(bl.InputError, match=r"improper.*degree 2.*degree 1"):
        bl.tf2ss(bl.tf([1, 2, 3], [1, 0]))
    with pytest.raises(bl.SolveError, match="improper") as caught:
        bl.tf2ss(bl.tf([1, 2], [[1, 1], [0, 1]]))
    assert caught.value.status.tolist() == [0, bl.Status.SINGULAR]
    np.testing.assert_equal(caught.value.result.A.ravel(), [-1, np.nan])


@pytest.mark.parametrize(
    ("n", "m", "p", "dt"), [(0, 1, 1, 0), (1, 1, 1, 1), (5, 2, 3, 0), (4, 1, 2, 1)]
)
def test_ss2tf_matches_scipy(n, m, p, dt):
    sys = random_model(n, (2, 5), n, m, p, dt)
    G = bl.ss2tf(sys)
    assert isinstance(G, bl.TransferFunction if m == p == 1 else bl.TransferMatrix)
    assert_close(value_at(bl.tf2ss(G)), value_at(sys), rank=2)
    assert bl.tf2ss(G).nstates == n * m
    for index in np.ndindex(2, 5 * bool(n)):
        one = sys[index].channel(-1, -1)
        num, den = signal.ss2tf(one.A, one.B, one.C, one.D)
        assert_close(G[index].channel(-1, -1).num, num[0])
        assert_close(G[index].channel(-1, -1).den, den)


def test_ss2tf_of_integer_matrices():
    G = bl.ss2tf(bl.ss([[0, 1, 0], [0, 0, 1], [-3, -4, -2]], [0, 0, 1], [5, 1, 0]))
    assert_close(G.num, [1, 5], 1e-13)
    assert_close(G.den, [1, 2, 4, 3], 1e-13)


@pytest.mark.parametrize("seed", range(20))
def test_ss2tf_has_no_false_zeros_and_exact_integrators(seed):
    sys = bl.ss([[-2, 0, 0], [1, 0, 0], [0, 1, 0]], [1, 0, 0], [0, 1, 1])
    G = bl.ss2tf(rescaled(rotated(sys, seed), [1e-6, 1, 1e5]) if seed else sys)
    assert_close(G.num, [1, 1], 1e-12)
    assert_close(G.den, [1, 2, 0, 0], 1e-12, rank=0)


def test_ss2tf_keeps_slow_poles_and_zeros():
    G = bl.ss2tf(bl.ss(np.diag([-1e-18, -1]), [1e-17, 1], [1, 1]))
    assert_close(G.den, [1, 1, 1e-18], rank=0)
    assert_close(G.num, [1, 1.1e-17], rank=0)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_ss2tf_of_a_fast_sampled_model(order):
    G = bl.zpk([], -np.arange(1, order + 1), 1)
    assert_close(bl.ss2tf(bl.c2d(bl.ss(G), 1e-4)).num, bl.c2d(G, 1e-4).num, 1e-8)


@pytest.mark.parametrize("path", reference_files("plants"))
def test_real_plants_keep_their_response_and_their_zoh(path):
    plant = load(path)
    sys = bl.ss(*(plant[name] for name in "ABCD"), plant["dt"])
    if not sys.discrete:
        ours, theirs = bl.c2d(sys, 0.01), sys.to_scipy().to_discrete(0.01)
        assert_close(ours.A, theirs.A, 1e-9)
        assert_close(ours.B, theirs.B, 1e-9)
    if sys.nstates <= 12:
        back = bl.tf2ss(bl.ss2tf(sys))
        for s in np.exp(1j * np.array([0.1, 1, 3])) if sys.discrete else 1j * np.logspace(-3, 3, 7):
            assert_close(value_at(back, s), value_at(sys, s), 1e-8)


@pytest.mark.parametrize(
    ("m", "p", "direct"), [(1, 1, False), (2, 2, False), (2, 2, True), (1, 2, True)]
)
def test_poles_zeros_and_gain_match_python_control(m, p, direct):
    for dt in (0, 0.5):
        sys = random_model(3, (15,), 4, m, p, dt, direct)
        poles, zeros, gain, damping = bl.poles(sys), bl.zeros(sys), bl.dcgain(sys), bl.damp(sys)
        for i, item in enumerate(sys):
            theirs = item.to_control()
            assert_same_roots(poles[i], theirs.poles())
            assert_same_roots(zeros[i], theirs.zeros(), 1e-8)
            assert_close(gain[i], np.reshape(theirs.dcgain(), (p, m)), 1e-10)
            assert_close(np.sort(damping.wn[i]), np.sort(theirs.damp()[0]))
            assert_close(np.sort(damping.zeta[i]), np.sort(theirs.damp()[1]))


def test_zeros_are_padded_only_as_far_as_needed():
    motor = bl.ss([[0, 1, 0], [0, 0, 1e4], [0, -1, -1e3]], [0, 0, 1e3], [1, 0, 0])
    assert bl.zeros(motor).shape == (0,)
    G = bl.tf([[1, 2], [0, 1]], [1, 1, 1, 1])
    for model in (G, bl.ss(G)):
        np.testing.assert_allclose(bl.zeros(model).real, [[-2], [np.nan]])


def test_poles_and_zeros_of_a_transfer_matrix_are_minimal():
    s = bl.tf("s")
    G = bl.tf_matrix([[(s + 2) / (s + 1), 2 / (s + 1)], [1 / (s + 1), (s + 3) / (s + 1)]])
    assert_same_roots(bl.poles(G), [-1])
    assert_same_roots(bl.zeros(G), [-4])


def test_damping_at_the_edges():
    wn, zeta, _ = bl.damp(bl.tf(1, [[1, 0], [1, -1]], dt=[1, 2]))
    np.testing.assert_equal((wn, zeta), ([[np.inf], [0]], [[1], [np.nan]]))


def test_dcgain_sees_through_cancelled_integrators():
    num = [5.3998, 10.7161216, 27.6062153, 8.4159075, 0]
    G = bl.tf(num, [5.684, 22.079728, 55.8912172, 74.7874022, 44.4380303, 8.4159075, 0])
    assert bl.dcgain(G).tolist() == [[1]]
    assert_close(bl.dcgain(bl.ss([[0, 0], [0, -2]], [0, 1], [1, 1])), [[0.5]], 1e-14)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("zeros", "poles", "gain"),
    [
        ([0], [0, -2], -1.5),
        ([0, 0, -1], [0, 0, -2, -3], -0.5),
        ([0, -1], [0, 0, -2], -np.inf),
        ([1], [0, -2], np.inf),
        ([0, 0], [0, -2, -3], 0),
    ],
)
def test_dcgain_with_integrators_in_every_form(zeros, poles, gain, unit):
    G = bl.zpk(
        unit * np.array(zeros), unit * np.array(poles), -3 * unit ** (len(poles) - len(zeros))
    )
    plain = bl.ss(bl.zpk(zeros, poles, -3))
    copies = rotated(bl.stack([bl.ss(unit * plain.A, unit * plain.B, plain.C)] * 200), 0)
    sampled = (bl.c2d(model, 0.3 / unit) for model in (G, copies))
    for model in (G, bl.ss(G), copies, bl.ss2tf(copies), *sampled):
        np.testing.assert_allclose(bl.dcgain(model), gain, rtol=1e-9)


@pytest.mark.parametrize(
    ("time", "input", "output"), [(1e-9, 1, 1), (1, 1e9, 1), (1, 1, 1e9), (1e9, 1e-9, 1e-9)]
)
def test_cancelled_integrators_are_found_in_any_units(time, input, output):
    plain = bl.ss(bl.zpk([0, 0, -1], [0, 0, -2, -3], -3))
    scaled = bl.ss(time * plain.A, time * input * plain.B, output * plain.C)
    copies = rotated(bl.stack([scaled] * 10_000), 0)
    np.testing.assert_allclose(bl.dcgain(copies), -0.5 * input * output, rtol=1e-9)


def test_dcgain_is_judged_channel_by_channel():
    sys = bl.ss(np.diag([0, -2]), np.eye(2), [[1, 1], [0, 3]])
    for model in (sys, *rotated(bl.stack([sys] * 30), 0)):
        np.testing.assert_allclose(bl.dcgain(model), [[np.inf, 0.5], [0, 1.5]], atol=1e-14)


def test_a_slow_pole_is_not_an_integrator():
    assert_close(bl.dcgain(bl.ss(np.diag([-1e-20, -1]), [1, 1], [1, 1])), [[1e20]])
    assert_close(bl.dcgain(bl.tf(1, [1, 1e-30])), [[1e30]])
    assert bl.dcgain(bl.ss(np.diag([0, -1]), [1e-17, 1], [1, 1])) == np.inf
    assert bl.dcgain(bl.tf(3, [1, -2])) == -1.5


@pytest.mark.parametrize("function", [bl.poles, bl.zeros, bl.dcgain])
@pytest.mark.parametrize("convert", [bl.ss, bl.tf])
def test_bad_items_and_empty_batches(function, convert):
    good = random_model(4)
    with bl.allow_failures() as log:
        batch = convert(bl.ss(good.A, good.B, good.C, [good.D, [[np.nan]]]))
        found = function(batch)
    assert log.status.tolist() == [0, bl.Status.NOT_FINITE]
    assert np.array_equal(found[0], function(convert(good)))
    assert np.isnan(found[1]).all()
    assert len(function(convert(random_model(0, (0,))))) == 0


def test_dcgain_of_ill_conditioned_double_integrators():
    rng = np.random.default_rng(7)
    zeros, poles = (-(10 ** rng.uniform(-1, 1, (500, k))) for k in (2, 5))
    origin = np.zeros((500, 2))
    sys = rotated(bl.ss(bl.zpk(np.c_[zeros, origin], np.c_[poles, origin], 1)), 8)
    np.testing.assert_allclose(bl.dcgain(sys).ravel(), -zeros.prod(1) / poles.prod(1), rtol=1e-4)


@pytest.mark.parametrize("fast", [1e6, 1e14, 1e20])
def test_slow_poles_survive_beside_an_integrator(fast):
    parts = [bl.tf(fast, [1, fast]), bl.tf(3, [1, 1]), bl.tf(1, [1, 2, 0])]
    chain = bl.series(*map(bl.ss, parts))
    np.testing.assert_allclose(bl.ss2tf(chain).den, bl.series(*parts).den, rtol=1e-12)
    hidden = bl.ss(np.diag([-1 / fast, -1, 0]), [1, 1, 0], [1, 1, 1])
    np.testing.assert_allclose(bl.dcgain(hidden), [[fast + 1]], rtol=1e-12)


def test_an_exact_integrator_beside_one_that_is_rounded():
    sys = bl.series(rotated(bl.ss(bl.tf(1, [1, 3, 2, 0])), 1), bl.tf(1, [1, 0]))
    np.testing.assert_allclose(bl.ss2tf(sys).den, [1, 3, 2, 0, 0], rtol=1e-12)


def test_conversions_take_coefficients_and_matrices():
    sys = bl.tf2ss([1, 5], [1, 2, 4], 0.1)
    assert sys.dt == 0.1
    assert sys.A.tolist() == [[-2, -4], [1, 0]]
    G = bl.ss2tf(sys.A, sys.B, sys.C, sys.D)
    assert_close(G.num, [1, 5])
    assert_close(G.den, [1, 2, 4])
    for convert in (bl.tf2ss, bl.ss2tf):
        with pytest.raises(bl.InputError, match="takes no other argument"):
            convert(G, dt=0.1)
