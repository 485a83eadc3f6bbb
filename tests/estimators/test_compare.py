import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.toys import (
    SQUARE,
    Clock,
    Recorder,
    alone,
    counted,
    exact,
    ladders,
    normals,
    replacing,
    spent,
    truth,
    warnings_allowed,
)
from uqflow.estimators.registry import COMPARED

pytestmark = warnings_allowed


def row_of(comparison, estimator, sampler="Random"):
    (row,) = (row for row in comparison.rows if (row.estimator, row.sampler) == (estimator, sampler))
    return row


@pytest.fixture(scope="module")
def hierarchy():
    return ladders(Recorder)


@pytest.fixture(scope="module")
def comparison(hierarchy):
    return uq.compare(hierarchy, tolerance=2e-3, seed=1)


def table_lines(comparison):
    return [line for line in str(comparison).splitlines() if re.search(r"\dx$", line)]


def test_one_pilot_predicts_every_estimator_under_every_sampler(comparison, hierarchy):
    assert len({(row.estimator, row.sampler) for row in comparison.rows}) == 4 * len(COMPARED)
    assert comparison.evaluations == counted(hierarchy)
    costs = {model.name: model.cost for model in hierarchy.pool}
    for row in comparison.rows:
        assert 0 < row.stderr <= 2e-3 * (1 + 1e-9)
        assert row.cost == pytest.approx(sum(costs[name] * runs for name, runs in row.evaluations.items()))
    plain = row_of(comparison, "MC")
    assert plain.speedup == 1
    # The pilot has a dozen runs or more, which know a variance to sqrt(2/11).
    assert plain.cost == pytest.approx(64 * exact(uq.Variance()) / 2e-3**2, rel=2 * (2 / 11) ** 0.5)


def test_it_prints_a_ranking_with_the_pilots_cost_on_top(comparison):
    lines = table_lines(comparison)
    assert [line[3:].split()[0] for line in lines[:1]] == ["Auto"] and lines[0].startswith("*")
    assert len({line[3:].split()[0] for line in lines}) == len(lines) == len(COMPARED)
    for line in lines[1:]:
        estimator, sampler = line[3:].split()[:2]
        own = [row.cost for row in comparison.rows if row.estimator == estimator]
        assert row_of(comparison, estimator, sampler).cost == min(own)
    assert f"pilot cost {comparison.cost:,.0f}" in str(comparison).splitlines()[1]
    assert len(str(comparison).splitlines()) <= 24


def test_the_full_table_has_every_row_and_is_saved(comparison, tmp_path):
    lines = table_lines(comparison.full())
    for line, row in zip(lines, comparison.rows, strict=True):
        assert row.estimator in line
        assert line[0] == ("*" if row is comparison.best_row else "=" if row.tied else " ")
    assert comparison.full()._repr_html_().count("<tr>") == len(lines) + 1
    comparison.save(tmp_path / "saved.json")
    assert str(uq.load(tmp_path / "saved.json").full()) == str(comparison.full())


def response(x, error):
    return np.exp(0.3 * x[:, 0] + 0.1 * x[:, 1]) * (1 + error * np.sin(x[:, 2]))


def close_ladder(wrap=lambda function: function):
    levels = [(0.02, 0.07), (0.005, 0.1), (0.001, 0.27), (0, 1)]
    models = [
        uq.Model(wrap(partial(response, error=error)), cost, name=f"at {cost}", vectorized=True)
        for error, cost in levels
    ]
    return uq.Hierarchy(models, normals(3))


@pytest.mark.parametrize(("budget", "seed"), [(12, 1), (30, 0)])
def test_a_small_budget_goes_to_auto_after_a_small_pilot(budget, seed):
    hierarchy = close_ladder()
    comparison = uq.compare(hierarchy, budget=budget, samplers=["random", "sobol"], seed=seed)
    assert comparison.best == uq.Auto(hierarchy)
    assert comparison.cost < 0.8 * budget
    assert all(row.cost <= budget for row in comparison.rows)


@pytest.mark.parametrize("stored", [False, True], ids=["memory", "store"])
@pytest.mark.parametrize(
    ("make", "goal"),
    [
        (lambda: close_ladder(Recorder), {"budget": 30}),
        (lambda: alone(Recorder(truth)), {"budget": 30}),
        (lambda: alone(Recorder(lambda x: abs(x[0] - x[1]))), {"tolerance": 2e-3}),
        (lambda: ladders(Recorder), {"budget": 1e5}),
    ],
    ids=["few runs", "one model", "several rounds", "many runs"],
)
def test_the_best_goes_on_from_the_pilot(make, goal, stored, tmp_path):
    hierarchy, store = make(), tmp_path / "runs.uqdb" if stored else None
    comparison = uq.compare(hierarchy, estimators=["mc", "auto"], samplers=["sobol"], store=store, seed=3, **goal)
    result = comparison.best.run(store=store, **goal)
    assert counted(hierarchy) == result.evaluations
    assert comparison.reused_cost == comparison.cost <= result.cost
    fresh = replace(comparison.best, hierarchy=make()).run(seed=3, **goal)
    assert (result.value, result.cost) == (pytest.approx(fresh.value, rel=1e-12), fresh.cost)


def test_only_the_first_run_without_a_seed_takes_the_pilots():
    best = uq.compare(ladders(), budget=1e4, estimators="mc", samplers="random", seed=3).best
    assert [best.run(budget=1e3).seed == 3 for _ in range(2)] == [True, False]


def test_the_pilot_is_not_used_once_the_model_or_its_file_has_changed(tmp_path):
    settings, path = {"shift": 0}, tmp_path / "shift.txt"
    hierarchy = alone(lambda x: x[0] + settings["shift"] + float(path.read_text()))
    for change in (partial(path.write_text, "100"), partial(settings.update, shift=100)):
        path.write_text("0")
        best = uq.compare(hierarchy, budget=100, estimators="mc", samplers="random", seed=3).best
        change()
        assert best.run(budget=100).value == pytest.approx(100.5, abs=4 / 1200**0.5)


def test_a_tie_goes_to_auto_and_a_clear_winner_does_not():
    # Under random sampling and with many runs, Auto is MLBLUE.
    tied = uq.compare(ladders(), budget=1e6, estimators=["mc", "mlblue", "auto"], samplers=["random"], seed=4)
    assert tied.best_row.estimator == "Auto"
    assert (row_of(tied, "MLBLUE").tied, row_of(tied, "MC").tied) == (True, False)

    class Wasteful(uq.Auto):
        def designs(self, problem):
            return uq.MC(self.hierarchy).designs(problem)

    clear = uq.compare(ladders(), budget=1e6, estimators=[Wasteful, "mlmc"], samplers=["random"], seed=4)
    assert clear.best_row.estimator == "MLMC"


@pytest.mark.parametrize("goal", [{"tolerance": 1e-3}, {"budget": 700}, {"budget": 5e4}])
def test_without_auto_the_best_row_wins_and_costs_more_than_the_pilot(goal):
    hierarchy = ladders(Recorder)
    comparison = uq.compare(hierarchy, estimators=["mc", "mlmc"], samplers=["random", "sobol"], seed=4, **goal)
    assert comparison.best_row is min(comparison.rows, key=lambda row: row.cost if "tolerance" in goal else row.stderr)
    assert spent(hierarchy) <= comparison.best.run(seed=5, **goal).cost


def test_plain_monte_carlo_is_predicted_from_the_pilots_variance():
    hierarchy = ladders(Recorder)
    row = row_of(uq.compare(hierarchy, tolerance=1e-3, estimators=["mc"], samplers=["random"], seed=3), "MC")
    assert row.cost == pytest.approx(64 * hierarchy.truth.function.outputs.var(ddof=1) / 1e-6, rel=0.03)


@pytest.mark.parametrize(("function", "smooth"), [(truth, True), (lambda x: np.sin(1e6 * x.sum()), False)])
def test_a_surrogate_tells_whether_an_untried_sampler_gains(function, smooth):
    comparison = uq.compare(alone(function), budget=64, estimators=["mc", "auto"], seed=5)
    assert {"LatinHypercube", "Sobol", "Lattice"} <= set(comparison.untried)
    # A net of 64 points has under a tenth of the variance for a smooth function, and gains nothing on noise.
    assert (row_of(comparison, "MC", "Sobol").speedup > 4) == smooth


@pytest.mark.parametrize("budget", [0.15, 0.01])
def test_timed_costs_and_a_small_budget(budget, monkeypatch):
    def solve(x, seconds):
        return np.exp(0.3 * x[0]) + seconds * np.sin(x[1])

    clock = Clock(monkeypatch)
    timed = uq.Hierarchy([uq.Model(clock.timed(partial(solve, seconds=t), t)) for t in (0.001, 0.01)], normals(2))
    assert uq.compare(timed, budget=budget, seed=0).best_row.estimator == "Auto"
    assert uq.compare(timed, budget=10 * budget, estimators="mc", samplers="random", seed=0).rows


@pytest.mark.parametrize("budget", [2, 3, 5, 7])
def test_a_budget_of_a_few_runs_is_never_exceeded(budget):
    hierarchy = close_ladder(Recorder)
    comparison = uq.compare(hierarchy, budget=budget, seed=0)
    assert spent(hierarchy) <= budget
    assert comparison.best.run(budget=budget).cost <= budget


@pytest.mark.parametrize(("budget", "sampler"), [(10, "random"), (10, "sobol"), (100, "sobol")])
def test_a_pilot_of_a_given_size_is_made_even_beyond_the_budget(budget, sampler):
    comparison = uq.compare(
        close_ladder(), budget=budget, estimators=["mc", "auto"], samplers=sampler, pilot=16, seed=0
    )
    assert min(comparison.evaluations.values()) >= 16
    assert (comparison.reused_cost == comparison.cost) == (budget == 100)
    assert comparison.best.run(budget=budget).estimator == "Auto"


@pytest.mark.parametrize(("pilot", "untried"), [(16, ["Lattice"]), (64, [])])
def test_a_large_pilot_runs_every_sampler_even_where_auto_needs_few_runs(pilot, untried):
    options = {"estimators": ["mc", "auto"], "samplers": "lattice", "pilot": pilot, "seed": 0}
    assert uq.compare(close_ladder(), budget=200, **options).untried == untried


class TwoLevel(uq.Estimator):
    def designs(self, problem):
        return [[{problem.truth: 1, cheap: -1}, {cheap: 1}] for cheap in range(problem.truth)]


class MeanSquare(uq.Statistic):
    def features(self, y):
        return [y**2]

    def value(self, means):
        return means[0]


@pytest.mark.parametrize("budget", [2000, 1e5])
def test_a_users_estimator_and_statistic_beside_several_others(budget):
    statistics = [MeanSquare(), uq.Quantile([0.25, 0.75])]
    chosen = {"estimators": ["mc", TwoLevel, "auto"], "samplers": ["random", "sobol"], "statistic": statistics}
    comparison = uq.compare(ladders(), budget=budget, seed=6, **chosen)
    plain, expected = row_of(comparison, "MC"), exact(uq.Std(), lambda x: truth(x) ** 2) / (budget // 64) ** 0.5
    assert plain.stderr_range[0] < expected < plain.stderr_range[1] < 5 * plain.stderr_range[0]
    assert row_of(comparison, "TwoLevel").stderr < plain.stderr
    assert comparison.best.statistic == tuple(statistics)


@pytest.mark.parametrize("goal", [{"tolerance": {"curve": 0.02}}, {"rtol": 0.01, "norm": "rms"}])
def test_a_field_beside_a_number_prints_one_error_for_each(goal):
    times = np.linspace(1, 2, 3000)
    named = ladders(lambda f: lambda x: {"peak": f(x), "curve": f(x)[:, None] * times})
    comparison = uq.compare(named, estimators=["mc", "auto"], samplers=["sobol"], seed=7, **goal)
    assert comparison.best_row.stderr.shape == (3001,)
    assert [len(re.findall(r"\d\.\de-\d\d", line)) for line in table_lines(comparison)] == [2, 2]
    assert len(str(comparison)) < 1000
    assert comparison.plot(output="curve").get_title().endswith("curve[2999]")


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
    assert len(comparison.rows) == 2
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
    assert {"MC", "Auto"} <= {row.estimator for row in comparison.rows}
    for row in comparison.rows:
        assert 0 < row.cost < np.inf
        assert 0 < row.speedup < np.inf
        assert np.all(row.stderr <= 0.01 * (1 + 1e-9))
    assert not re.search(r"\bnan", str(comparison.full()))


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
