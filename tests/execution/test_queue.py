"""One job for each run, on a mock of the queue."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from scipy import stats

import uqflow as uq
from tests.queues import MockQueue, wait_for
from tests.toys import Recorder, alone, warnings_allowed
from uqflow import cli
from uqflow.execution import jobs
from uqflow.execution.job_folder import JobFolder
from uqflow.problem.external import submitting
from uqflow.store.reading import read_status

pytestmark = warnings_allowed
LOAD = uq.Inputs({"load": stats.norm(10, 1)})


@pytest.fixture(autouse=True)
def queue(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jobs, "_QUEUE_SECONDS", (0.1, 0.1))
    monkeypatch.setattr(jobs, "_GRACE_SECONDS", 0.1)
    mock = MockQueue("queue")
    for name, value in mock.variables.items():
        monkeypatch.setenv(name, value)
    yield mock
    mock.cancel(*mock.listed)


def solver(cost=1, **options):
    return uq.Command('echo {{load}} >> "$QUEUE/../calls.log"; echo {{load}}', cost, shell=True, name="fine", **options)


def calls():
    return Path("calls.log").read_text().split() if Path("calls.log").exists() else []


def run(model, client, samples=2, **options):
    return uq.MC(uq.Hierarchy([model], LOAD)).run(samples=samples, seed=1, store="s.uqdb", client=client, **options)


def undisturbed(samples=2):
    return uq.MC(uq.Hierarchy([uq.Model(lambda x: x[0], 1)], LOAD)).run(samples=samples, seed=1).value


def meanwhile(condition, action):
    threading.Thread(target=lambda: (wait_for(condition), action()), daemon=True).start()


@pytest.mark.parametrize("system", ["slurm", "pbs"])
def test_submit_now_and_collect_later(system, queue, capsys):
    client = uq.Queue(system, "jobs", "--time=5", models={"fine": "--mem=1G"}, max_jobs=2, wait=False)
    queue.hold.touch()
    for _ in range(2):
        with pytest.raises(uq.RunsNeeded, match=r"3 of fine\. Of those, 2 are submitted") as raised:
            run(solver(), client, 3)
    assert (raised.value.runs, len(queue.submitted)) == ({"fine": 3}, 2)
    assert queue.flags("1000")[-3:] == ["--time=5", "--mem=1G", "job.sh"]
    queue.hold.unlink()
    wait_for(lambda: not queue.listed)
    queue.hold.touch()
    with pytest.raises(uq.RunsNeeded, match=f"(?s)1 of fine.*answer so far is {int(undisturbed())}.* ± "):
        run(solver(), client, 3)
    assert cli.main(["status", "s.uqdb"]) == 0
    assert "queue: 1 of fine" in capsys.readouterr().out
    assert "±" in read_status("s.uqdb").runs[-1].progress["estimate"]
    queue.hold.unlink()
    wait_for(lambda: not queue.listed)
    assert run(solver(), client, 3).value == undisturbed(3)
    assert len(calls()) == len(queue.submitted) == 3
    assert not os.listdir("jobs") and not read_status("s.uqdb").pending


def test_the_wait_is_neither_cost_nor_timeout_and_other_models_run_here(queue):
    coarse = uq.Model(Recorder(lambda x: x[0]), name="coarse")
    queue.hold.touch()
    queue.down.touch()
    meanwhile(lambda: queue.submitted, threading.Timer(1.5, queue.hold.unlink).start)
    estimator = uq.MLMC(uq.Hierarchy([coarse, solver(None, timeout=1.4)], LOAD))
    result = estimator.run(samples=[4, 2], store="s.uqdb", client=uq.Queue("slurm", "jobs", models=["fine"]))
    assert result.cost < 1.4 and not result.failures
    assert (coarse.function.count, len(queue.submitted)) == (6, 2)


def test_a_job_that_is_refused_or_lost_is_named_and_never_skipped(queue):
    with pytest.raises(RuntimeError, match=r"(?s)refused a job of model 'fine'.*job\.sh.*invalid partition"):
        run(solver(), uq.Queue("slurm", "jobs", "--partition=absent"))
    client = uq.Queue("slurm", "jobs")
    queue.hold.touch()
    meanwhile(lambda: len(queue.submitted) == 2, lambda: queue.cancel("1000"))
    with pytest.raises(RuntimeError, match=r"(?s)job 1000 of model 'fine' has left the queue.*failed-1000"):
        run(solver(), client, on_failure="skip")
    meanwhile(lambda: len(queue.submitted) == 3, lambda: (queue.cancel("1002"), queue.hold.unlink()))
    assert run(solver(), client, retries=1).value == undisturbed()
    assert (len(calls()), len(queue.submitted)) == (2, 4)


def test_a_crash_of_a_function_is_a_failure_with_its_job_and_its_log():
    def crashing(x):
        print("the mesh is tangled", flush=True)
        os._exit(3)

    with pytest.raises(uq.ModelError, match=r"(?s)crashed.*job 1000.*run\.log ends with:\s+the mesh is tangled"):
        run(uq.Model(crashing, 1), uq.Queue("slurm", "jobs", max_jobs=1))


def test_a_run_that_was_submitted_twice_is_made_once(queue, monkeypatch):
    queue.hold.touch()
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(JobFolder, "note_id", lambda *_: sys.exit())
        run(solver(), uq.Queue("slurm", "jobs"))
    meanwhile(lambda: len(queue.submitted) == 3, queue.hold.unlink)
    assert run(solver(), uq.Queue("slurm", "jobs")).value == undisturbed()
    assert len(calls()) == 2


def test_another_store_does_not_collect_these_jobs(queue):
    queue.hold.touch()
    for _ in range(2):
        with pytest.raises(uq.RunsNeeded):
            run(solver(), uq.Queue("slurm", "jobs", wait=False))
        os.unlink("s.uqdb")
    assert len(queue.submitted) == 4


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: uq.Queue("lsf", "jobs"), "'slurm' or 'pbs'"),
        (lambda: uq.Queue("slurm", "jobs", {"mem": "1G"}), "flags in one string"),
        (lambda: uq.Queue("slurm", "jobs", "mem=1G"), "own flags"),
        (lambda: run(solver(), uq.Queue("slurm", "jobs", models=["fnie"])), "'fnie'.*'fine'"),
        (lambda: uq.MC(alone(sum)).run(samples=2, client=uq.Queue("slurm", "jobs")), "need a store"),
    ],
)
def test_a_bad_queue_is_refused(make, words, queue):
    with pytest.raises((ValueError, TypeError), match=words):
        make()
    assert not queue.submitted


def test_a_flag_of_a_queue_needs_one(capsys):
    assert cli.main(["run", "smooth", "--budget", "100", "--no-wait"]) == 2
    assert "add --queue" in capsys.readouterr().err


SUBMITTING = """
import uqflow as uq
from scipy import stats
def level(name, cost):
    options = dict(templates=["job.sh"], constants={"level": name}, results="out.txt", scratch="runs", name=name)
    return uq.Command("sbatch --wait job.sh", cost, **options)
hierarchy = uq.Hierarchy([level("coarse", 1), level("fine", 10)], uq.Inputs({"load": stats.norm(10, 1)}))
def study():
    return uq.MLMC(hierarchy).run(samples=[2, 2], seed=1, store="s.uqdb")
"""


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_a_commands_own_job_is_rejoined_and_the_run_before_it_is_kept(ending, queue):
    """The fine job has written half of its result by the time that its driver ends."""
    Path("job.sh").write_text(
        f"printf 1 > out.txt; echo {{{{level}}}} >> {Path('calls.log').absolute()}\n"
        f"while [ {{{{level}}}} = fine -a ! -e {Path('go').absolute()} ]; do sleep 0.05; done\n"
        "echo {{load}} > out.txt\n"
    )
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen([sys.executable, "-c", f"{start}\n{SUBMITTING}study()"], stderr=subprocess.DEVNULL) as driver:
        wait_for(lambda: "fine" in calls())
        driver.send_signal(ending)
    assert [(one.name, one.evaluations) for one in read_status("s.uqdb").models] == [("coarse", 1)]
    threading.Timer(0.5, Path("go").touch).start()
    exec(SUBMITTING, names := {})
    result = names["study"]()
    assert len(calls()) == sum(result.evaluations.values()) == 6
    plain = uq.Hierarchy([uq.Model(lambda x: x[0], cost, name=str(cost)) for cost in (1, 10)], LOAD)
    assert result.value == uq.MLMC(plain).run(samples=[2, 2], seed=1).value
    assert not os.listdir("runs")


def test_a_commands_job_is_cancelled_at_its_timeout(queue):
    Path("job.sh").write_text("sleep 100; echo {{load}}")
    model = uq.Command("sbatch --wait job.sh", 1, templates=["job.sh"], scratch="runs", timeout=1)
    with pytest.raises(uq.ModelError, match="job 1000 was cancelled at its timeout"):
        run(model, None)
    assert not queue.listed


def test_a_job_whose_waiter_was_killed_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr(submitting, "_LAPSE_SECONDS", 0.1)
    for name in (submitting._BEGUN, submitting._WAITING):
        (tmp_path / name).touch()
    with pytest.raises(RuntimeError, match="may be incomplete"):
        submitting.rejoin(tmp_path, None)
