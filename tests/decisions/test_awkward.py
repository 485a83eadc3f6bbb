"""Designs and what-if questions where a smooth fit with even noise is not the whole truth."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.decisions.beam import holds

NORMAL = stats.norm()


def of(function, correlation=None, *, stochastic=False, **inputs):
    model = uq.Model(function, cost=1, name="f", stochastic=stochastic)
    return uq.Hierarchy([model], uq.Inputs(inputs, correlation=correlation))


def growth(x, d):
    return np.exp(0.3 * x) * d


def test_inputs_that_no_longer_move_together_leave_the_runs():
    hierarchy = of(lambda a, b: max(a, b - 1), {("a", "b"): 0.97}, a=NORMAL, b=NORMAL)
    result = uq.Auto(hierarchy).run(budget=60, seed=0)
    with pytest.warns(uq.UQWarning, match="depend on each other"):
        apart = result.what_if(uq.Inputs({"a": NORMAL, "b": NORMAL}))
    assert holds(apart, 0.1996, within=10)
    with pytest.warns(uq.UQWarning, match="depend on each other"):
        low, high = result.surrogate.interval([-1, 1.5])
    assert low < 0.5 < high


def test_a_value_between_those_of_a_choice_is_not_known():
    result = uq.Auto(of(lambda n, x: x + 1 / (0.1 + (n - 3) ** 2), n=uq.Choice([0, 6]), x=NORMAL)).run(
        budget=30, seed=0
    )
    with pytest.warns(uq.UQWarning, match=r"'n' lies outside the truth's runs \(only 0, 6\)"):
        result.what_if(n=3)


def test_an_output_of_two_values_keeps_its_spread():
    hierarchy = of(lambda x, z, d: float(x + z > d), x=NORMAL, z=NORMAL, d=uq.DesignVariable(0, 3))
    there = uq.Auto(hierarchy).run(budget=100, seed=0).at(d=0)
    assert holds(there.std, 0.5, within=0.1)
    assert holds(there, 0.5, within=0.3)


def test_noise_follows_a_fixed_input():
    hierarchy = of(lambda x, rng: x[0] + np.exp(0.7 * x[0]) * rng.normal(), stochastic=True, x=NORMAL)
    assert holds(uq.Auto(hierarchy).run(budget=300, seed=0).what_if(x=-1).std, np.exp(-0.7), within=0.15)


def test_noise_follows_the_design_to_the_end_of_its_range():
    def noisy(x, d, rng):
        return x + d + (0.05 + 2 * d**2) * rng.normal()

    hierarchy = of(noisy, stochastic=True, x=NORMAL, d=uq.DesignVariable(0, 1))
    there, exact = uq.Auto(hierarchy).run(budget=400, seed=0).at(d=1), stats.norm(1, np.hypot(1, 2.05))
    assert holds(there.std, exact.std(), within=0.15)
    assert holds(there.estimate(uq.Quantile(0.9)), exact.ppf(0.9), within=0.15)


@pytest.mark.parametrize("estimator", [uq.Auto, uq.MC])
def test_a_list_of_whole_numbers_may_gain_a_fraction(estimator, tmp_path):
    def run(designs, budget):
        hierarchy = of(growth, x=NORMAL, d=uq.DesignVariable(designs))
        return estimator(hierarchy).run(budget=budget, seed=0, store=tmp_path / "runs")

    first = run([1, 2], 80)
    assert run([1.0, 1.5, 2.0], 120).recalled == first.cost == 80


def test_stored_runs_answer_without_the_function(tmp_path):
    first = uq.Auto(of(growth, x=NORMAL, d=2.0)).run(budget=20, seed=0, store=tmp_path / "runs")
    assert holds(
        uq.Auto(of(None, x=NORMAL, d=2.0)).run(budget=0, store=tmp_path / "runs"), 2 * np.exp(0.045), within=0.01
    )
    again = uq.Auto(of(growth, x=NORMAL, d=2.0)).run(budget=20, store=tmp_path / "runs")
    assert (again.recalled, again.value) == (20, first.value)


def test_a_limit_on_the_mean_of_a_flag_is_met():
    def flagged(x, z, d):
        return {"weight": d, "fails": float(x + z > d)}

    hierarchy = of(flagged, x=NORMAL, z=NORMAL, d=uq.DesignVariable(0, 5))
    best = uq.optimize(hierarchy, minimize=("weight", "mean"), subject_to=[("fails", "mean", 0.05)], budget=150, seed=3)
    assert best.converged
    low, high = best.constraints[0].interval()
    assert low < NORMAL.sf(best.design["d"] / np.sqrt(2)) < min(high, 0.05)
    assert best.plot().get_xlabel() == "d"  # a weight has no distribution to draw


def test_a_best_design_at_which_the_model_fails_says_so():
    hierarchy = of(lambda x, d: x * d if d < 1.7 else np.nan, x=stats.norm(1, 0.1), d=uq.DesignVariable(1, 2))
    with pytest.warns(uq.UQWarning) as caught:
        best = uq.optimize(hierarchy, maximize="mean", budget=40, seed=0, on_failure="skip")
    assert not best.converged
    assert any("runs nearest to this design" in str(one.message) for one in caught)


def test_the_design_whose_failures_bias_the_others_is_named():
    hierarchy = of(lambda x, d: np.nan if d == 2 and x > 1 else x, x=NORMAL, d=uq.DesignVariable([1, 2]))
    with pytest.warns(uq.UQWarning) as caught:
        uq.MC(hierarchy).run(budget=100, seed=0, on_failure="skip")
    assert any("failed only at d=2" in str(one.message) for one in caught)


def test_a_design_may_be_bound_by_partial():
    def model(d, x, z):
        return d * (x + z)

    hierarchy = of(partial(model, d=3), x=stats.norm(1, 1e-9), z=stats.norm(1, 1e-9))
    assert uq.MC(hierarchy).run(budget=20, seed=0).value == pytest.approx(6)
