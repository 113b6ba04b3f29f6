import numpy as np
import pytest
from numpy.testing import assert_allclose

import batchlti as bl


@pytest.mark.parametrize("coupling", [0, 1e-12])
def test_the_frequency_response_keeps_a_slow_mode_beside_a_fast_one(coupling):
    rates, w = np.array([-1e-6, -1e7, -3, -1e3]), np.geomspace(1e-8, 1e8, 17)
    A = np.diag(rates) + coupling * (1 - np.eye(4))
    G = bl.freq_response(bl.ss(A, np.ones(4), np.ones(4)), w)[:, 0, 0]
    wanted = np.linalg.solve(1j * w[:, None, None] * np.eye(4) - A, np.ones((17, 4, 1)))
    assert_allclose(G, wanted.sum((1, 2)), rtol=1e-10)


def test_step_metrics_of_a_discrete_pole_that_takes_a_billion_samples():
    A = np.eye(4, k=-1) + np.diag([1 - 1e-8, 0, 0, 0])
    info = bl.step_info(bl.ss(A, [1e-8, 0, 0, 0], [0, 0, 0, 1], dt=0.5))
    assert_allclose(info["RiseTime"], 0.5e8 * np.log(9), rtol=1e-4)
    assert_allclose(info["SettlingTime"], 0.5e8 * np.log(50), rtol=1e-4)
