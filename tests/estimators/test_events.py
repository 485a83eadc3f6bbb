"""Probabilities and quantiles, with every estimator and sampler."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import uqflow as uq
from studies.common import Trials, repeat
from tests.toys import (
    SAMPLERS,
    Recorder,
    alone,
    assert_covers,
    assert_errors_match,
    assert_often_covered,
    every_estimator,
    every_sampler,
    first,
    ladders,
    normals,
    spent,
    warnings_allowed,
)
from uqflow.statistics.weighted_cdf import Tail

pytestmark = warnings_allowed


def below(value):
    """P(exp(x) + y² < value) on the unit square."""
    return integrate.quad(lambda x: np.sqrt(np.clip(value - np.exp(x), 0, 1)), 0, 1, epsabs=1e-10, limit=200)[0]


def quantile(p):
    return optimize.brentq(lambda value: below(value) - p, 1, np.e + 1)


@every_estimator
@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_every_estimator_takes_them(estimator, sampler):
    hierarchy = ladders(Recorder)
    result = estimator(hierarchy, statistic=uq.Probability(above=2.5), sampler=sampler).run(tolerance=0.01, seed=1)
    assert result.stderr <= 0.01
    assert_covers(result, 1 - below(2.5))
    hierarchy = ladders(Recorder)
    result = estimator(hierarchy, statistic=uq.Quantile(0.2), sampler=sampler).run(budget=60_000, seed=1)
    assert spent(hierarchy) <= 60_000
    assert result.stderr < 0.04
    assert_covers(result, quantile(0.2))


def test_their_error_bars_are_honest():
    cases = [(uq.Probability(below=1.6), below(1.6), range(15)), (uq.Quantile(0.9), quantile(0.9), range(15, 30))]
    trials = []
    for sampler in SAMPLERS:
        for statistic, expected, seeds in cases:
            results = repeat(uq.MLMC(ladders(), statistic=statistic, sampler=sampler), seeds, budget=40_000)
            trials.append(Trials.of(results, expected))
        assert_errors_match(trials[-2:], freedom=7)
    assert_often_covered(trials)  # the error bars of a quantile lean to the wide side


def test_plain_sampling_gives_the_textbook_values():
    hierarchy = alone(Recorder(first), normals(1), vectorized=True)
    result = uq.MC(hierarchy, statistic=uq.Probability(above=1)).run(samples=20_000, seed=2)
    share = np.mean(hierarchy.truth.function.outputs > 1)
    assert result.value == pytest.approx(share, rel=1e-12)
    assert result.stderr == pytest.approx(np.sqrt(share * (1 - share) / 20_000), rel=1e-3)

    hierarchy = alone(Recorder(first), normals(1), vectorized=True)
    result = uq.MC(hierarchy, statistic=uq.Quantile(0.95)).run(samples=20_000, seed=2)
    assert result.value == pytest.approx(np.quantile(hierarchy.truth.function.outputs, 0.95, method="hazen"))
    # The slope is a spacing over eight standard errors of the probability: some 250 samples.
    asymptotic = np.sqrt(0.95 * 0.05 / 20_000) / stats.norm.pdf(stats.norm.ppf(0.95))
    assert result.stderr == pytest.approx(asymptotic, rel=4 / np.sqrt(250))


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=40), st.floats(0.01, 0.5))
def test_equal_masses_give_numpys_quantile(values, tail):
    (found,) = Tail(np.array([values]), np.full(len(values), 1 / len(values))).quantile(tail)
    assert found == pytest.approx(np.quantile(values, 1 - tail, method="hazen"), abs=1e-6)


@every_sampler
@pytest.mark.parametrize("estimator", [uq.MC, uq.MLMC, uq.MLBLUE])
def test_an_event_never_seen_gives_a_bound_and_a_warning(estimator, sampler):
    with pytest.warns(uq.UQWarning, match="never seen.*upper bound"):
        result = estimator(ladders(), statistic=uq.Probability(above=9), sampler=sampler).run(budget=30_000, seed=3)
    low, high = result.interval()
    assert low == result.value == 0
    assert 2.9 <= high * result.evaluations["fine"] < 10


def test_a_certain_event_gives_a_lower_bound():
    with pytest.warns(uq.UQWarning, match="lower bound"):
        result = uq.MC(ladders(), statistic=uq.Probability(below=9)).run(samples=1000, seed=3)
    assert result.value == 1
    assert result.interval() == pytest.approx((1 - 3 / 1000, 1), abs=3e-4)


def test_a_quantile_beyond_the_samples_has_no_error_bar():
    with pytest.warns(uq.UQWarning, match="beyond what the samples resolve"):
        result = uq.MC(ladders(), statistic=uq.Quantile(0.9999)).run(samples=200, seed=4)
    assert result.stderr == np.inf


def test_each_output_has_its_own_threshold_at_any_offset_and_size():
    hierarchy = ladders(lambda f: lambda x: np.stack([1e9 + f(x), -1e-14 * f(x)], axis=-1))
    result = uq.MFMC(hierarchy, statistic=uq.Probability(above=[1e9 + 2, -2e-14])).run(tolerance=0.01, seed=5)
    assert_covers(result, np.array([1 - below(2), below(2)]))
    result = uq.MFMC(hierarchy, statistic=uq.Quantile(0.7)).run(budget=1e5, seed=5)
    assert_covers(result, np.array([1e9 + quantile(0.7), -1e-14 * quantile(0.3)]))


def test_thresholds_are_strict_on_a_discrete_output():
    die = alone(first, uq.Inputs([stats.randint(1, 7)]), vectorized=True)
    assert_covers(uq.MC(die, statistic=uq.Probability(above=4)).run(samples=4000, seed=6), 2 / 6)
    assert_covers(uq.MC(die, statistic=uq.Probability(below=4)).run(samples=4000, seed=6), 3 / 6)
    assert uq.MC(die, statistic=uq.Quantile(0.75)).run(samples=4000, seed=6).value == 5


@pytest.mark.parametrize("statistic", ["P(>2.5)", "quantile(0.9)"])
def test_a_cluster_and_a_store_change_nothing(statistic, two_workers, tmp_path):
    method, options = uq.MFMC(ladders(), statistic=statistic), {"budget": 3e4, "seed": 7}
    here = method.run(**options)
    there = method.run(**options, client=two_workers, store=tmp_path / "a.uqdb")
    again = method.run(**options, store=tmp_path / "a.uqdb")
    assert again.recalled == sum(here.evaluations.values())
    assert [there.value, again.value] == pytest.approx([here.value] * 2, rel=1e-12)


def test_compare_predicts_them():
    comparison = uq.compare(
        ladders(), statistic=uq.Probability(above=2.5), tolerance=0.005, samplers=["random"], seed=8
    )
    plain = next(row for row in comparison.rows if row.estimator == "MC")
    share = 1 - below(2.5)
    # The pilot's 128 samples or more know p (1 - p) to within 14%.
    assert plain.cost == pytest.approx(64 * share * (1 - share) / 0.005**2, rel=4 * 0.14)
    assert comparison.best.statistic == uq.Probability(above=2.5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: uq.Probability(), "one threshold"),
        (lambda: uq.Probability(above=2, below=1), "no value lies above 2 and below 1"),
        (lambda: uq.Probability(above=np.nan), "above"),
        (lambda: uq.Quantile(95), "between 0 and 1"),
        (lambda: uq.Quantile(1), "between 0 and 1"),
        (lambda: uq.MC(ladders(outputs=["y"]), statistic=uq.Probability(above=[1, 2])), "one per output"),
    ],
)
def test_bad_statistics_are_refused(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


@pytest.mark.parametrize("scale", [1e-3, 1e3])
@pytest.mark.parametrize("statistic", ["quantile", "probability"])
def test_a_known_mean_serves_them_at_any_scale(statistic, scale):
    cheap = uq.Model(lambda x: scale * x[:, 0], 0.01, vectorized=True, mean=0)
    hierarchy = uq.Hierarchy([cheap, uq.Model(lambda x: scale * x @ [0.96, 0.28], 1, vectorized=True)], normals(2))
    edge = scale * stats.norm.ppf(0.9)
    asked, expected = (uq.Quantile(0.9), edge) if statistic == "quantile" else (uq.Probability(above=edge), 0.1)
    result = uq.ControlVariate(hierarchy, statistic=asked).run(budget=4000, seed=9)
    assert result.stderr < 0.06 * expected
    assert_covers(result, expected)


def test_a_discrete_quantile_beside_a_step_is_covered():
    """P(X <= 3) is 0.647, so about half of the runs find 4."""
    method = uq.MC(alone(first, uq.Inputs([stats.poisson(3)]), vectorized=True), statistic=uq.Quantile(0.645))
    assert Trials.of(repeat(method, range(100), budget=512), 3).covered.mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)
