import io
import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import batchlti as bl


def spring(mass, r):
    plant = bl.ss(bl.matrix([[0, 1], [-2 / mass, -1 / mass]]), bl.matrix([[0], [1 / mass]]), [1, 0])
    K, _, poles = bl.lqr(plant, np.eye(2), bl.diag([r]))
    return {"K": K, "decay": -poles.real.max(-1)}


def gramian(a):
    """Fails with SINGULAR at 0 and NOT_FINITE at NaN."""
    return bl.lyap(np.asarray(a)[..., None, None], 1)[..., 0, 0]


def test_a_design_study_matches_its_closed_form_at_any_chunk_and_thread_count():
    options = {"grid": {"r": [0.1, 1, 10]}, "samples": 3000}
    result = bl.sweep(spring, {"mass": stats.norm(1, 0.1)}, **options)
    stiffness = np.sqrt(4 + 1 / result["r"]) - 2
    damping = np.sqrt(1 + 2 * result["mass"] * stiffness + 1 / result["r"]) - 1
    np.testing.assert_allclose(result["K"][..., 0, :], np.stack([stiffness, damping], -1), 1e-10)
    assert not result.status.any()
    for chunk, threads in [(37, 1), (9000, 2)]:
        with bl.num_threads(threads):
            again = bl.sweep(spring, {"mass": stats.norm(1, 0.1)}, chunk=chunk, **options)
        assert again["K"].tobytes() == result["K"].tobytes()
        assert again["decay"].tobytes() == result["decay"].tobytes()


def plain(a):
    return {"x": gramian(gramian(a))}


def axis_behind(a):
    return {"x": gramian(a[:, None] * [1, 2, 3])}


def axis_in_front(a):
    return {"x": gramian(np.outer([1, 2, 3], a)).T}


def flattened(a):
    return {"x": gramian(np.repeat(a, 2))[::2]}


def subset(a):
    x, chosen = np.zeros(len(a)), a != -1
    x[chosen] = gramian(a[chosen])
    a[:] = 5
    return {"x": x}


def one_at_a_time(a):
    return {"x": np.array([gramian(value) for value in a])}


@pytest.mark.parametrize("chunk", [1, 3, 4, 100])
@pytest.mark.parametrize(
    "evaluate", [plain, axis_behind, axis_in_front, flattened, subset, one_at_a_time]
)
def test_failed_samples_keep_their_first_cause(evaluate, chunk):
    a = np.array([-1, 0, -1, -2, -1, np.nan, -1, -3, 0, -1, -1])
    result = bl.sweep(evaluate, {"a": a}, chunk=chunk)
    expected = np.select([a == 0, np.isnan(a)], [bl.Status.SINGULAR, bl.Status.NOT_FINITE])
    np.testing.assert_array_equal(result.status, expected)
    np.testing.assert_array_equal(np.isnan(result["x"]).reshape(11, -1).all(-1), result.failed)
    np.testing.assert_array_equal(result["a"], a)


def test_a_failed_nominal_design_fails_every_sample_in_one_call():
    lengths = []

    def evaluate(a):
        lengths.append(len(a))
        return {"x": gramian(a * gramian(0.0))}

    result = bl.sweep(evaluate, {"a": -np.ones(50)})
    assert (result.status == bl.Status.SINGULAR).all()
    assert lengths == [50]


def test_an_exception_names_the_function_and_the_chunk():
    def fragile(i, r):
        if r[0] == 2 and 25 in i:
            raise ZeroDivisionError("no mass")
        return {}

    where = r"fragile raised ZeroDivisionError in chunk 6 \(samples 20 to 29, r=2\): no mass"
    with pytest.raises(bl.SweepError, match=where) as caught:
        bl.sweep(fragile, {"i": np.arange(40)}, grid={"r": [1, 2]}, chunk=10)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("evaluate", "message"),
    [
        (lambda i: {"x": i[i != 15]}, r"chunk 1 .* output 'x' has shape \(9,\).* 10"),
        (lambda i: {"x": i.mean()}, r"chunk 0 .* output 'x' has shape \(\)"),
        (lambda i: {"x": np.ones((10, 1 + i[0]))}, r"chunk 1 .* 'x' is float64 of shape \(11,\)"),
        (lambda i: {"x": i / 2 if i[0] else i}, "chunk 1 .* 'x' is float64 .* int64"),
        (lambda i: {"y" if i[0] else "x": i}, "chunk 1 .* 'x' is missing"),
        (lambda i: {"x": i.astype(str)}, "chunk 0 .* 'x' must hold numbers"),
        (lambda i: {"i": i}, "name of a parameter"),
        (lambda i: {"status": i}, "sweep itself uses"),
        (lambda i: i, "must return a dict"),
        (None, "must be a function"),
    ],
)
def test_a_malformed_output_is_reported_with_its_chunk_and_name(evaluate, message):
    with pytest.raises(bl.InputError, match=message):
        bl.sweep(evaluate, {"i": np.arange(30)}, chunk=10)


def test_a_named_tuple_serves_as_the_outputs():
    result = bl.sweep(lambda r: bl.lqr(0, 1, 1, bl.diag([r])), grid={"r": [1, 4]})
    np.testing.assert_allclose(result["K"].ravel(), [1, 0.5])
    assert result.shape == (2, 1)


def test_the_function_may_change_its_arguments():
    def evaluate(m, own, r):
        m *= 2
        own[:] = r[:] = 0
        return {"twice": m}

    own = np.ones(6)
    result = bl.sweep(evaluate, {"m": stats.norm(), "own": own}, grid={"r": [1, 2]}, chunk=4)
    np.testing.assert_array_equal(result["twice"], 2 * result["m"])
    assert own.all()
    assert result["r"].all()


@pytest.mark.parametrize("sampler", ["random", "sobol", "lhs"])
@pytest.mark.parametrize(("points", "samples"), [(2, 0), (0, 5)])
def test_an_empty_study(points, samples, sampler, tmp_path):
    options = {"grid": {"r": np.ones(points)}, "samples": samples, "sampler": sampler}
    for store in (None, tmp_path / "s", tmp_path / "s"):
        result = bl.sweep(spring, {"mass": stats.norm(1, 0.1)}, store=store, **options)
        assert result["K"].shape == (points, samples, 1, 2)
        assert result.summary()["decay"].mean.shape == (points,)
        assert np.isnan(result.probability(result["decay"] > 0).estimate).all()
        assert result.worst("decay")["mass"].size == 0


def test_results_too_large_for_memory_point_to_a_store():
    with pytest.raises(MemoryError, match="store="):
        bl.sweep(lambda m: {"x": m}, {"m": stats.norm()}, samples=10**14)


@pytest.mark.parametrize("sampler", ["random", "sobol", "lhs"])
def test_working_memory_does_not_grow_with_the_samples(sampler, tmp_path):
    def peak(samples, name):
        tracemalloc.start()
        options = {"samples": samples, "sampler": sampler, "chunk": 20_000}
        bl.sweep(lambda m: {"x": m}, {"m": stats.norm()}, store=tmp_path / name, **options)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    peak(10, "imports")
    assert peak(1_000_000, "large") < 1.5 * peak(100_000, "small")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "long", "shown"),
    [
        (Terminal, None, True, True),
        (Terminal, None, False, False),
        (Terminal, False, True, False),
        (io.StringIO, None, True, False),
        (io.StringIO, True, False, True),
    ],
)
def test_the_progress_bar_shows_on_long_watched_runs(stream, progress, long, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr("batchlti.sweeps.progress._QUIET_SECONDS", 0 if long else 1e6)
    bl.sweep(lambda i: {}, {"i": np.arange(300)}, chunk=100, progress=progress)
    assert ("100%" in sys.stderr.getvalue()) == shown
    assert bool(sys.stderr.getvalue()) == shown


def test_a_notebook_counts_as_watched(monkeypatch):
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setattr("batchlti.sweeps.progress._QUIET_SECONDS", 0)
    bl.sweep(lambda i: {}, {"i": np.arange(300)}, chunk=100)
    assert "100%" in sys.stderr.getvalue()


WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys("dask distributed zarr xarray pandas tqdm matplotlib".split()))
import scipy.stats
import batchlti as bl
from batchlti import plot

def run(**options):
    return bl.sweep(lambda m: {"x": m}, {"m": scipy.stats.norm()}, samples=9, **options)

result = run()
str(result.summary()), str(result.worst("x")), str(result.probability(result["x"] > 0))
for call in (lambda: run(store="unused"), lambda: run(progress=True), lambda: run(client=1),
             result.to_xarray, result.to_pandas, lambda: plot.histogram(result, "x")):
    try:
        call()
    except ImportError as error:
        print(str(error).partition("pip install ")[2])
"""


def test_a_plain_sweep_needs_no_extras_and_a_missing_one_gives_its_command(tmp_path):
    command = [sys.executable, "-c", WITHOUT_EXTRAS]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    wanted = ['"zarr>=3"', "tqdm", '"dask[distributed]"', "xarray", "pandas", "matplotlib"]
    assert printed.stdout.splitlines() == wanted


@pytest.mark.parametrize("chunk", [1, 5, 6, 20])
def test_a_batch_of_designs_is_not_taken_for_the_samples(chunk):
    def evaluate(a):
        return {"x": a * gramian(np.array([-1.0, 0.0, -2.0])).sum()}

    result = bl.sweep(evaluate, {"a": np.ones(30)}, chunk=chunk)
    assert (result.status == bl.Status.SINGULAR).all()


def test_an_output_whose_type_widens_says_what_to_return():
    def evaluate(a):
        return {"root": np.emath.sqrt(a)}

    with pytest.raises(bl.InputError, match="return it as complex128"):
        bl.sweep(evaluate, {"a": [1.0, -1.0]}, chunk=1)


def test_a_generator_gives_a_seed_that_the_result_records():
    def run(seed):
        return bl.sweep(lambda a: {}, {"a": stats.norm()}, samples=5, seed=seed)

    generator = np.random.default_rng(1)
    first, second = run(generator), run(generator)
    assert first.seed != second.seed
    np.testing.assert_array_equal(run(first.seed)["a"], first["a"])
    np.testing.assert_array_equal(run(np.random.default_rng(1))["a"], first["a"])
