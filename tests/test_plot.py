import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from scipy import signal, stats

import batchlti as bl

plt.switch_backend("agg")
RATES = np.linspace(1, 3, 101)
LAGS = bl.tf(bl.vector([RATES]), bl.vector([1, RATES]))


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


def band_at(collection, x):
    vertices = collection.get_paths()[0].vertices
    return np.unique(vertices[vertices[:, 0] == x, 1])


def notes(ax):
    return "\n".join(text.get_text() for text in ax.texts)


def points(line):
    values = line.get_xydata() @ [1, 1j]
    return values[np.isfinite(values)]


def test_a_batch_of_responses_is_a_median_with_bands(ax):
    t = np.linspace(0, 2, 21)
    assert bl.plot.response(bl.step(LAGS, t), ax=ax, color="green", label="lag") is ax
    (line,) = ax.lines
    np.testing.assert_allclose(line.get_ydata(), 1 - np.exp(-2 * t), atol=1e-12)
    for band, rates in zip(ax.collections, ([1.1, 2.9], [1.5, 2.5]), strict=True):
        np.testing.assert_allclose(band_at(band, 1.0), 1 - np.exp(-np.array(rates)))
    assert (line.get_color(), line.get_label()) == ("green", "lag")


def test_one_system_has_a_line_per_channel_and_no_bands(ax):
    bl.plot.response(bl.ss(-np.eye(2), np.eye(2), [[1, 2], [3, 4]]), ax=ax)
    assert [round(line.get_ydata()[-1]) for line in ax.lines] == [1, 2, 3, 4]
    assert ax.lines[1].get_label() == "y0 from u1"
    assert not ax.collections


def test_arrays_with_times_of_their_own_and_failures(ax):
    t = np.outer([1, 2, 4, 1], np.linspace(0, 1, 9))
    bl.plot.response(t, t * [[1], [2], [3], [np.nan]], ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [t[0], 2 * t[0]])
    assert "1 of 4 left out" in notes(ax)


@pytest.mark.parametrize("at_once", [1 << 22, 1])
def test_bode_of_a_batch_keeps_one_phase_branch(at_once, monkeypatch):
    monkeypatch.setattr(bl.plot.drawing, "VALUES_AT_ONCE", at_once)
    w, s = np.logspace(-2, 2, 50), bl.tf("s")
    gain, phase = bl.plot.bode(LAGS * LAGS * LAGS / s**2, w, ax=Figure().subplots(2))
    expected = 20 * np.log10(np.abs(2 / (2 + 1j * w)) ** 3 / w**2)
    np.testing.assert_allclose(gain.lines[0].get_ydata(), expected, atol=1e-9)
    np.testing.assert_allclose(phase.lines[0].get_ydata(), -180 - 3 * np.degrees(np.arctan(w / 2)))


def test_default_frequencies_resolve_a_resonance_and_stop_at_nyquist():
    sharp = signal.TransferFunction([49], np.polymul([1, 14e-4, 49], [1, 1]))
    gain, phase = bl.plot.bode(sharp, ax=Figure().subplots(2))
    assert gain.lines[0].get_ydata().max() == pytest.approx(20 * np.log10(5000 / 50**0.5), abs=0.1)
    assert phase.lines[0].get_ydata()[-1] == pytest.approx(-270, abs=1)
    gain, _ = bl.plot.bode(bl.c2d(LAGS, 0.1), ax=Figure().subplots(2))
    assert gain.lines[0].get_xdata()[-1] == pytest.approx(np.pi / 0.1, rel=1e-4)


def test_nyquist_of_a_lag_is_a_circle(ax):
    bl.plot.nyquist(LAGS, ax=ax)
    np.testing.assert_allclose(np.abs(points(ax.lines[0]) - 0.5), 0.5)
    np.testing.assert_array_equal(points(ax.lines[1]), points(ax.lines[0]).conj())
    assert ax.patches


def test_nyquist_keeps_the_critical_point_in_view_despite_an_integrator(ax):
    bl.plot.nyquist(bl.tf([1], [1, 1, 0]), ax=ax)
    assert ax.get_xlim()[0] < -1 < ax.get_xlim()[1]
    assert ax.get_ylim()[1] < 10


def test_few_poles_are_markers_and_discrete_ones_get_the_unit_circle(ax):
    bl.plot.poles(bl.tf([1], [1, -1, 0.5], dt=1), ax=ax)
    np.testing.assert_allclose(np.sort_complex(points(ax.lines[0])), [0.5 - 0.5j, 0.5 + 0.5j])
    np.testing.assert_allclose(np.abs(points(ax.lines[1])), 1)


@pytest.mark.parametrize("height", [0, 1])
def test_many_poles_are_a_density_that_accounts_for_each(ax, height):
    poles = np.random.default_rng(0).uniform(-2, -1, (100_000, 2)) + height * np.array([1j, -1j])
    poles[:7], poles[7, 0] = np.nan, -1e9
    bl.plot.poles(poles, ax=ax)
    mesh, *real_axis = ax.collections
    assert len(real_axis) == (height == 0)
    assert isinstance(mesh, QuadMesh)
    assert mesh.get_array().sum() == 200_000 - 15
    assert "7 of 100,000 left out" in notes(ax)
    assert "1 too far out" in notes(ax)


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_a_root_locus_obeys_the_angle_condition_in_small_steps(ax, scale):
    G = bl.zpk([-3], [0, -1, -2], scale)
    bl.plot.root_locus(G, ax=ax)
    locus = points(ax.lines[0])
    gains = -np.polyval(G.den, locus) / np.polyval(G.num, locus) * scale
    np.testing.assert_allclose(gains, np.abs(gains), rtol=1e-6, atol=1e-9)
    assert np.nanmax(np.abs(np.diff(ax.lines[0].get_xydata() @ [1, 1j]))) < 0.2
    assert locus.imag.max() > 6
    np.testing.assert_allclose(points(ax.lines[2]), [-3])


def test_a_root_locus_of_a_batch_with_feedthrough_at_given_gains(ax):
    bl.plot.root_locus(LAGS + 1, [1, 3], ax=ax)
    expected = np.outer([-1.5, -1.75], RATES)
    np.testing.assert_allclose(np.sort(points(ax.lines[0]).real), np.sort(expected, None))


@pytest.fixture(scope="module")
def result():
    def evaluate(u, r):
        return {"cost": np.where(u < 0.1, np.nan, r * u), "effort": u / r, "pair": np.c_[u, u]}

    options = {"grid": {"r": [1, 2, 4]}, "samples": 1000, "sampler": "lhs"}
    return bl.sweep(evaluate, {"u": stats.uniform()}, **options)


def test_a_histogram_per_grid_point_keeps_failures_in_the_denominator(ax, result):
    bl.plot.histogram(result, "cost", ax=ax)
    outlines, labels = ax.get_legend_handles_labels()
    assert labels == ["r=1", "r=2", "r=4"]
    np.testing.assert_allclose([outline.get_data().values.sum() for outline in outlines], 0.9)
    assert "300 of 3,000 left out" in notes(ax)


def test_a_tradeoff_joins_the_medians_of_the_designs(ax, result):
    bl.plot.tradeoff(result, "effort", "cost", ax=ax)
    r = np.array([1, 2, 4])
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [0.5 / r, 0.55 * r], rtol=0.01)
    assert "r=4" in notes(ax)


def test_a_tradeoff_without_a_grid_shows_the_samples(ax):
    bl.plot.tradeoff(bl.sweep(lambda u: {"v": u**2}, {"u": [1, 2, 3]}), "u", "v", ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[1, 1], [2, 4], [3, 9]]


ODD_MODELS = {
    "empty": LAGS[:0],
    "static": bl.tf([2], [1]),
    "zero": bl.tf([0], [1, 1]),
    "integrator": bl.tf([1], [1, 0]),
    "undamped": bl.tf([1], [1, 0, 1]),
    "all failed": bl.ss(np.full((3, 1, 1), np.nan), 1, 1),
    "two batch axes": bl.ss(-np.ones((2, 3, 1, 1)), 1, 1),
    "own sample times": bl.c2d(LAGS, RATES / 20),
}


@pytest.mark.parametrize("model", ODD_MODELS.values(), ids=ODD_MODELS)
@pytest.mark.parametrize("name", ["response", "bode", "nyquist", "poles", "root_locus"])
def test_odd_models_draw_on_new_axes(name, model):
    axes = np.ravel(getattr(bl.plot, name)(model))
    assert list(axes) == plt.gcf().axes
    assert np.isfinite([axes[0].get_xlim(), axes[0].get_ylim()]).all()
    plt.close("all")


def test_malformed_calls_are_refused(ax, result):
    two_outputs = bl.ss(-np.eye(2), [1, 1])
    for call, message in [
        (lambda: bl.plot.nyquist(two_outputs, ax=ax), "channel"),
        (lambda: bl.plot.root_locus(two_outputs, ax=ax), "channel"),
        (lambda: bl.plot.bode(LAGS, ax=ax), "pair"),
        (lambda: bl.plot.nyquist(LAGS, [2, 1], ax=ax), "increasing"),
        (lambda: bl.plot.response(LAGS, ax=ax, bands=[150]), "percentages"),
        (lambda: bl.plot.response([0, 1], np.ones((2, 3)), ax=ax), "time axis"),
        (lambda: bl.plot.response([0, 1], ax=ax), "times and the values"),
        (lambda: bl.plot.histogram(result, "pair", ax=ax), "one number per sample"),
        (lambda: bl.plot.tradeoff(result, "cost", "typo", ax=ax), "typo"),
        (lambda: bl.plot.poles(LAGS, ax="left"), "Axes"),
    ]:
        with pytest.raises(bl.InputError, match=message):
            call()
