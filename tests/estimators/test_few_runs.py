"""Auto on budgets of a few dozen runs of the truth."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from tests.toys import noise
from uqflow.execution.dispatch import Dispatcher
from uqflow.surrogates import blend

pytestmark = pytest.mark.filterwarnings("error::uqflow.UQWarning")
NORMALS = uq.Inputs({name: stats.norm() for name in "abc"})
MEAN = np.exp(0.05)


def response(x, error=0.0):
    return np.exp(0.3 * x[:, 0] + 0.1 * x[:, 1]) + 0.2 * np.sin(x[:, 1] * x[:, 2]) + error * np.cos(x[:, 2])


def hierarchy(*cheap, truth=response, inputs=NORMALS, **options):
    models = [uq.Model(function, cost, vectorized=True, name=f"cheap {cost}") for function, cost in cheap]
    return uq.Hierarchy([*models, uq.Model(truth, 1, vectorized=True, name="truth", **options)], inputs)


TWO = hierarchy((partial(response, error=0.1), 0.05))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def net_error(problem, exact, runs):
    inputs, truth = problem.inputs, problem.truth.function
    nets = (inputs.transform(uq.Sobol().points(runs, inputs.dimension, seed=seed)) for seed in range(100))
    return rms([truth(x).mean() - exact for x in nets])


def assert_near(estimate, exact):
    low, high = estimate.interval(0.999)
    assert np.all((low <= exact) & (exact <= high)), (estimate, exact)


@pytest.fixture
def rounds_of_the_truth(monkeypatch):
    rounds, run = [], Dispatcher.run

    def counted(self, requests):
        rounds.extend([1] * any(len(self.models) - 1 in one.models for one in requests))
        run(self, requests)

    monkeypatch.setattr(Dispatcher, "run", counted)
    return rounds


@pytest.fixture(scope="module")
def result():
    return uq.Auto(TWO).run(budget=60, seed=0)


def test_a_skewed_output_of_ten_inputs_beats_a_net_with_intervals_that_cover():
    inputs, weights = uq.Inputs([stats.norm()] * 10), np.linspace(0.05, 0.2, 10)
    problem = hierarchy(truth=lambda x: np.exp(x @ weights) + 0.05 * x[:, 0] * x[:, 1], inputs=inputs)
    exact, results = np.exp(weights @ weights / 2), [uq.Auto(problem).run(budget=32, seed=seed) for seed in range(30)]
    assert rms([one.value - exact for one in results]) < net_error(problem, exact, 32) / 3
    missed = sum(not one.interval()[0] < exact < one.interval()[1] for one in results)
    assert missed <= stats.binom(30, 0.05).ppf(0.999)


@pytest.mark.parametrize(
    ("truth", "exact"),
    [
        (lambda x: np.abs(x - 0.3).sum(axis=1), 20 * 0.29),
        (lambda x: 1.0 * (x.sum(axis=1) > 10), 0.5),
        (lambda x: noise(x.sum(axis=1)), 0),
    ],
    ids=["kinks", "a jump", "noise"],
)
def test_where_no_surrogate_helps_it_costs_no_accuracy(truth, exact):
    problem = hierarchy(truth=truth, inputs=uq.Inputs([stats.uniform()] * 20))
    errors = [uq.Auto(problem).run(budget=16, seed=seed).value - exact for seed in range(24)]
    assert rms(errors) < net_error(problem, exact, 16) * np.sqrt(stats.f(24, 100).ppf(0.999))


def test_weak_cheap_models_leave_it_ahead_of_a_net():
    def power(x, n, angle):
        return np.sqrt(2 * n + 1) * (np.cos(angle) * x[:, 0] ** n + np.sin(angle) * x[:, 1] ** n)

    cheap = (partial(power, n=1, angle=np.pi / 6), 0.01), (partial(power, n=3, angle=np.pi / 3), 0.1)
    problem = hierarchy(
        *cheap, truth=partial(power, n=5, angle=np.pi / 2), inputs=uq.Inputs([stats.uniform(-1, 2)] * 2)
    )
    assert rms([uq.Auto(problem).run(budget=32, seed=seed).value for seed in range(4)]) < net_error(problem, 0, 32)


@pytest.mark.parametrize("budget", [10, 17.3, 45])
def test_the_budget_is_spent_in_two_rounds(budget, rounds_of_the_truth):
    result = uq.Auto(TWO).run(budget=budget, seed=1)
    cheapest = min(result.costs[result.models[model]] for group in result.allocation.groups for model in group.models)
    assert budget - cheapest < result.cost <= budget
    assert len(rounds_of_the_truth) <= 2
    assert_near(result, MEAN)


@pytest.mark.parametrize(("tolerance", "most_runs"), [(0.1, 32), (1e-3, 150)])
def test_a_tolerance_takes_few_runs_and_rounds(tolerance, most_runs, rounds_of_the_truth):
    result = uq.Auto(TWO).run(tolerance=tolerance, seed=0)
    assert result.converged and result.stderr <= tolerance
    assert result.evaluations["truth"] <= most_runs and len(rounds_of_the_truth) <= 5
    assert_near(result, MEAN)


def test_a_tolerance_beyond_the_surrogate_passes_to_the_loop():
    problem = hierarchy(truth=lambda x: x[:, 0] + noise(x[:, 1]))
    result = uq.Auto(problem).run(tolerance=0.004, seed=0)
    assert result.converged and result.allocation.groups[0].replicates > 1
    assert_near(result, 0)


def test_a_wave_along_one_direction_of_many_inputs_is_found():
    weights = np.linspace(0.15, 0.35, 20) * (-1) ** np.arange(20)
    problem = hierarchy(truth=lambda x: np.cos(1 + x @ weights), inputs=uq.Inputs([stats.norm()] * 20))
    exact, results = (
        np.cos(1) * np.exp(-weights @ weights / 2),
        [uq.Auto(problem).run(budget=100, seed=s) for s in range(3)],
    )
    assert rms([one.value - exact for one in results]) < net_error(problem, exact, 100) / 10
    for one in results:
        assert "one direction" in one.choice
        assert_near(one, exact)


def test_a_comparison_predicts_no_less_than_the_error_of_the_quadrature():
    problem = hierarchy(truth=lambda x: x[:, 0] ** 2 + x[:, 1] * x[:, 2] + x[:, 1])
    comparison = uq.compare(problem, budget=100, estimators="auto", samplers="sobol", seed=0)
    assert 1 / 2 < comparison.best_row.stderr / comparison.best.run(budget=100).stderr < 2


def test_one_run_answers_every_statistic(result):
    y = response(NORMALS.transform(uq.Sobol().points(2**18, 3, seed=9)))
    quantiles = np.quantile(y, [0.05, 0.5, 0.95])
    assert_near(result.estimate(uq.Quantile([0.05, 0.5, 0.95])), quantiles)
    assert_near(result.estimate(uq.CVaR(0.95)), y[y > quantiles[-1]].mean())
    assert_near(result.estimate(uq.Skewness()), stats.skew(y))
    assert_near(result.variance, y.var())
    assert_near(cdf := result.cdf(quantiles), [0.05, 0.5, 0.95])
    assert cdf.stderr.max() < 0.5 / np.sqrt(60) / 5
    with pytest.warns(uq.UQWarning, match="beyond"):
        assert result.estimate(uq.Quantile(1e-6)).stderr == np.inf


def test_the_surrogate_predicts_the_truth_about_as_well_as_it_says(result):
    x = NORMALS.transform(uq.Sobol().points(1024, 3, seed=9))
    error = rms(result.surrogate(x) - response(x)) / response(x).std()
    assert error < 0.1 and 1 / 4 < result.surrogate.error / error < 4
    by_name = pd.DataFrame(x[:5], columns=list("abc"))[list("cab")]
    np.testing.assert_allclose(result.surrogate(by_name), result.surrogate(x[:5]))
    assert result.surrogate(x[0]) == pytest.approx(result.surrogate(x[:1])[0])


def test_a_loaded_or_pickled_result_gives_the_same_answers(result, tmp_path):
    result.save(tmp_path / "result.json")
    for again in (uq.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert again.estimate("median").value == pytest.approx(result.estimate("median").value, rel=1e-9)
        assert again.surrogate([0.1, 0.2, 0.3]) == pytest.approx(result.surrogate([0.1, 0.2, 0.3]), rel=1e-9)


def test_a_cluster_and_a_store_change_nothing(result, two_workers, tmp_path):
    first, again = (uq.Auto(TWO).run(budget=60, seed=0, client=two_workers, store=tmp_path / "s.uqdb") for _ in "12")
    assert first.value == again.value == result.value
    assert again.recalled == sum(result.evaluations.values())


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_the_outputs_unit_does_not_matter(scale):
    plain = uq.Auto(hierarchy()).run(budget=12, seed=0)
    scaled = uq.Auto(hierarchy(truth=lambda x: scale * response(x))).run(budget=12, seed=0)
    assert (scaled.value, scaled.stderr) == pytest.approx((scale * plain.value, scale * plain.stderr), rel=1e-3)


def test_a_probability_of_one_in_ten_thousand(rounds_of_the_truth):
    weights = np.array([3, 2, 2, 1, 1, 1]) / 20**0.5
    inputs, threshold = uq.Inputs([stats.norm()] * 6), np.sinh(stats.norm.isf(1e-4) / 3)
    cheap = (lambda x: 0.3 * x @ weights + 0.1 * np.sin(x[:, 0]) - 0.2, 0.01)
    problem = hierarchy(cheap, truth=lambda x: np.sinh(x @ weights / 3), inputs=inputs)
    result = uq.Auto(problem, statistic=uq.Probability(above=threshold)).run(budget=200, seed=0)
    assert result.value == pytest.approx(1e-4, rel=0.15) and len(rounds_of_the_truth) <= 5
    assert_near(result, 1e-4)


def test_known_runs_cost_nothing_and_are_no_random_sample():
    x = 1.5 * NORMALS.transform(uq.Random().points(200, 3, seed=0)) + [1, 0, 0]
    informed = uq.Auto(hierarchy(known_runs=(x, response(x)))).run(budget=12, seed=0)
    assert informed.cost == 12 and len(informed.samples()[0]) == 12
    assert informed.stderr < uq.Auto(hierarchy()).run(budget=12, seed=0).stderr / 3
    assert_near(informed, MEAN)


def test_known_runs_of_another_model_are_left_out():
    x = NORMALS.transform(uq.Random().points(200, 3, seed=0))
    with pytest.warns(uq.UQWarning, match="contradict"):
        assert_near(uq.Auto(hierarchy(known_runs=(x, response(x) + 0.3))).run(budget=20, seed=0), MEAN)


def test_a_fit_that_fails_falls_back_on_plain_sampling(monkeypatch):
    def broken(*_):
        raise np.linalg.LinAlgError("no convergence")

    monkeypatch.setattr(blend, "GaussianProcess", broken)
    with pytest.warns(uq.UQWarning, match="could not be fitted.*plain sampling"):
        result = uq.Auto(hierarchy()).run(budget=20, seed=0)
    y = result.samples()[1]
    assert y.min() < result.value < y.max() and result.stderr >= result.std.value / np.sqrt(20)
    assert_near(result, MEAN)


def test_crashes_are_skipped_in_any_model():
    def crashing(x, error, column):
        return np.where(np.abs(x[:, column] - 0.5) < 0.15, np.nan, response(x, error))

    problem = hierarchy((partial(crashing, error=0.1, column=0), 0.05), truth=partial(crashing, error=0, column=1))
    with pytest.warns(uq.UQWarning, match="skipped"):
        result = uq.Auto(problem).run(budget=40, seed=0, on_failure="skip")
    assert {failure.model for failure in result.failures} == {"cheap 0.05", "truth"}
    assert_near(result, MEAN)


def test_choices_integers_and_correlation():
    def mass(material, bolts, a, b):
        return {"steel": 8.0, "wood": 0.5, "alloy": 3.0}[material] * (2 + 0.3 * a) + 0.1 * bolts + a * b

    marginals = {"material": uq.Choice(["steel", "wood", "alloy"]), "bolts": stats.randint(2, 7)}
    inputs = uq.Inputs(marginals | {"a": stats.norm(), "b": stats.norm()}, correlation={("a", "b"): 0.6})
    result = uq.Auto(uq.Hierarchy([uq.Model(mass, 1)], inputs)).run(budget=40, seed=0)
    assert_near(result, 2 * 11.5 / 3 + 0.4 + 0.6)
    assert result.stderr < 0.05


def test_a_choice_that_no_run_has_tried_is_named():
    inputs = uq.Inputs({"grade": uq.Choice(["usual", "flawed"], p=[0.99, 0.01]), "load": stats.norm()})
    model = uq.Model(lambda grade, load: load + 100 * (grade == "flawed"), 1)
    with pytest.warns(uq.UQWarning, match="grade.*flawed"):
        uq.Auto(uq.Hierarchy([model], inputs)).run(budget=12, seed=0)


def test_a_field_gains_as_a_number_does_whatever_its_negligible_nodes():
    times = np.linspace(0.5, 1, 300)

    def field(x, error):
        curve = np.exp(0.3 * np.outer(x[:, 0], times)) + np.outer(x[:, 1] * x[:, 2], 0.3 * times) + error * x[:, [1]]
        return np.column_stack([np.zeros(len(x)), 1e-9 * curve[:, 0] * (not error), curve])

    with warnings.catch_warnings(action="error"):
        result = uq.Auto(hierarchy((partial(field, error=0.05), 0.02), truth=partial(field, error=0))).run(
            budget=40, seed=0
        )
    assert result.value[0] == result.stderr[0] == 0
    assert np.all(np.abs(result.value[2:] - np.exp(0.045 * times**2)) < 4 * result.stderr[2:])
    assert result.stderr.max() < result.std.value.max() / np.sqrt(40) / 20
    variances = np.exp(0.09 * times**2) * np.expm1(0.09 * times**2) + 0.09 * times**2
    np.testing.assert_allclose(result.variance.value[2:], variances, rtol=0.02)


def test_models_that_have_always_agreed_may_still_differ():
    problem = hierarchy((response, 0.01), truth=lambda x: response(x) + 5 * (x[:, 0] > 3))
    with pytest.warns(uq.UQWarning, match="exactly predicted"):
        uq.Auto(problem).run(budget=20, seed=0)


def test_a_tight_tolerance_refines_the_quadrature_and_not_the_runs():
    def plate(a, b, c):
        return {"peak": np.exp(0.3 * a + 0.1 * b), "profile": a * np.arange(30.0) + c * np.sqrt(np.arange(30))}

    estimator = uq.Auto(uq.Hierarchy([uq.Model(plate, 1)], NORMALS), statistic="mean+3std")
    result = estimator.run(tolerance={"peak": 1e-4}, seed=0)
    assert result.converged and result.cost < 100
    assert_near(result["peak"], MEAN * (1 + 3 * np.sqrt(np.expm1(0.1))))
    assert result.estimate(uq.Covariance()).value[0, 2] == pytest.approx(0.3 * MEAN, rel=0.01)


def test_a_curve_beside_a_number_costs_it_no_accuracy():
    def peak(a, b, c):
        return np.tanh(0.3 * a + 0.1 * b) + c

    def both(a, b, c):
        return {
            "peak": peak(a, b, c),
            "profile": np.exp(np.linspace(-1, 1, 30) * a / 2) * np.cos(np.arange(30) * b / 30),
        }

    alone, beside = (uq.Auto(uq.Hierarchy([uq.Model(one, 1)], NORMALS)).run(budget=256, seed=0) for one in (peak, both))
    assert beside["peak"].stderr < 1.5 * alone.stderr
    assert_near(beside["peak"], 0)


def test_an_event_among_too_many_outputs_names_a_remedy_that_works():
    def reserve(a, b, c):
        return {"least": 4.5 - (a + b) / np.sqrt(2), "curve": 9 + c * np.linspace(0, 0.1, 30)}

    def study(**options):
        return uq.Auto(uq.Hierarchy([uq.Model(reserve, 1, **options)], NORMALS), statistic="P(<0)").run(
            budget=40, seed=0
        )

    with pytest.warns(uq.UQWarning, match="at most 8 values.*outputs="):
        study()
    assert study(outputs=["least"]).value == pytest.approx(stats.norm.sf(4.5), rel=0.1)
