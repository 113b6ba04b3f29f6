import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import batchlti as bl
from support.equations import assert_close, exact_expm


@pytest.mark.parametrize(
    "A",
    [
        [[-247.044225955, 0], [6283.1853, -6283.1853]],
        [[-1e6, 1e6], [2e6, -2e6]],
        [[1, 1e17], [0, -1]],
        [[0, 1e7], [-1e7, 0]],
        [[-49, 24], [-64, 31]],
        [[-1, 0, 1], [1e12, -1e12, 0], [0, 0, -1e-3]],
    ],
    ids=["stiff", "huge-norm", "overscaling", "fast-rotation", "cancellation", "permuted-triangle"],
)
def test_large_norms_keep_every_entry(A):
    assert_allclose(bl.expm(A), exact_expm(A), rtol=1e-14)


def test_every_degree_of_a_rotation():
    angle = np.geomspace(1e-9, 60, 200)
    A = bl.matrix([[-0.1 * angle, -angle], [angle, -0.1 * angle]])
    cos, sin = np.exp(-0.1 * angle) * [np.cos(angle), np.sin(angle)]
    error = np.abs(bl.expm(A) - bl.matrix([[cos, -sin], [sin, cos]])).max(axis=(1, 2))
    assert np.all(error <= 5e-16 * (1 + angle) * np.exp(-0.1 * angle))


@pytest.mark.parametrize("triangle", [np.triu, np.tril])
def test_a_triangular_matrix_keeps_its_zeros_and_its_diagonal(triangle):
    A = triangle(5 * np.random.default_rng(0).normal(size=(9, 4, 4)))
    X = bl.expm(A)
    assert_array_equal(X, triangle(X))
    assert_allclose(X.diagonal(0, 1, 2), np.exp(A.diagonal(0, 1, 2)), rtol=3e-16)


def test_fast_sampling_keeps_the_far_end_of_an_integrator_chain():
    n, dt = 10, 1e-5
    Bd = bl.zoh(np.eye(n, k=1), np.eye(n)[-1], dt).Bd
    assert_allclose(Bd[:, 0], [dt**k / math.factorial(k) for k in range(n, 0, -1)], rtol=1e-13)


def test_the_size_of_B_costs_no_accuracy():
    A = np.array([[-1.0, 2], [-3, 0.5]])
    plain = bl.zoh(A, [1, 2], 0.7)
    huge = bl.zoh(A, [2.0**200, 2.0**201], 0.7)
    assert_array_equal(huge.Ad, plain.Ad)
    assert_array_equal(huge.Bd, 2.0**200 * plain.Bd)


def test_noise_of_a_stiff_motor():
    X = bl.discretize_noise([[0, 1], [0, -2000]], np.eye(2), 0.02)
    assert_allclose(X, [[0.0200000048125, 1.25e-07], [1.25e-07, 0.00025]], rtol=1e-13)


def test_noise_of_modes_twelve_decades_apart():
    rates = np.array([-1e-3, -1e9, 2.0])
    total = rates[:, None] + rates
    X = bl.discretize_noise(np.diag(rates), np.ones((3, 3)), 1.5)
    assert_allclose(X, np.expm1(1.5 * total) / total, rtol=1e-13)


@pytest.mark.parametrize(
    "call",
    [
        lambda: bl.expm([[500, 400], [300, 600]]),
        lambda: bl.expm([[1e308, 1e308], [1e308, 1e308]]),
        lambda: bl.expm(np.float32([[100]])),
        lambda: bl.zoh(1e200, 1, 1e200),
        lambda: bl.discretize_noise(400, 1, 1),
    ],
)
def test_overflow_is_a_failure(call):
    with pytest.raises(bl.SolveError) as failure:
        call()
    assert failure.value.status == bl.Status.OVERFLOW


def test_complex():
    angle = np.array([0.3, 200.0])
    found = bl.expm(bl.matrix([[0, 1j * angle], [1j * angle, 0]]))
    cos, sin = np.cos(angle), 1j * np.sin(angle)
    assert_close(found, bl.matrix([[cos, sin], [sin, cos]]), 1e-15)
