import numpy as np
import pytest

import uqflow as uq
from tests.toys import alone, every_statistic, from_moments, truth

PRIMITIVES = np.array([[1.5, 4.0], [-2.0, 0.25]])


@every_statistic
def test_value_and_gradient(statistic):
    np.testing.assert_allclose(statistic.value(PRIMITIVES), from_moments(statistic, *PRIMITIVES.T))
    slopes = [(statistic.value(PRIMITIVES + h) - statistic.value(PRIMITIVES - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(statistic.gradient(PRIMITIVES), np.transpose(slopes), atol=1e-8)


@pytest.mark.parametrize(
    ("name", "statistic"),
    [
        ("mean", uq.Mean()),
        ("variance", uq.Variance()),
        ("std", uq.Std()),
        ("mean+3std", uq.MeanPlusStd(3)),
        ("Mean - 1.5*std", uq.MeanPlusStd(-1.5)),
        ("mean+std", uq.MeanPlusStd(1)),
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
