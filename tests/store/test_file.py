"""Whatever is wrong with the file, the message is clear and the data stay as they were."""

import pickle
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import uqflow as uq
from tests.programs import PREAMBLE, answer, python
from tests.toys import Recorder, alone, truth
from uqflow.cli import main
from uqflow.errors import StoreError
from uqflow.store.reading import read_status


def run(store, function=truth, samples=400):
    return uq.MC(alone(function)).run(samples=samples, seed=1, store=store)


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def foreign_database(path):
    path.unlink()
    execute(path, "CREATE TABLE runs (name)")


FAULTS = {
    "text": (lambda path: path.write_text("load,stress\n1,2\n"), "not a uqflow store"),
    "one byte": (lambda path: path.write_text("\n"), "not a uqflow store"),
    "pickle": (lambda path: path.write_bytes(pickle.dumps(list(range(999)))), "not a uqflow store"),
    "database": (foreign_database, "not a uqflow store"),
    "newer": (lambda path: execute(path, "PRAGMA user_version = 99"), "Upgrade uqflow"),
    "half": (lambda path: path.write_bytes(path.read_bytes()[:20480]), "damaged"),
    "last bytes": (lambda path: path.write_bytes(path.read_bytes()[:-9]), "damaged"),
}


@pytest.mark.parametrize(("spoil", "message"), FAULTS.values(), ids=FAULTS)
def test_an_unusable_file_is_refused_and_left_alone(spoil, message, store, capsys):
    run(store)
    spoil(store)
    before = store.read_bytes()
    with pytest.raises(StoreError, match=message):
        run(store, model := Recorder(truth))
    for command in (["status", store], ["export", store], ["adopt", store, "only"]):
        assert main(list(map(str, command))) != 0
        assert message in capsys.readouterr().err
    assert (model.count, store.read_bytes(), list(store.parent.iterdir())) == (0, before, [store])


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
def test_a_damaged_byte_never_changes_the_answer(store):
    expected, refused = run(store, samples=40), 0
    intact = np.frombuffer(store.read_bytes(), dtype=np.uint8)
    pages = intact.reshape(-1, 4096)
    # Every page that holds anything keeps its header at the start and its rows at the end.
    for place in np.flatnonzero(pages * (np.abs(np.arange(4096) - 1950) > 1900))[::13]:
        damaged = intact.copy()
        damaged[place] ^= 0x11
        store.write_bytes(damaged.tobytes())
        try:
            assert answer(run(store, samples=40)) == answer(expected), place
        except StoreError:
            refused += 1
    assert refused > 10


def test_a_full_disk_keeps_what_was_saved(store, tmp_path):
    (tmp_path / "run.py").write_text(
        PREAMBLE
        + """
import resource
model = uq.Model(lambda x: x[:, 0], 1, vectorized=True, name="only")
method, unlimited = uq.MC(uq.Hierarchy([model], inputs)), resource.getrlimit(resource.RLIMIT_FSIZE)
method.run(samples=1000, store="runs.uqdb", seed=1)
for name, limit in [("runs.uqdb", 200_000), ("new.uqdb", 5000)]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, unlimited[1]))
    try:
        method.run(samples=50_000, store=name, seed=1)
    except OSError as error:
        print(error)
    resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
    print(method.run(samples=50_000, store=name, seed=1).value == method.run(samples=50_000, seed=1).value)
"""
    )
    lines = python("run.py", cwd=tmp_path).stdout.splitlines()
    assert ["disk is probably full" in line for line in lines[::2]] == [True, True]
    assert lines[1::2] == ["True", "True"]
    assert read_status(store).models[0].evaluations == 50_000
    assert read_status(store).runs[0].state == "finished"


def test_a_second_writer_is_refused_and_a_reader_is_not(store):
    seen = []

    def intruding(x):
        seen.append(None)
        if len(seen) == 100:
            with pytest.raises(StoreError, match="in use by another run"):
                run(store)
            # The refusal must not have cost this process its lock.
            other = python("-m", "uqflow", "run", "darcy", "--budget=1e4", "--workers=0", "--store", store)
            seen.append((other.stderr, python("-m", "uqflow", "status", store).stdout, read_status(store)))
        return truth(x)

    assert answer(run(store, intruding, 5000)) == answer(run(None, samples=5000))
    refusal, shown, status = seen[100]
    assert "in use by another run" in refusal
    assert "running" in shown
    assert [one.state for one in status.runs] == ["running"]
    assert 0 < status.models[0].evaluations < 100
    assert status.runs[0].progress["models"][0][2] > status.models[0].evaluations


def test_the_store_is_one_file_without_a_write_ahead_log(store):
    run(store)
    assert execute(store, "PRAGMA journal_mode = WAL") == [("wal",)]
    run(store)
    assert execute(store, "PRAGMA journal_mode") == [("delete",)]
    assert list(store.parent.iterdir()) == [store]


def test_nothing_is_unpickled(store, monkeypatch):
    first = run(store)
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.delattr(pickle, name)
    assert answer(run(store)) == answer(first)
    assert main(["export", str(store), str(store.with_suffix(".npz"))]) == 0


@pytest.mark.parametrize("name", ["a b?c#d%20.uqdb", "größe", ":memory:"])
def test_any_file_name_serves(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(name)
    assert list(Path().iterdir()) == [Path(name)]
    assert read_status(name).models[0].evaluations == 400


@pytest.mark.parametrize(("name", "message"), [(".", "is a directory"), ("no/runs.uqdb", "does not exist")])
def test_a_bad_path_is_refused(name, message, tmp_path):
    with pytest.raises(StoreError, match=message):
        run(tmp_path / name)
