"""The table and the picture of a comparison."""

import re
from dataclasses import replace

import numpy as np
import pytest

import uqflow as uq
from tests.toys import ladders, warnings_allowed
from uqflow_models import kinked

pytestmark = warnings_allowed

FEW_ROWS = {"estimators": ["mc", "mlmc", "auto"], "samplers": ["random", "sobol"], "seed": 0}


@pytest.fixture(scope="module")
def to_a_tolerance():
    return uq.compare(ladders(), tolerance=1e-3, **FEW_ROWS)


@pytest.fixture(scope="module")
def to_a_budget():
    return uq.compare(kinked(), budget=100, **FEW_ROWS)


def cells(comparison):
    """Those of the heading and of the best row."""
    lines = str(comparison).splitlines()
    return [re.split(r" {2,}", line[3:]) for line in (lines[3], next(one for one in lines if one.startswith("*")))]


def words(comparison):
    return " ".join(str(comparison).split())


def test_every_column_has_a_heading(to_a_tolerance, to_a_budget):
    for comparison, middle in (
        (to_a_budget, ["nominal", "penalty", "contact", "cost", "std. error", "90% range"]),
        (to_a_tolerance, ["cheap runs", "truth runs", "cost", "90% range", "std. error"]),
        (to_a_tolerance.full(), [*to_a_tolerance.models, "cost", "90% range", "std. error"]),
    ):
        heading, best = cells(comparison)
        assert heading == ["estimator", "sampler", *middle, "speed-up"]
        assert len(best) == len(heading)


@pytest.mark.parametrize(
    ("cost", "paid", "speedup", "reason"),
    [
        (900, 200, 2, "only 800 left to pay"),
        (700, 200, 2, "a tie goes to Auto"),
        (700, 200, 0.5, "every output"),
        (1100, 200, 0.5, None),
    ],
)
def test_one_line_says_why_the_winner_is_not_the_lowest(to_a_tolerance, cost, paid, speedup, reason):
    best = replace(to_a_tolerance.best_row, cost=1000, speedup=1)
    other = replace(best, estimator="MLMC", cost=cost, speedup=speedup)
    text = words(replace(to_a_tolerance, rows=[best, other], best_index=0, reused_cost=paid))
    assert ("MLMC with Sobol has a lower cost" in text) == bool(reason)
    assert reason is None or reason in text


def test_a_wide_range_says_how_to_narrow_it(to_a_budget):
    for high, is_wide in ((20, True), (2, False)):
        comparison = replace(to_a_budget, rows=[replace(to_a_budget.best_row, stderr_range=(1, high))], best_index=0)
        assert (".refine()" in words(comparison)) == is_wide
        assert ("--pilot" in words(comparison._for_command_line())) == is_wide


def test_the_picture_has_a_band_for_each_estimator_and_marks_the_goal(to_a_tolerance, to_a_budget):
    for comparison, name, axis, goal in ((to_a_budget, "budget", 0, 100), (to_a_tolerance, "tolerance", 1, 1e-3)):
        ax = comparison.plot()
        assert len(ax.collections) == 4  # with plain Monte Carlo
        (line,) = (line for line in ax.lines if line.get_label() == f"your {name}")
        assert line.get_xydata()[:, axis] == pytest.approx(goal)
    for row, curve, band in zip(to_a_budget.rows, to_a_budget.curves, to_a_budget.bands, strict=True):
        at = np.argmin(np.abs(curve[:, 0] - row.cost))
        assert curve[at, 1] * band[at] == pytest.approx(row.stderr_range)


@pytest.mark.parametrize("collect", [list, tuple, lambda both: dict(zip("ab", both, strict=True))])
def test_several_hierarchies_are_refused_in_words_that_point_to_design_variables(collect):
    with pytest.raises(TypeError, match="design variable"):
        uq.compare(collect([ladders(), ladders()]), budget=1e4)
