"""Kill a driver, a job or a worker at a random moment. Is any finished run made twice, and does the answer change?

A run that is made twice has ended before the kill, or just after it, as a program outlives its parent by a moment.
It starts a real Slurm in namespaces of its own, which takes root.

    python -m studies.kills [TRIALS]
"""

from __future__ import annotations

import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from pathlib import Path

import psutil
from scipy import stats

import uqflow as uq
from studies.common import local_client, print_header, print_row
from tests.queues import beside_real_slurm

CASES = {
    "the driver of a Queue": ("queue", "driver"),
    "a job of a Queue": ("queue", "job"),
    "the driver of `sbatch --wait` commands": ("command", "driver"),
    "a Dask worker": ("dask", "worker"),
}
# It logs its start and its end, around a pause.
SCRIPT = """#!/bin/sh
echo start {{load}} >> "$CALLS"; sleep "$PAUSE"
awk 'BEGIN { printf "%.17g", {{load}} * {{length}} ^ 2 }' > out.txt
echo done {{load}} >> "$CALLS"
"""


def drive(way: str, seed: int) -> None:
    """In the trial's directory. The undisturbed `way` runs the same program in this process."""
    Path("job.sh").write_text(SCRIPT)
    command = "sbatch --wait job.sh" if way == "command" else "sh job.sh"
    fine = uq.Command(command, 1, templates=["job.sh"], results="out.txt", scratch="runs", name="fine")
    coarse = uq.Model(lambda x: x[0] * (3 * x[1] - 2), 0.01, name="coarse")
    hierarchy = uq.Hierarchy([coarse, fine], uq.Inputs({"load": stats.norm(10, 1), "length": stats.uniform(1, 1)}))
    os.environ.update(CALLS=os.path.abspath("calls.log"), PAUSE="0" if way == "undisturbed" else "0.6")
    with local_client(2) if way == "dask" else nullcontext() as client:
        if way == "queue":
            client = uq.Queue("slurm", "jobs", models=["fine"], max_jobs=4)
        with ThreadPoolExecutor(4) if way == "command" else nullcontext(client) as client:
            result = uq.Auto(hierarchy).run(budget=10, seed=seed, client=client, store="runs.uqdb", retries=1)
    Path("answer.json").write_text(json.dumps([result.value, result.stderr, result.evaluations]))


def start(folder: Path, way: str, seed: int) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-W", "ignore", "-m", "studies.kills", "drive", way, str(seed)]
    variables = os.environ | {"PYTHONPATH": str(Path(__file__).parent.parent)}
    with (folder / "driver.log").open("a") as log:
        return subprocess.Popen(command, cwd=folder, env=variables, stderr=log)


def strike(victim: str, driver: subprocess.Popen[bytes], folder: Path, rng: random.Random) -> bool:
    """Whether there was one to kill."""
    with suppress(psutil.Error, IndexError, OSError):
        if victim == "job":
            job = rng.choice([file.read_text() for file in folder.glob("jobs/run-*/id")])
            return not subprocess.run(["scancel", job], capture_output=True).returncode
        process = psutil.Process(driver.pid)
        if victim == "worker":
            process = rng.choice([one for one in process.children() if "spawn_main" in " ".join(one.cmdline())])
        process.send_signal(signal.SIGKILL)
        return driver.poll() in (None, -signal.SIGKILL)
    return False


def trial(number: int) -> Counter[str]:
    (way, victim), rng = list(CASES.values())[number % len(CASES)], random.Random(number)
    with tempfile.TemporaryDirectory() as home:
        folder, calm = Path(home, "struck"), Path(home, "calm")
        folder.mkdir()
        calm.mkdir()
        start(calm, "undisturbed", number).wait()
        driver, calls, lines = start(folder, way, number), folder / "calls.log", rng.randrange(16)
        while driver.poll() is None and not (calls.exists() and calls.read_text().count("\n") > lines):
            time.sleep(0.02)
        time.sleep(rng.uniform(0, 0.6))
        before = calls.read_text().splitlines()
        struck = strike(victim, driver, folder, rng)
        if driver.wait():
            time.sleep(rng.uniform(0, 2))
            if victim != "driver" or start(folder, way, number).wait():
                print((folder / "driver.log").read_text(), file=sys.stderr)
                return Counter(trials=1, struck=struck)
        done = [line for line in calls.read_text().splitlines() if line.startswith("done")]
        same = (folder / "answer.json").read_text() == (calm / "answer.json").read_text()
        twice = {line for line in done if done.count(line) > 1}
        return Counter(trials=1, struck=struck, same=same, twice=len(twice & {*before}), late=len(twice - {*before}))


def trials(count: int) -> None:
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(trial, range(count)))
    print_header("killed", "trials", "with a victim", "undisturbed answers", "made twice: ended before", "after")
    for first, name in enumerate(CASES):
        total = sum(found[first :: len(CASES)], Counter())
        print_row(name, *(total[key] for key in ("trials", "struck", "same", "twice", "late")))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["drive", way, seed]:
            drive(way, int(seed))
        case ["inside", count]:
            trials(int(count))
        case given:
            with tempfile.TemporaryDirectory() as state:
                command = [sys.executable, "-m", "studies.kills", "inside", *(given or ["100"])]
                sys.exit(beside_real_slurm(command, state, cpus=16).returncode)
