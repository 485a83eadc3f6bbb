"""What a comparison predicts, held against exact answers and against the studies that it predicts."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.toys import Recorder, alone, assert_covers, counted, exact, ladders, noise, normals, warnings_allowed
from uqflow import tuning
from uqflow.comparison import first_rounds
from uqflow.methods.sampling.method import Sampling
from uqflow.methods.surrogate import limits
from uqflow.methods.surrogate.experiment import Experiment
from uqflow.methods.surrogate.method import FewRuns

pytestmark = warnings_allowed

ONLY_AUTO = {"estimators": "auto", "samplers": "sobol", "seed": 0}
FEW_ROWS = {"estimators": ["mc", "mlmc", "auto"], "samplers": ["random", "sobol"]}


def cheap(x):
    return x[:, 0] + noise(x[:, 1])


def truth(x):
    return cheap(x) + 0.1 * noise(x[:, 2])


def pair(wrap=lambda function: function):
    """No surrogate learns its noise, so its errors fall as those of random samples do."""
    models = [uq.Model(wrap(cheap), 0.01, name="cheap", vectorized=True)]
    return uq.Hierarchy([*models, uq.Model(wrap(truth), 1, name="truth", vectorized=True)], normals(3))


def row_of(comparison, estimator, sampler):
    return next(row for row in comparison.rows if (row.estimator, row.sampler) == (estimator, sampler))


def width(row):
    low, high = row.cost_range or row.stderr_range
    return high / low


def test_ranges_hold_the_exact_errors_as_often_as_they_claim():
    # At a budget of 60, plain MLMC's variance is (√(1.5 · 0.01) + √(0.005 · 1.01))² / 60.
    errors = {"MC": (1.505 / 60) ** 0.5, "MLMC": (0.015**0.5 + 0.00505**0.5) / 60**0.5}
    seeds, held = range(8), []
    for seed in seeds:
        comparison = uq.compare(pair(), budget=60, **(FEW_ROWS | {"samplers": "random"}), seed=seed)
        for name, error in errors.items():
            low, high = row_of(comparison, name, "Random").stderr_range
            held.append(low < error < high < 4 * low)
    assert sum(held) >= stats.binom(len(held), 0.9).ppf(0.001)


def test_autos_range_holds_the_error_that_its_study_states():
    comparisons = [uq.compare(pair(), budget=60, **(ONLY_AUTO | {"seed": seed})) for seed in range(6)]
    ends = [(*one.best_row.stderr_range, one.best.run(budget=60).stderr) for one in comparisons]
    assert sum(low < stated < high for low, high, stated in ends) >= stats.binom(len(ends), 0.9).ppf(0.001)


@pytest.mark.parametrize(
    ("goal", "of_cost"), [({"budget": 50}, False), ({"tolerance": 0.01}, True), ({"budget": 50, "rtol": 1e-9}, False)]
)
def test_the_range_is_of_the_cost_only_where_a_tolerance_is_met(goal, of_cost, tmp_path):
    comparison = uq.compare(pair(), **goal, **FEW_ROWS, seed=1)
    comparison.save(tmp_path / "saved.json")
    for row, loaded in zip(comparison.rows, uq.load(tmp_path / "saved.json").rows, strict=True):
        assert (row.cost_range is None, row.stderr_range is None) == (not of_cost, of_cost)
        low, high = row.cost_range or row.stderr_range
        assert low <= (row.cost if of_cost else row.stderr) <= high
        assert tuple(loaded.cost_range or loaded.stderr_range) == (low, high)


@pytest.mark.parametrize(("options", "stored"), [({"budget": 100}, True), ({"tolerance": 0.03, "pilot": 16}, False)])
def test_refining_narrows_the_range_and_wastes_no_run(options, stored, tmp_path):
    hierarchy, store = pair(Recorder), tmp_path / "runs.uqdb" if stored else None
    comparisons = [uq.compare(hierarchy, **options, **ONLY_AUTO, store=store)]
    for _ in range(2):
        comparisons.append(comparisons[-1].refine())
    assert all(one.cost < later.cost for one, later in pairwise(comparisons))
    assert width(comparisons[-1].best_row) < width(comparisons[0].best_row)
    goal = {name: value for name, value in options.items() if name != "pilot"}
    result = comparisons[-1].best.run(**goal, store=store)
    assert counted(hierarchy) == result.evaluations
    assert_covers(result, 0)


def test_without_auto_refining_doubles_the_pilot():
    first = uq.compare(ladders(), budget=1e4, estimators="mlmc", samplers="random", seed=0)
    second = pickle.loads(pickle.dumps(uq.compare(pair(), budget=60, estimators="mc", samplers="random"))).refine()
    assert first.refine().cost == 2 * first.cost and second.cost > 30


def test_a_loaded_comparison_cannot_be_refined(tmp_path):
    uq.compare(pair(), budget=30, **ONLY_AUTO).save(tmp_path / "saved.json")
    with pytest.raises(ValueError, match="call compare again"):
        uq.load(tmp_path / "saved.json").refine()


@pytest.mark.parametrize("estimator", [uq.Auto, uq.MLMC])
def test_after_a_study_the_stores_runs_are_the_pilot(estimator, tmp_path):
    hierarchy, store = pair(Recorder), tmp_path / "runs.uqdb"
    result = estimator(hierarchy).run(budget=80, store=store, seed=2)
    tolerance = result.stderr / 2
    comparison = uq.compare(hierarchy, tolerance=tolerance, store=store, **FEW_ROWS)
    assert counted(hierarchy) == result.evaluations
    assert (comparison.cost, comparison.stored["truth"]) == (0, result.evaluations["truth"])
    assert "No model was run" in str(comparison)
    assert row_of(comparison, "MC", "Random").cost == pytest.approx(1.505 / tolerance**2, rel=0.5)
    assert comparison.reused_cost == (result.cost if estimator is uq.Auto else 0) < comparison.best_row.cost


def test_a_finished_study_is_its_own_forecast_and_shows_what_more_would_buy(tmp_path):
    store = tmp_path / "runs.uqdb"
    result = uq.Auto(pair()).run(budget=80, store=store, seed=2)
    comparison = uq.compare(pair(), budget=80, store=store, estimators="auto", samplers="sobol")
    assert (comparison.best_row.cost, comparison.best_row.stderr) == pytest.approx((result.cost, result.stderr))
    costs, errors = comparison.curves[0].T
    assert costs[-1] == pytest.approx(4 * result.cost) and errors[-1] < result.stderr / 1.5


def test_a_store_without_the_cheap_models_runs_gets_a_pilot(tmp_path):
    uq.MC(pair()).run(budget=20, store=tmp_path / "runs.uqdb", seed=0)
    comparison = uq.compare(pair(), budget=60, store=tmp_path / "runs.uqdb", **FEW_ROWS)
    assert comparison.evaluations["cheap"] and not comparison.stored


def test_a_sampler_is_tried_on_a_surrogate_that_keeps_the_models_differences():
    comparison = uq.compare(ladders(), budget=1e4, estimators=["mlmc", "auto"], seed=3)
    assert "Lattice" in comparison.untried
    for sampler in ("Random", "Lattice"):
        real = [uq.MLMC(ladders(), sampler=sampler.lower()).run(budget=1e4, seed=seed) for seed in range(8)]
        stated = np.sqrt(np.mean([one.stderr**2 for one in real]))
        assert 1 / 2 < row_of(comparison, "MLMC", sampler).stderr / stated < 2
    assert_covers(real[0], exact())


def test_a_pilot_that_ends_before_sampling_takes_over_predicts_the_sampling(monkeypatch):
    monkeypatch.setattr(first_rounds, "_MOST_RUNS", 64)
    comparison = uq.compare(pair(), tolerance=1e-3, **ONLY_AUTO)
    assert comparison.reused_cost == comparison.cost <= 64 * 1.01
    result, (low, high) = comparison.best.run(tolerance=1e-3), comparison.best_row.cost_range
    assert "groups" in result.choice and low < result.cost < high
    assert comparison.best_row.cost > 100 * comparison.cost


def test_auto_approaches_a_tolerance_in_steps_of_at_most_threefold(monkeypatch):
    spent = []

    def noting(take):
        def noted(method, step):
            before = method.record.spent
            yield from take(method, step)
            spent.append((before, method.record.spent))

        return noted

    for method in (FewRuns, Sampling):
        monkeypatch.setattr(method, "take", noting(method.take))
    result = uq.Auto(pair()).run(tolerance=1e-3, seed=4)
    assert len(spent) > 4 and result.converged
    # Whole nets round a step up a little. A larger step is safe far from the end.
    assert all(after <= 3.3 * before or after <= result.cost / 3 for before, after in spent), spent


@pytest.fixture
def rounds(monkeypatch):
    """The runs of a lone model after each round through surrogates."""
    counts, grow = [], Experiment.grow
    monkeypatch.setattr(Experiment, "grow", lambda self, to, *rest: counts.append(to[0]) or grow(self, to, *rest))
    return counts


def rough(x):
    return x[:, 0] + 2**0.5 * noise(x[:, 1])


def test_sampling_takes_over_early_from_surrogates_that_gain_nothing(rounds):
    result = uq.Auto(alone(rough, normals(3), vectorized=True)).run(tolerance=1e-3, seed=0)
    assert result.converged and max(rounds) < result.cost / 100
    assert_covers(result, 0)


def test_a_round_past_the_limit_of_few_runs_is_cut_down_to_it(rounds, monkeypatch):
    monkeypatch.setattr(tuning, "MOST_EQUIVALENT_RUNS", 400)
    monkeypatch.setattr(limits, "_MOST_RUNS_TO_A_TOLERANCE", 400)
    result = uq.Auto(alone(rough, normals(3), vectorized=True)).run(tolerance=(1.5 * 400) ** -0.5, seed=0)
    assert result.converged and 0.9 * 400 < max(rounds) <= 400
