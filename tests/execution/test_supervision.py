"""A run never waits in silence. The fault study has the cases in which workers really die or fill their memory."""

import json
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client, LocalCluster
from distributed.core import Status

import uqflow as uq
from tests.toys import alone, truth, warnings_allowed
from uqflow.cli import main
from uqflow.cli.commands import connecting
from uqflow.execution import cluster, supervision, worker

pytestmark = warnings_allowed


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(supervision, "PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr(supervision, "GIVE_UP_SECONDS", 0.5)
    monkeypatch.setattr(cluster, "_LOOK_SECONDS", 0.05)


@contextmanager
def local_client(workers):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50, "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **loopback) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize(
    ("workers", "resources", "words"), [(0, None, "workers"), (1, {"GPU": 1}, "workers with GPU=1")]
)
def test_a_local_cluster_without_a_fitting_worker_says_so_and_stops(workers, resources, words, capsys):
    with local_client(workers) as client, pytest.raises(RuntimeError, match=f"for {words}: the cluster has none"):
        uq.MC(alone(truth, resources=resources)).run(samples=4, client=client, progress=False)
    assert capsys.readouterr().err == f"uqflow: waiting for {words}: the cluster has none\n"


def test_a_paused_worker_that_cannot_be_restarted_stops_the_run_with_the_cause(capsys):
    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False
        dask_worker.status = Status.paused

    with local_client(1) as client, pytest.raises(RuntimeError, match=r"paused, since their memory.*repeat the run"):
        client.run(pause)
        uq.MC(alone(truth)).run(samples=4, client=client)
    assert "Dask has paused the worker" in capsys.readouterr().err


def test_an_evaluation_that_outlasts_every_worker_stops_the_run(monkeypatch):
    def losses(supervisor):
        keys = frozenset(supervisor.client.cluster.scheduler.tasks)
        return [supervision.Loss(keys, died=False, moment=moment) for moment in (0, 100, 200)]

    monkeypatch.setattr(supervision.Supervisor, "losses", losses)
    with local_client(0) as client, pytest.raises(RuntimeError, match=r"3 times in a row.*lifetime.*model 'only'"):
        uq.MC(alone(truth)).run(samples=4, client=client)


def test_a_leaking_model_is_moved_to_a_process_before_dask_pauses_its_worker(one_worker):
    def limit(dask_worker, spare=None):
        manager = dask_worker.memory_manager
        before, manager.memory_pause_fraction, manager.memory_spill_fraction = manager.memory_limit, False, False
        manager.memory_limit = spare and dask_worker.monitor.get_process_memory() + spare
        return before

    kept = []

    def solve(x):
        kept.append(np.ones(10**6))
        return x[0]

    one_worker.run(limit, spare=10**8)
    try:
        result = uq.MC(alone(solve)).run(samples=16, seed=1, client=one_worker)
    finally:
        one_worker.run(limit)
    assert result.value == uq.MC(alone(lambda x: x[0])).run(samples=16, seed=1).value
    assert any("filled most of a worker's memory" in warning for warning in result.warnings)


@pytest.mark.parametrize("checked", [False, True], ids=["at the start", "on a worker that joins later"])
def test_workers_on_another_python_are_refused_before_a_model_is_sent(checked, threads, monkeypatch):
    monkeypatch.setitem(supervision._checked, threads, set(threads.nthreads()) if checked else set())
    real, driver = worker.versions(), threading.current_thread()
    for module in (supervision, worker):
        monkeypatch.setattr(
            module, "versions", lambda: real | ({"Python": "3.99"} if threading.current_thread() is driver else {})
        )
    monkeypatch.setattr(worker, "unpack", None)
    with pytest.raises(RuntimeError, match=rf"has Python 3\.{sys.version_info[1]}, but this process has Python 3\.99"):
        uq.MC(alone(truth)).run(samples=4, client=threads)


def test_the_command_line_finds_a_scheduler_by_its_file(one_worker, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(connecting, "_CONNECT_SECONDS", 0)
    command = ["run", "smooth", "--estimator", "mc", "--rtol", "0.1", "--scheduler-file", str(tmp_path / "dask.json")]
    assert main(command) == 2
    assert "dask.json does not exist; start a scheduler" in capsys.readouterr().err
    monkeypatch.undo()
    (tmp_path / "dask.json").write_text(json.dumps({"address": one_worker.scheduler.address}))
    before = one_worker.cluster.scheduler.n_tasks
    assert main(command) == 0
    assert one_worker.cluster.scheduler.n_tasks > before
