"""The control functions on a batch, and a whole study, against a python-control loop."""

import numpy as np
import pytest
import scipy.linalg

import batchlti as bl
from workloads import DT, control, plants

TABLE = "Against a python-control loop"
POLES, W = [-1, -2, -1 + 1j, -1 - 1j], np.geomspace(0.01, 100, 100)
Q, R = np.eye(4), np.eye(1)

# Ours, python-control's for one model, the size of its slice, and the agreement to expect.
CALLS = {
    "`lqr`": (lambda G: bl.lqr(G, Q, R)[0], lambda G: control.lqr(G, Q, R)[0], 300, 1e-8),
    "`place`": (
        lambda G: bl.place(G, POLES),
        lambda G: control.place(G.A, G.B, POLES),
        100,
        1e-6,
    ),
    "`step_info`": (
        lambda G: bl.step_info(G)["Peak"][:, 0, 0],
        lambda G: control.step_info(G)["Peak"],
        30,
        2e-2,  # python-control reads it off a grid
    ),
    "`margin`": (lambda G: 1 / bl.margin(G)[0], lambda G: 1 / control.margin(G)[0], 50, 1e-6),
    "`freq_response`, 100 points": (
        lambda G: bl.freq_response(G, W)[..., 0, 0],
        lambda G: G(1j * W),
        100,
        1e-9,
    ),
    "`is_controllable`": (
        bl.is_controllable,
        lambda G: np.linalg.matrix_rank(control.ctrb(G.A, G.B)) == 4,
        1000,
        0,
    ),
    "`gram`": (lambda G: bl.gram(G, "c"), lambda G: control.gram(G, "c"), 500, 1e-9),
    "`c2d`": (lambda G: bl.c2d(G, DT).B, lambda G: control.c2d(G, DT).B, 300, 1e-12),
}


def assert_agree(ours, theirs, rtol):
    ours, theirs = (
        np.array(M, complex).reshape(len(theirs), -1) for M in (ours[: len(theirs)], theirs)
    )
    assert np.mean(np.abs(ours - theirs).max(1) <= rtol * np.abs(theirs).max(1)) >= 0.95


@pytest.mark.parametrize("call", CALLS)
def test_function(race, record, call):
    ours, theirs, few, rtol = CALLS[call]
    A, B, C = plants(20_000, 4)
    A -= (np.linalg.eigvals(A).real.max(-1) + 0.5)[:, None, None] * np.eye(4)
    batch, peer = bl.ss(A, B, C), None
    if control:
        models = [control.ss(A[k], B[k], C[k], 0) for k in range(few)]
        peer = (lambda: [theirs(model) for model in models]), few
        assert_agree(ours(batch), peer[0](), rtol)
    record(TABLE, call, "n = 4", *race((lambda: ours(batch), len(A)), {"python-control": peer}), 50)


def study(A, B, C):
    n, m = B.shape[1:]
    plant = bl.c2d(bl.ss(A, B, C), DT)
    loop = bl.closed_loop(plant, bl.dlqr(plant, np.eye(n), np.eye(m)).K)
    return np.abs(bl.poles(loop)).max(-1), bl.initial(loop, np.ones(n), DT * np.arange(500)).y


def study_by_control(A, B, C):
    n, m = B.shape[1:]
    radii, outputs = [], []
    for a, b, c in zip(A, B, C, strict=True):
        plant = control.c2d(control.ss(a, b, c, 0), DT)
        K = control.dlqr(plant, np.eye(n), np.eye(m))[0]
        loop = control.ss(plant.A - plant.B @ K, plant.B, c, 0, DT)
        radii.append(np.abs(loop.poles()).max())
        response = control.initial_response(loop, DT * np.arange(500), np.ones(n), squeeze=False)
        outputs.append(response.outputs.T)
    return radii, outputs


def study_by_scipy(A, B, C):
    """Whole-array wherever NumPy or SciPy can; the Riccati solver has to loop."""
    n, m = B.shape[1:]
    top = scipy.linalg.expm(np.pad(np.concatenate([A, B], -1) * DT, [(0, 0), (0, m), (0, 0)]))
    Ad, Bd = top[:, :n, :n], top[:, :n, n:]
    solve = scipy.linalg.solve_discrete_are
    X = np.array([solve(a, b, np.eye(n), np.eye(m)) for a, b in zip(Ad, Bd, strict=True)])
    BX = Bd.swapaxes(1, 2) @ X
    F = Ad - Bd @ np.linalg.solve(np.eye(m) + BX @ Bd, BX @ Ad)
    x = np.ones((len(A), 500, n))
    for k in range(499):
        x[:, k + 1] = np.einsum("bij,bj->bi", F, x[:, k])
    return np.abs(np.linalg.eigvals(F)).max(-1), x @ C.swapaxes(1, 2)


@pytest.mark.parametrize(("n", "target"), [(4, 300), (12, 80)])
def test_whole_study(race, record, n, target):
    batch = plants(20_000, n)
    peers = {
        "python-control": control and (lambda: study_by_control(*(M[:30] for M in batch)), 30),
        "vectorized SciPy": (lambda: study_by_scipy(*(M[:300] for M in batch)), 300),
    }
    answers = study(*batch)
    for peer, _ in filter(None, peers.values()):
        for ours, theirs in zip(answers, peer(), strict=True):
            assert_agree(ours, theirs, 1e-6)
    seconds, others = race((lambda: study(*batch), 20_000), peers)
    for name, goal in (("python-control", target), ("vectorized SciPy", None)):
        record("The whole study", name, f"n = {n}", seconds, {name: others[name]}, goal)
