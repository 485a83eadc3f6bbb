from functools import reduce
from operator import add

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqflow.accumulators.moments import Moments

seeds = st.integers(0, 2**32)
sizes = st.integers(1, 12) | st.integers(250, 1200)
cuts = st.lists(st.floats(0, 1), max_size=5)


def merged(features, cuts):
    """The moments of `(features, samples)`, reduced piece by piece."""
    edges = sorted({int(cut * features.shape[1]) for cut in cuts})
    pieces = [piece for piece in np.split(features, edges, axis=1) if piece.size]
    return reduce(add, [Moments.of(piece[None, None].copy()) for piece in pieces], Moments.empty(1, 1, len(features)))


def scatter(moments):
    return moments.root[0, 0].T @ moments.root[0, 0]


def numpy_scatter(features):
    return np.atleast_2d(np.cov(features, bias=True)) * features.shape[1]


@given(seeds, sizes, st.integers(1, 6), cuts, st.sampled_from([1e-100, 1e-14, 1, 1e100]))
def test_moments_equal_numpys_in_any_cut(seed, n, width, cuts, scale):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(width, width)) @ rng.exponential(size=(width, n))
    moments = merged(scale * features, cuts)
    assert moments.count == [n]
    np.testing.assert_allclose(moments.mean[0, 0] / scale, features.mean(axis=1), atol=1e-12)
    np.testing.assert_allclose(scatter(moments) / scale**2, numpy_scatter(features), atol=1e-11 * n)


@given(seeds, st.integers(100, 1200), cuts)
def test_a_large_offset_costs_only_the_rounding_of_the_data(seed, n, cuts):
    features = 1e9 + np.random.default_rng(seed).normal(size=(2, n))
    np.testing.assert_allclose(scatter(merged(features, cuts)) / n, numpy_scatter(features - 1e9) / n, atol=1e-5)


@given(seeds, st.integers(100, 1200), cuts)
def test_the_difference_of_features_that_agree_to_nine_digits_survives(seed, n, cuts):
    common, own = np.random.default_rng(seed).normal(size=(2, n))
    features = np.array([common, common + 1e-9 * own])
    difference = merged(features, cuts).root[0, 0] @ [-1, 1]
    assert difference @ difference == pytest.approx(n * np.var(features[1] - features[0]), rel=1e-5, abs=0)


@given(seeds, sizes, st.floats(0, 1))
def test_invalid_samples_are_left_out(seed, n, share):
    rng = np.random.default_rng(seed)
    features, valid = 3 + rng.normal(size=(2, n)), rng.random(n) < share
    valid[0] = True
    moments = Moments.of((features * valid)[None, None], valid[None])
    assert moments.count == [valid.sum()]
    np.testing.assert_allclose(scatter(moments), numpy_scatter(features[:, valid]), atol=1e-11 * n)


def test_an_empty_sample_changes_nothing():
    moments = merged(np.random.default_rng(0).normal(size=(2, 9)), [])
    total = moments + Moments.empty(1, 1, 2)
    np.testing.assert_allclose(total.mean, moments.mean)
    np.testing.assert_allclose(scatter(total), scatter(moments))
