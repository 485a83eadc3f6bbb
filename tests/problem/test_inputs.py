import pickle

import numpy as np
import pytest
from scipy import stats

import uqflow as uq

PROBABILITIES = np.array([2.0**-53, 1e-12, 1e-6, 0.01, 0.25, 0.5, 0.6, 0.99, 1 - 1e-6, 1 - 1e-12, 1 - 2.0**-53])
FROZEN = [
    stats.norm(),
    stats.norm(3, 0.5),
    stats.norm(scale=2, loc=-1),
    stats.lognorm(0.3),
    stats.lognorm(s=2, loc=1, scale=5),
    stats.uniform(),
    stats.uniform(-2, 7),
    stats.expon(1, 3),
    stats.weibull_min(0.7, scale=2),
    stats.weibull_min(c=4),
    stats.gumbel_r(2, 3),
    stats.logistic(1, 2),
    stats.loguniform(1e-8, 10),
    stats.gamma(0.3),
    stats.gamma(a=40, loc=2, scale=0.1),
    stats.beta(2, 5),
    stats.beta(0.5, b=0.5, loc=1, scale=2),
    stats.triang(0.3, 1, 4),
    stats.triang(0),
    stats.triang(1),
    stats.truncnorm(-1, 2, 5, 3),
    stats.truncnorm(0, np.inf),
    stats.truncnorm(8, 9),
    stats.truncnorm(-25, -24),
    stats.truncnorm(40, 41),
    stats.t(3),
    stats.cauchy(),
    stats.poisson(4),
    stats.bernoulli(0.3),
    stats.randint(2, 9),
]


def label(distribution):
    return f"{distribution.dist.name}{distribution.args}{distribution.kwds or ''}"


def quantiles(distribution, u=PROBABILITIES):
    return uq.Inputs([distribution]).transform(u[:, None])[:, 0]


@pytest.mark.parametrize("distribution", FROZEN, ids=label)
def test_quantiles_equal_scipys_into_the_tails(distribution):
    np.testing.assert_allclose(quantiles(distribution), distribution.ppf(PROBABILITIES), rtol=1e-11, atol=1e-15)


def test_each_column_keeps_its_own_parameters():
    u = np.random.default_rng(0).random((20, len(FROZEN)))
    expected = np.column_stack([distribution.ppf(column) for distribution, column in zip(FROZEN, u.T, strict=True)])
    inputs = pickle.loads(pickle.dumps(uq.Inputs(FROZEN)))
    np.testing.assert_allclose(inputs.transform(u), expected, rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize("distribution", [stats.norm(1, 2), stats.lognorm(0.3), stats.uniform(1, 2)], ids=label)
def test_common_distributions_skip_the_frozen_ppf(distribution, monkeypatch):
    inputs, median = uq.Inputs([distribution]), distribution.median()
    monkeypatch.setattr(stats.rv_continuous, "ppf", None)
    assert inputs.transform([0.5]) == pytest.approx([median])


@pytest.mark.parametrize(
    "distribution",
    [
        stats.Normal(),
        stats.Normal(mu=2, sigma=3),
        stats.Normal(mu=[2.0], sigma=[3.0]),
        stats.Uniform(a=-1, b=4),
        2 * stats.Normal() + 1,
        stats.exp(stats.Normal()),
    ],
    ids=["standard", "normal", "one-element", "uniform", "scaled", "exponentiated"],
)
def test_the_newer_kind_of_distribution(distribution):
    np.testing.assert_allclose(quantiles(distribution), distribution.icdf(PROBABILITIES), rtol=1e-12)


def test_distributions_made_from_data():
    histogram = stats.rv_histogram(([1, 3], [0, 1, 2]), density=False)
    table = stats.rv_discrete(values=([1, 5], [0.25, 0.75]))
    np.testing.assert_allclose(
        uq.Inputs([histogram, table]).transform([[0.125, 0.125], [0.625, 0.625]]), [[0.5, 1], [1.5, 5]]
    )


def test_a_subclass_keeps_its_own_quantiles():
    class Shifted(type(stats.norm)):
        def _ppf(self, q):
            return super()._ppf(q) + 10

    assert uq.Inputs([Shifted(name="norm")()]).transform([0.5]) == [10]


def test_a_users_ppf_may_write_into_its_argument():
    class Doubling:
        def ppf(self, u):
            u *= 2
            return u

    assert uq.Inputs([Doubling()]).transform([0.25]) == [0.5]
    assert uq.Inputs([stats.norm()]).transform([0.5]) == [0]


def test_inputs_keep_the_order_of_a_dict_and_the_points_are_left_alone():
    inputs, u = uq.Inputs({"z": stats.uniform(10, 1), "a": stats.norm(0, 1)}), np.full((1, 2), 0.5)
    assert inputs.names == ("z", "a")
    assert inputs.transform(u).tolist() == [[10.5, 0]]
    assert (u == 0.5).all()
    assert inputs.transform(np.empty((0, 2))).shape == (0, 2)


CORRELATION = np.array([[1, 0.7, -0.4], [0.7, 1, 0], [-0.4, 0, 1]])
MIXED = [stats.lognorm(0.5), stats.gamma(2), stats.t(4)]


def test_the_copula_keeps_the_marginals_and_correlates_the_normal_scores():
    n = 20_000
    x = uq.Inputs(MIXED, correlation=CORRELATION).transform(np.random.default_rng(1).random((n, 3)))
    u = np.column_stack([marginal.cdf(column) for marginal, column in zip(MIXED, x.T, strict=True)])
    assert (stats.kstest(u, "uniform").pvalue > 1e-6).all()
    error = (1 - CORRELATION**2) / np.sqrt(n)
    assert (abs(np.corrcoef(stats.norm.ppf(u).T) - CORRELATION) <= 5 * error + 1e-12).all()


def test_an_identity_copula_changes_nothing():
    u = np.random.default_rng(2).random((50, 3))
    joined = uq.Inputs(MIXED, correlation=np.eye(3))
    np.testing.assert_allclose(joined.transform(u), uq.Inputs(MIXED).transform(u), rtol=1e-10)


def test_the_copula_maps_the_corners_of_the_cube_into_the_support():
    x = uq.Inputs([stats.uniform()] * 3, correlation=CORRELATION).transform([[0, 0, 0], [1, 0, 1], [0.5, 1, 0]])
    assert ((x >= 0) & (x <= 1)).all()


@pytest.mark.parametrize(
    ("correlation", "words"),
    [
        (np.triu(CORRELATION), "symmetric"),
        (4 * CORRELATION, "diagonal"),
        (np.eye(2), "shape"),
        (0.5, "shape"),
        (np.full((3, 3), np.nan), "NaN"),
        ([[1], [0.5, 1], [0, 0, 1]], "correlation"),
        ({("a", "b"): 0.5}, "correlation"),
    ],
)
def test_a_bad_correlation_is_refused(correlation, words):
    with pytest.raises((ValueError, TypeError), match=words):
        uq.Inputs(MIXED, correlation=correlation)


@pytest.mark.parametrize(
    ("marginals", "words"),
    [
        ([], "empty"),
        (stats.norm(), "dict or a list"),
        ({stats.norm(), stats.uniform()}, "order"),
        ({"load": stats.lognorm}, "load.*parameters"),
        ({"load": stats.Normal}, "load.*parameters"),
        ({"load": stats.norm(0, -1)}, "load.*scale"),
        ({"load": stats.norm([0, 1], [1, -1])}, "load.*scale"),
        ({"load": stats.multivariate_t([1, 2])}, "load.*correlation="),
        ({"load": [1.0, 2.0]}, "load.*Choice.*Empirical.*uniform"),
        ({"load": np.nan, "span": stats.norm()}, "load.*NaN"),
        ({"load": None}, "load.*a number"),
        ({"t": stats.norm([0, 1]), "t[0]": stats.norm()}, r"two inputs.*t\[0\]"),
    ],
)
def test_bad_marginals_are_refused(marginals, words):
    with pytest.raises((ValueError, TypeError), match=words):
        uq.Inputs(marginals)


@pytest.mark.parametrize("u", [[[0.5, 0.5]], [[0.5, 0.5, 1.5]], [[0.5, 0.5, np.nan]], 0.5])
def test_points_outside_the_cube_are_refused(u):
    with pytest.raises(ValueError, match=r"shape|unit cube"):
        uq.Inputs(MIXED).transform(u)
