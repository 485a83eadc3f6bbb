"""Models that have to just work."""

import numpy as np
import pytest

import uqflow as uq
from tests.toys import (
    FUNCTIONS,
    SQUARE,
    alone,
    assert_covers,
    assert_just_meets,
    every_estimator,
    exact,
    ladders,
    replacing,
    truth,
    warnings_allowed,
)

pytestmark = warnings_allowed
two_samplers = pytest.mark.parametrize(("sampler", "statistic"), [("random", uq.MeanPlusStd(2)), ("sobol", uq.Mean())])


@every_estimator
@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-14), (0, 1e120)])
def test_the_units_of_the_output_do_not_matter(estimator, offset, scale):
    hierarchy = ladders(lambda f: lambda x: offset + scale * f(x))
    result = estimator(hierarchy, statistic="std", sampler="random").run(tolerance=3e-3 * scale, seed=1)
    assert_just_meets(result, result.stderr / scale / 3e-3, least=1 / 3)
    assert_covers(result, scale * exact(uq.Std()))
    assert_covers(result.mean, offset + scale * exact())
    assert_covers(result.variance, scale**2 * exact(uq.Variance()))


def test_the_variance_of_levels_that_agree_to_nine_digits_is_kept():
    hierarchy = replacing(
        coarse=lambda x: 5 + 0 * x[:, 0], medium=lambda x: 5 + 0 * x[:, 0], fine=lambda x: 5 + 1e-9 * x[:, 0]
    )
    result = uq.MLMC(hierarchy).run(samples=[100, 100, 2000], seed=2)
    assert result.stderr == pytest.approx(1e-9 / np.sqrt(12 * 2000), rel=5 / np.sqrt(2 * 2000), abs=0)


def constant(x):
    return np.full(len(x), 0.1)


CHEAP = list(FUNCTIONS)[:-1]
AWKWARD = {
    "nine digits": {name: lambda x, f=FUNCTIONS[name]: truth(x) + 1e-9 * f(x) ** 2 for name in CHEAP},
    "duplicates": dict.fromkeys(CHEAP, FUNCTIONS["medium"]),
    "copies of the truth": dict.fromkeys(CHEAP, truth),
    "constant": dict.fromkeys(CHEAP, constant),
    "useless": {name: lambda x, k=k: np.cos(400 * k * x[:, 0]) for k, name in enumerate(CHEAP, 1)},
    "anticorrelated": {name: lambda x, f=FUNCTIONS[name]: -f(x) for name in CHEAP},
}


@every_estimator
@two_samplers
@pytest.mark.parametrize("functions", AWKWARD.values(), ids=AWKWARD)
def test_awkward_cheap_models(estimator, sampler, statistic, functions):
    result = estimator(replacing(**functions), sampler=sampler, statistic=statistic).run(tolerance=0.01, seed=3)
    assert result.converged
    assert 0 < result.stderr <= 0.01
    assert_covers(result, exact(statistic))


@pytest.mark.parametrize("estimator", [uq.MFMC, uq.ControlVariate])
def test_anticorrelated_and_rescaled_models_help_as_much_as_any(estimator):
    altered = {name: lambda x, f=FUNCTIONS[name]: 1e3 - 1e-6 * f(x) for name in CHEAP}
    plain, flipped = (estimator(h).run(budget=50_000, seed=4) for h in (ladders(), replacing(**altered)))
    assert flipped.stderr == pytest.approx(plain.stderr, rel=0.01)


@every_estimator
@two_samplers
@pytest.mark.parametrize("goal", [{"tolerance": 1e-3}, {"budget": 20_000}], ids=["tolerance", "budget"])
def test_every_model_is_constant(estimator, sampler, statistic, goal):
    result = estimator(ladders(lambda f: constant), sampler=sampler, statistic=statistic).run(**goal, seed=5)
    assert result.value == pytest.approx(0.1, abs=1e-14)
    assert result.stderr <= 1e-14
    assert result.converged


@every_estimator
def test_only_the_truth_is_constant(estimator):
    assert_covers(estimator(replacing(fine=constant)).run(tolerance=0.01, seed=6), 0.1, rounding=1e-14)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_model_may_write_into_its_argument(vectorized):
    def spoiling(function):
        def spoil(x):
            output = function(x)
            x[...] = np.nan
            return output

        return spoil

    hierarchies = ladders(vectorized=vectorized), ladders(spoiling, vectorized=vectorized)
    plain, spoilt = (uq.MFMC(hierarchy).run(budget=2000, seed=7) for hierarchy in hierarchies)
    assert spoilt.value == pytest.approx(plain.value, rel=1e-12)


@every_estimator
def test_a_pilot_of_zeros_is_no_proof_of_zero_variance(estimator):
    hierarchy = ladders(lambda f: lambda x: x[:, 0] < 1e-3)
    result = estimator(hierarchy, sampler="random").run(tolerance=1e-4, seed=8)
    assert 2.5e-5 < result.stderr <= 1e-4
    assert_covers(result, 1e-3)


@pytest.mark.parametrize("goal", [{"tolerance": 4e-4}, {"budget": 3e6}], ids=["tolerance", "budget"])
@every_estimator
def test_levels_that_differ_only_rarely_are_not_taken_as_equal(estimator, goal):
    """A pilot of 32 sees no difference four times in five. Missing it is an error of many tolerances."""
    cheap = dict.fromkeys(CHEAP, lambda x: x[:, 0] < 0.1)
    method = estimator(replacing(**cheap, fine=lambda x: x[:, 0] < 0.107), sampler="random")
    for seed in range(2):
        assert_covers(method.run(**goal, seed=seed), 0.107)


def test_a_level_difference_of_zeros_is_sampled_further_or_doubted():
    cheap = dict.fromkeys(CHEAP, lambda x: x[:, 0])
    method = uq.MLMC(replacing(**cheap, fine=lambda x: x[:, 0] + 5 * (x[:, 1] < 0.003)))
    for seed in range(3):
        result = method.run(tolerance=2e-3, seed=seed)
        assert "exactly predicted" in " ".join(result.warnings) or result.evaluations["fine"] >= 1000


@pytest.mark.parametrize("sampler", ["sobol", "lattice", "lhs"])
def test_replicates_that_agree_are_no_proof_of_zero_error(sampler):
    """Most small designs put exactly half of their points below the threshold."""
    method = uq.MC(alone(lambda x: x[:, 0] < 0.502, vectorized=True), sampler=sampler)
    for seed in range(3):
        result = method.run(tolerance=1e-4, seed=seed)
        assert "itself uncertain" in " ".join(result.warnings) or result.value == pytest.approx(0.502, abs=1e-3)


def test_a_nearly_free_model_is_not_run_without_end():
    runs = []

    def limited(function):
        def run(x):
            runs.append(len(x))
            if sum(runs) > 3e7:
                pytest.fail("plain Monte Carlo needs 3,300 runs")
            return function(x)

        return run

    result = uq.MFMC(ladders(limited, costs=[1e-30, 1e-20, 1e-12, 1e-6, 1])).run(tolerance=0.01, seed=10)
    assert result.converged


def test_an_event_that_was_never_seen_leaves_a_warning():
    with pytest.warns(uq.UQWarning, match="rare event"):
        result = uq.MC(alone(lambda x: x[:, 0] < 1e-14, vectorized=True)).run(rtol=0.1, seed=9)
    assert result.value == 0


@pytest.mark.parametrize("statistic", ["variance", "std"])
def test_a_negative_variance_is_never_silent(statistic):
    method = uq.MLMC(replacing(coarse=lambda x: 100 * x[:, 0]), statistic=statistic)
    # Each run is negative with a probability of about one half.
    results = (method.run(samples=[20, 20, 20], seed=seed) for seed in range(40))
    result = next(result for result in results if result.variance.value < 0)
    assert np.isfinite([result.value, result.stderr]).all()
    assert result.stderr > 0
    assert any("negative" in doubt for doubt in result.warnings)


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
@pytest.mark.parametrize("sampler", ["random", "sobol"])
@pytest.mark.parametrize("budget", [9, 12, 40])
def test_many_known_means_keep_a_small_budget(budget, sampler):
    known = [uq.Model(lambda x, k=k: x[0] ** k, 0.01, mean=1 / (k + 1)) for k in (1, 2, 3)]
    hierarchy = uq.Hierarchy([*known, uq.Model(lambda x: x[0] ** 5, 1)], SQUARE)
    assert uq.ControlVariate(hierarchy, sampler=sampler).run(budget=budget, seed=0).cost <= budget


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_a_standard_deviation_whose_square_is_no_float(size):
    hierarchy = uq.Hierarchy([uq.Model(lambda x: 0.0, 0.1), uq.Model(lambda x: size * x[0], 1)], SQUARE)
    result = uq.MLMC(hierarchy).run(budget=500, seed=0)
    assert_covers(result, size / 2)
    assert_covers(result.std, size / 12**0.5)
    with pytest.warns(uq.UQWarning, match="range of a float"):
        uq.MLMC(hierarchy, statistic="variance").run(budget=500, seed=0)


def test_models_in_wildly_different_units_are_refused():
    hierarchy = uq.Hierarchy([uq.Model(lambda x: x[0], 0.1), uq.Model(lambda x: 1e-200 * x[0], 1)], SQUARE)
    with pytest.raises(ValueError, match="one unit"):
        uq.MFMC(hierarchy).run(budget=500, seed=0)
