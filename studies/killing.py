"""For the fault study: runs of the command line whose workers and driver are killed at random moments."""

from __future__ import annotations

import json
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PROBLEM = """
import math, time
from functools import partial
from scipy import stats
import uqflow as uq

def solve(x, level):
    time.sleep(0.004 * 3**level)
    with open(__file__ + ".calls", "a") as calls:
        calls.write(".")
    return math.exp(x[0]) + math.sin(5 * x[1] + level) * 0.3**level

models = [uq.Model(partial(solve, level=level), 3**level) for level in range(3)]
hierarchy = uq.Hierarchy(models, uq.Inputs([stats.uniform()] * 2))
"""
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


class Cluster:
    """A scheduler and workers as processes of their own, in a directory that does not hold the models."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.file = folder, folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0")
        self.workers = [self._worker() for _ in range(2)]

    def _start(self, role: str, *options: str) -> subprocess.Popen:
        command = [sys.executable, "-m", "dask", role, "--scheduler-file", str(self.file), *LOOPBACK, *options]
        return subprocess.Popen(command, cwd=self.folder, **QUIET)

    def _worker(self) -> subprocess.Popen:
        return self._start("worker", "--nthreads", "2", "--no-nanny", "--death-timeout", "60")

    def replace_a_worker(self, chance: random.Random) -> None:
        end(self.workers.pop(chance.randrange(len(self.workers))))
        self.workers.append(self._worker())


def end(process: subprocess.Popen) -> None:
    process.kill()
    process.wait()


@contextmanager
def running_cluster() -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory() as folder:
        cluster = Cluster(Path(folder))
        try:
            yield cluster
        finally:
            for process in (*cluster.workers, cluster.scheduler):
                end(process)


def trial(cluster: Cluster, seed: int, chance: random.Random | None) -> tuple[dict, int, int, int]:
    """The result, the evaluations made, and the workers and drivers killed. `chance=None` kills nothing."""
    with tempfile.TemporaryDirectory() as folder:
        problem, calls = Path(folder, "problem.py"), Path(folder, "problem.py.calls")
        problem.write_text(PROBLEM)
        calls.touch()
        estimator = ("auto", "mlmc", "mfmc", "mlblue")[seed % 4]
        command = [sys.executable, "-m", "uqflow", "run", str(problem), "--budget", "3000", "--estimator", estimator]
        command += [
            "--seed",
            str(seed),
            "--store",
            str(Path(folder, "runs.uqdb")),
            "--scheduler-file",
            str(cluster.file),
            "--json",
        ]
        # Moments are counts of finished evaluations, so that every kill falls inside the run.
        victims = ["driver", "worker", chance.choice(["driver", "worker"])] if chance else []
        events = sorted((chance.randrange(1, 450), victim) for victim in victims if chance)
        driver, killed = subprocess.Popen(command, stdout=subprocess.PIPE), []
        try:
            for moment, victim in events:
                while calls.stat().st_size < moment and driver.poll() is None:
                    time.sleep(0.005)
                if chance is None or driver.poll() is not None:
                    break
                killed.append(victim)
                if victim == "worker":
                    cluster.replace_a_worker(chance)
                else:
                    end(driver)
                    driver = subprocess.Popen(command, stdout=subprocess.PIPE)
            result = json.loads(driver.communicate(timeout=300)[0])
        finally:
            end(driver)
        return result, calls.stat().st_size, killed.count("worker"), killed.count("driver")
