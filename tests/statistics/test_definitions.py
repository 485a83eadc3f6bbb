import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from tests.toys import alone, every_statistic, from_moments, truth
from uqflow.statistics import of_sample

MOMENTS = np.array([[1.5, 4.0], [-2.0, 0.25]])


@every_statistic
def test_value_and_gradient(statistic):
    np.testing.assert_allclose(statistic.value(MOMENTS), from_moments(statistic, *MOMENTS.T))
    slopes = [(statistic.value(MOMENTS + h) - statistic.value(MOMENTS - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(statistic.gradient(MOMENTS), np.transpose(slopes), atol=1e-8)


@pytest.mark.parametrize(
    ("name", "statistic"),
    [
        ("mean", uq.Mean()),
        ("variance", uq.Variance()),
        ("std", uq.Std()),
        ("mean+3std", uq.MeanPlusStd(3)),
        ("Mean - 1.5*std", uq.MeanPlusStd(-1.5)),
        ("mean+std", uq.MeanPlusStd(1)),
        ("kurtosis", uq.Kurtosis()),
        ("CVaR(0.95)", uq.CVaR(0.95)),
        ("quantile(0.05, 0.5)", uq.Quantile([0.05, 0.5])),
        ("P(-1 < y < 4)", uq.Probability(above=-1, below=4)),
    ],
)
def test_statistics_by_name(name, statistic):
    assert uq.MC(alone(truth), statistic=name).statistic == statistic


@pytest.mark.parametrize(("statistic", "words"), [("mode", "variance"), (uq.Mean, "call it"), (np.mean, "uq.Mean")])
def test_an_unknown_statistic_is_refused(statistic, words):
    with pytest.raises((ValueError, TypeError), match=words):
        uq.MC(alone(truth), statistic=statistic)


@pytest.mark.parametrize("alpha", [np.nan, "3", None])
def test_alpha_must_be_a_finite_number(alpha):
    with pytest.raises((ValueError, TypeError), match="alpha"):
        uq.MeanPlusStd(alpha)


@given(st.lists(st.integers(1, 4), min_size=8, max_size=20), st.integers(0, 2**32), st.sampled_from([1e-200, 1, 1e100]))
def test_masses_count_as_repeated_samples(repeats, seed, unit):
    values = np.random.default_rng(seed).gamma(2, size=(2, len(repeats)))
    repeated, masses = np.repeat(values, repeats, axis=1), np.array(repeats) / sum(repeats)
    for statistic, expected in [
        (uq.MeanPlusStd(2), (repeated.mean(axis=1) + 2 * repeated.std(axis=1)) * unit),
        (uq.Skewness(), stats.skew(repeated, axis=1)),
        (uq.Kurtosis(), stats.kurtosis(repeated, axis=1, fisher=False)),
        (uq.Covariance(), np.cov(repeated, ddof=0) * unit**2),
        (uq.Probability(above=unit, below=3 * unit), np.mean((repeated > 1) & (repeated < 3), axis=1)),
    ]:
        np.testing.assert_allclose(of_sample(statistic, values * unit, masses), expected, rtol=1e-9, atol=1e-300)


def test_a_list_of_probabilities_is_the_first_axis():
    values, masses = np.arange(200.0).reshape(2, 100), np.full(100, 0.01)
    np.testing.assert_allclose(of_sample(uq.Quantile([0.9, 0.25]), values, masses), [[89.5, 189.5], [24.5, 124.5]])
    np.testing.assert_allclose(of_sample(uq.CVaR([0.9]), values, masses), [[94.5, 194.5]])
