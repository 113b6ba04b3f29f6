from fractions import Fraction

import control
import numpy as np
import pytest
import scipy.linalg

import batchlti as bl
from support.model_checks import assert_close, random_model, rotated
from support.reference import load, reference_files
from support.structured import dual, four_part_model, in_odd_units


def exact_rank(M):
    rows, rank = [[Fraction(int(x)) for x in row] for row in M], 0
    while rows := [row for row in rows if any(row)]:
        top, rank = rows.pop(), rank + 1
        j = next(j for j, x in enumerate(top) if x)
        rows = [[x - row[j] / top[j] * y for x, y in zip(row, top, strict=True)] for row in rows]
    return rank


def test_textbook_cases():
    A = [[0.4, 0.4], [-0.9, -0.07]]
    assert bl.controllable_order(scipy.linalg.block_diag(A, A), [0.3, 0.4] * 2) == 2
    c = np.array([0, 1, 1 + 1e-9, 1.5, 2, 3])
    seen = bl.is_observable([[0, 1], [-2, -3]], bl.matrix([[c, 1]]))
    assert c[~seen].tolist() == [1, 2]
    assert bl.is_observable(np.diag(-np.arange(1.0, 13)), np.ones((1, 12)))
    assert bl.is_controllable([[1, 1], [0, 1]], [1, 1])
    assert not bl.is_stabilizable(1, 0)


def test_krylov_matrices_against_python_control():
    sys = random_model(0, (20,), 4, 2, 3)
    assert_close(bl.ctrb(sys), [control.ctrb(s.A, s.B) for s in sys], rank=2)
    assert_close(bl.obsv(sys), [control.obsv(s.A, s.C) for s in sys], rank=2)
    assert_close(bl.ctrb(sys.A, sys.B, 2), [control.ctrb(s.A, s.B, 2) for s in sys], rank=2)
    with pytest.raises(bl.InputError, match="t must be an integer"):
        bl.obsv(sys, t=1.5)
    with pytest.raises(bl.InputError, match="C is missing"):
        bl.obsv(sys.A)


@pytest.mark.parametrize("path", reference_files("plants"))
def test_orders_of_the_reference_plants(path):
    plant = load(path)
    sys = bl.ss(*(plant[name] for name in ("A", "B", "C", "D", "dt")))
    for model in (sys, *(in_odd_units(bl.stack([sys] * 4), seed) for seed in range(3))):
        assert np.all(bl.controllable_order(model) == plant["ctrb_order"])
        assert np.all(bl.observable_order(model) == plant["obsv_order"])
        assert np.all(bl.minimal_order(model) == bl.minimal_order(dual(sys)))
        assert np.all(bl.stability(model) == bl.stability(sys))


@pytest.mark.parametrize(("n", "m"), [(3, 1), (4, 1), (5, 2)])
def test_small_integer_systems_against_exact_ranks(n, m):
    rng = np.random.default_rng(n)
    shapes = (600, n, n), (600, n, m), (600, m, n)
    sys = bl.ss(*(rng.integers(-2, 3, s) * (rng.random(s) < 0.7) for s in shapes))
    reach, sight = bl.ctrb(sys), bl.obsv(sys)
    wanted = [[exact_rank(M) for M in batch] for batch in (reach, sight, sight @ reach)]
    for model in (sys, in_odd_units(sys, 0), bl.ss(0.1 * sys.A, 0.3 * sys.B, 0.7 * sys.C)):
        orders = bl.controllable_order(model), bl.observable_order(model), bl.minimal_order(model)
        np.testing.assert_array_equal(orders, wanted)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(("sizes", "m"), [((2, 1, 1, 1), 1), ((3, 0, 2, 0), 2), ((4, 0, 0, 0), 1)])
def test_duality_and_invariance_under_similarity(sizes, m, dt):
    sys = four_part_model(1, sizes, 200, m, dt)
    reached = sizes[0] + sizes[1]
    fixed = np.linalg.eigvals(sys.A[:, reached:, reached:])
    decays = (np.abs(fixed) < 1 if dt else fixed.real < 0).all(-1)
    for model in (sys, rotated(sys, 2), in_odd_units(rotated(sys, 3), 4)):
        assert (bl.controllable_order(model) == reached).all()
        assert (bl.observable_order(dual(model)) == reached).all()
        assert (bl.is_controllable(model) == (reached == sum(sizes))).all()
        assert np.array_equal(bl.is_observable(dual(model)), bl.is_controllable(model))
        assert np.array_equal(bl.is_stabilizable(model), decays)
        assert np.array_equal(bl.is_detectable(dual(model).A, dual(model).C, dt=dt), decays)


@pytest.mark.parametrize(("pole", "dt"), [(0, 0), (1, 1), (-1, 1)])
def test_a_fixed_mode_on_the_boundary_is_not_stabilizable(pole, dt):
    sys = four_part_model(5, (3, 0, 1, 0), 300)
    A = sys.A.copy()
    A[:, 3, 3] = pole
    assert not bl.is_stabilizable(rotated(bl.ss(A, sys.B, dt=dt), 6)).any()


def test_subspaces():
    sys = rotated(four_part_model(7, (2, 1, 1, 2), 20), 8)
    spaces = [
        (bl.controllable_subspace(sys), [scipy.linalg.orth(K, 1e-11) for K in bl.ctrb(sys)]),
        (bl.unobservable_subspace(sys), [scipy.linalg.null_space(K, 1e-11) for K in bl.obsv(sys)]),
    ]
    for found, wanted in spaces:
        assert found.shape == (20, 6, 3)
        assert_close([Q @ Q.T for Q in found], [Q @ Q.T for Q in wanted], 1e-9, 2)
    mixed = bl.controllable_subspace(np.diag([1, 2, 3]), [[[1], [0], [0]], [[1], [1], [0]]])
    assert_close(np.linalg.norm(mixed, axis=-2), [[1, 0], [1, 1]])


def test_pbh_distances_and_verdicts():
    sys = rotated(four_part_model(9, (2, 1, 2, 1), 30, 2), 10)
    tests = bl.pbh(sys)
    for item, poles, distances in zip(sys, tests.poles, tests.controllability, strict=True):
        pencils = [np.hstack([s * np.eye(6) - item.A, item.B]) for s in poles]
        assert_close(distances, [scipy.linalg.svdvals(M)[-1] for M in pencils], 1e-9)
    assert np.array_equal(tests.observability > 0, tests.observable)
    assert (tests.controllable.sum(-1) == 3).all()
    assert (bl.pbh(in_odd_units(sys, 11)).observable.sum(-1) == 4).all()


def test_pbh_of_a_repeated_eigenvalue():
    tests = bl.pbh(rotated(bl.ss([[2, 1, 0], [0, 2, 0], [0, 0, 5]], [1, 0, 1], [1, 0, 0]), 0))
    order = tests.poles.real.argsort()
    assert_close(tests.poles[order], [2, 2, 5])
    assert tests.controllable[order].tolist() == [False, False, True]
    assert tests.observable[order].tolist() == [True, True, False]
