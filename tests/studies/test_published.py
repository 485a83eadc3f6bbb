"""Small runs of the studies of published results, held against theory. Tolerances are four standard errors."""

import re

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import integrate, stats

from studies import chi_square, convergence, curves, discrepancy, rare_event, strata, torus
from uqflow_models import exact, kucherenko


def assert_mean_square(errors, expected):
    """For near-normal errors, with runs along the first axis. A sum of their squares is χ²."""
    low, high = stats.chi2.ppf(stats.norm.cdf([-4, 4]), len(errors)) / len(errors)
    ratio = np.mean(np.square(errors), axis=0) / expected
    assert np.all((low < ratio) & (ratio < high)), ratio


@pytest.fixture
def printed(tmp_path, capsys):
    """Runs a study's command, and finds the first row that starts so. A cell is the list of the numbers in it."""

    def run(study, arguments):
        study.main([*arguments.split(), "--plots", str(tmp_path / "new")])
        text = capsys.readouterr().out
        assert not re.search(r"\bnan", text)
        assert imread(tmp_path / "new" / f"{study.__name__.split('.')[-1]}.png").std() > 0

        def row(start):
            line = next(line for line in text.replace(",", "").splitlines() if line.startswith(f"| {start} |"))
            cells = line.removeprefix(f"| {start} |").split("|")
            return [[float(number) for number in re.findall(r"-?\d+\.?\d*", cell)] for cell in cells]

        return row

    return run


def test_the_printed_slopes_are_as_steep_as_published(printed):
    row = printed(convergence, "--functions 1b --samplers MC Sobol --smallest 4 --largest 9 --runs 50")
    (random, random_error, _), (sobol, sobol_error, published), *_ = row("1B | 30")
    assert random == pytest.approx(0.5, abs=4 * random_error)
    assert sobol > published - 4 * sobol_error > 0.5 + 4 * random_error


def test_the_printed_quantiles_are_the_published_ones(printed):
    row = printed(chi_square, "--samplers MC Sobol unscrambled --smallest 9 --largest 10 --runs 4")
    for p, published in {0.05: 1.14548, 0.95: 11.07050}.items():
        for sampler in ("MC", "Sobol"):
            value = row(f"{p:.0%} | {sampler}")[0][0]
            assert value == pytest.approx(published, abs=4 * chi_square.random_error(p, 4 * 1024))


def test_sobol_points_leave_no_cell_empty(printed):
    assert printed(discrepancy, "--samplers Sobol --largest 4 --runs 3")("16")[:3] == [[0], [0], [5.7]]


def test_the_printed_torus_has_the_published_integral_and_cost(printed):
    row = printed(torus, "--samplers MC Sobol --largest 9 --runs 3")
    (random, _), (random_cost,), *_ = row("soft | MC")
    (sobol, _), (sobol_cost,), *_ = row("soft | MC Sobol")
    assert [random, sobol] == pytest.approx([1.06592] * 2, rel=4 * torus.ACCURACY / np.sqrt(3))
    assert 100_000 * 0.9 < random_cost < 100_000 * 1.2
    assert sobol_cost < random_cost / 2


def test_the_printed_gain_of_the_shifted_proposal_is_the_published_one(printed):
    row = printed(rare_event, "--runs 3")
    # A run of 4,096 knows its variance to 4.7%, since the weighted indicator has E[w⁴] = 10 E[w²]².
    assert row("4")[1][0] == pytest.approx(7000, rel=4 * 0.047 / np.sqrt(3))
    error = np.sqrt(3.16712e-5 / 7000 / (3 * 2**14))
    assert 1e-5 * row("N(4 1)")[0][0] == pytest.approx(3.16712e-5, abs=4 * error)


def test_two_strata_are_printed_as_exact(printed):
    assert printed(strata, "--runs 3")("2 strata")[:4] == [[0.75], [0], [0], [0]]


@pytest.mark.parametrize("arguments", ["--runs 1", "--runs many", "--smallest 9 --largest 9", "--samplers grid"])
def test_bad_options_are_refused_by_name(arguments, capsys):
    with pytest.raises(SystemExit):
        convergence.main(arguments.split())
    assert arguments.split()[0] in capsys.readouterr().err.splitlines()[-1]


def test_a_curve_recovers_a_power_law():
    sizes = 2 ** np.arange(3, 9)
    curve = curves.Curve(sizes, np.outer([1, -1, 1], 5 * sizes**-0.75))
    assert (curve.slope, curve.slope_error) == pytest.approx((0.75, 0), abs=1e-12)
    assert curve.size_for(5e-3) == pytest.approx(1e4)


def test_the_error_of_a_slope_is_that_of_a_regression():
    runs, sizes = 400, 2 ** np.arange(3, 9)
    curve = curves.Curve(sizes, np.random.default_rng(0).standard_normal((runs, len(sizes))))
    # The log of each RMSE has the variance 1/(2 runs). The jackknife's own relative error is about 1.3/√runs.
    expected = 1 / np.sqrt(2 * runs * len(sizes) * np.log(sizes).var())
    assert curve.slope_error == pytest.approx(expected, rel=4 * 1.3 / np.sqrt(runs))


def test_random_and_latin_errors_on_1b_are_the_exact_ones():
    sizes, hierarchy = 2 ** np.arange(1, 8), kucherenko("1B", dimension=30)
    measured = convergence.measure(hierarchy, ["MC", "LHS"], sizes, 200)
    random = exact(hierarchy).variance / sizes
    assert_mean_square(measured["MC"].errors, random)
    # Two rows of a hypercube lie in different cells, where a factor of variance v has the covariance −v (N + 1)/N².
    covariance = (1 - 29.5**-2 / 12 * (sizes + 1) / sizes**2) ** 30 - 1
    assert_mean_square(measured["LHS"].errors, random + (1 - 1 / sizes) * covariance)


@pytest.mark.parametrize("sampler", curves.SAMPLERS)
def test_runs_share_no_points(sampler):
    sizes = np.array([4, 16])
    runs = [list(curves.samples(sampler, 3, sizes, run)) for run in range(3)]
    assert [[points.shape for points in run] for run in runs] == [[(4, 3), (16, 3)]] * 3
    assert len(np.unique(np.vstack([run[-1] for run in runs]), axis=0)) == 3 * 16


def test_quantiles_have_the_published_values_and_the_asymptotic_error():
    sizes = np.array([1024, 2048])
    for p, measured in chi_square.measure(["MC"], sizes, 100).items():
        assert chi_square.LAW.ppf(p) == pytest.approx(chi_square.PUBLISHED[p], abs=5e-6)
        assert_mean_square(measured["MC"].errors, chi_square.random_error(p, sizes) ** 2)
    assert_mean_square(
        chi_square.with_error_bars(0.95, "MC", 2048, 30).errors, chi_square.random_error(0.95, 2048) ** 2
    )


def test_sobol_points_gain_more_on_the_soft_torus():
    sizes = 2 ** np.arange(7, 14)
    soft, hard = (torus.relative_errors(edge, ["MC", "Sobol"], sizes, 50) for edge in ("soft", "hard"))
    assert_mean_square(soft["MC"].errors, torus.ACCURACY**2 * torus.random_size("soft") / sizes)
    assert soft["Sobol"].slope - hard["Sobol"].slope > 4 * np.hypot(
        soft["Sobol"].slope_error, hard["Sobol"].slope_error
    )
    assert 1000 < soft["Sobol"].size_for(torus.ACCURACY) < 10_000  # "a few thousand"


@pytest.mark.parametrize("shift", rare_event.SHIFTS)
def test_the_exact_gain_agrees_with_quadrature(shift):
    square, _ = integrate.quad(lambda x: stats.norm.pdf(x) ** 2 / stats.norm.pdf(x, shift), 4, 12, epsabs=0)
    p = rare_event.PROBABILITY
    assert rare_event.exact_gain(shift) == pytest.approx(p * (1 - p) / (square - p**2))


def test_the_shifted_proposal_has_the_exact_gain():
    p, budget = rare_event.PROBABILITY, 1024
    assert p == pytest.approx(rare_event.PUBLISHED_PROBABILITY, abs=5e-11)
    errors = rare_event.measure(rare_event.shifted(4), budget, 40).errors
    assert_mean_square(errors, p * (1 - p) / budget / 6999)
    assert round(rare_event.exact_gain(4)) == 6999
    assert rare_event.gain(np.full(3, np.sqrt(p * (1 - p) / budget / 9)), budget) == pytest.approx((9, 0))


def test_strata_at_the_jump_are_exact_and_others_follow_theory():
    cases = strata.cases()
    at_jump = strata.measure(cases["2 strata"][0], 3)
    assert not at_jump.errors.any()
    assert not at_jump.stderrs.any()
    estimator, variance = cases["3 strata, proportional"]
    assert_mean_square(strata.measure(estimator, 60).errors, variance / strata.BUDGET)


@pytest.mark.parametrize("kind", discrepancy.BASES)
def test_random_points_have_their_exact_discrepancy(kind):
    sizes = np.array([4, 32])
    squares = discrepancy.measure(kind, 5, "MC", sizes, 400).errors ** 2
    expected = discrepancy.random_discrepancy(kind, 5, sizes) ** 2
    assert np.all(np.abs(squares.mean(axis=0) - expected) < 4 * stats.sem(squares))


def test_empty_cells_are_counted():
    assert discrepancy.empty_cells(np.array([[0.1, 0.1], [0.4, 0.3], [0.6, 0.9], [0.9, 0.6]])) == 2
