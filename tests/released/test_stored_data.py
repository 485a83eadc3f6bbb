"""What release 9f11ca7 stored keeps opening, whole, and what it left half done is continued."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import uqflow as uq
from tests.released import programs
from tests.released.record import figures, fill_in
from uqflow.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
DATA = Path(__file__).parent / "data"
EXPECTED = json.loads((DATA / "stored.json").read_text())
STORES = sorted(path.name for path in DATA.glob("*.uqdb"))


def finished_runs(store):
    """Counted in the released file, by its own schema."""
    with closing(sqlite3.connect(f"{store.as_uri()}?mode=ro", uri=True)) as connection:
        return connection.execute("SELECT SUM(count) FROM outputs").fetchone()[0]


def assert_as_released(outcome, name):
    assert outcome.evaluations == EXPECTED[name]["evaluations"]
    tolerance = {"rtol": 1e-9} if isinstance(outcome, uq.Result) else {"atol": 4 * outcome.total_stderr.max()}
    np.testing.assert_allclose(figures(outcome)["value"], EXPECTED[name]["value"], **tolerance)


@pytest.mark.parametrize("name", STORES)
def test_a_store_resumes_with_every_finished_run(name, tmp_path):
    run = name.partition("-")[0]
    outcome = programs.STORED_RUNS[run](shutil.copy(DATA / name, tmp_path))
    assert_as_released(outcome, run)
    assert 0 < outcome.recalled == finished_runs(DATA / name)
    assert (outcome.recalled < sum(outcome.evaluations.values())) == ("unfinished" in name)


@pytest.mark.parametrize("name", STORES)
def test_a_store_exports_every_finished_run(name, tmp_path):
    assert main(["export", str(shutil.copy(DATA / name, tmp_path)), str(tmp_path / "runs.npz")]) == 0
    with np.load(tmp_path / "runs.npz") as table:
        truth = np.char.find(table["model"], "12") >= 0
        assert len(table["outputs"]) == finished_runs(DATA / name) and truth.any()
        np.testing.assert_allclose(table["outputs"][truth, 0], programs.series(table["inputs"][truth], 12))


@pytest.mark.parametrize("name", [name for name in STORES if "-finished" in name])
def test_a_store_reports_its_outcome(name, tmp_path):
    assert main(["report", str(shutil.copy(DATA / name, tmp_path)), str(tmp_path / "page.html")]) == 0
    assert "deflection" in (tmp_path / "page.html").read_text()


def assert_holds(now, before, place):
    if isinstance(before, dict):
        for key, entry in before.items():
            assert_holds(now[key], entry, f"{place}.{key}")
    elif isinstance(before, list):
        assert len(now) == len(before), place
        for index, (own, entry) in enumerate(zip(now, before, strict=True)):
            assert_holds(own, entry, f"{place}.{index}")
    else:
        assert now == (pytest.approx(before, rel=1e-12) if isinstance(before, float) else before), place


@pytest.mark.parametrize("path", sorted(DATA.glob("saved-*.json")), ids=lambda path: path.stem)
def test_a_saved_outcome_loads_whole(path, tmp_path):
    before, outcome = json.loads(path.read_text()), uq.load(path)
    del before["format_version"], before["non_finite"]
    assert_holds(outcome.to_dict(), before, path.stem)
    outcome.save(tmp_path / "again.json")
    assert str(uq.load(tmp_path / "again.json")) == str(outcome)
    outcome.save(tmp_path / "page.html")


def test_a_finished_folder_of_runs_by_hand_asks_for_nothing(tmp_path):
    assert_as_released(programs.by_hand(shutil.copytree(DATA / "by-hand-finished", tmp_path / "runs")), "by hand")


def test_an_unfinished_folder_asks_only_for_what_it_lacks(tmp_path):
    folder = shutil.copytree(DATA / "by-hand-unfinished", tmp_path / "runs")
    with pytest.raises(uq.RunsNeeded) as needed:
        programs.by_hand(folder)
    assert needed.value.runs == {"fem": 12 - 5}
    fill_in(folder / "runs-001.csv")
    assert_as_released(programs.by_hand(folder), "by hand")
