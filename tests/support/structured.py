"""Systems whose structure is known by construction, and ways to disguise it."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import batchlti as bl
from support.model_checks import random_model

MAY_DRIVE = np.array([[1, 0, 1, 0], [1, 1, 1, 1], [0, 0, 1, 0], [0, 0, 1, 1]])


def four_part_model(seed, sizes, count, channels=1, dt=0):
    """Random systems in Kalman's form, with parts of these sizes."""
    parts = np.repeat(range(4), sizes)
    sys = random_model(seed, (count,), len(parts), channels, channels)
    A = sys.A * MAY_DRIVE[parts[:, None], parts]
    return bl.ss(A, sys.B * (parts < 2)[:, None], sys.C * (parts % 2 == 0), sys.D, dt)


def stable_model(seed, count, n, m=1, p=1, dt=0):
    sys = random_model(seed, (count,), n, m, p, dt)
    poles = np.linalg.eigvals(sys.A)[..., None]
    if dt:
        A = 0.8 * sys.A / np.abs(poles).max(-2, keepdims=True)
    else:
        A = sys.A - (poles.real.max(-2, keepdims=True) + 0.3) * np.eye(n)
    return bl.ss(A, sys.B, sys.C, sys.D, dt)


def in_odd_units(sys, seed, decades=8):
    """The same systems with their states permuted, and each in a unit of its own."""
    rng = np.random.default_rng(seed)
    d, order = 10 ** rng.uniform(-decades, decades, sys.A.shape[:-1]), rng.permutation(sys.nstates)
    A, B, C = sys.A * d[..., None, :] / d[..., None], sys.B / d[..., None], sys.C * d[..., None, :]
    return bl.ss(A[..., order, :][..., order], B[..., order, :], C[..., order], sys.D, sys.dt)


def dual(sys):
    return bl.ss(*(np.swapaxes(M, -1, -2) for M in (sys.A, sys.C, sys.B, sys.D)), sys.dt)


def jordan_model(blocks, count):
    """Copies of a system whose A has real Jordan blocks, each given as (eigenvalue, size)."""

    def block(pole, size):
        core = [[pole.real, pole.imag], [-pole.imag, pole.real]] if pole.imag else [[pole]]
        return np.kron(np.eye(size), core) + np.eye(size * len(core), k=len(core))

    A = block_diag(*(block(*entry) for entry in blocks))
    return bl.ss(np.broadcast_to(A, (count, *A.shape)), np.ones(len(A)), np.ones(len(A)))


def failure_of(function, *args, **kwargs):
    """The statuses with which a call fails."""
    with pytest.raises(bl.SolveError) as failure:
        function(*args, **kwargs)
    return failure.value.status.tolist()
