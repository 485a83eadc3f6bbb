"""A store works on a file system whose locks fail, and still takes only one writer."""

import errno
import fcntl
import json
import os
import socket
import subprocess
import sys

import pytest

import uqflow as uq
from tests.programs import answer
from tests.toys import alone, truth
from uqflow.errors import StoreError
from uqflow.store.database import writing
from uqflow.store.reading import read_status


@pytest.fixture(autouse=True, params=[errno.ENOLCK, errno.ENOSYS], ids=errno.errorcode.get)
def _no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "lockf", refuse)


def run(store):
    return uq.MC(alone(truth)).run(samples=200, seed=1, store=store)


def test_a_run_is_saved_and_resumed_and_leaves_one_file(store):
    assert answer(run(store)) == answer(again := run(store)) == answer(run(None))
    assert again.recalled == 200 and list(store.parent.iterdir()) == [store]


def test_a_second_writer_is_refused_and_a_reader_is_not(store):
    run(store)
    with writing(store, create=False) as (_, connection):
        connection.execute("UPDATE runs SET state = 'running'")
        connection.commit()
        with pytest.raises(StoreError, match="in use by another run"):
            run(store)
        assert [one.state for one in read_status(store).runs] == ["running"]
    assert [one.state for one in read_status(store).runs] == ["killed"]


def test_the_claim_of_a_dead_process_lapses_and_one_from_another_machine_is_named(store):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        claim = store.with_name(store.name + "-writer-1")
    claim.write_text(json.dumps({"host": socket.gethostname(), "pid": ended.pid, "started": 0}))
    run(store)
    assert not claim.exists()
    claim.write_text(json.dumps({"host": "node17", "pid": 1, "started": 0}))
    with pytest.raises(StoreError, match=f"no locks.*{claim.name} has ended, delete that file"):
        run(store)
