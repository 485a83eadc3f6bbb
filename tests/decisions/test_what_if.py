"""Other input distributions, from the runs made; and the surrogate's own error."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.decisions.beam import LOAD, MODULUS, SPREAD, exact, hierarchy, holds, sag

pytestmark = pytest.mark.filterwarnings("error::uqflow.UQWarning")


def heavier(load):
    return stats.lognorm(0.2, scale=load)


@cache
def studied(estimator=uq.Auto, budget=30):
    return estimator(hierarchy(cheap=True, depth=1)).run(budget=budget, seed=0)


@pytest.mark.parametrize("estimator, budget", [(uq.Auto, 30), (uq.MC, 200), (uq.MFMC, 200)])
def test_a_small_change_needs_no_run(estimator, budget):
    result, truth = studied(estimator, budget).what_if(load=heavier(11)), exact(1, load=11)
    assert holds(result, truth.mean(), within=0.005)
    assert holds(result.estimate("quantile(0.9)"), truth.ppf(0.9), within=0.02)
    assert "What if" in repr(result)


def test_many_samples_of_a_rough_model_are_reweighted():
    inputs = uq.Inputs({"a": stats.norm(), "b": stats.norm()})
    model = uq.Model(lambda a, b: (a > 0.5) + np.sign(np.sin(40 * b)), 1, vectorized=True)
    result = uq.MC(uq.Hierarchy([model], inputs)).run(samples=20_000, seed=0).what_if(a=stats.norm(0.3))
    assert holds(result, stats.norm(0.3).sf(0.5), within=0.05)
    assert holds(result.variance, 1 + stats.norm(0.3).sf(0.5) * stats.norm(0.3).cdf(0.5), within=0.1)


def test_an_input_may_be_fixed_or_correlated_or_left_to_choose():
    fixed = stats.lognorm(0.1, scale=6)
    assert holds(studied().what_if(load=12).std, fixed.std(), within=0.03)
    assert holds(studied().what_if(load=uq.DesignVariable(9, 12)).at(load=12), fixed.mean(), within=0.01)
    marginals = {"material": "steel", "depth": 1, "modulus": MODULUS, "load": LOAD}
    joined = studied().what_if(uq.Inputs(marginals, correlation={("load", "modulus"): 0.5}))
    assert holds(joined.std, stats.lognorm(np.sqrt(SPREAD**2 - 0.02), scale=5).std(), within=0.03)


def test_a_design_may_get_a_tolerance():
    result = uq.Auto(hierarchy()).run(budget=30, seed=0)
    assert holds(result.at(depth=1.5).what_if(load=heavier(11)), exact(1.5, load=11).mean(), within=0.01)
    made = result.what_if(depth=stats.lognorm(0.03, scale=1.5))
    assert holds(made.std, stats.lognorm(np.hypot(SPREAD, 0.09), scale=5 / 1.5**3).std(), within=0.03)


def test_a_choice_goes_by_its_values():
    result = uq.Auto(hierarchy(depth=1, material=uq.Choice(["steel", "wood"]))).run(budget=40, seed=0)
    mostly_wood = result.what_if(material=uq.Choice({"wood": 0.9, "steel": 0.1}))
    assert holds(mostly_wood, 0.9 * exact(1, "wood").mean() + 0.1 * exact(1).mean(), within=0.01)
    assert holds(result.what_if(material="wood"), exact(1, "wood").mean(), within=0.01)


def test_far_from_the_runs_it_is_not_confident():
    def saturating(a, b):
        return np.minimum(a, 5) + b

    inputs = uq.Inputs({"a": stats.norm(), "b": stats.norm()})
    result = uq.Auto(uq.Hierarchy([uq.Model(saturating, 1)], inputs)).run(budget=30, seed=0)
    with pytest.warns(uq.UQWarning, match="'a' lies outside the truth's runs"):
        far = result.what_if(a=stats.norm(9))
    assert far.interval()[0] < 5 < far.interval()[1] and "'a'" in far.warnings[0]


@pytest.mark.parametrize("change", [{"depth": 1.1}, {"material": "wood"}, {"depth": stats.norm(1, 0.01)}])
def test_what_the_runs_never_varied_is_unknown(change):
    with pytest.warns(uq.UQWarning, match=f"no run of the truth had '{next(iter(change))}'"):
        assert studied().what_if(**change).stderr == np.inf


def test_it_is_saved_with_its_change(tmp_path):
    result = studied().what_if(load=heavier(11))
    result.save(tmp_path / "result.json")
    assert uq.load(tmp_path / "result.json").estimate("median").value == pytest.approx(result.estimate("median").value)


@pytest.mark.parametrize(
    "mistake, message",
    [
        (lambda: studied().what_if(lode=LOAD), "no input 'lode'; the inputs are 'load'"),
        (lambda: studied().what_if(), "needs a change"),
        (lambda: studied().what_if(load="heavy"), "was one number"),
        (lambda: studied().what_if(uq.Inputs({"load": LOAD})), "but the study's are"),
        (lambda: studied().what_if(LOAD), "takes uq.Inputs"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()


# The changed problem on the same store


@pytest.fixture
def rerun(tmp_path):
    def run(load=LOAD, depth=1, estimator=uq.Auto, **goal):
        return estimator(hierarchy(load=load, depth=depth)).run(seed=0, store=tmp_path / "runs.uqdb", **goal)

    run(budget=40)
    return run


def test_old_runs_that_reach_cost_nothing(rerun):
    for goal in {"budget": 0}, {"rtol": 0.01}:
        result = rerun(heavier(11), **goal)
        assert result.cost == 0 and holds(result, exact(1, load=11).mean(), within=0.01)


def test_new_runs_go_where_the_old_ones_do_not_reach(rerun):
    wider = stats.uniform(8, 22)
    with pytest.warns(uq.UQWarning, match="'load' lies outside"):
        rerun(wider, budget=0)
    result = rerun(wider, budget=8)
    assert holds(result, wider.mean() / 10 * stats.lognorm(0.1, scale=5).mean(), within=0.01)
    assert np.mean(result.samples()[0][:, 0] > 15) > wider.sf(15)
    assert rerun(wider, budget=12).recalled == 8


def test_runs_for_another_constant_are_not_taken_for_this_one(rerun):
    with pytest.warns(uq.UQWarning, match="no run of the truth had 'depth'"):
        assert rerun(depth=2, budget=0).stderr == np.inf
    assert holds(rerun(depth=2, budget=12), exact(2).mean(), within=0.05)


def test_a_named_estimator_says_that_auto_would_use_them(rerun):
    with pytest.warns(uq.UQWarning, match="inputs have changed .'load'.*use Auto"):
        rerun(heavier(11), estimator=uq.MC, samples=50)


# The surrogate


def test_the_interval_of_the_surrogate_holds_new_runs():
    def kinked(a, b):
        return np.abs(a - 0.3) * np.exp(b / 3) + np.sin(2 * b) * np.linspace(0, 1, 30)

    inputs, shares = uq.Inputs({"a": stats.norm(), "b": stats.norm()}), []
    x = inputs.transform(uq.Sobol().points(256, 2, seed=0))
    for seed in range(4):
        surrogate = uq.Auto(uq.Hierarchy([uq.Model(kinked, 1)], inputs)).run(budget=30, seed=seed).surrogate
        (low, high), truth = surrogate.interval(x), np.array([kinked(*point) for point in x])
        shares.append(np.mean((low <= truth) & (truth <= high)))
        assert np.median(high - low) / 2 < truth.std()  # which knowing nothing would double
    assert np.mean(shares) >= 0.9


def test_the_surrogate_names_an_input_outside_its_runs():
    surrogate, point = studied().surrogate, {"load": 10, "modulus": 2}
    low, high = surrogate.interval(point)
    assert low < sag(10, 2, 1, "steel") < high < low + 0.1
    with pytest.warns(uq.UQWarning, match="'load' lies outside the truth's runs"):
        low, high = surrogate.interval(point | {"load": 60})
    assert high - low > 1


def test_the_plot_of_the_surrogate_has_each_run_left_out():
    ran, predicted = studied().surrogate.plot().lines[-1].get_data()
    assert np.sort(ran) == pytest.approx(np.sort(studied().samples()[1]))
    assert 0 < np.abs(predicted - ran).max() < 0.1 * ran.std()
