import inspect
import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg

import batchlti as bl
from support.equations import assert_close, random_pair

A, Q, B = np.array([[-3, 1], [2, -4]]), np.array([[2, 1], [1, 3]]), np.array([[1], [2]])
ARGUMENTS = {
    "expm": (A,),
    "solve_sylvester": (A, A.T, Q),
    "solve_continuous_lyapunov": (A, Q),
    "solve_discrete_lyapunov": (A, Q),
    "solve_continuous_are": (A, B, Q, np.array([[2]])),
    "solve_discrete_are": (A, B, Q, np.array([[2]])),
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_signatures_start_as_scipys(name):
    def described(function):
        return [(p.name, p.default) for p in inspect.signature(function).parameters.values()]

    theirs = described(getattr(scipy.linalg, name))
    assert described(getattr(bl.linalg, name))[: len(theirs)] == theirs


@pytest.mark.parametrize("name", ARGUMENTS)
def test_values_and_dtypes_are_scipys(name):
    kinds = [int, np.float32, float, np.complex64, complex]
    for first, rest in itertools.product(kinds, repeat=2):
        head, *tail = ARGUMENTS[name]
        arguments = [head.astype(first), *(M.astype(rest) for M in tail)]
        found, wanted = (
            getattr(bl.linalg, name)(*arguments),
            getattr(scipy.linalg, name)(*arguments),
        )
        assert found.dtype == wanted.dtype
        assert_close(found, wanted, 1e-4)


def test_exception_types_are_scipys():
    with pytest.raises(np.linalg.LinAlgError, match="square"):
        bl.linalg.expm(np.ones((2, 3)))
    with pytest.raises(ValueError, match=r"q has shape \(3, 3\).*a of shape \(2, 2\)"):
        bl.linalg.solve_continuous_are(A, B, np.eye(3), 1)
    with pytest.raises(ValueError, match="method"):
        bl.linalg.solve_discrete_lyapunov(A, Q, method="magic")
    with pytest.raises(np.linalg.LinAlgError, match="not stabilizable"):
        bl.linalg.solve_continuous_are(np.eye(2), [[1], [1]], np.eye(2), 1)


def test_many_python_threads_at_once():
    def design(n):
        A, B = random_pair(np.random.default_rng(n), 40 + n, n, 2)
        A[n] = np.nan
        with bl.allow_failures() as log:
            X = bl.linalg.solve_discrete_are(bl.expm(A), B, np.eye(n), np.eye(2))
        return X.tobytes(), np.flatnonzero(log.failed).tolist()

    sizes = list(range(2, 10)) * 20
    alone = {n: design(n) for n in set(sizes)}
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(design, sizes)) == [(alone[n][0], [n]) for n in sizes]
