"""What `tell` refuses gets a clear error and loses nothing. What it has already changes nothing."""

import json

import numpy as np
import pandas as pd
import pytest

import uqflow as uq
from tests.toys import SQUARE, alone, warnings_allowed
from uqflow.store.reading import read_outcomes, read_status

pytestmark = warnings_allowed

CURVE = {"peak": 2.0, "curve": np.arange(3.0)}


@pytest.fixture
def study(store):
    return uq.Study(uq.MC(alone(None, name="rig")), store=store, seed=1)


@pytest.fixture
def ids(study):
    """The first has been told."""
    ids = [run.id for run in study.ask(samples=4)]
    study.tell(ids[0], CURVE)
    return ids


@pytest.mark.parametrize(
    ("which", "outputs", "message"),
    [
        ("rabcdefghijkl", CURVE, "no run with the id 'rabcdefghijkl' was asked for"),
        (1, 2.0, "do not fit.* have no names, unlike"),
        (1, [2.0, 0.0, 1.0, 2.0], "have no names, unlike"),
        (1, 10**400, "do not fit"),
        (1, CURVE | {"curve": np.arange(4.0)}, "'curve' has 4 values instead of 3"),
        (1, {"peak": 2.0}, "'curve' is missing"),
        (1, CURVE | {"more": 1}, "an output 'more'"),
        (1, "2.5 MPa", "do not fit"),
        (1, None, "do not fit.* NaN if it failed"),
        (0, CURVE | {"peak": 2.0000001}, r"already has the outputs \[2.0, 0.0, 1.0, 2.0\].* replace=True"),
        (0, np.nan, "already has the outputs.* a failure was not kept"),
    ],
)
def test_a_mistake_is_refused_and_leaves_the_store_as_it_was(study, ids, store, which, outputs, message):
    before = store.read_bytes()
    with pytest.raises(ValueError, match=message):
        study.tell(ids[which] if isinstance(which, int) else which, outputs)
    assert store.read_bytes() == before
    assert [run.id for run in study.ask(samples=4)] == ids[1:]


def test_the_run_in_place_of_its_id_is_refused(study):
    with pytest.raises(TypeError, match=r"takes the \.id"):
        study.tell(study.ask(samples=4)[0], 1.0)


def test_an_id_of_another_store_is_refused(ids, tmp_path):
    other = uq.Study(uq.MC(alone(None, name="rig", version=2)), store=tmp_path / "other.uqdb", seed=1)
    other.ask(samples=4)
    with pytest.raises(ValueError, match="no run with the id"):
        other.tell(ids[1], CURVE)


def test_the_same_again_changes_nothing_in_whatever_order_its_names_come(study, ids, store):
    before = store.read_bytes()
    study.tell(ids[0], CURVE)
    study.tell(ids[0], {"curve": [0, 1, 2], "peak": 2})
    assert store.read_bytes() == before


def test_a_correction_replaces_a_value_and_a_refused_one_keeps_it(study, ids):
    for name in ids[1:]:
        study.tell(name, CURVE)
    with pytest.raises(ValueError, match="do not fit"):
        study.tell(ids[0], 6.0, replace=True)
    assert study.result()["peak"].value == 2
    study.tell(ids[0], CURVE | {"peak": 6.0}, replace=True)
    assert study.result()["peak"].value == 3


def test_a_first_output_of_the_wrong_shape_can_be_corrected(study, ids):
    study.tell(ids[0], 1.0, replace=True)
    for value, name in enumerate(ids[1:], start=2):
        study.tell(name, value)
    assert study.result().value == 2.5


def test_a_first_output_is_held_against_the_declared_names_and_the_other_models():
    cheap = uq.Model(lambda x: pd.Series([1.0, 2.0], [0.5, 1.0]), 1)
    for models, message in [
        ([cheap, uq.Model(None, 9, name="rig")], "2 values instead of 3"),
        ([uq.Model(None, 9, name="rig", outputs=["lift", "drag"])], "outputs= names 2"),
    ]:
        study = uq.Study(uq.MLMC(uq.Hierarchy(models, SQUARE)))
        run = study.ask(samples=[4] * len(models))[0]
        with pytest.raises(ValueError, match=message):
            study.tell(run.id, [1.0, 2.0, 3.0])
        study.tell(run.id, [1.0, 2.0])


@pytest.mark.parametrize("failed", [np.nan, np.float32("inf"), CURVE | {"peak": np.nan}, np.full(7, np.nan)])
def test_nan_is_a_failure_until_outputs_take_its_place(study, ids, failed):
    for name, outputs in zip(ids[1:] + ids[1:2], [failed, CURVE, CURVE | {"peak": 5.0}, failed], strict=True):
        study.tell(name, outputs)
    assert study.ask(samples=4) == []
    with pytest.warns(uq.UQWarning, match="1 evaluation failed"):
        result = study.result()
    assert result["peak"].value == 3 and [failure.model for failure in result.failures] == ["rig"]
    study.tell(ids[1], CURVE | {"peak": 7.0})
    assert study.result()["peak"].value == 4 and not study.result().failures


def test_a_model_that_mostly_fails_ends_the_study(study):
    for number, run in enumerate(study.ask(samples=40)):
        study.tell(run.id, np.nan if number > 2 else number)
    with pytest.raises(uq.ModelError, match=r"failed in 37 of 40.* under the same ids"):
        study.ask(samples=40)


def test_names_are_not_paired_by_position_with_earlier_outputs_that_had_none(study):
    first, second = study.ask(samples=2)
    study.tell(first.id, [1, 100])
    with pytest.raises(ValueError, match="have names, unlike"):
        study.tell(second.id, {"drag": 100, "lift": 1})


@pytest.mark.parametrize("asked", [["lift", "drag"], ["lift"], ["lift", "drag", "moment"]])
def test_outputs_go_by_what_the_model_declares_when_they_are_told(store, asked):
    def study(outputs):
        return uq.Study(uq.MC(alone(None, name="rig", outputs=outputs)), store=store)

    for run in study(asked).ask(samples=3):
        study(["drag", "lift"]).tell(run.id, [100, 1])
    assert study(["drag", "lift"]).ask(samples=3) == []
    assert study(["drag", "lift"]).result()["lift"].value == 1


def test_a_correction_withdraws_the_stored_answer_until_the_study_has_a_new_one(study, store):
    runs = study.ask(samples=2)
    for run in runs:
        study.tell(run.id, 100.0)
    study.result()
    study.tell(runs[0].id, 2.0, replace=True)
    assert not read_outcomes(store) and read_status(store).runs[-1].state == "corrected"
    study.result()
    assert json.loads(read_outcomes(store)[1])["value"] == 51 and read_status(store).runs[-1].state == "finished"
