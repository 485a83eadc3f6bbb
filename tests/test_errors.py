"""A remedy names arguments in Python and flags on the command line."""

import copy
import pickle
import warnings

import pytest

import uqflow as uq
from uqflow._util.json import plain
from uqflow.errors import Failure, Message, ModelError, RunsNeeded, StoreError, for_command_line, option, warn_of
from uqflow_models import normal

REMEDY = "pass " + option("retries") + ", or " + option("on_failure", "skip") + "."
PYTHON, FLAGS = "pass retries=, or on_failure='skip'.", "pass --retries N, or --on-failure skip."


@pytest.mark.parametrize(
    ("message", "python", "flags"),
    [
        (REMEDY, PYTHON, FLAGS),
        (option("second_order", True), "second_order=True", "--second-order"),
        (option("sheet") + option("budget", 40), "sheet=budget=40", "--sheet--budget 40"),
        ("use " + Message("uq.MC", "--estimator mc"), "use uq.MC", "use --estimator mc"),
        ("no option", "no option", "no option"),
    ],
)
def test_a_message_has_both_wordings_wherever_it_travels(message, python, flags):
    for arrived in (message, pickle.loads(pickle.dumps(message)), copy.deepcopy(message)):
        assert (arrived, for_command_line(arrived)) == (python, flags)
    assert type(plain(message)) is str


@pytest.mark.parametrize(
    "error",
    [
        ValueError(REMEDY),
        StoreError(REMEDY),
        RunsNeeded(REMEDY, "t.csv", {}),
        ModelError(Failure("m", (), "?"), REMEDY),
    ],
    ids=lambda error: type(error).__name__,
)
def test_an_error_carries_its_remedy_from_a_worker(error):
    arrived = pickle.loads(pickle.dumps(error))
    assert str(arrived).endswith(PYTHON)
    assert for_command_line(arrived).endswith(FLAGS)


def test_a_warning_carries_its_remedy():
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of([REMEDY])
    assert (str(caught[0].message), for_command_line(caught[0].message)) == (PYTHON, FLAGS)


def test_a_warning_points_at_the_users_line():
    result = uq.MC(normal()).run(samples=100, seed=1)
    with pytest.warns(uq.UQWarning, match="beyond") as caught:
        result.estimate("quantile(0.999999)")
    assert {one.filename for one in caught} == {__file__}


def test_a_models_own_words_are_left_alone():
    error = ModelError(Failure("m", (1.0,), "cannot pass retries= to the solver"), REMEDY)
    assert for_command_line(error) == f"model 'm' failed at input [1.0]: cannot pass retries= to the solver\n{FLAGS}"
