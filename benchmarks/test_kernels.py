"""Each kernel on a batch, against the fastest of its peers."""

from functools import partial

import pytest

import batchlti as bl
import workloads
from batchlti._engine import core

# The targets are for up to 4, 8 and 16 states.
KERNELS = {
    "`expm`": (workloads.expm, (4, 6, 3)),
    "`zoh`": (workloads.zoh, (4, 6, 3)),
    "`eigvals`": (workloads.eigvals, (6, 5, 4)),
    "`lyap`": (partial(workloads.lyapunov, discrete=False), (15, 7, 4)),
    "`dlyap`": (partial(workloads.lyapunov, discrete=True), (15, 7, 4)),
    "DARE": (partial(workloads.riccati, discrete=True, algorithm="auto"), (30, 15, 8)),
    "CARE": (partial(workloads.riccati, discrete=False, algorithm="auto"), (20, 12, 6)),
    "CARE by Schur": (partial(workloads.riccati, discrete=False, algorithm="schur"), (3, 2, 1.5)),
    "DARE by Schur": (partial(workloads.riccati, discrete=True, algorithm="schur"), (15, 6, 3)),
    "`simulate`": (workloads.simulate, (3, 4, 3)),
}
TABLES = {
    "Kernels": (4, 8, 16),
    "Kernels, sizes in between": (3, 5, 6, 7, 12),
    "Kernels, other sizes": (2, 24, 32, 64, 200),
}


def compete(race, call, n):
    # The batch shrinks above 16 states, and a peer that loops takes a slice, to bound the time.
    count = 20_000 if n <= 16 else max(2, 2_000_000 // n**3)
    few = min(count, 1000, max(1, 20_000 // n**2))
    if call == "DARE by Schur":
        few = min(few, 100)
    if call in ("`expm`", "`zoh`", "`eigvals`"):
        few = min(count, 8 * few)
    if call == "`simulate`":
        count = min(count, 2000)
        few = min(count, max(2, 4000 // n))
    workload = KERNELS[call][0](*workloads.plants(count, n), few)
    workloads.assert_same_answers(workload)
    peers = {name: peer and (peer, few) for name, peer in workload.peers.items()}
    return race((workload.ours, count), peers)


@pytest.mark.parametrize(("table", "n"), [(t, n) for t, sizes in TABLES.items() for n in sizes])
@pytest.mark.parametrize("call", KERNELS)
def test_kernel(race, record, call, table, n):
    targets = zip((4, 8, 16), KERNELS[call][1], strict=True)
    target = next((ratio for size, ratio in targets if 3 <= n <= size), None)
    record(table, call, f"n = {n}", *compete(race, call, n), target)


@pytest.mark.parametrize("isa", core.available_isas())
@pytest.mark.parametrize("call", KERNELS)
def test_instruction_set(race, record, monkeypatch, call, isa):
    monkeypatch.setattr(core, "module", core.load(isa))
    record("Instruction sets, n = 8", call, isa, *compete(race, call, 8))


@pytest.mark.parametrize("n", [4, 8, 16])
@pytest.mark.parametrize("discrete", [False, True])
def test_share_that_leaves_doubling(record, discrete, n):
    A, B, _ = workloads.plants(20_000, n)
    Q, R = bl.diag([1] * n), bl.diag([1] * B.shape[-1])
    *_, route, _ = bl._engine.kernels.riccati(
        A, B, Q, R, None, None, want="route", discrete=discrete
    )
    share = f"{(route != 0).mean():.3%}"
    record("Items that leave doubling", "DARE" if discrete else "CARE", f"n = {n}", text=share)
