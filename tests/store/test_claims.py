"""Two nodes share a store, and neither sees the other's locks."""

import json
import os
import socket
import time
from contextlib import contextmanager

import pytest

import uqflow as uq
from tests.toys import alone, truth
from uqflow.store import claims
from uqflow.store.reading import read_status


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    monkeypatch.setattr(claims, "_RENEWAL_SECONDS", 0.02)


def run(store, function=truth):
    return uq.MC(alone(function)).run(samples=20, seed=1, store=store)


@contextmanager
def writer_on_another_node(store):
    """It holds no lock that this process can see."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "gethostname", lambda: "login2")
        with claims.claiming(store):
            patch.undo()
            yield


def leave_claim(store, age):
    claim = store.with_name(store.name + "-writer-1")
    claim.write_text(json.dumps({"host": "login2", "pid": 1, "started": 0, "renewed": True}))
    os.utime(claim, (time.time() - age,) * 2)


def test_no_second_writer_gets_in_and_a_reader_does(store):
    study = uq.Study(uq.MC(alone(truth)), store=store, seed=1)
    wanted = study.ask(samples=5)
    with writer_on_another_node(store):
        for write in (lambda: run(store), lambda: study.tell(wanted[0].id, 1.0)):
            with pytest.raises(OSError, match=r"in use by another run.*login2"):
                write()
        assert read_status(store).pending == {"only": 5}
    assert list(store.parent.iterdir()) == [store]


@pytest.mark.parametrize("age", [1000, claims._LAPSE_SECONDS - 0.3], ids=["long ago", "just now"])
def test_the_claim_of_a_run_that_was_killed_on_another_node_lapses(store, age):
    leave_claim(store, age)
    assert run(store).cost == 20
    assert list(store.parent.iterdir()) == [store]


def test_a_run_whose_claim_was_taken_over_writes_no_more(store):
    def suspended(x, folder=str(store.parent)):
        for name in os.listdir(folder):
            if "-writer-" in name:
                os.unlink(os.path.join(folder, name))
        return x[0]

    with pytest.raises(OSError, match="taken over"):
        run(store, suspended)
    assert read_status(store).models == []
