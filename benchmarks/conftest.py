"""Times batchlti and its peers in turn, and writes the table and chart of their ratios."""

import os
import time
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import batchlti as bl
from report import Row, write_report

os.environ["JAX_ENABLE_X64"] = "1"

ROUNDS = 5
ROWS = []
CPUS = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None


def pytest_addoption(parser):
    parser.addoption("--report", type=Path, help="folder for results.md and speed.png")


@pytest.fixture(autouse=True)
def one_cpu(request):
    """One thread for every side. JAX has no setting for that, so the process is pinned."""
    if CPUS and "all_cpus" not in request.keywords:
        os.sched_setaffinity(0, [min(CPUS)])
    with bl.num_threads(1), threadpool_limits(1):
        yield
    if CPUS:
        os.sched_setaffinity(0, CPUS)


@pytest.fixture
def record():
    return lambda *fields, **named: ROWS.append(Row(*fields, **named))


@pytest.fixture
def race(benchmark):
    """Returns the best seconds per system of `ours` and of each peer, run in turn.

    Each contender is a (function, number of systems) pair, or None for a peer that is missing.
    """

    def run(ours, peers, rounds=ROUNDS):
        best = dict.fromkeys(peers)

        def time_peers():
            for name, (function, systems) in ((k, v) for k, v in peers.items() if v):
                start = time.perf_counter()
                function()
                seconds = (time.perf_counter() - start) / systems
                best[name] = min(best[name] or seconds, seconds)

        benchmark.pedantic(ours[0], setup=time_peers, rounds=rounds)
        own = benchmark.stats.stats.min / ours[1]
        benchmark.extra_info.update({name: peer and peer / own for name, peer in best.items()})
        return own, best

    return run


def pytest_configure(config):
    config.addinivalue_line("markers", "all_cpus: do not pin the process to one CPU")


def pytest_terminal_summary(terminalreporter, config):
    if ROWS:
        terminalreporter.write_line(write_report(ROWS, config.getoption("--report")))
