import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import batchlti as bl

A = np.array([[0.0, 1], [-2, -3]])


class Tensor:
    """Like a tensor that tracks gradients, it must be detached before it is read."""

    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("detach first")

    def detach(self):
        return A


def unaligned(M):
    view = np.zeros(M.nbytes + 1, np.uint8)[1:].view(float).reshape(M.shape)
    view[:] = M
    return view


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda M: M.astype(np.int8),
        lambda M: M.astype(np.float32),
        lambda M: M.astype(">f8"),
        lambda M: M.astype(complex),
        lambda M: np.broadcast_to(M, M.shape),
        lambda M: [[Fraction(x) for x in row] for row in M],
        lambda M: Tensor(),
        np.asfortranarray,
        np.asmatrix,
        np.ma.masked_array,
        scipy.sparse.csc_matrix,
        scipy.sparse.coo_array,
        pd.DataFrame,
        unaligned,
    ],
)
def test_anything_array_like(convert):
    Ad = bl.zoh(convert(A), [0, 1], 1).Ad
    assert type(Ad) is np.ndarray
    assert_array_equal(Ad, bl.zoh(A, [[0], [1]], 1.0).Ad)


def test_inputs_are_not_modified():
    arguments = [A * 1e3, np.array([[0.0], [1e-6]]), np.array([[1, 1e-17], [0, 1]]), np.eye(1)]
    copies = [M.copy() for M in arguments]
    bl.care(*arguments)
    assert all(np.array_equal(M, copy) for M, copy in zip(arguments, copies, strict=True))


def test_a_model_stands_in_for_its_matrices():
    plant, wanted = bl.ss(A, [0, 1]), bl.care(A, [0, 1], np.eye(2)).X
    assert_array_equal(bl.care(plant, np.eye(2)).X, wanted)
    assert_array_equal(bl.care(sys=plant, Q=np.eye(2)).X, wanted)


def test_a_scalar_is_one_by_one():
    assert_allclose(bl.care(0, 1, 4, 1).X, [[2]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bl.care(A, np.ones((3, 1)), A), r"B has shape \(3, 1\).*\(\.\.\., 2, m\).*A of"),
        (lambda: bl.lyap(np.ones((2, 3)), A), r"A has shape \(2, 3\), but must be square"),
        (lambda: bl.care(A, [0, 1], np.eye(2), np.ones(50)), r"R\[\.\.\., None, None\]"),
        (lambda: bl.care(A, [0, 1], 5, 1), r"np.eye\(2\)"),
        (lambda: bl.lyap(np.ones((3, 2, 2)), np.ones((4, 2, 2))), r"A has \(3,\), Q has \(4,\)"),
        (lambda: bl.expm("1"), "A must hold numbers, found strings"),
        (lambda: bl.expm([[1, None], [0, 1]]), "found NoneType"),
        (lambda: bl.expm(None), "A is missing"),
        (lambda: bl.expm([[1, 2], [3]]), "A is ragged"),
        (lambda: bl.expm(np.ma.masked_less(A, 0)), "masked"),
        (lambda: bl.zoh(A + 1j, [0, 1], 1), "A is complex"),
        (lambda: bl.zoh(A, [0, 1], 0), "dt must be positive"),
        (lambda: bl.zoh(A, [0, 1], [1, np.nan, -2]), "dt must be positive, found -2"),
        (lambda: bl.care(A, [0, 1], A, algorithm="fast"), "algorithm"),
        (lambda: bl.care(bl.ss(A, [0, 1], dt=1), A), "continuous"),
        (lambda: bl.expm(np.broadcast_to(0.0, (2049, 2049))), "2,049 states.*2,048"),
        (lambda: bl.expm(np.broadcast_to(A, (10**12, 2, 2))), "32,000.0 GB"),
        (lambda: bl.expm(np.broadcast_to(np.float32(A), (10**12, 2, 2))), "GB"),
        (lambda: bl.expm(np.broadcast_to(A + 1j, (10**12, 2, 2))), "GB"),
        (lambda: bl.expm(scipy.sparse.eye(10**6)), "GB"),
        (lambda: bl.matrix([[1, 2], [3]]), "equally long"),
        (lambda: bl.vector([np.ones(2), np.ones(3)]), r"entry \[0\] has \(2,\)"),
        (lambda: bl.diag(3), "sequence"),
        (lambda: bl.diag(np.ones((300, 4))), "pass a list"),
        (lambda: bl.set_num_threads(0), "positive integer"),
    ],
)
def test_malformed_calls_say_why(call, message):
    with pytest.raises(bl.InputError, match=message):
        call()


def test_a_broadcast_argument_is_never_expanded():
    shared = np.broadcast_to(-np.eye(8, dtype=np.float32), (20_000, 8, 8))
    tracemalloc.start()
    try:
        poles = bl.linalg.eigvals(shared)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.2 * poles.nbytes


def test_builders():
    k, r = np.array([1.0, 2, 3]), np.array([[10], [20]])
    M = bl.matrix([[0, 1], [-k, r]])
    assert M.shape == (2, 3, 2, 2)
    assert_array_equal(M[1, 2], [[0, 1], [-3, 20]])
    assert_array_equal(bl.vector([k, 1j])[1], [2, 1j])
    assert_array_equal(bl.diag([k, 5])[2], [[3, 0], [0, 5]])
