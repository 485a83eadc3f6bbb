"""Stratified sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from studies.common import Trials, repeat
from tests.toys import (
    SQUARE,
    Recorder,
    alone,
    assert_covers,
    assert_errors_match,
    assert_honest,
    every_sampler,
    exact,
    first,
    normals,
    total,
    truth,
    warnings_allowed,
)
from uqflow.placement.cells import Grid
from uqflow.placement.strata import StratifiedSampler

LINE = uq.Inputs([stats.uniform()])


def stratified(function, inputs=SQUARE, **options):
    return uq.Stratified(alone(function, inputs, vectorized=True), **options)


def disk(x):
    return 1.0 * (total(x * x) < 1)


@pytest.mark.parametrize("allocation", ["proportional", "neyman"])
def test_a_step_on_two_strata_is_exact(allocation):
    method = stratified(lambda x: np.where(x[:, 0] < 0.5, 1, 0.5), LINE, strata=2, allocation=allocation)
    result = method.run(budget=401, seed=1)
    assert (result.value, result.stderr) == pytest.approx((0.75, 0), abs=1e-15)


def test_the_estimate_and_its_variance_are_sums_over_the_strata():
    function = Recorder(truth)
    result = stratified(function, strata=[3, [0.2]], allocation="proportional").run(samples=600, seed=2)
    x, y = function.inputs, function.outputs
    cells, shares = 2 * (3 * x[:, 0]).astype(int) + (x[:, 1] > 0.2), np.tile([0.2, 0.8], 3) / 3
    np.testing.assert_allclose(np.bincount(cells), 600 * shares, atol=1)
    assert result.value == pytest.approx(sum(p * y[cells == k].mean() for k, p in enumerate(shares)), rel=1e-12)
    variance = sum((p * stats.sem(y[cells == k])) ** 2 for k, p in enumerate(shares))
    assert result.stderr**2 == pytest.approx(variance, rel=2 / 600)


def test_neyman_shares_follow_the_spread():
    """The spreads are as 1 to 9, so the variance falls from (1 + 81)/2 to ((1 + 9)/2)²."""
    function = Recorder(lambda x: np.where(x[:, 0] < 0.5, 1, 9) * (x[:, 1] - 0.5))
    result = stratified(function, strata=[2, 1]).run(budget=40_000, seed=3)
    assert np.mean(function.inputs[:, 0] > 0.5) == pytest.approx(0.9, abs=0.04)
    assert 25 * 0.97 < result.stderr**2 * 40_000 * 12 < 25 * 1.15


@pytest.mark.parametrize("strata", [[[2, 3]], {"x0": [-np.inf, 2, 3, np.inf]}, [2.0, 3.0]])
def test_edges_are_in_the_inputs_units_and_reach_a_rare_tail(strata):
    result = stratified(first, normals(1), strata=strata, statistic="P(>3.2)").run(budget=2000, seed=4)
    assert result.gain > 100
    assert_covers(result, stats.norm.sf(3.2))


@warnings_allowed
def test_a_thin_stratum_that_agrees_by_chance_keeps_an_error_bar():
    method = stratified(first, normals(1), strata=[[2, 3]], statistic="P(>3.2)", allocation="proportional")
    assert Trials.of(repeat(method, range(40), budget=2000), stats.norm.sf(3.2)).covered.all()


@warnings_allowed
@pytest.mark.parametrize("goal", [{"budget": 3000}, {"tolerance": 3e-3}])
@pytest.mark.parametrize("strata", [20, "recursive"])
def test_adapting_to_the_samples_leaves_no_bias(strata, goal):
    results = repeat(stratified(disk, strata=strata), range(30), **goal)
    assert_errors_match([Trials.of(results, np.pi / 4)])
    assert np.median([result.gain for result in results]) > 5


@warnings_allowed
@every_sampler
@pytest.mark.parametrize("strata", [3, [15, 15]])
def test_every_sampler_fills_a_grid(sampler, strata):
    result = stratified(truth, strata=strata, sampler=sampler).run(budget=2000, seed=5)
    assert result.gain > 3
    assert_covers(result, exact())


@warnings_allowed
def test_skipped_failures_leave_the_strata_their_weights():
    method = stratified(lambda x: np.where((x[:, 0] < 0.5) & (x[:, 1] < 0.2), np.nan, x[:, 0]), strata=[4, 1])
    result = method.run(budget=2000, seed=6, on_failure="skip")
    assert result.failures
    assert_covers(result, 0.5)


@given(st.lists(st.floats(0.01, 1), min_size=1, max_size=9), st.integers(0, 300), st.integers(1, 60))
def test_a_samples_cell_depends_on_its_index_alone(sizes, start, n):
    fractions = np.array(sizes) / sum(sizes)
    dealt = StratifiedSampler(base=uq.Random(), cells=Grid({0: np.linspace(0, 1, len(sizes) + 1)}), fractions=fractions)
    np.testing.assert_array_equal(dealt.cells_at(start, n), dealt.cells_at(0, start + n)[start:])
    assert (np.bincount(dealt.cells_at(0, 2 * len(sizes))) == 2).all()


@pytest.mark.parametrize(("strata", "budget"), [(10, 1e5), (4, 1000)])
def test_too_many_cells_are_refused_at_once(strata, budget):
    function = Recorder(total)
    with pytest.raises(ValueError, match="LatinHypercube"):
        stratified(function, normals(8), strata=strata).run(budget=budget)
    assert not function.calls


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"strata": 0}, "at least 1"),
        ({"strata": 2.5}, "whole"),
        ({"strata": [2, 2, 2]}, "3 entries for 2 inputs"),
        ({"strata": [[0.6, 0.3], 1]}, "must rise"),
        ({"strata": [[0.5, 7], 1]}, "lies in"),
        ({"strata": {"z": 2}}, "not an input"),
        ({"strata": "grid"}, "recursive"),
        ({"allocation": "optimal"}, "neyman"),
    ],
)
def test_bad_strata_are_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        stratified(truth, **options)


@warnings_allowed
@pytest.mark.parametrize("strata", [20, "recursive"])
def test_a_tolerance_does_not_stop_before_a_jump_can_be_seen(strata):
    method = stratified(lambda x: x[:, 0] + (x[:, 0] < 0.3137), LINE, strata=strata)
    assert_honest([Trials.of(repeat(method, range(100), tolerance=3e-3), 0.8137)])


@pytest.mark.parametrize("function", [lambda x: 0.1 + (x[:, 0] < 0.5), first])
def test_two_samples_a_stratum_warn_of_a_hidden_jump(function):
    with pytest.warns(uq.UQWarning, match="jump"):
        stratified(function, LINE, strata=100).run(budget=200, seed=7)


@pytest.mark.parametrize(("strata", "cells"), [([0, 0.5, 1], 4), ([0.25], 4), ([3, None], 3), ({1: 5}, 5)])
def test_other_spellings_of_strata(strata, cells):
    assert f" {cells} strata" in stratified(truth, strata=strata).run(budget=500, seed=8).choice
