"""The manual's recipes, as printed, on a real Slurm."""

import os
import re
import runpy
import sys
from pathlib import Path

import pytest

import uqflow as uq
from tests.queues import beside_real_slurm, has_real_slurm

DOCS = Path(__file__).parents[2] / "docs"
BEAM = """
import os
import uqflow as uq
from scipy import stats

def fine(load, length):
    with open("calls.log", "a") as log:
        print(os.environ.get("SLURM_CPUS_PER_TASK"), file=log)
    return load * length**2

inputs = uq.Inputs({"load": stats.norm(10, 1), "length": stats.uniform(1, 1)})
hierarchy = uq.Hierarchy([uq.Model(fine, cost=COST, isolate=False)], inputs)
"""
BY_COMMAND = """
open("job.sh", "w").write("#!/bin/sh\\necho {{load}} > out.txt\\n")
job = uq.Command("sbatch --wait job.sh", 1, templates=["job.sh"], results="out.txt", scratch="runs")
result = uq.MC(uq.Hierarchy([job], inputs)).run(samples=2, store="beam.uqdb")
"""

pytestmark = [
    pytest.mark.skipif(not has_real_slurm(), reason="needs Slurm's daemons, and root's right to make namespaces"),
    pytest.mark.filterwarnings("ignore::uqflow.UQWarning"),
]


def recipe(page, word):
    return next(block for block in re.findall(r"(?s)```\w+\n(.*?)```", (DOCS / page).read_text()) if word in block)


def test_the_recipes_give_the_answers_of_runs_in_this_process(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    again = f"until {recipe('queues.md', '--no-wait').strip()}; do [ $? = 3 ] || exit 1; sleep 2; done"
    cases = {
        "jobs": (5, recipe("queues.md", "uq.Queue("), ""),
        "later": (5, "", again),
        "dask": (50, recipe("clusters.md", "SLURMCluster("), ""),
        "command": (1, BY_COMMAND, ""),
    }
    for name, (cost, python, shell) in cases.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "beam.py").write_text(BEAM.replace("COST", str(cost)))
        (tmp_path / name / "study.py").write_text(f"from beam import *\n{python}")
        (tmp_path / name / "study.sh").write_text(shell or "python study.py")
    together = 'for name; do (cd $name && sh study.sh || echo "$name has failed") & done; wait'
    options = {"cwd": tmp_path, "capture_output": True, "timeout": 300}
    done = beside_real_slurm(["sh", "-c", together, "sh", *cases], tmp_path / "slurm", cpus=16, **options)
    assert not done.returncode and "has failed" not in done.stdout, done.stdout + done.stderr
    assert "Waiting for runs in the queue: 2 of fine" in done.stdout
    for name, budget, cpus in (("jobs", 10, "2"), ("later", 10, "2"), ("dask", 100, "1")):
        monkeypatch.chdir(tmp_path / name)
        assert Path("calls.log").read_text().split() == [cpus] * 2
        estimator = uq.Auto(runpy.run_path("beam.py")["hierarchy"])
        stored = estimator.run(budget=budget, store="beam.uqdb")
        assert (stored.recalled, stored.value) == (2, estimator.run(budget=budget, seed=stored.seed).value)
    assert not [*tmp_path.glob("*/jobs/*"), *tmp_path.glob("*/runs/*")]
