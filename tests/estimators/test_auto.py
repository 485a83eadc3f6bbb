"""Auto chooses well, says what it chose, and does no harm."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from studies.common import repeat
from tests.toys import SQUARE, alone, assert_covers, every_sampler, exact, ladders, truth
from uqflow_models import EXACT, monomial

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UQWarning")

CUBE = uq.Inputs([stats.uniform()] * 4)


def useless(count=3, cost=0.1):
    cheap = [
        uq.Model(lambda x, k=k: np.sin((50 + 7 * k) * x[:, 2 + k % 2]), cost, vectorized=True) for k in range(count)
    ]
    return uq.Hierarchy([*cheap, uq.Model(truth, 1, vectorized=True, name="truth")], CUBE)


def stated_variance(estimator, seeds, **goal):
    return np.mean([result.stderr**2 for result in repeat(estimator, range(seeds), **goal)])


def test_its_default_sampler_is_sobol_and_it_says_what_it_chose():
    result = uq.Auto(ladders()).run(budget=300_000, seed=0)
    assert result.sampler == "Sobol"
    assert "polynomial" in result.choice
    assert " ".join(result.choice.split()[:4]) in str(result)
    assert_covers(result, exact())


def test_it_leaves_useless_models_out():
    result = uq.Auto(useless(), sampler="random").run(budget=5000, seed=0)
    assert result.evaluations["truth"] > 0.9 * 5000
    assert result.stderr**2 < 1.25 * exact(uq.Variance()) / 5000


@pytest.mark.parametrize("sampler", ["random", "sobol"])
@pytest.mark.parametrize("hierarchy", [useless(), useless(cost=0.02), useless(12, 0.3)])
def test_ten_runs_of_the_truth_are_not_wasted(hierarchy, sampler):
    errors = [result.value - exact() for result in repeat(uq.Auto(hierarchy, sampler=sampler), range(60), budget=10)]
    # Plain sampling has the variance over ten, and 60 squared errors know their mean to 18%.
    assert np.mean(np.square(errors)) < 2 * exact(uq.Variance()) / 10


def test_good_cheap_models_help_even_ten_runs():
    assert stated_variance(uq.Auto(monomial(), sampler="random"), 20, budget=10) < EXACT["monomial"].variance / 10


@every_sampler
@pytest.mark.parametrize("budget", [190, 250, 500])
def test_it_strands_little_of_the_budget(sampler, budget):
    assert (
        0.8 * budget
        <= uq.Auto(alone(truth, vectorized=True), sampler=sampler).run(budget=budget, seed=0).cost
        <= budget
    )


def test_it_uses_a_declared_mean():
    rough = uq.Model(lambda x: np.floor(97 * x[:, 0]) % 2 * x[:, 1], 0.5, vectorized=True, mean=24 / 97, name="rough")
    fine = uq.Model(lambda x: rough.function(x) + 0.01 * x[:, 0], 1, vectorized=True)
    result = uq.Auto(uq.Hierarchy([rough, fine], SQUARE)).run(budget=400, seed=0)
    assert "known means of rough" in result.choice
    assert result.stderr < 1e-4
    assert_covers(result, 24 / 97 + 0.005)


def test_thirty_models_are_no_trouble():
    models = [
        uq.Model(lambda x, k=k: truth(x) + 0.8**k * np.sin(k + 9 * x[:, 0]), 1.3 ** (k - 30), vectorized=True)
        for k in range(29)
    ]
    result = uq.Auto(uq.Hierarchy([*models, uq.Model(truth, 1, vectorized=True)], SQUARE)).run(budget=2000, seed=0)
    assert len(result.allocation.groups) <= 9
    assert_covers(result, exact())


@pytest.mark.parametrize(
    ("inputs", "function", "mean"),
    [
        (CUBE, lambda x: np.exp(x.sum(axis=1)), (np.e - 1) ** 4),
        (uq.Inputs([stats.norm()] * 40), lambda x: np.cos(x.sum(axis=1) / 40**0.5 + 1), np.cos(1) * np.exp(-0.5)),
        (uq.Inputs([stats.norm()] * 2, correlation=[[1, 0.6], [0.6, 1]]), lambda x: x[:, 0] * x[:, 1], 0.6),
    ],
    ids=["smooth", "ridge", "correlated"],
)
def test_the_surrogate_beats_the_net_alone(inputs, function, mean):
    hierarchy = alone(function, inputs, vectorized=True)
    assert (
        stated_variance(uq.Auto(hierarchy), 4, budget=1024)
        < stated_variance(uq.MC(hierarchy, sampler="sobol"), 4, budget=1024) / 5
    )
    assert_covers(uq.Auto(hierarchy).run(budget=1024, seed=9), mean)


def test_the_surrogate_serves_large_groups_and_several_outputs():
    hierarchy = alone(lambda x: np.column_stack([truth(x), np.ones(len(x)), x[:, 0] > x[:, 1]]), vectorized=True)
    result = uq.Auto(hierarchy).run(budget=2**15, seed=0)
    assert_covers(result, [exact(), 1, 0.5])
    assert result.stderr[0] < uq.MC(hierarchy, sampler="sobol").run(budget=2**15, seed=0).stderr[0] / 5


def test_where_a_model_fails_in_a_region_the_interval_holds_the_mean_with_it_and_without():
    hierarchy = alone(lambda x: np.where(x[:, 0] < 0.125, np.nan, x[:, 0]), vectorized=True)
    result = uq.Auto(hierarchy).run(budget=512, seed=0, on_failure="skip")
    low, high = result.interval()
    assert result.value == pytest.approx(0.5, abs=1e-3)
    assert low < 0.5 < 0.5625 < high < 0.6


def test_failures_at_random_cost_little_accuracy():
    hierarchy = alone(lambda x: np.where(1e6 * x[:, 0] % 1 < 0.1, np.nan, np.exp(x[:, 0])), vectorized=True)
    result = uq.Auto(hierarchy).run(budget=40, seed=0, on_failure="skip")
    assert result.failures
    assert result.stderr < 1e-3
    assert_covers(result, np.e - 1)


def test_a_slightly_wrong_declared_mean_is_noticed():
    cheap = uq.Model(lambda x: truth(x) + 0.01 * np.sin(9 * x[:, 0]), 0.01, vectorized=True, mean=exact() + 0.05)
    with pytest.warns(uq.UQWarning, match="declares the mean"):
        uq.Auto(uq.Hierarchy([cheap, uq.Model(truth, 1, vectorized=True)], SQUARE)).run(budget=300, seed=0)
