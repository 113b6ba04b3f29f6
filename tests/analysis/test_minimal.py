import control
import numpy as np
import pytest

import batchlti as bl
from support.model_checks import assert_close, random_model, rotated, value_at
from support.reference import load, reference_files
from support.structured import MAY_DRIVE, dual, four_part_model, in_odd_units

SIZES = [(1, 1, 1, 1), (2, 0, 0, 2), (2, 2, 2, 2), (4, 3, 2, 3), (3, 0, 0, 0), (0, 2, 2, 0)]


def test_textbook_decomposition():
    sys = bl.ss([[-2, 0, 0], [1, 0, 2], [0, 0, 0]], [1, 0, 1], [1, 0, 1])
    assert bl.kalman_decomposition(sys).sizes.tolist() == [2, 1, 0, 0]


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("m", [1, 2])
def test_kalman_decomposition(sizes, m):
    plain = four_part_model(0, sizes, 200, m)
    parts = np.repeat(range(4), sizes)
    for sys in (in_odd_units(plain, 1, 2), rotated(plain, 2)):
        found, T, found_sizes = bl.kalman_decomposition(sys)
        assert (found_sizes == sizes).all()
        assert not (found.A * (1 - MAY_DRIVE[parts[:, None], parts])).any()
        assert not found.B[:, parts >= 2].any()
        assert not found.C[..., parts % 2 == 1].any()
        assert_close(found.A @ T, T @ sys.A, 1e-8, 2)
        assert_close(found.B, T @ sys.B, 1e-8, 2)
        assert_close(found.C @ T, sys.C, 1e-8, 2)
        assert (bl.kalman_decomposition(found).sizes == sizes).all()
        assert (bl.kalman_decomposition(dual(sys)).sizes[:, [0, 2, 1, 3]] == sizes).all()


def test_items_may_decompose_differently():
    sizes = [(1, 1, 1, 1), (4, 0, 0, 0), (1, 0, 1, 2), (2, 1, 0, 1)]
    sys = rotated(bl.stack([four_part_model(3, s, 5) for s in sizes]), 4)
    found = bl.kalman_decomposition(sys)
    assert (found.sizes == np.array(sizes)[:, None]).all()
    assert_close(value_at(found.sys), value_at(sys), 1e-10, 2)
    with pytest.raises(bl.InputError, match="minimal_order"):
        bl.minreal(sys)
    assert bl.minreal(sys[bl.minimal_order(sys) == 1]).A.shape == (10, 1, 1)


@pytest.mark.parametrize("sizes", SIZES[:5])
def test_minreal_against_python_control(sizes):
    plain = four_part_model(5, sizes, 20, 2)
    theirs = [control.minreal(s.to_control(), verbose=False) for s in plain]
    for sys in (plain, in_odd_units(rotated(plain, 6), 7)):
        found = bl.minreal(sys)
        assert {found.nstates, *(s.nstates for s in theirs)} == {sizes[0]}
        assert_close(value_at(found), [s(0.3 + 1.1j) for s in theirs], 1e-9, 2)


@pytest.mark.parametrize("path", reference_files("plants"))
def test_minreal_keeps_the_reference_plants(path):
    plant = load(path)
    sys = bl.ss(*(plant[name] for name in ("A", "B", "C", "D", "dt")))
    found = bl.minreal(in_odd_units(sys, 0, 4))
    assert found.nstates == bl.minimal_order(found) == bl.minimal_order(sys)
    assert_close(value_at(found), value_at(sys), 1e-8)


def test_known_traps():
    assert bl.minreal(bl.ss([[-1, 0], [0, -2]], [1, 0], [1, 1])).nstates == 1
    A = [[-6.5, 0, -1e-8], [2e8, -0.006, 0.002], [-2.8e8, -0.006, -0.73]]
    assert np.array_equal(bl.minreal(bl.ss(A, [1e-8, 0, 0], [0, 1, 0])).A, A)
    G = bl.tf([-3, -6, 24, 0], [1, 9, 21, 10, 24, 0])
    assert_close(bl.minreal(G).num, [-3, 6])
    assert_close(bl.minreal(G).den, [1, 5, 1, 6])
    assert bl.minimal_order(G) == bl.minimal_order(bl.ss(G)) == 3


def test_copies_of_one_system_collapse():
    sys = random_model(8, (200,), 4, 2, 2)
    assert bl.minreal(sys + sys).nstates == 4
    assert bl.minreal(sys - sys).nstates == 0


def test_transfer_functions():
    G = bl.zpk([[-1.0], [-1.0001]], [-1, -2], 1)
    assert bl.minimal_order(G).tolist() == [1, 2]
    assert_close(bl.minreal(G, 1e-3).den, [[1, 2], [1, 2]])
    matrix = bl.tf_matrix([[G[0], G[1]]])
    assert_close(bl.minreal(matrix).den[0], [[0, 1, 2], [1, 3, 2]])
    assert bl.minimal_order(matrix) == 2
    for arguments, words in [((G,), "differ"), ((G, -1), "tol must"), ((bl.ss(G), 0.1), "balred")]:
        with pytest.raises(bl.InputError, match=words):
            bl.minreal(*arguments)
