import json

import numpy as np
import pandas as pd
import pytest

import uqflow as uq
from tests.toys import FUNCTIONS, exact, warnings_allowed
from uqflow import cli
from uqflow.allocation.allocation import Group
from uqflow.allocation.target import VarianceTarget
from uqflow.comparison.cross_validation import any_weights, validated

pytestmark = warnings_allowed

NAMES, COSTS = ["coarse", "medium", "fine"], [1, 8, 64]


def outputs(runs, seed=0, names=("rough0", "medium", "fine")):
    x = np.random.default_rng(seed).random((runs, 2))
    return np.column_stack([FUNCTIONS[name](x) for name in names])


PILOT = outputs(200)


def true_variance(allocation, covariance):
    return sum(g.weights @ covariance[np.ix_(g.models, g.models)] @ g.weights / g.samples for g in allocation.groups)


@pytest.fixture(scope="module")
def made():
    return uq.plan(dict(zip(NAMES, PILOT.T, strict=True)), COSTS, budget=1e4)


def test_rows_follow_the_allocations(made):
    rows = {row.estimator: row for row in made.rows}
    for estimator in (uq.MC, uq.MLMC, uq.MFMC, uq.MLBLUE):
        fitted, row = estimator.allocate(np.cov(PILOT.T), COSTS, budget=1e4), rows[estimator.__name__]
        # Fitting k weights to n runs flatters a variance by about 2k/n.
        optimism = 1e-9 if estimator in (uq.MC, uq.MLMC) else 3 * 2 * 2 / len(PILOT)
        assert row.stderr**2 == pytest.approx(fitted.variance, rel=optimism)
        assert row.cost == np.dot(COSTS, [row.evaluations.get(name, 0) for name in NAMES]) <= 1e4
        assert row.speedup == pytest.approx((rows["MC"].stderr / row.stderr) ** 2)
    assert made.best.stderr <= 1.01 * min(row.stderr for row in made.rows)


def test_following_the_plan_gives_the_mean_within_its_error(made):
    def estimate(seed):
        groups = enumerate(made.allocation.groups)
        return sum(outputs(g.samples, (seed, k))[:, g.models].mean(axis=0) @ g.weights for k, g in groups)

    estimates = np.array([estimate(seed) for seed in range(200)])
    assert estimates.mean() == pytest.approx(exact(), abs=4 * made.best.stderr / 200**0.5)
    assert made.uncertainty < 0.1
    assert estimates.std() == pytest.approx(made.best.stderr, rel=4 * np.hypot(made.uncertainty, 0.05))


@pytest.mark.parametrize("goal", [{"tolerance": 0.01}, {"rtol": 0.01 / PILOT[:, -1].mean()}])
def test_every_row_meets_a_tolerance_and_no_more(goal):
    made = uq.plan(PILOT[:, 1:], COSTS[1:], **goal)
    assert all(0.0098 < row.stderr <= 0.01 * (1 + 1e-9) for row in made.rows)
    assert made.rows[0].evaluations == {"column 2": np.ceil(PILOT[:, -1].var(ddof=1) / 1e-4)}


def test_cross_validation_removes_the_optimism_of_a_small_pilot():
    covariance = np.array([[1, 0.99], [0.99, 1]])
    rng, runs, trials = np.random.default_rng(0), 6, 120

    claimed, fitted, real = np.zeros((3, trials))
    for trial in range(trials):
        pilot = rng.multivariate_normal([0, 0], covariance, runs)
        slope = np.polyfit(*pilot.T, 1)[0]
        groups = (Group((0,), 10**6, np.array([slope])), Group((0, 1), 100, np.array([-slope, 1])))
        allocation, target = uq.Allocation(groups, 0, 101), VarianceTarget(np.ones(1), 101)
        checked = validated(allocation, any_weights, pilot - pilot.mean(axis=0), np.array([1e-6, 1]), target).allocation
        claimed[trial] = checked.variance
        fitted[trial], real[trial] = (true_variance(checked, matrix) for matrix in (np.cov(pilot.T), covariance))
    assert (real - fitted).mean() > 4 * (real - fitted).std() / trials**0.5
    assert (real - claimed).mean() < 3 * (real - claimed).std() / trials**0.5


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-170), (0, 1e170)])
def test_the_size_of_the_outputs_does_not_matter(made, shift, scale):
    moved = uq.plan(shift + scale * PILOT, COSTS, budget=1e4)
    assert moved.best.stderr / scale == pytest.approx(made.best.stderr, rel=1e-3)
    totals = np.zeros(3)
    for group in moved.allocation.groups:
        totals[list(group.models)] += [float(f"{weight:.12g}") for weight in group.weights]
    np.testing.assert_allclose(totals, [0, 0, 1], atol=1e-15)


@pytest.mark.parametrize(
    ("pilot", "costs", "goal", "doubt"),
    [
        (np.c_[np.full(200, 0.1), PILOT[:, 2]], [1, 8], {}, "'column 1' is constant"),
        (PILOT[:, [2, 2]], [1, 8], {}, "identical"),
        (PILOT[:, [0, 0, 2]], COSTS, {}, "identical"),
        (PILOT[:, 1:], [8, 1], {}, "check the order"),
        (PILOT[:, 1:] + 100 * (np.arange(200) == 6)[:, None], [1, 8], {}, "row 7 alone"),
        ({"fine": PILOT[:, 2], "coarse_mesh": PILOT[:, 1]}, [1, 8], {}, "named like a cheap model"),
        (PILOT[:8, 1:], [1, 8], {}, "pilot is small"),
        (PILOT[:, 1:], [1, 8], {"tolerance": 1e-6}, "no estimator reaches"),
        (PILOT[:, 1:] - 2, [1, 8], {"rtol": 0.1}, "give a tolerance"),
    ],
)
def test_doubts(pilot, costs, goal, doubt):
    with pytest.warns(uq.UQWarning, match=doubt):
        made = uq.plan(pilot, costs, budget=1e3, **goal)
    assert made.best.cost <= 1e3 and doubt in " ".join(str(made).split())
    json.dumps(made.to_dict(), allow_nan=False)


def test_no_weights_are_fitted_to_fewer_rows_than_models():
    made = uq.plan(outputs(3, names=FUNCTIONS), [0.1, 0.5, 1, 8, 64], budget=1e4)
    assert [row.estimator for row in made.rows] == ["MC", "MLMC"]
    assert "9 pilot runs" in made.skipped["MLBLUE"]


@pytest.mark.parametrize(
    ("pilot", "costs", "options", "message"),
    [
        (PILOT, [1, 8], {}, "2 costs for 3 columns"),
        (np.c_[np.arange(200), PILOT[:, 1:]], [1, 8], {"columns": [2, 2]}, "duplicate"),
        ({"run": np.arange(200), "fine": PILOT[:, 2]}, [1, 8], {}, "2 costs for 1 column "),
        (PILOT, [1, 0, 64], {}, "positive"),
        (PILOT, COSTS, {"budget": 10}, "one run of the truth"),
        (PILOT, COSTS, {"budget": None}, "no goal"),
        (PILOT, COSTS, {"budget": None, "tolerance": 1e-200}, "ask for less"),
        (PILOT[:1], COSTS, {}, "only one run"),
        (PILOT[:, 0], [1], {}, "shape"),
        (PILOT * [1, 1, 0], COSTS, {}, "constant"),
        (np.where(np.arange(200)[:, None] == 4, [1, np.nan, 1], PILOT), COSTS, {}, "row 5, column 2"),
        ({"a": [1, 2], "b": [1]}, [1, 2], {}, "equally long"),
    ],
)
def test_refusals(pilot, costs, options, message):
    with pytest.raises(ValueError, match=message):
        uq.plan(pilot, costs, **{"budget": 1e4} | options)


@pytest.mark.parametrize(
    "arguments",
    ["--costs 8 64", "--costs 8,64 --columns medium,FINE", "--columns 3 fine --costs 8, 64"],
)
def test_the_command(tmp_path, capsys, arguments):
    frame = pd.DataFrame({"host": "node", "medium": PILOT[:, 1], "fine": PILOT[:, 2]})
    frame.to_csv(path := tmp_path / "pilot.csv", sep=";", decimal=",")
    assert cli.main(["plan", str(path), "--budget", "1e4", "--json", *arguments.split()]) == 0
    printed, expected = json.loads(capsys.readouterr().out), uq.plan(frame, [8, 64], budget=1e4).to_dict()
    assert (printed["rows"], printed["best"]) == (expected["rows"], expected["best"])


def test_a_plan_loads_and_fills_a_page(tmp_path, made):
    made.save(tmp_path / "plan.json")
    loaded = uq.load(tmp_path / "plan.json")
    assert str(loaded) == str(made)
    np.testing.assert_allclose(loaded.correlations, np.corrcoef(PILOT.T))
    loaded.save(tmp_path / "plan.html")
    assert (tmp_path / "plan.html").read_text().count("<svg") == 4


def test_a_name_from_another_code_page_is_shown_as_it_was_asked_for(tmp_path):
    pd.DataFrame({"Сила": PILOT[:, 2]}).to_csv(tmp_path / "pilot.csv", encoding="cp1251")
    assert uq.plan(tmp_path / "pilot.csv", [1], budget=100, columns="Сила").best.evaluations == {"Сила": 100}


def test_the_command_does_not_guess_at_a_decimal_comma(capsys):
    assert cli.main(["plan", "pilot.csv", "--budget", "1e4", "--costs", "0,5", "8"]) == 2
    assert "decimal points" in capsys.readouterr().err
