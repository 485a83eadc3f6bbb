"""A store written by an earlier uqflow, under any Python, still opens, exports and resumes."""

import json
import os
import shutil
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tests.programs import python
from tests.store.data import format_1, format_2, format_3
from tests.store.users_files import no_notice
from uqflow import UQWarning
from uqflow.cli import main
from uqflow.reporting.saving import from_json
from uqflow.store.database import writing
from uqflow.store.reading import read_outcomes, read_status

KEPT = Path(__file__).parent / "data" / "format-1.uqdb"


def test_the_kept_store_opens_and_exports(store):
    shutil.copy(KEPT, store)
    status = read_status(store)
    assert [run.state for run in status.runs] == ["finished"] * 2
    assert [model.evaluations + model.failures for model in status.models] == [192, 128, 64]
    assert main(["export", str(store), str(store.with_suffix(".npz"))]) == 0
    with np.load(store.with_suffix(".npz")) as table:
        full = table["model"] == "full"
        assert full.sum() == status.models[2].evaluations < 64
        np.testing.assert_allclose(table["outputs"][full], list(map(format_1.Beam(12), table["inputs"][full])))


def test_the_kept_store_resumes_without_an_evaluation(store):
    shutil.copy(KEPT, store)
    with warnings.catch_warnings(action="ignore"):
        results = format_1.run(store)
    assert read_status(store).models == read_status(KEPT).models
    assert [result.value[0] for result in results] == pytest.approx([1.2248402904263935, 1.1766386406371225], rel=1e-12)


def test_the_kept_store_holds_outcomes_that_load(store):
    shutil.copy(KEPT, store)
    result = from_json(read_outcomes(store, 1)[1], "run 1")
    assert result.value[0] == pytest.approx(1.2248402904263935, rel=1e-12)
    assert result.outputs == ("deflection", "weight")


def version_of(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_readers_leave_format_1_as_it_is_also_where_they_cannot_write(store, monkeypatch):
    shutil.copy(KEPT, store)
    for writable in (True, False):
        monkeypatch.setattr(os, "access", lambda *_, answer=writable, **__: answer)
        for command in ("status", "export"):
            assert main([command, str(store)]) == 0
        assert read_outcomes(store) and store.read_bytes() == KEPT.read_bytes()


def test_a_kill_during_the_upgrade_leaves_format_1_whole(store):
    shutil.copy(KEPT, store)
    script = f"""
import os, sqlite3
from uqflow.store import schema
connection = sqlite3.connect({str(store)!r})
connection.execute("PRAGMA cache_size = 1")  # so that half-made changes reach the file
schema._place_by_position = lambda _: os._exit(9)
schema.upgrade(connection, 1)
"""
    assert python("-c", script).returncode == 9
    assert store.with_name(store.name + "-journal").exists()
    assert read_status(store).models == read_status(KEPT).models and version_of(store) == 1
    with warnings.catch_warnings(action="ignore"):
        assert [result.recalled for result in format_1.run(store)] == [192, 192]
    assert version_of(store) == 3


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
def test_a_store_and_a_folder_of_format_2_resume(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(KEPT.with_name("format-2"), tmp_path / "moved"))
    for with_rough, weight in [(False, 5.024994306643922), (True, 5.024994306643922)]:
        with no_notice():
            result = format_2.run(with_rough=with_rough)
        assert result.recalled == sum(result.evaluations.values())
        assert result["weight"].value == pytest.approx(weight, rel=1e-12) and result["sag"].value.shape == (2,)
    Path("factor.txt").write_text("1.6")
    with pytest.warns(UQWarning, match="data of model 'formula' has changed"):
        format_2.run(with_rough=False)


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
def test_a_study_of_format_3_takes_the_runs_that_were_pending(store):
    study = format_3.study(shutil.copy(format_3.FOLDER / "runs.uqdb", store))
    queued = json.loads((format_3.FOLDER / "queued.json").read_text())
    assert read_status(store).pending == {"fem": len(queued)} and not study.result().converged
    for name, inputs in queued.items():
        study.tell(name, format_3.beam(**inputs))
    assert not read_status(store).pending
    assert study.result().evaluations["fem"] == 8 + 2 + len(queued) and len(study.result().failures) == 1


@pytest.mark.parametrize(
    ("released", "kinds"),
    [
        ("data/indices-finished.uqdb", {"sample", "mixed"}),
        ("ccf3ca2/data/few-runs-finished.uqdb", {"sample", "chosen"}),
    ],
)
def test_an_upgrade_tells_the_kinds_of_the_earlier_streams(store, released, kinds):
    with writing(shutil.copy(KEPT.parents[2] / "released" / released, store), create=False) as (_, connection):
        assert {kind for (kind,) in connection.execute("SELECT kind FROM streams")} == kinds
