"""Importance sampling, from a given proposal and from a fitted one."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from studies.common import Trials, repeat
from tests.toys import (
    SQUARE,
    Recorder,
    alone,
    assert_covers,
    assert_errors_match,
    every_sampler,
    first,
    normals,
    total,
    warnings_allowed,
)

TAIL = stats.norm.sf(4)
SHIFTED = uq.Inputs([stats.norm(4)])


def sampling(function, inputs, **options):
    return uq.ImportanceSampling(alone(function, inputs, vectorized=True), **options)


def test_the_estimate_is_the_mean_of_the_weighted_samples():
    function = Recorder(first)
    result = sampling(function, normals(1), statistic="P(>4)", proposal=SHIFTED).run(samples=50_000, seed=1)
    x = function.outputs
    terms = (x > 4) * stats.norm.pdf(x) / stats.norm.pdf(x, 4)
    assert result.value == pytest.approx(terms.mean(), rel=1e-10)
    assert result.stderr == pytest.approx(stats.sem(terms), rel=1e-3)
    assert result.effective_samples == pytest.approx(terms.sum() ** 2 / (terms @ terms))
    assert result.gain == pytest.approx(TAIL * (1 - TAIL) / (np.exp(16) * stats.norm.sf(8) - TAIL**2), rel=0.05)
    assert not result.warnings
    assert result.mean.stderr == np.inf, "this proposal says nothing of the mean"


@every_sampler
def test_an_indicator_is_a_mean_like_any_other(sampler):
    method = sampling(lambda x: 1.0 * (x[:, 0] > 4), normals(1), proposal=SHIFTED, sampler=sampler)
    result = method.run(rtol=0.02, seed=2)
    assert result.cost < 20_000
    assert_covers(result, TAIL)


def test_weights_are_formed_in_logarithms():
    """Either density, a product of 2,000, is below the smallest float."""
    proposal = uq.Inputs([stats.norm(4 / np.sqrt(2000))] * 2000)
    method = sampling(total, normals(2000), statistic=uq.Probability(above=4 * np.sqrt(2000)), proposal=proposal)
    result = method.run(samples=400, seed=3)
    assert result.stderr < 0.2 * TAIL
    assert_covers(result, TAIL)


@pytest.mark.parametrize(
    ("inputs", "proposal", "threshold", "expected"),
    [
        (
            uq.Inputs([stats.norm()] * 2, correlation=[[1, 0.6], [0.6, 1]]),
            uq.Inputs([stats.norm(4, 1.2)] * 2, correlation=[[1, 0.2], [0.2, 1]]),
            8,
            stats.norm.sf(8 / np.sqrt(3.2)),
        ),
        (uq.Inputs([stats.poisson(2)]), uq.Inputs([stats.poisson(12)]), 11, stats.poisson(2).sf(11)),
        (uq.Inputs([stats.uniform()]), uq.Inputs([stats.norm(1, 0.2)]), 0.99, 0.01),
        (
            uq.Inputs({"a": stats.expon(), "b": stats.uniform(0, 1e-9)}),
            uq.Inputs({"b": stats.uniform(0, 1e-9), "a": stats.expon(scale=12)}),
            12,
            np.exp(-12),
        ),
    ],
    ids=["copula", "discrete", "wider support", "by name"],
)
def test_any_proposal_that_covers_the_support(inputs, proposal, threshold, expected):
    method = sampling(total, inputs, statistic=uq.Probability(above=threshold), proposal=proposal)
    result = method.run(samples=20_000, seed=4)
    assert result.stderr < 0.06 * expected
    assert_covers(result, expected)


def test_the_model_never_runs_outside_its_inputs_support():
    function = Recorder(lambda x: np.sqrt(x[:, 0]))
    method = sampling(function, uq.Inputs([stats.uniform()]), proposal=uq.Inputs([stats.norm(0.5, 0.5)]))
    assert_covers(method.run(samples=2000, seed=5), 2 / 3)
    assert 0 <= function.inputs.min() <= function.inputs.max() <= 1


@pytest.mark.parametrize(
    ("inputs", "proposal", "words"),
    [
        (normals(1), uq.Inputs([stats.expon(4)]), "misses part of its support"),
        (uq.Inputs([stats.uniform()]), uq.Inputs([stats.uniform(0, 0.999)]), "misses part of its support"),
        (uq.Inputs([stats.poisson(2)]), normals(1), "discrete"),
        (normals(2), normals(1), "has 1 input"),
        (normals(1), stats.norm(4), "uq.Inputs"),
        (normals(1), "miser", "vegas"),
    ],
)
def test_bad_proposals_are_refused(inputs, proposal, words):
    with pytest.raises((ValueError, TypeError), match=words):
        sampling(first, inputs, proposal=proposal)


@pytest.mark.parametrize(
    ("inputs", "proposal", "words"),
    [
        (normals(1), uq.Inputs([stats.norm(0, 0.4)]), "too light"),
        (normals(30), uq.Inputs([stats.norm(1)] * 30), "degenerate"),
    ],
)
def test_poor_weights_warn(inputs, proposal, words):
    with pytest.warns(uq.UQWarning) as caught:
        sampling(lambda x: x[:, 0] ** 2, inputs, proposal=proposal).run(samples=4000, seed=6)
    assert any(words in str(warning.message) for warning in caught)


@warnings_allowed
@pytest.mark.parametrize(
    ("function", "inputs", "statistic", "expected"),
    [
        (total, normals(20), uq.Probability(above=4 * 20**0.5), TAIL),
        (lambda x: x.max(axis=1), normals(4), uq.Probability(above=4), 1 - (1 - TAIL) ** 4),
        (lambda x: total(x * x), normals(5), uq.Probability(above=30), stats.chi2(5).sf(30)),
        (total, uq.Inputs([stats.uniform()] * 5), uq.Probability(below=0.3), 0.3**5 / 120),
        (lambda x: 1.0 * (x[:, 0] > 4), normals(1), uq.Mean(), TAIL),
        (first, normals(1), uq.Quantile(TAIL), -4),
    ],
    ids=["many inputs", "four ways", "shell", "corner", "flat", "quantile"],
)
def test_cross_entropy_finds_a_rare_event(function, inputs, statistic, expected):
    results = repeat(sampling(function, inputs, statistic=statistic), range(10), budget=10_000)
    assert_errors_match([Trials.of(results, expected)])
    assert max(result.cost for result in results) <= 10_000
    assert np.median([result.gain for result in results]) > 200


def test_vegas_finds_a_peak():
    method = sampling(lambda x: np.exp(-total((x - 0.4) ** 2) / (2 * 0.05**2)), uq.Inputs([stats.uniform()] * 4))
    results = repeat(method, range(20), budget=20_000)
    assert_errors_match([Trials.of(results, (2 * np.pi * 0.05**2) ** 2)])
    assert np.median([result.gain for result in results]) > 200


@warnings_allowed
def test_a_store_tells_proposals_apart(tmp_path):
    function = Recorder(first)
    for shift in (4, 3, 4):
        method = sampling(function, normals(1), statistic="P(>4)", proposal=uq.Inputs([stats.norm(shift)]))
        kept = method.run(samples=2000, seed=7, store=tmp_path / "a.uqdb")
        assert kept.value == method.run(samples=2000, seed=7).value
    assert kept.recalled == 2000


@pytest.mark.parametrize("estimator", [uq.ImportanceSampling, uq.Stratified])
def test_open_ended_levels_are_refused(estimator):
    hierarchy = uq.Hierarchy.from_levels(lambda level: uq.Model(first, 2**level), SQUARE, max_level=5)
    with pytest.raises(ValueError, match="open-ended"):
        estimator(hierarchy)


@warnings_allowed
def test_skipped_samples_leave_the_value_for_the_inputs_that_work():
    method = sampling(
        lambda x: np.where(x[:, 0] > 4.7, np.nan, x[:, 0]), normals(1), statistic="P(>4)", proposal=SHIFTED
    )
    assert_covers(method.run(budget=6000, seed=8, on_failure="skip"), TAIL - stats.norm.sf(4.7))


@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "P(>-10)"},
        {"statistic": "P(<10)", "sampler": "sobol"},
        {"statistic": "P(-10<y<10)"},
        {"statistic": "P(>-10)", "proposal": uq.Inputs([stats.norm(0.3, 1.2)] * 2)},
    ],
)
def test_a_certain_event_has_probability_one(options):
    results = repeat(sampling(first, normals(2), **options), range(6), budget=2000)
    assert [result.value for result in results] == pytest.approx([1] * 6, abs=1e-12)


def test_a_nearly_certain_event_is_known_as_well_as_its_rare_opposite():
    result = sampling(first, normals(2), statistic="P(<4)").run(budget=10_000, seed=0)
    assert result.stderr < 0.05 * TAIL
    assert_covers(result, 1 - TAIL)
