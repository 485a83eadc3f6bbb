"""A seed gives the points, the values and the errors that it gave in release ccf3ca2."""

import json

import pytest

from tests.released.ccf3ca2 import programs
from tests.released.ccf3ca2.record import DATA, figures

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UQWarning")

SEEDED = json.loads((DATA / "seeded.json").read_text())
OPEN_ENDED = "MLMC, open levels", "MLBLUE, open levels", "Auto, open levels"


def assert_as_released(outcome, expected, rel):
    found = figures(outcome)
    assert found["evaluations"] == expected["evaluations"]
    assert found["numbers"] == pytest.approx(expected["numbers"], rel=rel, abs=1e-9)


@pytest.mark.parametrize("name", [name for name in programs.named_runs() if name not in OPEN_ENDED])
def test_a_named_method(name):
    assert_as_released(programs.named_runs()[name](seed=3), SEEDED[name], rel=1e-6)


def test_a_comparison_makes_the_same_pilot():
    """Its predictions are free to improve."""
    name = "compare, open levels"
    assert figures(programs.automatic_runs()[name](seed=3))["evaluations"] == SEEDED[name]["evaluations"]


@pytest.mark.parametrize("name", OPEN_ENDED)
def test_open_levels_give_the_same_answer_within_its_error(name):
    """The counts follow the estimate of the bias, which is free to improve."""
    result = (programs.named_runs() | programs.automatic_runs())[name](seed=3)
    value, stderr = SEEDED[name]["numbers"][:2]
    assert abs(len(result.models) - len(SEEDED[name]["evaluations"])) <= 1
    assert abs(result.value - value) <= 2 * (stderr + result.stderr) + result.bias
