"""Constants, choices, integers, vectors and kernel densities."""

import json
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import uqflow as uq
from uqflow._util.json import plain, rebuilt
from uqflow.problem.portable import PortableInputs

MEASURED = np.random.default_rng(0).gamma(2, size=(2, 40)).cumsum(axis=0)
COVARIANCE = np.array([[4, 1.2, 0], [1.2, 1, -0.3], [0, -0.3, 2]])
EVERY_KIND = uq.Inputs(
    {
        "length": 2.0,
        "material": uq.Choice(["steel", "wood"], p=[0.2, 0.8]),
        "bolts": stats.randint(2, 7),
        "mesh": "fine",
        "thickness": stats.multivariate_normal([1, 2, 3], COVARIANCE),
        "gauge": uq.Choice([10, 2.5, 4]),
        "wind": stats.gaussian_kde(MEASURED),
        "loads": stats.gamma([[1], [2]], scale=[1, 10]),
        "cells": 64,
    }
)


def cube(n, inputs):
    return uq.Sobol().points(n, inputs.dimension, seed=0)


def test_constants_take_no_coordinate_and_vectors_one_for_each_element():
    x = EVERY_KIND.transform(cube(8, EVERY_KIND))
    assert (EVERY_KIND.dimension, len(EVERY_KIND), x.shape) == (12, 9, (8, 15))
    assert (x[:, [0, 3, 14]] == [2, 0, 64]).all()
    assert EVERY_KIND._groups["thickness"] == (2, 3, 4)
    assert "mesh" not in EVERY_KIND._groups
    assert EVERY_KIND._columns[4:7] == ("thickness[0]", "thickness[1]", "thickness[2]")
    assert np.flatnonzero(EVERY_KIND._categorical).tolist() == [1, 3]


@pytest.mark.parametrize("width", range(1, 16))
def test_the_first_numbers_need_only_the_first_coordinates(width):
    u = cube(4, EVERY_KIND)
    part = EVERY_KIND._transform(u[:, : EVERY_KIND._dimension_for(width)].copy())
    np.testing.assert_allclose(part[:, :width], EVERY_KIND.transform(u)[:, :width], rtol=1e-10)


def test_keywords_have_the_types_that_were_declared():
    x = EVERY_KIND.transform(cube(4, EVERY_KIND))
    row, rows = EVERY_KIND._layout.keywords(x[0]), EVERY_KIND._layout.keywords(x)
    assert [type(row[name]) for name in ("length", "material", "bolts", "mesh", "cells")] == [float, str, int, str, int]
    assert (row["thickness"].shape, row["loads"].shape, rows["loads"].shape) == ((3,), (2, 2), (4, 2, 2))
    assert (rows["bolts"].dtype.kind, rows["material"].dtype.kind, rows["mesh"], rows["cells"]) == (
        "i",
        "U",
        "fine",
        64,
    )
    assert list(EVERY_KIND._layout.keywords(x[0, :6])) == ["length", "material", "bolts", "mesh", "thickness"]
    assert EVERY_KIND._layout.keywords(x[0, :6])["thickness"].tolist() == x[0, 4:6].tolist()


@pytest.mark.parametrize(
    "values", [[True, False], [None, "a"], [(1, 2), (3, 4)], [np.sin, np.cos], [2**60, 2**60 + 1], [Path("a"), 1.5]]
)
def test_a_choice_gives_its_values_themselves(values):
    inputs = uq.Inputs({"one": uq.Choice(values)})
    x = inputs.transform([[0.25], [0.75]])
    for chosen in ([inputs._layout.keywords(row)["one"] for row in x], inputs._layout.keywords(x)["one"].tolist()):
        assert sorted(map(repr, chosen)) == sorted(map(repr, values))
    assert (inputs._encoded(inputs._decoded(x)) == x).all()


@pytest.mark.parametrize(
    "choice",
    [
        uq.Choice(["b", "a", "c"], [0.25, 0.75, 0]),
        uq.Choice({"a": 0.75, "b": 0.25}),
        uq.Choice(["b", "a"], pd.Series({"a": 0.75, "b": 0.25})),
        uq.Choice(pd.Series(list("abaa")).value_counts(normalize=True)),
        uq.Choice(pd.Series(list("abaa"))),
        uq.Choice(np.array(["a", "b", "a", "a"])),
        uq.Choice(["a", "a", "a", "b"], [0.249] * 4),
    ],
    ids=repr,
)
def test_a_choice_has_its_probabilities(choice):
    inputs = uq.Inputs({"letter": choice})
    letters = inputs._layout.keywords(inputs.transform(cube(64, inputs)))["letter"]
    assert ((letters == "a").sum(), (letters == "b").sum()) == (48, 16)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("steel",), "list"),
        (({"a", "b"},), "list"),
        (([],), "no values"),
        ((pd.Series({"steel": 8, "wood": 3}),), "labels or the numbers"),
        (([stats.norm(), stats.expon()],), "Mixture"),
        (([1, np.nan],), "NaN"),
        ((["a", "b"], [0.5]), "one probability for each"),
        ((["a", "b"], [1, 3]), "sum to 4"),
        ((["a", "b"], [1.5, -0.5]), "negative"),
        ((["a", "b"], {"a": 0.5, "c": 0.5}), "labels"),
    ],
)
def test_a_bad_choice_is_refused(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        uq.Choice(*arguments)


@pytest.mark.parametrize(
    ("distribution", "kind"),
    [
        (stats.poisson(4), int),
        (stats.bernoulli(0.01), int),
        (stats.Binomial(n=5, p=0.3), int),
        (uq.Empirical([1, 2, 5]), int),
        (uq.Empirical([1] * 50 + [1.5]), float),
        (stats.rv_discrete(values=([1, 2.5], [0.99, 0.01])), float),
        (stats.uniform(1, 2), float),
        (stats.norm(1e20), float),
    ],
)
def test_whole_numbers_arrive_as_int(distribution, kind):
    inputs = uq.Inputs({"n": distribution})
    assert type(inputs._layout.keywords(inputs.transform([0.5]))["n"]) is kind


@pytest.mark.parametrize(
    "vector",
    [
        stats.norm([1, 2, 3], scale=0.5),
        stats.t(df=[3, 4, 5]),
        stats.poisson([1, 20, 3]),
        stats.Normal(mu=[1, 2, 3], sigma=2),
        stats.Uniform(a=0, b=[1, 2, 3]),
        stats.exp(stats.Normal(mu=[1, 2, 3])),
    ],
)
def test_array_parameters_make_a_vector(vector):
    inputs = cloudpickle.loads(cloudpickle.dumps(uq.Inputs({"v": vector})))
    u = cube(8, inputs)
    np.testing.assert_allclose(inputs.transform(u), (getattr(vector, "ppf", None) or vector.icdf)(u), rtol=1e-12)


def test_labelled_parameters_are_matched_by_label():
    means, spreads = pd.Series({"top": 1, "base": 2}), pd.Series({"base": 10, "top": 0.1})
    assert uq.Inputs([stats.norm(means, spreads)]).transform(stats.norm.cdf([1, 1])) == pytest.approx([1.1, 12])
    with pytest.raises(ValueError, match="different labels"):
        uq.Inputs([stats.norm(means, spreads.rename({"top": "tip"}))])


def smooth_field(size):
    places = np.linspace(0, 1, size)
    return np.exp(-np.square(places[:, None] - places))


@pytest.mark.parametrize("covariance", [COVARIANCE, np.ones((3, 3)), np.diag([1.0, 0, 4]), smooth_field(40)])
def test_a_multivariate_normal_has_its_covariance(covariance):
    mean = np.arange(len(covariance))
    inputs = uq.Inputs([stats.multivariate_normal(mean, covariance, allow_singular=True)])
    factor = inputs.transform(stats.norm.cdf(np.eye(inputs.dimension))) - mean
    np.testing.assert_allclose(factor.T @ factor, covariance, atol=1e-6)


@pytest.mark.parametrize("data", [MEASURED[0], np.append(np.linspace(0, 1, 300), 1e3)], ids=["skewed", "outlier"])
def test_the_quantiles_of_a_kernel_density_are_scipys(data):
    kde = stats.gaussian_kde(data, weights=np.linspace(1, 2, len(data)))
    levels = np.array([1e-9, 1e-3, 0.2, 0.5, 0.9, 0.99, 0.999, 1 - 1e-9])
    x = uq.Inputs([kde]).transform(levels[:, None])[:, 0]
    np.testing.assert_allclose([kde.integrate_box_1d(-np.inf, one) for one in x], levels, rtol=1e-4)
    np.testing.assert_allclose([kde.integrate_box_1d(one, np.inf) for one in x], 1 - levels, rtol=1e-4)


def test_a_kernel_density_in_two_dimensions_has_scipys_conditional_distribution():
    kde, levels = stats.gaussian_kde(MEASURED), np.array([[0.1, 0.7], [0.5, 0.01], [0.97, 0.4]])
    for (first, second), level in zip(uq.Inputs([kde]).transform(levels), levels[:, 1], strict=True):
        grid = np.linspace(-20, second, 4001)
        below = integrate.simpson(kde([np.full(len(grid), first), grid]), x=grid)
        assert below / kde.marginal(0)(first)[0] == pytest.approx(level, rel=1e-6)


def test_the_corners_of_the_cube_give_finite_points_of_a_kernel_density():
    x = uq.Inputs([stats.gaussian_kde(MEASURED)]).transform([[0, 0], [1, 0], [0, 1], [1, 1]])
    assert np.isfinite(x).all()


def test_tables_are_read_back_by_name():
    x = EVERY_KIND.transform(cube(4, EVERY_KIND))
    table = pd.DataFrame(EVERY_KIND._decoded(x))
    assert set(table["material"]) == {"steel", "wood"}
    assert table["bolts"].dtype.kind == "i"
    forms = [
        table[table.columns[::-1]].assign(output=1.0),
        table.drop(columns=["length", "mesh", "cells"]),
        table.to_numpy(),
        table.to_records(),
        EVERY_KIND._layout.keywords(x),
        [EVERY_KIND._layout.keywords(row) for row in x],
        x,
    ]
    for form in forms:
        np.testing.assert_array_equal(EVERY_KIND._encoded(form), x)
    np.testing.assert_array_equal(EVERY_KIND._encoded(EVERY_KIND._layout.keywords(x[0])), x[:1])
    bad = {"cannot be 'oak'": table.assign(material="oak"), "cannot be 3": table.assign(length=3)}
    for words, form in (bad | {"no values.*bolts": table.drop(columns="bolts"), "rows of 15": x[:, 1:]}).items():
        with pytest.raises(ValueError, match=words):
            EVERY_KIND._encoded(form)


class Stepped:
    def ppf(self, u):
        return np.floor(3 * u**2)


@pytest.mark.parametrize(
    ("inputs", "error"),
    [
        (EVERY_KIND, 0),
        (uq.Inputs([stats.t(3), stats.poisson(3, loc=1), uq.Empirical([1.5, 2])], correlation=np.ones((3, 3))), 0),
        (uq.Inputs([Stepped(), stats.Binomial(n=9, p=0.3), stats.gaussian_kde(MEASURED[0])]), 0),
        (uq.Inputs([stats.exp(stats.Normal())]), 1e-6),
    ],
    ids=["every kind", "singular", "discrete", "tabulated"],
)
def test_inputs_survive_json(inputs, error):
    text = json.dumps(plain(inputs._portable()), allow_nan=False)
    restored, u = rebuilt(PortableInputs, json.loads(text)).restored(), cube(256, inputs)
    np.testing.assert_allclose(restored.transform(u), inputs.transform(u), rtol=error)
    x = inputs.transform(u[0])
    assert repr(restored._layout.keywords(x)) == repr(inputs._layout.keywords(x))


def test_the_digest_tells_apart_what_the_codes_do_not():
    variants = ["fine", "coarse", uq.Choice(["a", "b"]), uq.Choice(["b", "a"]), stats.gaussian_kde(MEASURED)]
    assert len({uq.Inputs([stats.norm(), one])._digest() for one in variants}) == len(variants)
    assert uq.Inputs([stats.norm([1, 2])])._digest() == b""
