"""`dask scheduler` and `dask worker` as processes of their own, in directories that do not hold the models."""

import ctypes
import json
import logging
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster, get_worker

import uqflow as uq
from tests.programs import PREAMBLE, answer, eventually, python
from tests.toys import Recorder, alone, ladders, truth, warnings_allowed
from uqflow.store.reading import read_status

pytestmark = warnings_allowed

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


class Site:
    def __init__(self, folder, *options, **settings):
        self.folder, self.options, self.processes = folder, options, []
        self.settings = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False", "PYTHONPATH": ""} | settings
        self.file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0")

    def _start(self, role, *options):
        home = self.folder / f"{role}-{len(self.processes)}"
        home.mkdir()
        command = [
            sys.executable,
            "-m",
            "dask",
            role,
            "--scheduler-file",
            self.file,
            *LOOPBACK,
            *self.options,
            *options,
        ]
        with (home / "log").open("w") as log:
            self.processes.append(subprocess.Popen(command, cwd=home, env=os.environ | self.settings, stderr=log))
        return self.processes[-1]

    def worker(self, *options, nanny=False):
        return self._start("worker", "--nthreads", "1", "--nanny" if nanny else "--no-nanny", *options)

    @property
    def address(self):
        assert eventually(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))
        return json.loads(self.file.read_text())["address"]

    def client(self, **options):
        return Client(self.address, set_as_default=False, **options)

    def close(self):
        for process in self.processes:
            children = psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
            for one in (process, *children):
                with suppress(psutil.Error):
                    one.kill()
            process.wait()


@pytest.fixture
def site(tmp_path):
    with closing(Site(tmp_path)) as started:
        yield started


@pytest.fixture
def background():
    pool = ThreadPoolExecutor(1)
    yield pool.submit
    pool.shutdown(wait=False)


def gated(folder):
    """Wraps models so that they log their calls, and so that the workers stall after 300 until a file `go` appears."""
    log, driver = folder / "calls", os.getpid()

    def wrap(function):
        def solve(x):
            if os.getpid() != driver:
                with log.open("a") as file:
                    file.write(".")
                while log.stat().st_size > 300 and not (folder / "go").exists():
                    (folder / f"stalled-{os.getpid()}").touch()
                    time.sleep(0.05)
            return function(x)

        return solve

    return wrap


def test_workers_that_join_leave_and_die_change_no_result(site, background, tmp_path, capsys):
    wrap, table = gated(tmp_path), np.ones(50_000)  # too large to ride along with every task
    method = uq.MLBLUE(ladders(lambda f: wrap(lambda x: table[-1] * f(x)), vectorized=False))
    with site.client() as client:
        running = background(method.run, budget=4e3, seed=1, client=client, progress=True)
        assert eventually(lambda: "waiting for workers" in capsys.readouterr().err)
        for end in (subprocess.Popen.kill, subprocess.Popen.terminate):
            worker = site.worker()
            assert eventually((tmp_path / f"stalled-{worker.pid}").exists)
            end(worker)
        (tmp_path / "go").touch()
        site.worker()
        result = running.result(300)
    assert (answer(result), result.failures) == (answer(method.run(budget=4e3, seed=1)), [])


def test_a_run_resumes_after_the_death_of_its_scheduler(site, background, tmp_path):
    method, store = uq.MFMC(ladders(gated(tmp_path), vectorized=False)), tmp_path / "runs.uqdb"
    worker = site.worker()
    with site.client() as client:
        running = background(method.run, budget=2e4, seed=1, client=client, store=store)
        assert eventually((tmp_path / f"stalled-{worker.pid}").exists)
        site.scheduler.kill()
        assert isinstance(error := running.exception(300), ConnectionError)
    assert "repeat the run" in str(error)
    assert sum(model.evaluations for model in read_status(store).models) >= 160  # the pilot
    result = method.run(budget=2e4, seed=1, store=store)
    assert answer(result) == answer(method.run(budget=2e4, seed=1))
    assert {model.name: model.evaluations for model in read_status(store).models} == result.evaluations


def test_a_model_that_kills_its_worker_loses_only_its_own_points(tmp_path):
    uq.MC(alone(seen := Recorder(truth))).run(samples=60, seed=1)
    exits, faults = seen.inputs[[20, 50], 0]

    def solve(x):
        return os._exit(7) if x[0] == exits else ctypes.string_at(0) if x[0] == faults else truth(x)

    with closing(Site(tmp_path, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")) as site:
        site.worker(nanny=True)
        with site.client() as client:
            result = uq.MC(alone(solve)).run(samples=60, seed=1, client=client, on_failure="skip")
    assert [failure.input[0] for failure in result.failures] == [exits, faults]
    assert "status 7" in result.failures[0].reason and "signal 11" in result.failures[1].reason
    assert result.value == pytest.approx(np.delete(seen.outputs, [20, 50]).mean(), rel=1e-13)


def test_a_model_waits_for_a_worker_with_its_resources(site, background, tmp_path, capsys):
    def hierarchy(coarse):
        models = [uq.Model(coarse, 1), uq.Model(lambda x: os.getpid(), 9, resources={"GPU": 1})]
        return uq.Hierarchy(models, alone(truth).inputs)

    site.worker()
    with site.client() as client:
        client.wait_for_workers(1)
        options = {"samples": [20, 20], "client": client, "store": tmp_path / "runs.uqdb"}
        failing = background(uq.MLMC(hierarchy(lambda x: np.nan)).run, **options)
        assert isinstance(failing.exception(120), uq.ModelError)
        running = background(uq.MLMC(hierarchy(lambda x: 0)).run, progress=True, **options)
        assert eventually(lambda: "waiting for workers with GPU=1" in capsys.readouterr().err)
        equipped = site.worker("--resources", "GPU=1")
        assert running.result(300).value == equipped.pid


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs the openssl program")
def test_a_script_with_neighbours_and_a_timeout_runs_over_tls(tmp_path):
    key, certificate, project = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem"), tmp_path / "project"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    project.mkdir()
    (project / "laws.py").write_text("K = 3")
    (project / "solver.py").write_text(
        "import functools\n@functools.cache\ndef k():\n import laws\n return laws.K\ndef solve(x): return k()"
    )
    script = """
import solver
from distributed import Client
with Client(sys.argv[1]) as client:
    print(uq.MC(uq.Hierarchy([uq.Model(solver.solve, 1, timeout=60)], inputs)).run(samples=20).value)
"""
    (project / "run.py").write_text(PREAMBLE + script)
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": certificate, "TLS__CLIENT__CERT": certificate}
    settings = {
        f"DASK_DISTRIBUTED__COMM__{name}": value for name, value in (settings | {"TLS__CLIENT__KEY": key}).items()
    }
    options = ["--protocol", "tls", "--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
    with closing(Site(tmp_path, *options)) as site:
        site.worker()
        assert site.address.startswith("tls://127.0.0.1:")
        finished = python("run.py", site.address, cwd=project, env=os.environ | settings)
    assert finished.stdout.split() == ["3.0"], finished.stderr


def test_an_adaptive_cluster_grows_from_nothing_with_a_short_target_duration(tmp_path):
    def solve(x):
        (tmp_path / str(get_worker().name)).touch()
        time.sleep(0.1 * (len(list(tmp_path.iterdir())) < 4))
        return x[0]

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, protocol="tcp://", **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=4, target_duration="100ms", interval="200ms", wait_count=50)
        result = uq.MC(alone(solve)).run(samples=1000, seed=1, client=client)
    assert len(list(tmp_path.iterdir())) >= 4
    assert answer(result) == answer(uq.MC(alone(lambda x: x[0])).run(samples=1000, seed=1))
