"""Correlation as users hold it."""

import ast

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq

NORMALS = {name: stats.norm() for name in "abc"}
MATRIX = np.array([[1, 0, -0.4], [0, 1, 0.9], [-0.4, 0.9, 1]])
TABLE = pd.DataFrame(MATRIX, index=list("abc"), columns=list("abc"))


def realized(inputs):
    """The exact covariance of normal inputs with mean zero."""
    factor = inputs.transform(stats.norm.cdf(np.eye(inputs.dimension)))
    return factor.T @ factor


@pytest.mark.parametrize(
    "form",
    [
        TABLE.loc[list("bca"), list("cab")],
        TABLE.loc[list("bca"), list("bca")].reset_index(drop=True),
        pd.DataFrame(MATRIX),
        pd.DataFrame(MATRIX).iloc[[2, 0, 1], [2, 0, 1]],
        TABLE.loc[["c"], ["b", "a"]],
        TABLE.where(np.tri(3, dtype=bool)),
        TABLE.iloc[::-1].to_dict(),
        TABLE.iloc[::-1].stack(),
        xr.DataArray(TABLE.iloc[::-1]),
        {("c", "a"): -0.4, ("b", "c"): 0.9},
        {(2, 0): -0.4, (1, 2): 0.9, (2, 1): 0.9},
    ],
    ids=lambda form: type(form).__name__,
)
def test_labels_are_matched_by_name(form):
    np.testing.assert_array_equal(uq.Inputs(NORMALS, correlation=form).correlation, MATRIX)


def test_inputs_without_names_take_a_table_in_its_order():
    np.testing.assert_array_equal(uq.Inputs(NORMALS.values(), correlation=TABLE).correlation, MATRIX)


def test_a_matrix_may_have_rows_for_constants_or_not():
    marginals = {"a": stats.norm(), "fixed": 1.0, "b": stats.norm()}
    for matrix in ([[1, 0.5], [0.5, 1]], [[1, np.nan, 0.5], [np.nan] * 3, [0.5, np.nan, 1]]):
        assert uq.Inputs(marginals, correlation=matrix).correlation.tolist() == [[1, 0.5], [0.5, 1]]


@pytest.mark.parametrize("kind", ["normal", "spearman", "pearson"])
def test_an_element_of_a_multivariate_normal_can_be_correlated_further(kind):
    marginals = {"a": stats.norm(), "v": stats.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]])}
    value = 6 / np.pi * np.arcsin(-0.2) if kind == "spearman" else -0.4
    inputs = uq.Inputs(marginals, correlation={("a", "v[1]"): value}, correlation_kind=kind)
    np.testing.assert_allclose(realized(inputs), MATRIX, atol=1e-7)


@pytest.mark.parametrize(
    ("correlation", "words"),
    [
        ({("a", "lod"): 0.5}, "'lod'.*did you mean 'load'"),
        (pd.DataFrame(np.eye(2), index=["p", "q"], columns=["p", "q"]), "'p', which is not an input"),
        ({("a", "load"): 0.5, ("load", "a"): 0.6}, "both 0.5 and 0.6"),
        ({("a", "load"): 1.2}, "between -1 and 1"),
        ({("a", "fixed"): 0.5}, "'fixed' is a constant"),
        ({("a", "v"): 0.5}, r"vector.*v\[0\]"),
        ({("v[0]", "v[1]"): 0.1}, "contradicts the covariance"),
        ({("a", "k[1]"): 0.1}, "kernel density"),
        ({"a": 0.5}, "pairs"),
    ],
)
def test_what_cannot_be_matched_is_refused(correlation, words):
    vectors = {"v": stats.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]]), "k": stats.gaussian_kde(MATRIX[:2])}
    with pytest.raises((ValueError, TypeError), match=words):
        uq.Inputs({"a": stats.norm(), "load": stats.norm(), "fixed": 3} | vectors, correlation=correlation)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 9), st.integers(2, 12), st.sampled_from(["exact", "float32", 2, 3, 6]), st.integers(0, 999))
def test_a_measured_matrix_is_met_up_to_its_rounding(size, measurements, rounding, seed):
    data = np.random.default_rng(seed).normal(size=(size, measurements))
    exact = np.corrcoef(data)
    forms = {"exact": (exact, 1e-6), "float32": (np.corrcoef(data, dtype=np.float32), 1e-5)}
    matrix, error = forms.get(rounding) or (exact.round(rounding), max(10.0**-rounding, 1e-5))
    inputs = uq.Inputs([stats.norm()] * size, correlation=matrix)
    np.testing.assert_allclose(realized(inputs), matrix, atol=error)
    np.testing.assert_allclose(np.diag(realized(inputs)), 1, atol=1e-12)


def test_a_perfect_correlation_leaves_the_other_inputs_their_coordinates():
    x = uq.Inputs(NORMALS, correlation={("a", "b"): -1}).transform([0.2, 0.6, 0.9])
    np.testing.assert_allclose(x, stats.norm.ppf([0.2, 0.8, 0.9]))


def test_an_indefinite_matrix_is_refused_with_the_nearest_valid_one():
    with pytest.raises(ValueError, match=r"(?s)not positive definite.*nearest valid") as caught:
        uq.Inputs(NORMALS, correlation=[[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    shown = ast.literal_eval(str(caught.value).split(":\n")[1])
    assert shown == [[1, 0.7607, 0.1573], [0.7607, 1, 0.7607], [0.1573, 0.7607, 1]]  # Higham's (2002) example
    for nearest in (shown, caught.value.nearest):
        np.testing.assert_allclose(realized(uq.Inputs(NORMALS, correlation=nearest)), shown, atol=1e-4)


def normal_score_correlation(first, second, value, kind):
    return uq.Inputs([first, second], correlation={(0, 1): value}, correlation_kind=kind).correlation[0, 1]


@pytest.mark.parametrize("value", [-0.3, 0.2, 0.95])
def test_the_closed_forms(value):
    lognormal, uniform = stats.lognorm(0.8), stats.uniform()
    of_ranks = pytest.approx(2 * np.sin(np.pi * value / 6), abs=1e-6)
    assert normal_score_correlation(lognormal, stats.cauchy(), value, "spearman") == of_ranks
    assert normal_score_correlation(uniform, uniform, value, "pearson") == of_ranks
    exact = np.log1p(value * np.expm1(0.64)) / 0.64
    assert normal_score_correlation(lognormal, lognormal, value, "pearson") == pytest.approx(exact, abs=1e-6)
    coin = stats.bernoulli(0.5)
    assert normal_score_correlation(coin, coin, value, "pearson") == pytest.approx(np.sin(np.pi * value / 2), abs=5e-4)


@pytest.mark.parametrize(("kind", "measure"), [("pearson", stats.pearsonr), ("spearman", stats.spearmanr)])
@pytest.mark.parametrize(
    "other", [stats.poisson(1), uq.Choice([9, 1, 2]), stats.gaussian_kde([0, 1, 1.5, 6])], ids=type
)
def test_samples_have_the_correlation_that_was_asked_for(kind, measure, other):
    inputs = uq.Inputs([stats.gamma(2), other], correlation={(0, 1): 0.6}, correlation_kind=kind)
    x = inputs.transform(uq.Sobol().points(2**14, 2, seed=0))
    assert measure(*x.T).statistic == pytest.approx(0.6, abs=(1 - 0.6**2) / 2**7)  # one Monte Carlo error


def test_an_unreachable_pearson_value_is_refused_with_its_range():
    lognormal = stats.lognorm(1)
    with pytest.raises(ValueError, match=rf"range {-np.exp(-1):.3f} to 1\.000"):
        normal_score_correlation(lognormal, lognormal, -0.5, "pearson")
    assert normal_score_correlation(lognormal, lognormal, -0.368, "pearson") == -1


@pytest.mark.parametrize(
    ("other", "words"), [(stats.t(2), "no finite variance"), (uq.Choice(["a", "b"]), "not numbers")]
)
def test_an_input_that_has_no_pearson_correlation_is_refused(other, words):
    with pytest.raises(ValueError, match=f"{words}.*spearman"):
        normal_score_correlation(stats.norm(), other, 0.5, "pearson")


def test_a_valid_matrix_that_no_gaussian_copula_has():
    matrix = 1.5 * np.eye(3) - 0.5
    with pytest.warns(uq.UQWarning, match="differs by 0.017"):
        uq.Inputs(NORMALS, correlation=matrix, correlation_kind="spearman")
    with pytest.raises(ValueError, match="no Gaussian copula") as caught:
        uq.Inputs([stats.lognorm(0.7)] * 3, correlation=matrix, correlation_kind="pearson")
    assert caught.value.nearest[0, 1] == pytest.approx(np.expm1(-0.49 / 2) / np.expm1(0.49), abs=1e-5)
