"""Random models, and ways to judge a model that do not use the library's own routines."""

import mpmath
import numpy as np
from scipy.optimize import linear_sum_assignment

import batchlti as bl


def random_model(seed, batch=(), n=3, m=1, p=1, dt=0, direct=True):
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.standard_normal((*batch, *s)) for s in ((n, n), (n, m), (p, n), (p, m)))
    return bl.ss(A / np.sqrt(max(n, 1)), B, C, D * direct, dt)


def rotated(sys, seed):
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal(sys.A.shape))[0]
    Qt = np.swapaxes(Q, -1, -2)
    return bl.ss(Qt @ sys.A @ Q, Qt @ sys.B, sys.C @ Q, sys.D, sys.dt)


def rescaled(sys, units):
    d = np.asarray(units, float)
    return bl.ss(sys.A * d / d[:, None], sys.B / d[:, None], sys.C * d, sys.D, sys.dt)


def value_at(model, s=0.3 + 1.1j):
    """The transfer matrix at one point, shaped (..., p, m)."""
    if isinstance(model, bl.StateSpace):
        return model.C @ np.linalg.solve(s * np.eye(model.nstates) - model.A, model.B) + model.D
    num, den = (p @ s ** np.arange(p.shape[-1])[::-1] for p in (model.num, model.den))
    return (num / den)[..., None, None] if isinstance(model, bl.TransferFunction) else num / den


def assert_close(found, wanted, rtol=1e-11, rank=None):
    """Each item (the last `rank` axes) agrees, relative to its largest entry."""
    found, wanted = np.asarray(found), np.asarray(wanted)
    assert found.shape == wanted.shape
    axes = None if rank is None else tuple(range(-rank, 0))
    error = np.abs(found - wanted).max(axes, initial=0)
    size = np.abs(wanted).max(axes, initial=0)
    assert np.all(error <= rtol * size), f"error {np.max(error / np.maximum(size, 1e-200)):.1e}"


def assert_same_roots(found, wanted, tol=1e-9):
    found, wanted = found[~np.isnan(found)], np.asarray(wanted)
    assert found.shape == wanted.shape
    distance = np.abs(found[:, None] - wanted) / np.maximum(np.abs(wanted), 1)
    assert distance[linear_sum_assignment(distance)].max(initial=0) <= tol


def exact_zoh(num, den, dt, digits=300):
    """The ZOH equivalent of num / den by the textbook route, with digits to spare."""
    with mpmath.workdps(digits):
        n = len(den) - 1
        a = [mpmath.mpf(float(c)) / float(den[0]) for c in den]
        b = [0] * (n + 1 - len(num)) + [mpmath.mpf(float(c)) / float(den[0]) for c in num]
        M = mpmath.zeros(n + 1)
        for k in range(n):
            M[0, k] = -a[k + 1]
            M[k, k - 1 if k else n] = 1
        E = mpmath.expm(M * dt)
        A, B = E[:n, :n], E[:n, n]
        C = mpmath.matrix([[b[k + 1] - b[0] * a[k + 1] for k in range(n)]])
        top, bottom, adjugate = [b[0]], [1], mpmath.eye(n)
        for k in range(1, n + 1):  # Faddeev-LeVerrier
            product = A * adjugate
            bottom.append(-sum(product[i, i] for i in range(n)) / k)
            top.append((C * adjugate * B)[0] + b[0] * bottom[-1])
            adjugate = product + bottom[-1] * mpmath.eye(n)
        return np.trim_zeros(np.array(top, float), "f"), np.array(bottom, float)
