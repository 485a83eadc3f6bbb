"""Several statistics at once, and the questions that a finished run answers."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from studies.common import Trials, repeat
from tests.toys import (
    alone,
    assert_covers,
    assert_honest,
    every_estimator,
    first,
    ladders,
    normals,
    truth,
    warnings_allowed,
)
from uqflow.record import record

pytestmark = warnings_allowed
GRID = truth(np.stack(np.meshgrid(*[(np.arange(1500) + 0.5) / 1500] * 2), axis=-1)).ravel()
EXACT = [
    (uq.Quantile([0.9, 0.1, 0.5]), np.quantile(GRID, [0.9, 0.1, 0.5])),
    (uq.CVaR(0.8), GRID[np.quantile(GRID, 0.8) < GRID].mean()),
    (uq.Probability(above=1.5, below=2.5), np.mean((GRID > 1.5) & (GRID < 2.5))),
    (uq.Skewness(), stats.skew(GRID)),
    (uq.Kurtosis(), stats.kurtosis(GRID, fisher=False)),
]


@every_estimator
def test_a_run_answers_other_questions_also_after_a_load(estimator, tmp_path):
    result = estimator(ladders()).run(budget=40_000, seed=0)
    result.save(tmp_path / "result.json")
    loaded = uq.load(tmp_path / "result.json")
    for statistic, expected in EXACT:
        answer = result.estimate(statistic)
        assert_covers(answer, expected, rounding=1e-5, relative=False)
        np.testing.assert_allclose(loaded.estimate(statistic).stderr, answer.stderr, rtol=1e-9)
    x, y = pickle.loads(pickle.dumps(result)).samples()
    assert len(x) == result.evaluations["fine"]
    np.testing.assert_allclose(truth(x), y, rtol=1e-14)


def test_later_answers_have_honest_errors_and_gain_from_the_cheap_models():
    results = repeat(uq.MLMC(ladders()), range(25), budget=30_000)
    plain = uq.MC(ladders()).run(budget=30_000, seed=0)
    trials = []
    for statistic, expected in EXACT[1:]:
        answers = [result.estimate(statistic) for result in results]
        trials.append(Trials.of(results, expected, estimates=answers))
        if isinstance(statistic, uq.CVaR | uq.Skewness):  # levels sized for a mean do not pay for the other two
            assert np.median([answer.stderr for answer in answers]) < plain.estimate(statistic).stderr
    assert_honest(trials)


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_the_goal_holds_for_each_of_several_statistics(sampler):
    statistics, expected = zip(("mean", GRID.mean()), ("std", GRID.std()), *EXACT[:4], strict=True)
    result = uq.MFMC(ladders(), statistic=list(statistics), sampler=sampler).run(tolerance=0.02, seed=0)
    assert result.value == result.mean.value
    for answer, value in zip(result.statistics, expected, strict=True):
        assert np.all(answer.stderr <= 0.02)
        assert_covers(answer, value, rounding=1e-5)


def test_plain_sampling_gives_the_samples_own_statistics():
    result = uq.MC(alone(lambda x: np.exp(x / 2).cumsum(axis=1), normals(3), vectorized=True)).run(samples=500, seed=0)
    y = result.samples()[1]
    np.testing.assert_allclose(result.estimate("skewness").value, stats.skew(y), rtol=1e-9)
    np.testing.assert_allclose(result.estimate("kurtosis").value, stats.kurtosis(y, fisher=False), rtol=1e-9)
    np.testing.assert_allclose(result.estimate("cvar(0.9)").value, np.sort(y, axis=0)[-50:].mean(axis=0), rtol=1e-9)
    np.testing.assert_allclose(result.estimate("covariance").value, np.cov(y.T), rtol=1e-9)
    np.testing.assert_allclose(result.cdf([2, 1]).value, [np.mean(y <= 2, axis=0), np.mean(y <= 1, axis=0)], atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_weights_of_either_sign_leave_a_valid_distribution(seed):
    hierarchy = ladders(lambda f: lambda x: np.column_stack([f(x), 2 * f(x), 1e-9 * f(x[:, ::-1])]))
    result = uq.MLMC(hierarchy).run(samples=[30, 10, 5], seed=seed)
    cdf = result.cdf(np.linspace(0, 8, 60)).value
    assert (np.diff(cdf, axis=0) >= 0).all() and cdf.min() == 0 and cdf.max() == 1
    assert (np.diff(result.estimate(uq.Quantile(np.linspace(0.05, 0.95, 12))).value, axis=0) >= 0).all()
    covariance = result.estimate(uq.Covariance()).value
    spreads = np.sqrt(np.diag(covariance)).clip(1e-300)
    assert np.linalg.eigvalsh(covariance / spreads / spreads[:, None]).min() > -1e-12


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_a_covariance_from_several_models(sampler):
    hierarchy = ladders(lambda f: lambda x: np.column_stack([f(x), x[:, 1] + 0.1 * (f(x) - truth(x))]))
    result = uq.MFMC(hierarchy, statistic=uq.Covariance(), sampler=sampler).run(budget=40_000, seed=0)
    assert_covers(result, [[GRID.var(), 1 / 12], [1 / 12, 1 / 12]], rounding=1e-6)


def test_a_question_beyond_the_data_warns():
    result = uq.MC(alone(first, normals(1))).run(samples=50, seed=0)
    for statistic in (uq.Quantile(1e-6), uq.CVaR(0.9999)):
        with pytest.warns(uq.UQWarning, match="beyond what the samples resolve"):
            assert result.estimate(statistic).stderr == np.inf
    with pytest.warns(uq.UQWarning, match="a threshold lies beyond all of the truth's samples"):
        assert result.cdf([0, 9]).interval()[0][1] < 0.97


@pytest.mark.parametrize("sampler", ["random", "lattice"])
def test_a_large_run_stays_flat_in_memory_and_answers_from_its_first_samples(monkeypatch, sampler):
    monkeypatch.setattr(record, "MOST_KEPT_SAMPLES", 2**12)
    method, peaks = uq.MC(alone(first, normals(1), vectorized=True), sampler=sampler), []
    for samples in (2**24, 2**22):  # a smaller run may not reach the full size of a batch
        tracemalloc.start()
        result = method.run(samples=samples, seed=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[0] < 1.3 * peaks[1]
    with pytest.warns(uq.UQWarning, match="rests on 4,096 of 4,194,304"):
        assert_covers(result.estimate(uq.Quantile(0.9)), stats.norm.ppf(0.9))


def test_tolerances_and_thresholds_go_by_name():
    hierarchy = alone(lambda x: {"lift": x[:, 0], "drag": 100 * x[:, 0]}, normals(1), vectorized=True)
    result = uq.MC(hierarchy).run(tolerance={"drag": 2, "lift": 0.5}, seed=0)
    assert 1 < result["drag"].stderr <= 2
    assert uq.MC(hierarchy).run(tolerance={"lift": 0.1}, seed=0).cost < 400
    above = uq.MC(hierarchy, statistic=uq.Probability(above={"drag": 100, "lift": 0})).run(samples=4000, seed=0)
    assert_covers(above, stats.norm.sf([0, 1]))
    with pytest.raises(ValueError, match="no output 'thrust'"):
        uq.MC(hierarchy).run(tolerance={"thrust": 1}, seed=0)
