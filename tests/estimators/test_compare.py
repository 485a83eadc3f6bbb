import json

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.toys import (
    SQUARE,
    Recorder,
    alone,
    assert_covers,
    counted,
    doubts_allowed,
    exact,
    ladders,
    replacing,
    spent,
    truth,
)
from uqflow.estimators.registry import COMPARED

pytestmark = doubts_allowed


def row_of(comparison, estimator, sampler="Random"):
    (row,) = (row for row in comparison.rows if (row.estimator, row.sampler) == (estimator, sampler))
    return row


@pytest.fixture(scope="module")
def hierarchy():
    return ladders(Recorder)


@pytest.fixture(scope="module")
def comparison(hierarchy):
    return uq.compare(hierarchy, tolerance=1e-4, seed=1)


def test_one_shared_pilot_predicts_every_estimator_under_every_sampler(comparison, hierarchy):
    assert len({(row.estimator, row.sampler) for row in comparison.rows}) == 4 * len(COMPARED)
    assert comparison.evaluations == counted(hierarchy)
    assert len(set(comparison.evaluations.values())) == 1
    costs = {model.name: model.cost for model in hierarchy.pool}
    for row in comparison.rows:
        assert 0 < row.stderr <= 1e-4 * (1 + 1e-9)
        assert row.cost == pytest.approx(sum(costs[name] * runs for name, runs in row.evaluations.items()))
        assert row.speedup == pytest.approx(row_of(comparison, "MC").cost / row.cost)


def test_the_best_is_the_cheapest_and_is_ready_to_run():
    comparison = uq.compare(ladders(), tolerance=1e-3, statistic="std", samplers=["random", uq.Sobol()], seed=2)
    cheapest = min(comparison.rows, key=lambda row: row.cost)
    result = comparison.best.run(tolerance=1e-3, seed=2)
    assert (result.estimator, result.sampler) == (cheapest.estimator, cheapest.sampler)
    assert_covers(result, exact(uq.Std()))


def test_the_table_marks_the_best_and_what_is_extrapolated(comparison):
    lines = [line for line in str(comparison).splitlines() if line.endswith("x")]
    assert len(lines) == len(comparison.rows)
    for line, row in zip(lines, comparison.rows, strict=True):
        assert row.estimator in line
        assert line.startswith("*") == (row is comparison.best_row)
        assert row.cost >= comparison.best_row.cost
        assert ("~" in line) == row.extrapolated
    assert row_of(comparison, "MC", "Lattice").extrapolated
    assert not any(row.extrapolated for row in comparison.rows if row.sampler == "Random")
    assert comparison._repr_html_().count("<tr>") == len(lines) + 1
    assert len(json.loads(json.dumps(comparison.to_dict(), allow_nan=False))["rows"]) == len(lines)


def test_plain_monte_carlo_is_predicted_from_the_pilots_variance():
    hierarchy = ladders(Recorder)
    row = row_of(uq.compare(hierarchy, tolerance=1e-3, estimators=["mc"], samplers=["random"], seed=3), "MC")
    assert row.cost == pytest.approx(64 * hierarchy.truth.function.outputs.var(ddof=1) / 1e-6, rel=0.03)


@pytest.mark.parametrize("budget", [700, 5000, 1e6])
def test_under_a_budget_the_best_has_the_least_error(budget):
    hierarchy = ladders(Recorder)
    comparison = uq.compare(hierarchy, budget=budget, samplers=["random", "sobol"], seed=4)
    assert spent(hierarchy) <= budget
    assert all(row.cost <= budget for row in comparison.rows)
    assert comparison.best_row.stderr == min(row.stderr for row in comparison.rows)


def test_it_says_why_an_estimator_does_not_apply():
    comparison = uq.compare(uq.Hierarchy(ladders().models, SQUARE), rtol=0.01, samplers=["random"], seed=5)
    assert "MLMF" not in {row.estimator for row in comparison.rows}
    assert "low_fidelity" in comparison.skipped["MLMF"]
    assert "MLMF does not apply" in str(comparison)


def test_verify_puts_observation_beside_prediction():
    runs = 12
    comparison = uq.compare(
        ladders(), budget=2e5, estimators=[uq.MC, uq.MLMC], samplers=["random"], verify=runs, seed=6
    )
    low, high = np.sqrt(np.array(stats.chi2(runs - 1).interval(1 - 1e-6)) / (runs - 1))
    for row in comparison.rows:
        assert row.observed_cost == pytest.approx(row.cost, rel=0.02)
        assert low < row.observed_stderr / row.stderr < high
    assert "observed" in str(comparison)


@pytest.mark.parametrize(
    "hierarchy",
    [
        alone(truth),
        ladders(costs=[None] * 5),
        ladders(lambda f: lambda x: np.zeros(len(x))),
        ladders(lambda f: truth),
        replacing(coarse=lambda x: np.ones(len(x))),
        ladders(lambda f: lambda x: np.stack([f(x), 1e9 + f(x) ** 2], axis=-1)),
    ],
    ids=["one model", "timed", "zeros", "copies", "constant cheap model", "two outputs"],
)
def test_awkward_hierarchies_compare(hierarchy):
    comparison = uq.compare(hierarchy, tolerance=0.01, samplers=["random", "lattice"], seed=7)
    for row in comparison.rows:
        assert 0 < row.cost < np.inf
        assert 0 < row.speedup < np.inf
        assert np.all(row.stderr <= 0.01 * (1 + 1e-9))
    assert "nan" not in str(comparison).split()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "goal"),
        ({"budget": 10}, "at least"),
        ({"budget": 1e4, "estimators": ["mlcm"]}, "mlmc"),
        ({"budget": 1e4, "estimators": []}, "empty"),
        ({"budget": 1e4, "samplers": [uq.Sobol(randomize=False)]}, "error bar"),
        ({"budget": 1e4, "verify": -1}, "verify"),
    ],
)
def test_bad_arguments_are_refused_before_any_model_runs(options, words):
    hierarchy = ladders(Recorder)
    with pytest.raises((ValueError, TypeError), match=words):
        uq.compare(hierarchy, **options)
    assert not counted(hierarchy)
