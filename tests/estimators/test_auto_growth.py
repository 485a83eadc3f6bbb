"""A study of Auto that grows, and answers from runs that cost it nothing."""

import itertools
import os
from functools import partial

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.estimators.test_few_runs import MEAN, NORMALS, assert_near, hierarchy, response, rms
from tests.released.test_stored_data import finished_runs
from uqflow.cli import main

pytestmark = pytest.mark.filterwarnings("error::uqflow.UQWarning")
TWO = hierarchy((partial(response, error=0.1), 0.05))
CUBE = uq.Inputs({name: stats.uniform() for name in "abc"})
MEAN_OF_WAVY = (1 - np.cos(6)) / 6 * (np.e - 1) + 2 * 0.37 / 3 + 0.87


def wavy(x):
    a, b, c = x.T
    return np.sin(6 * a) * np.exp(b) + 4 * (c - 0.3) ** 2 * a + 3 * np.abs(a - 0.7)


def grid(levels):
    return np.array(list(itertools.product(np.linspace(0, 1, levels), repeat=3)))


def known(x, y, inputs=NORMALS, function=None):
    return uq.Auto(uq.Hierarchy([uq.Model(function, 1, name="rig", vectorized=True, known_runs=(x, y))], inputs))


@pytest.fixture
def store(tmp_path):
    return tmp_path / "study.uqdb"


@pytest.mark.parametrize("budgets", [(30, 31), (30, 60, 120), (700, 1400)])
def test_a_lone_model_grows_to_the_very_study_of_the_last_budget(budgets, store):
    for budget in budgets:
        grown = uq.Auto(hierarchy()).run(budget=budget, seed=0, store=store)
    at_once = uq.Auto(hierarchy()).run(budget=budgets[-1], seed=0)
    assert finished_runs(store) == grown.cost == budgets[-1] and grown.recalled == budgets[-2]
    assert (grown.value, grown.stderr) == pytest.approx((at_once.value, at_once.stderr), rel=1e-9)


def test_a_hierarchy_grows_at_no_further_cost_and_little_loss():
    errors = []
    for seed in range(4):
        study = uq.Study(uq.Auto(TWO), seed=seed)
        first, second, grown = (study.run(budget=budget) for budget in (30, 60, 120))
        assert 119 < grown.cost <= 120 and grown.recalled == sum(second.evaluations.values())
        assert grown.stderr < first.stderr
        assert_near(grown, MEAN)
        errors.append([grown.stderr, uq.Auto(TWO).run(budget=120, seed=seed).stderr])
    assert np.exp(np.log(errors).mean(axis=0) @ [1, -1]) < 1.5


def test_other_goals_and_statistics_go_on_from_the_same_runs(store):
    event, run = uq.Probability(above=2.5), partial(uq.Auto.run, seed=0, store=store)
    costs = [
        run(uq.Auto(hierarchy()), budget=20).cost,
        run(uq.Auto(hierarchy(), statistic=event), budget=40).cost,
        run(uq.Auto(hierarchy(), statistic=event), budget=60).cost,
        run(uq.Auto(hierarchy(), statistic="std"), budget=70).cost,
        run(uq.Auto(hierarchy()), tolerance=0.1).cost,
        (last := run(uq.Auto(hierarchy()), budget=10)).cost,
    ]
    assert costs == [20, 40, 60, 70, 70, 70] and finished_runs(store) == last.recalled == 70
    assert_near(last, MEAN)


def test_a_budget_past_the_surrogates_keeps_their_answer_if_it_is_the_better(store):
    first, second = (uq.Auto(hierarchy()).run(budget=budget, seed=0, store=store) for budget in (600, 4200))
    assert second.stderr <= first.stderr and finished_runs(store) == second.cost <= 4200


def test_runs_that_were_asked_for_stay_wanted_under_a_larger_budget():
    study = uq.Study(uq.Auto(uq.Hierarchy([uq.Model(None, 1, name="rig")], NORMALS)), seed=0)
    first = study.ask(budget=20)
    for run in first[::2]:
        study.tell(run.id, response(np.array([list(run.inputs.values())]))[0])
    told = 10
    while runs := study.ask(budget=30):
        assert told > 10 or {run.id for run in first[1::2]} <= {run.id for run in runs}
        for run in runs:
            study.tell(run.id, response(np.array([list(run.inputs.values())]))[0])
        told += len(runs)
    assert told == study.result().cost == 30


def test_no_budget_answers_from_known_runs_and_needs_no_function():
    x = NORMALS.transform(uq.Random().points(80, 3, seed=0))
    result = known(x, response(x)).run(budget=0)
    assert result.cost == 0 and result.evaluations == {} and "80 earlier runs" in str(result)
    assert result.stderr < response(x).std() / np.sqrt(80) / 3
    assert_near(result, MEAN)


def test_no_budget_answers_from_another_studys_runs_on_the_command_line(tmp_path, capsys):
    script = tmp_path / "rig.py"
    script.write_text(
        "import uqflow as uq\nfrom scipy import stats\n"
        "hierarchy = uq.Hierarchy([uq.Model(lambda a, b: a * a + b, 1, name='rig')], uq.Inputs(dict(a=stats.norm(), "
        "b=stats.uniform())))\n"
    )
    common = [str(script), "--store", str(tmp_path / "s.uqdb"), "--workers", "0"]
    assert main(["run", *common, "--estimator", "mc", "--budget", "60"]) == 0
    capsys.readouterr()
    assert main(["run", *common, "--budget", "0"]) == 0
    assert "60 earlier runs" in capsys.readouterr().out and finished_runs(tmp_path / "s.uqdb") == 60


def test_no_budget_and_no_runs_is_refused():
    with pytest.raises(ValueError, match=r"known_runs=.*raise budget"):
        uq.Auto(hierarchy()).run(budget=0)
    with pytest.raises(ValueError, match="only the surrogates of Auto"):
        uq.MC(hierarchy()).run(budget=0)


@pytest.mark.parametrize("x", [grid(2), grid(3), uq.Sobol().points(60, 3, seed=0) / 2], ids=["2³", "3³", "a corner"])
def test_known_runs_that_do_not_stand_for_the_inputs_warn(x):
    with pytest.warns(uq.UQWarning, match="not spread as the inputs are"):
        known(x, wavy(x), CUBE).run(budget=0)


@pytest.mark.parametrize("budget", [20, 60])
def test_an_exact_grid_in_loop_order_helps_and_is_not_blamed(budget):
    result = known(grid(13), wavy(grid(13)), CUBE, wavy).run(budget=budget, seed=0)
    assert abs(result.value - MEAN_OF_WAVY) < 0.009
    assert_near(result, MEAN_OF_WAVY)


def test_known_runs_that_are_two_percent_too_high_are_found_out():
    x = np.random.default_rng(0).random((200, 3))
    with pytest.warns(uq.UQWarning, match="contradict"):
        assert_near(known(x, 1.02 * wavy(x), CUBE, wavy).run(budget=20, seed=0), MEAN_OF_WAVY)


def test_rounded_copies_of_a_studys_own_runs_do_not_flatter_it():
    alone = uq.Auto(hierarchy(truth=wavy, inputs=CUBE)).run(budget=30, seed=0)
    x = alone.samples()[0].round(4)
    result = known(x, wavy(x), CUBE, wavy).run(budget=30, seed=0)
    new = uq.Sobol().points(1024, 3, seed=9)
    assert result.stderr > alone.stderr / 1.5
    assert result.surrogate.error > rms(result.surrogate(new) - wavy(new)) / wavy(new).std() / 2


@pytest.mark.filterwarnings("ignore:the error bar is itself uncertain")
@pytest.mark.parametrize(
    ("model", "number", "choices"),
    [("64 cells", "load", ["a", "b"]), ("fine", "load", ["-45/45", "0/90"]), ("fine", "index", ["a", "b"])],
)
def test_a_stores_export_serves_as_known_runs(model, number, choices, store, tmp_path):
    inputs = uq.Inputs({number: stats.norm(), "layup": uq.Choice(choices)})

    def problem(**options):
        return uq.Hierarchy([uq.Model(lambda **x: {"y": x[number]}, 1, name=model, keywords=True, **options)], inputs)

    uq.MC(problem()).run(samples=12, seed=1, store=store)
    main(["export", str(store), str(tmp_path / "runs.csv")])
    assert "12 earlier runs" in uq.Auto(problem(known_runs=tmp_path / "runs.csv")).run(budget=4, seed=2).choice


def test_no_budget_always_answers_from_all_the_runs_so_far():
    study = uq.Study(uq.Auto(hierarchy()), seed=1)
    results = [study.run(budget=budget) for budget in (15, 0, 40, 0)]
    assert [one.cost for one in results] == [15, 15, 40, 40] and results[3].value == results[2].value


def test_a_call_that_was_cut_short_counts_what_another_has_run_since(store, monkeypatch):
    def fragile(x):
        if os.environ.get("BREAK_DOWN") and len(x) < 10:
            raise RuntimeError("the licence server is down")
        return response(x)

    event = partial(uq.Auto(hierarchy(truth=fragile), statistic="P(>1.5)").run, budget=40, seed=0, store=store)
    with monkeypatch.context() as patch, pytest.raises(uq.ModelError):
        patch.setenv("BREAK_DOWN", "1")
        event()
    uq.Auto(hierarchy(truth=fragile)).run(budget=40, seed=0, store=store)
    assert event().recalled == finished_runs(store) == 40
