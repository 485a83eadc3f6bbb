"""What release ccf3ca2 stored keeps opening, whole, and what it left half done is continued."""

import json
import shutil
import warnings

import numpy as np
import pytest

import uqflow as uq
from tests.released.ccf3ca2 import programs
from tests.released.ccf3ca2.record import DATA, fill_in
from tests.released.test_stored_data import assert_holds, finished_runs
from uqflow.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UQWarning")

EXPECTED = json.loads((DATA / "stored.json").read_text())


def assert_agrees(result, released):
    value, stderr = np.reshape(released["numbers"][: 2 * len(result.value)], (2, -1))
    assert np.all(np.abs(result.value - value) <= 4 * np.hypot(result.stderr, stderr))


@pytest.mark.parametrize("state", ["finished", "unfinished"])
def test_a_study_of_few_runs_resumes_with_every_finished_run(state, tmp_path):
    store = DATA / f"few-runs-{state}.uqdb"
    result = programs.few_runs(shutil.copy(store, tmp_path))
    assert 0 < result.recalled == finished_runs(store)
    assert (result.recalled < sum(result.evaluations.values())) == (state == "unfinished")
    assert 29 < result.cost <= 30
    assert_agrees(result, EXPECTED["few runs"])


def test_a_larger_budget_goes_on_from_its_runs(tmp_path):
    store = shutil.copy(DATA / "few-runs-finished.uqdb", tmp_path / "runs.uqdb")
    result = uq.Auto(programs.beams()).run(budget=45, seed=1, store=store)
    assert result.recalled == finished_runs(DATA / "few-runs-finished.uqdb")
    assert 44 < result.cost <= 45 and finished_runs(store) == sum(result.evaluations.values())
    assert_agrees(result, EXPECTED["few runs"])


def test_its_store_is_exported_and_reported_without_an_upgrade(tmp_path):
    released = DATA / "few-runs-finished.uqdb"
    store = shutil.copy(released, tmp_path / "runs.uqdb")
    for command, name in [("status", None), ("export", "runs.npz"), ("report", "page.html")]:
        assert main([command, str(store), *([str(tmp_path / name)] if name else [])]) == 0
    with np.load(tmp_path / "runs.npz") as table:
        assert len(table["outputs"]) == finished_runs(released)
    assert "stress" in (tmp_path / "page.html").read_text()
    assert store.read_bytes() == released.read_bytes()


def test_a_half_finished_folder_asks_only_for_what_it_lacks(tmp_path):
    folder = shutil.copytree(DATA / "by-hand-unfinished", tmp_path / "runs")
    assert json.loads((folder / "requests.json").read_text())["format_version"] == 2
    blank = [line for line in (folder / "runs-002.csv").read_text().splitlines() if line.endswith(",")]
    with pytest.raises(uq.RunsNeeded) as needed:
        programs.by_hand(folder)
    assert needed.value.runs == {"fem": len(blank)} and needed.value.path.name == "runs-002.csv"
    fill_in(needed.value.path)
    result = programs.by_hand(folder)
    assert result.evaluations == EXPECTED["by hand"]["evaluations"]
    assert_agrees(result, EXPECTED["by hand"])


@pytest.mark.parametrize("path", sorted(DATA.glob("saved-*.json")), ids=lambda path: path.stem)
def test_a_saved_outcome_loads_whole(path, tmp_path):
    before, outcome = json.loads(path.read_text()), uq.load(path)
    outcome.save(tmp_path / "again.json")
    del before["format_version"]
    assert_holds(json.loads((tmp_path / "again.json").read_text()), before, path.stem)


@pytest.mark.parametrize("name", ["surrogate", "samples", "strata"])
def test_a_saved_result_answers_as_it_did(name):
    result, expected = uq.load(DATA / f"saved-{name}.json"), EXPECTED[name]
    assert np.ravel(result.surrogate(expected["point"])) == pytest.approx(expected["predicted"], rel=1e-4)
    assert np.ravel(result.estimate("median").value) == pytest.approx(expected["median"], rel=1e-3)


def test_a_saved_result_says_when_other_fits_answer_for_it(monkeypatch):
    monkeypatch.setattr("uqflow.reporting.provenance.FITS", "later")
    result = uq.load(DATA / "saved-surrogate.json")
    with warnings.catch_warnings(action="error"):
        assert result.estimate("quantile(0.9)").value.tolist() == result.statistics[1].value.tolist()
    for question in (lambda: result.cdf(12), lambda: result.surrogate):
        with pytest.warns(uq.UQWarning, match="comes from a new fit"):
            question()
