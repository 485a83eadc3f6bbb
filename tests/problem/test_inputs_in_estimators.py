"""Every kind of input in every estimator, against exact means."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UQWarning")

MEASURED = np.random.default_rng(0).gamma(2, size=(2, 12)).cumsum(axis=0)
MARGINALS = {
    "length": 2.0,
    "material": uq.Choice(["steel", "wood", "glass"], p=[0.2, 0.7, 0.1]),
    "wind": stats.gaussian_kde(MEASURED),
    "plies": stats.multivariate_normal([1, 2], [[1, 2], [2, 4]], allow_singular=True),
    "mesh": "fine",
    "bolts": stats.randint(2, 7),
    "load": stats.norm(1, 0.5),
}
CORRELATION = {("bolts", "load"): 0.5}
INPUTS = uq.Inputs(MARGINALS, correlation=CORRELATION, correlation_kind="pearson")
GUST = (MEASURED[0] * MEASURED[1]).mean() + MARGINALS["wind"].covariance[0, 1]
EXACT = [2 * 0.2, GUST, 2 + 2, 4 + 0.5 * np.sqrt(2) * 0.5]


def parts(x):
    return np.column_stack([x[:, 0] * (x[:, 1] == 0), x[:, 2] * x[:, 3], x[:, 4] * x[:, 5], x[:, 7] * x[:, 8]])


def rough(x):
    assert x.shape[1] == 5
    return np.column_stack([x[:, 1] == 0, x[:, 2] + x[:, 3], x[:, 4] ** 2, 0 * x[:, 0]])


HIERARCHY = uq.Hierarchy(
    [uq.Model(rough, 0.1, vectorized=True, dimension=5), uq.Model(parts, 1, vectorized=True)], INPUTS
)


def check(estimator):
    result = estimator.run(budget=2000, seed=0)
    assert (abs(result.value - EXACT) <= 4 * result.stderr + 1e-12).all()
    assert (result.stderr < 0.1 * np.abs(EXACT)).all()
    return result


@pytest.mark.parametrize("name", ["MC", "MLMC", "MFMC", "ACV", "MLBLUE", "Auto", "Stratified"])
def test_the_estimators(name):
    check(getattr(uq, name)(HIERARCHY))


def proposal(correlation=CORRELATION, **changes):
    marginals = {name: value for name, value in reversed((MARGINALS | changes).items()) if name != "mesh"}
    return uq.Inputs(marginals, correlation=correlation, correlation_kind="pearson")


@pytest.mark.parametrize(
    "given",
    [
        "cross-entropy",
        "vegas",
        proposal(material=uq.Choice(["glass", "wood", "steel"], p=[0.1, 0.3, 0.6])),
        proposal(load=stats.norm(1.3, 0.6)),
        proposal(correlation={("bolts", "load"): 0.2}),
        proposal(plies=stats.norm([1.5, 0], 1.3)),
        proposal(wind=stats.gaussian_kde(MEASURED, 1.0)),
        proposal(wind=stats.multivariate_normal(MEASURED.mean(axis=1), 2 * np.cov(MEASURED))),
    ],
    ids=[
        "cross-entropy",
        "vegas",
        "choice",
        "beside an integer",
        "copula",
        "singular",
        "kernels",
        "normal for kernels",
    ],
)
def test_importance_sampling(given):
    check(uq.ImportanceSampling(HIERARCHY, proposal=given))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"material": uq.Choice(["steel", "wood"])}, "same values"),
        ({"material": stats.randint(0, 3)}, "same values"),
        ({"length": 3.0}, "constant 'length'"),
        ({"bolts": stats.randint(1, 9)}, "correlated"),
        ({"wind": stats.uniform([0, 0], 50)}, "support"),
        ({"wind": stats.multivariate_normal([2, 4], np.ones((2, 2)), allow_singular=True)}, "singular"),
    ],
)
def test_a_proposal_that_would_bias_the_estimate_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        uq.ImportanceSampling(HIERARCHY, proposal=proposal(**changes))


def test_strata_by_name_count_and_edges():
    strata = {"material": 3, "wind[0]": [1.0, 3.0], "plies": 2, "bolts": [3.5]}
    result = check(uq.Stratified(HIERARCHY, strata=strata))
    assert result.stderr[0] < 1e-12  # each material is a stratum
    grid = uq.Stratified(HIERARCHY, strata=strata)._grid
    below = [MARGINALS["wind"].marginal(0).integrate_box_1d(-np.inf, edge) for edge in (1, 3)]
    assert grid.edges[1][1:3] == pytest.approx(below, abs=1e-5)
    assert grid.edges[5] == pytest.approx([0, 0.4, 1])


@pytest.mark.parametrize(
    ("strata", "words"),
    [
        ({"length": 2}, "constant"),
        ({0: 2}, "constant"),
        ({"material": [0.5]}, "count of 3"),
        ({"wind[1]": [4.5]}, "earlier"),
    ],
)
def test_strata_that_cannot_be_cut_are_refused(strata, words):
    with pytest.raises(ValueError, match=words):
        uq.Stratified(HIERARCHY, strata=strata)
