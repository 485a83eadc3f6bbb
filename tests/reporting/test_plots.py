import warnings
from itertools import combinations

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import uqflow as uq
from tests.reporting.outcomes import DEPTHS, LOAD, OUTPUTS, SHOWN, TIMES, every_outcome, field, outcome
from tests.toys import FUNCTIONS, exact, ladders, warnings_allowed
from uqflow.reporting.axes import labels, log_scale

pytestmark = warnings_allowed


def axes():
    figure = Figure((6.8, 4.2), dpi=40)
    FigureCanvasAgg(figure)
    return figure.add_subplot()


def plot(name, kind=None, **options):
    return outcome(name).plot(axes(), kind=kind, **options)


def texts(artists):
    return [artist.get_text() for artist in artists]


@every_outcome
def test_every_plot_draws_without_a_warning(name):
    slow = {"inputs"} if isinstance(outcome(name), uq.Result) and name != "few runs" else set()  # it fits a surrogate
    for kind in outcome(name)._pictures().keys() - slow:
        with warnings.catch_warnings(action="error"):
            warnings.filterwarnings("ignore", r"'\w+' (argument is )?deprecated")  # old Matplotlib, new pyparsing
            ax = plot(name, kind)
            ax.figure.canvas.draw()
        assert ax.has_data() and ax.get_title()
        assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()


def test_a_plot_goes_on_the_given_axes_or_on_a_new_figure():
    pyplot.close("all")  # the manual's examples leave one open
    given = axes()
    assert outcome("levels").plot(ax=given) is given
    assert not pyplot.get_fignums()
    pyplot.switch_backend("agg")
    made = outcome("few runs").plot()
    assert pyplot.get_fignums() == [made.figure.number]
    pyplot.close(made.figure)


@pytest.mark.parametrize(
    ("options", "error", "remedy"),
    [
        ({"kind": "levels"}, ValueError, "choose from 'distribution', 'inputs', 'convergence', 'budget'"),
        ({"output": "stress"}, ValueError, "one of .'y0'"),
        ({"output": 1}, ValueError, "index below 1"),
        ({"ax": "budget"}, TypeError, "write kind="),
    ],
)
def test_a_plot_that_cannot_be_made_says_what_can(options, error, remedy):
    with pytest.raises(error, match=remedy):
        outcome("one model").plot(**options)


@pytest.mark.parametrize(
    ("output", "titles"),
    [
        (None, ["Distribution: force", "Inputs that matter: force"]),
        ("sag", ["Mean and spread: sag"]),
        ("heat", ["Mean: heat", "Spread (std): heat"]),
        (3, ["Distribution: sag[2]", "Inputs that matter: sag[2]"]),
    ],
)
def test_a_result_leads_with_its_output(output, titles):
    pyplot.switch_backend("agg")
    figure = outcome("few runs").plot(output=output).figure
    pyplot.close(figure)
    assert [ax.get_title().replace(" (rough)", "") for ax in figure.axes] == titles


def test_a_number_shows_its_density_and_its_distribution_function():
    ax, force = plot("beam"), outcome("beam")["force"]
    thresholds, shares = ax.lines[0].get_data()
    expected = force.cdf(thresholds)
    np.testing.assert_array_equal(shares, expected.value)
    assert thresholds[0] < LOAD.ppf(0.02) and thresholds[-1] > LOAD.ppf(0.98)
    outline, (low, high) = ax.collections[-1].get_paths()[0].vertices, expected.interval()
    bottom, top = np.transpose([np.sort(outline[outline[:, 0] == x, 1])[[0, -1]] for x in thresholds])
    assert (bottom <= low).all() and (high <= top).all() and np.mean(top - bottom) < 1.5 * np.mean(high - low)
    heights, edges, _ = ax.patches[0].get_data()
    ax.figure.canvas.draw()
    density = heights * ax.child_axes[0].get_ylim()[1] / ax.get_ylim()[1]
    error = 2 * expected.stderr.max()
    np.testing.assert_allclose(density * np.diff(edges), np.diff(LOAD.cdf(edges)), atol=4 * error)
    assert density @ np.diff(edges) == pytest.approx(shares[-1] - shares[0])


def test_a_curve_lies_in_its_band_on_its_own_axis():
    ax, sag = plot("beam", output="sag"), outcome("beam")["sag"]
    np.testing.assert_array_equal(ax.lines[0].get_data(), [TIMES, sag.value])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", "sag")
    spread, error = (set(band.get_paths()[0].vertices[:, 1]) for band in ax.collections)
    assert spread == set(sag.estimate(uq.Quantile([0.05, 0.95])).value.ravel())
    assert error == set(np.ravel(sag.interval()))


def test_a_long_curve_is_thinned_but_keeps_its_extremes():
    result = uq.MC(field((9001,))).run(samples=10, seed=1)
    drawn = result.plot(axes()).lines[0].get_ydata()
    assert (len(drawn) <= 4000, drawn.min(), drawn.max()) == (True, result.value.min(), result.value.max())


@pytest.mark.parametrize("kind", ["mean", "spread", "error"])
def test_a_map_has_each_value_at_its_coordinates(kind):
    ax, heat = plot("beam", kind, output="heat"), outcome("beam")["heat"]
    expected = {"mean": heat.value, "spread": heat.std.value, "error": heat.stderr}[kind]
    (mesh,) = ax.collections
    edges = mesh.get_coordinates()[:, 0, 1]
    np.testing.assert_allclose((edges[1:] + edges[:-1]) / 2, DEPTHS[::-1], atol=1e-15)
    np.testing.assert_array_equal(mesh.get_array(), expected[::-1])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("width", "depth")


def test_a_solid_is_cut_through_its_middle():
    ax = plot("solid")
    np.testing.assert_array_equal(ax.collections[0].get_array(), outcome("solid").value[1])
    assert ax.get_title() == "Mean at index 0 = 1"


@pytest.mark.parametrize("name", ["levels", "open-ended", "rare event"])
def test_convergence_ends_at_the_result_and_its_interval(name):
    result, ax = outcome(name), plot(name, "convergence")
    assert ax.lines[0].get_xydata().tolist() == [[one.cost, one.value] for one in result.history]
    np.testing.assert_allclose(ax.collections[1].get_segments()[-1], [[result.cost, end] for end in result.interval()])


def test_an_output_is_chosen_by_name_or_index():
    for output in (1, OUTPUTS[1]):
        assert plot("hostile", "convergence", output=output).lines[0].get_ydata()[-1] == outcome("hostile").value[1]


def test_the_bars_of_the_budget_add_up_to_the_cost():
    ax = plot("levels", "budget")
    assert texts(ax.get_yticklabels()) == ["coarse", "medium", "fine"]
    assert sum(bar.get_width() for bar in ax.patches) == pytest.approx(outcome("levels").cost)


def test_the_fitted_lines_fall_at_the_fitted_rates():
    levels, ax = outcome("open-ended").levels, plot("open-ended", "levels")
    means, mean_fit, variances, variance_fit = (line.get_ydata() for line in ax.lines[:4])
    np.testing.assert_array_equal([means, variances], [abs(levels.mean), levels.variance])
    np.testing.assert_allclose(-np.diff(np.log2(mean_fit)), levels.alpha)
    np.testing.assert_allclose(-np.diff(np.log2(variance_fit)), levels.beta)
    assert f"β = {levels.beta:.2f}" in texts(ax.get_legend().texts)[1]


def test_the_correlations_are_those_of_the_models():
    comparison = outcome("comparison")
    mean, spread = (lambda f, s=s: exact(s, f) for s in (uq.Mean(), uq.Std()))
    for (i, f), (j, g) in combinations(enumerate(FUNCTIONS.values()), 2):
        expected = (mean(lambda x, f=f, g=g: f(x) * g(x)) - mean(f) * mean(g)) / (spread(f) * spread(g))
        # Fisher's z has the standard error 1/sqrt(n - 3), and the pilot has at least 128 runs.
        assert np.arctanh(comparison.correlations[i, j]) == pytest.approx(np.arctanh(expected), abs=4 / 125**0.5)
    written = np.reshape([float(text) for text in texts(plot("comparison", "correlations").texts)], (5, 5))
    np.testing.assert_allclose(1 - written, 1 - comparison.correlations, rtol=0.05, atol=1e-12)


def test_the_correlations_leave_out_models_that_never_ran():
    assert texts(plot("levels", "correlations").get_yticklabels()) == ["coarse", "medium", "fine"]
    assert len(plot("plan", "correlations").get_yticklabels()) == 3


def test_cost_against_accuracy_shows_what_was_predicted_and_observed():
    drawn = {tuple(point) for line in plot("comparison").lines for point in line.get_xydata()}
    for row, curve in zip(outcome("comparison").rows, outcome("comparison").curves, strict=True):
        assert {(row.cost, row.stderr), (row.observed_cost, row.observed_stderr)} <= drawn
        assert [row.cost, row.stderr] in curve.tolist()
        assert (np.diff(curve[:, 0]) > 0).all()


def test_a_curve_agrees_with_the_prediction_for_another_budget():
    options = {"estimators": ["mc", "mlmc"], "samplers": ["random"], "pilot": 128, "seed": 1}
    large, small = (uq.compare(ladders(), budget=budget, **options) for budget in (8e5, 1e5))
    for curve, row in zip(large.curves, small.rows, strict=True):
        # The two differ by the rounding of counts, and by a pilot that is about 2% of the smaller budget.
        assert np.exp(np.interp(np.log(row.cost), *np.log(curve).T)) == pytest.approx(row.stderr, rel=0.02)


def test_names_are_neither_formulas_nor_hidden():
    for shown in (
        texts(plot("hostile", "budget").get_yticklabels()),
        texts(plot("hostile comparison", "budget").get_legend().texts),
    ):
        assert [shown[0], *(text.strip() for text in shown[2:5])] == [r"\$x^\$", *SHOWN[2:5]]
        assert shown[5] in ("模型 é", r"\u6a21\u578b é")  # spelled out where no font has them


def test_long_names_stay_apart():
    assert labels([f"the mesh of the left wing with {n} cells" for n in (8, 16)]) == ["… 8 cells", "… 16 cells"]
    assert len(set(labels(["x" * 30 + middle + "x" * 30 for middle in "ab"]))) == 2


@pytest.mark.parametrize("ends", [(1, 1), (130, 4100), (2e7, 9e8), (3e-7, 2e-5), (1, 1e3), (0, 1e4), (1e-30, 1e30)])
def test_the_labels_of_a_logarithmic_axis_do_not_collide(ends):
    ax = axes()
    log_scale(ax, "x", ends)
    low, high = ax.get_xlim()
    shown = [text for text in ax.get_xticklabels(which="both") if low <= text.get_position()[0] <= high]
    boxes = [text.get_window_extent() for text in shown if text.get_text()]
    assert boxes and not any(one.overlaps(other) for one, other in combinations(boxes, 2))
