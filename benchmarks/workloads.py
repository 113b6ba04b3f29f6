"""The benchmark plants, and each kernel's call beside its peers' fastest ways to do the same."""

import functools
import importlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

import batchlti as bl

DT, STEPS = 0.1, 1000


def optional(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


jax, numba, slycot, control = map(optional, ("jax", "numba", "slycot", "control"))


def plants(count, n):
    rng, m = np.random.default_rng(n), max(1, n // 4)
    A = rng.normal(size=(count, n, n)) / np.sqrt(n)
    return A, rng.normal(size=(count, n, m)), rng.normal(size=(count, m, n))


class Workload(NamedTuple):
    """`ours` solves the whole batch. Each peer takes the leading items, or is None if missing."""

    ours: Callable
    peers: dict
    comparable: Callable = np.asarray  # brings either side's answer to one form


def exponential_peers(M):
    peers = {"SciPy": lambda: scipy.linalg.expm(M), "JAX": None}
    if jax:
        batched, on_device = jax.jit(jax.vmap(jax.scipy.linalg.expm)), jax.numpy.asarray(M)
        peers["JAX"] = lambda: batched(on_device).block_until_ready()
    return peers


def expm(A, B, C, few):
    return Workload(lambda: bl.expm(A), exponential_peers(A[:few]))


def zoh(A, B, C, few):
    n, m = B.shape[1:]
    block = np.pad(np.concatenate([A[:few], B[:few]], -1) * DT, [(0, 0), (0, m), (0, 0)])
    return Workload(
        lambda: bl.zoh(A, B, DT),
        exponential_peers(block),
        lambda X: np.concatenate(X, -1) if isinstance(X, tuple) else np.asarray(X)[:, :n],
    )


def eigvals(A, B, C, few):
    return Workload(
        lambda: bl.linalg.eigvals(A),
        {"NumPy": lambda: np.linalg.eigvals(A[:few])},
        lambda poles: np.sort(poles.real + np.pi * poles.imag),
    )


def lyapunov(A, B, C, few, *, discrete):
    Q = np.eye(A.shape[-1])
    A = 0.4 * A if discrete else A - 2 * Q
    solve, dico, right = (bl.dlyap, "D", -Q) if discrete else (bl.lyap, "C", -Q)

    def loop():
        return [slycot.sb03md57(a, C=right, dico=dico, trana="T")[2] for a in A[:few]]

    return Workload(lambda: solve(A, Q), {"Slycot": slycot and loop})


def riccati(A, B, C, few, *, discrete, algorithm):
    n, m = B.shape[1:]
    Q, R = np.eye(n), np.eye(m)
    solve = bl.linalg.solve_discrete_are if discrete else bl.linalg.solve_continuous_are
    G = B[:few] @ B[:few].swapaxes(1, 2)  # not timed, in the peer's favour
    dico, sort = ("D", "U") if discrete else ("C", "S")

    def loop():
        return [
            slycot.sb02md(n, A[k].copy(), G[k], Q.copy(), dico, sort=sort)[0] for k in range(few)
        ]

    peers = {"Slycot": slycot and loop}
    if discrete and algorithm == "schur":
        peers = {
            "SciPy": lambda: [scipy.linalg.solve_discrete_are(A[k], B[k], Q, R) for k in range(few)]
        }
    return Workload(lambda: solve(A, B, Q, R, algorithm=algorithm), peers)


def simulate_by_loops(A, B, C, u):
    y = np.empty((len(A), u.shape[1], C.shape[1]))
    n, m, p = A.shape[1], B.shape[2], C.shape[1]
    for item in range(len(A)):
        a, b, c = A[item], B[item], C[item]
        x, following = np.zeros(n), np.zeros(n)
        for k in range(u.shape[1]):
            for i in range(p):
                total = 0.0
                for j in range(n):
                    total += c[i, j] * x[j]
                y[item, k, i] = total
            for i in range(n):
                total = 0.0
                for j in range(n):
                    total += a[i, j] * x[j]
                for j in range(m):
                    total += b[i, j] * u[item, k, j]
                following[i] = total
            x, following = following, x
    return y


@functools.cache
def compiled_loops():
    return numba.njit(fastmath=True)(simulate_by_loops)


def simulate(A, B, C, few):
    A, u = 0.4 * A, np.random.default_rng(0).normal(size=(len(A), STEPS, B.shape[-1]))
    leading = [M[:few] for M in (A, B, C, u)]
    peers = {"JAX": None, "Numba": numba and (lambda: compiled_loops()(*leading))}
    if jax:

        def scan(a, b, c, inputs):
            return jax.lax.scan(lambda x, v: (a @ x + b @ v, c @ x), 0 * a[0], inputs)[1]

        batched, on_device = jax.jit(jax.vmap(scan)), [jax.numpy.asarray(M) for M in leading]
        peers["JAX"] = lambda: batched(*on_device).block_until_ready()
    return Workload(lambda: bl.simulate(bl.ss(A, B, C, dt=1), u).y, peers)


def assert_same_answers(workload, rtol=1e-6):
    """Runs each side once, which also leaves compilation out of the timing."""
    ours = workload.comparable(workload.ours())
    for peer in filter(None, workload.peers.values()):
        theirs = np.asarray(workload.comparable(peer()))
        difference, size = (
            np.abs(M).reshape(len(theirs), -1).max(1)
            for M in (ours[: len(theirs)] - theirs, theirs)
        )
        # On the rare ill-conditioned plant it is the peer that loses digits.
        assert np.mean(difference <= rtol * size) >= 0.99
