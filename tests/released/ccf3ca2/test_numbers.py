"""A seed gives the points, the values and the errors that it gave in release ccf3ca2."""

import json

import pytest

from tests.released.ccf3ca2 import programs
from tests.released.ccf3ca2.record import DATA, figures

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UQWarning")

SEEDED = json.loads((DATA / "seeded.json").read_text())


def assert_as_released(outcome, expected, rel):
    found = figures(outcome)
    assert found["evaluations"] == expected["evaluations"]
    assert found["numbers"] == pytest.approx(expected["numbers"], rel=rel, abs=1e-9)


@pytest.mark.parametrize("name", programs.named_runs())
def test_a_named_method(name):
    assert_as_released(programs.named_runs()[name](seed=3), SEEDED[name], rel=1e-6)


def test_a_comparison_makes_the_same_pilot():
    """Its predictions are free to improve."""
    name = "compare, open levels"
    assert figures(programs.automatic_runs()[name](seed=3))["evaluations"] == SEEDED[name]["evaluations"]


def test_an_automatic_method_that_samples():
    """Auto's points through surrogates are not promised. `test_files` holds it to what is: that paid runs count."""
    name = "Auto, open levels"
    assert_as_released(programs.automatic_runs()[name](seed=3), SEEDED[name], rel=1e-3)
