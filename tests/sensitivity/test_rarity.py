"""Outputs whose variance lies partly where few samples go: long tails, strong products and steps."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from studies.sensitivity_problems import PROBLEMS
from uqflow_models import ishigami, kucherenko

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UQWarning")


def test_intervals_cover_the_indices_of_a_lognormal_sum():
    problem = PROBLEMS["lognormal-sum"]()
    ends = [
        uq.sobol_indices(problem.hierarchy, budget=320, method="improved", seed=seed).interval(kind="total")
        for seed in range(12)
    ]
    covered = [low[0] <= problem.indices[1, 0] <= high[0] for low, high in ends]
    assert sum(covered) >= 9  # honest 95% intervals fail this twice in 1,000 times


def test_tails_that_the_runs_hardly_reach_are_warned_of(single):
    hierarchy = single(lambda x: np.exp(x @ [0.8, 0.5, 0.3]), uq.Inputs([stats.norm()] * 3))
    with pytest.warns(uq.UQWarning, match="lies in tails"):
        uq.sobol_indices(hierarchy, budget=80, method="improved", seed=0)


def test_an_input_that_happened_not_to_change_a_step_is_not_called_idle(single):
    result = uq.sobol_indices(
        single(lambda x: 1.0 * (x[:, 0] + 1e-3 * x[:, 1] > 0.5), 2), budget=256, method="improved", seed=0
    )
    # The second input flips the output in 1 of 3,000 samples, and the variance is a quarter.
    assert result.total[1] == 0
    assert result.interval(kind="total")[1][1] > 2 / 3000


def test_an_idle_input_of_a_smooth_output_has_no_error(single):
    inputs = uq.Inputs([stats.randint(0, 3), stats.uniform(), stats.uniform()])
    result = uq.sobol_indices(single(lambda x: x[:, 0] + x[:, 1], inputs), budget=320, method="improved", seed=0)
    assert result.total[2] == result.total_stderr[2] == 0


def test_a_cheap_step_that_happens_to_agree_is_not_taken_for_the_truth():
    cheap = uq.Model(lambda x: 1.0 * (x[:, 0] > 0.5), 0.01, name="cheap", vectorized=True)
    truth = uq.Model(lambda x: 1.0 * (x[:, 0] + 0.04 * x[:, 1] > 0.5), 1, name="truth", vectorized=True)
    hierarchy = uq.Hierarchy([cheap, truth], uq.Inputs([stats.uniform()] * 2))
    for seed in range(4):
        result = uq.sobol_indices(hierarchy, budget=128, control=False, seed=seed)
        assert abs(result.total[1] - 0.04 / 3 / (2 * 0.48 * 0.52)) < 7 * result.total_stderr[1]
        assert 0.027 / 4 < result.total_stderr[1] < 0.1  # too few samples to tell 0.027 from 0, and it says so


def test_products_are_fitted(single):
    centred = single(lambda x: x.prod(axis=1), uq.Inputs([stats.norm()] * 3))
    assert uq.sobol_indices(centred, budget=2560, seed=0).unexplained < 1e-3
    assert uq.sobol_indices(kucherenko("2C", dimension=10), budget=12 * 1024, seed=0).unexplained < 1e-3


def test_a_noisy_sum_of_first_order_indices_does_not_make_type_b():
    hierarchy = kucherenko("1C", dimension=10)
    assert {uq.effective_dimension(hierarchy, budget=3000, seed=seed).kind for seed in range(5)} == {"C"}


@pytest.mark.parametrize(("budget", "words"), [(25, "unreliable"), (100, "may be too narrow")])
def test_few_samples_warn(budget, words):
    with pytest.warns(uq.UQWarning, match=f"only \\d+ samples.*{words}"):
        result = uq.sobol_indices(ishigami(), budget=budget, method="improved", seed=0)
    assert result.reliable == (budget > 25)


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
def test_a_noisy_additive_share_promises_no_great_gain(single):
    """A Latin hypercube divides Ishigami's variance by 4.1."""

    def promises(hierarchy, budget, seed):
        return "100 or more" in " ".join(str(uq.effective_dimension(hierarchy, budget=budget, seed=seed)).split())

    assert promises(single(lambda x: x.sum(axis=1)), 2000, 0)
    assert not any(promises(ishigami(), 200, seed) for seed in range(12))
