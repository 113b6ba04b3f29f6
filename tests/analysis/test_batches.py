"""What every batched analysis owes its caller, whatever it computes."""

import numpy as np
import pytest

import batchlti as bl
from support.structured import stable_model

PLAIN = """is_stable stability lyapunov_function ctrb obsv is_controllable is_observable
is_stabilizable is_detectable controllable_order observable_order pbh controllable_subspace
unobservable_subspace hsvd kalman_decomposition minreal minimal_order balreal canonical_form"""
CALLS = {name: getattr(bl, name) for name in PLAIN.split()} | {
    "definiteness": lambda s: bl.definiteness(s.A + np.swapaxes(s.A, -1, -2)),
    "gram": lambda s: bl.gram(s, "c"),
    "finite gram": lambda s: bl.gram(s, "o", 3),
    "steer": lambda s: bl.steer(s, 0, np.ones(s.nstates), 4)[::2],
    "initial_state": lambda s: bl.initial_state(s, np.arange(6), 1, np.arange(6)),
    "similarity_transform": lambda s: bl.similarity_transform(s, np.tri(s.nstates)),
    "modal": lambda s: bl.canonical_form(s, "modal"),
    "observable": lambda s: bl.canonical_form(s, "observable"),
    "realize": lambda s: bl.realize(s, "observable"),
    "realize modal": lambda s: bl.realize(s, "modal"),
    "balred": lambda s: bl.balred(s, s.nstates // 2, "matchdc"),
}
pytestmark = [pytest.mark.parametrize("name", CALLS), pytest.mark.parametrize("dt", [0, 1])]


def arrays(result):
    if isinstance(result, bl.StateSpace):
        return [result.A, result.B, result.C, result.D]
    if isinstance(result, tuple):
        return [array for part in result for array in arrays(part)]
    return [np.asarray(result)]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_item_costs_the_others_nothing(name, dt, bad):
    sys = stable_model(0, 6, 3, dt=dt)
    A = sys.A.reshape(2, 3, 3, 3).copy()
    A[0, 1, 2, 0] = bad
    sys = bl.ss(A, sys.B[:3], sys.C[0], 1, dt)
    with pytest.raises(bl.SolveError) as failure:
        CALLS[name](sys)
    assert failure.value.status.tolist() == [[0, bl.Status.NOT_FINITE, 0], [0, 0, 0]]
    with bl.allow_failures():
        together = arrays(CALLS[name](sys))
    for found, wanted in zip(together, arrays(CALLS[name](sys[1, 2])), strict=True):
        np.testing.assert_allclose(found[1, 2], wanted, rtol=1e-12, atol=1e-15)
        blank = {"b": False, "i": -1}.get(found.dtype.kind, np.nan)
        np.testing.assert_array_equal(found[0, 1], np.full_like(found[0, 1], blank))


def test_a_shared_model_is_repeated_along_the_batch(name, dt):
    one = stable_model(1, 1, 2, dt=dt)[0]
    found = CALLS[name](bl.ss(one.A, one.B, one.C, one.D, np.full(3, dt)))
    for array, wanted in zip(arrays(found), arrays(CALLS[name](one)), strict=True):
        assert array.shape == (3, *wanted.shape)
        np.testing.assert_allclose(array[2], wanted, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize(("batch", "n"), [((0,), 2), ((2, 0), 2), ((3,), 0), ((), 0)])
def test_empty_batches_and_no_states(name, dt, batch, n):
    sys = bl.ss(np.zeros((*batch, n, n)), np.ones((n, 1)), np.ones((1, n)), 1, dt)
    for array in arrays(CALLS[name](sys)):
        assert array.shape[: len(batch)] == batch
        assert np.isfinite(array).all()


def test_a_batch_of_nothing_but_failures_keeps_its_shapes(name, dt):
    sys = stable_model(0, 2, 3, dt=dt)
    wanted = [array.shape for array in arrays(CALLS[name](sys))]
    with bl.allow_failures() as log:
        found = arrays(CALLS[name](bl.ss(sys.A * np.nan, sys.B, sys.C, dt=dt)))
    assert log.failed.all()
    if name == "unobservable_subspace":  # no item tells its dimension
        wanted = [(2, 3, 3)]
    assert [array.shape for array in found] == wanted
