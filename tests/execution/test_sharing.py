"""What the slots of a cluster would share, and what a model does to its process, changes no answer."""

import importlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.programs import alive, eventually
from tests.toys import SQUARE, alone, warnings_allowed
from uqflow.introspection import sharing
from uqflow.introspection.reachable import reachable
from uqflow.introspection.sharing import needs_process

pytestmark = warnings_allowed


def assert_undisturbed(function, client, samples=40, **options):
    """The function returns x[0], unless something gets in its way."""
    result = uq.MC(alone(function, **options)).run(samples=samples, seed=1, client=client)
    assert result.value == pytest.approx(uq.MC(alone(lambda x: x[0])).run(samples=samples, seed=1).value, rel=1e-12)
    return result


WORK = np.zeros(1)


def with_a_global_work_array(x):
    WORK[:] = x[0]
    time.sleep(0.005)
    return WORK[0]


class WithAWorkArray:
    of_the_class = np.zeros(1)

    def __call__(self, x):
        self.own = self.of_the_class[0] = WORK[0] = x[0]
        time.sleep(0.005)
        return self.own - self.of_the_class[0] + WORK[0]


def in_a_folder_of_its_own(x):
    home = os.getcwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("deck").write_text(str(x[0]))
        time.sleep(0.005)
        answer = float(Path("deck").read_text())
        os.chdir(home)
    return answer


@pytest.mark.parametrize("solver", [with_a_global_work_array, WithAWorkArray(), in_a_folder_of_its_own])
def test_threads_share_neither_a_models_state_nor_a_working_directory(solver, threads):
    home = os.getcwd()
    assert_undisturbed(solver, threads)
    assert os.getcwd() == home


def test_calls_that_write_one_scratch_file_take_turns(two_workers, tmp_path, capsys):
    def solve(x):
        (tmp_path / "deck").write_text(str(x[0]))
        time.sleep(0.01)
        return float((tmp_path / "deck").read_text())

    assert not assert_undisturbed(solve, two_workers).warnings
    assert f"writes {tmp_path / 'deck'} in several calls" in capsys.readouterr().err


def test_a_program_that_always_writes_the_same_file_is_pointed_out(one_worker, tmp_path):
    def solve(x):
        subprocess.run(f"echo {x[0]} > out", shell=True, cwd=tmp_path)
        return float((tmp_path / "out").read_text())

    assert any("may have read each other's" in text for text in assert_undisturbed(solve, one_worker, 4).warnings)


def test_only_models_that_may_keep_state_out_of_reach_are_given_processes():
    import ctypes

    import matplotlib

    def seeds(x):
        np.random.seed(0)  # noqa: NPY002

    def imports(x):
        import skfem  # noqa: F401

    frozen = stats.norm()
    for function in (with_a_global_work_array, WithAWorkArray(), lambda x: frozen.cdf(x)):
        assert not needs_process(reachable(function), threaded=True)
    for function in (lambda x: ctypes.CDLL("solver.so"), lambda x: matplotlib.rcParams, seeds, imports):
        assert needs_process(reachable(function), threaded=True)
        assert not needs_process(reachable(function), threaded=False)


def test_no_generator_that_a_model_holds_is_replayed(two_workers, tmp_path):
    rng, legacy, plain, frozen = np.random.default_rng(0), np.random.RandomState(0), random.Random(0), stats.norm()

    def make():
        made = np.random.default_rng(0)
        np.random.seed(0)  # noqa: NPY002

        def solve(x):
            held = [rng, legacy, plain, made, np.random, rng.spawn(1)[0]]
            with open(tmp_path / "draws", "a") as log:
                log.write(" ".join(map(str, [os.getpid(), frozen.rvs(), *(one.random() for one in held)])) + "\n")
            time.sleep(0.01)
            return 0

        return solve

    for _ in range(2):
        uq.MC(uq.Hierarchy([uq.Model.from_factory(make, 1)], SQUARE)).run(samples=20, client=two_workers)
    log = np.loadtxt(tmp_path / "draws")
    assert len(set(log[:, 0])) == 2
    assert len(set(log[:, 1:].flat)) == 40 * 7


def test_a_generator_that_only_builds_something_fixed_is_pointed_out(one_worker):
    rng, mesh = np.random.default_rng(0), []

    def solve(x):
        mesh[:] = mesh or [rng.random()]
        return x[0]

    assert any("first call only" in text for text in assert_undisturbed(solve, one_worker).warnings)


POOLED = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

def half(value):
    return value / 2

def solve(x):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        first = pool.apply(half, [float(x[0])])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return first + pool.submit(half, float(x[0])).result()
"""


def test_a_solver_may_start_processes_that_run_its_own_functions(one_worker, tmp_path, monkeypatch):
    (tmp_path / "pooled.py").write_text(POOLED)
    monkeypatch.syspath_prepend(tmp_path)
    assert_undisturbed(importlib.import_module("pooled").solve, one_worker, samples=2)


def test_a_forked_child_is_not_held_to_its_parents_monitor(monkeypatch):
    monkeypatch.setattr(sharing._thread, "monitor", sharing.SharedStateMonitor("solver", threaded=False))
    if (child := os.fork()) == 0:
        os._exit(sharing._thread.monitor is not None)
    assert os.waitpid(child, 0)[1] == 0


def with_an_alarm(x):
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    return x[..., 0]


def test_a_solver_may_need_the_main_thread(one_worker):
    assert_undisturbed(with_an_alarm, one_worker, vectorized=True)
    with pytest.raises(uq.ModelError, match="drop isolate=False"):
        assert_undisturbed(with_an_alarm, one_worker, isolate=False)


@pytest.mark.parametrize("where", [None, "one_worker"])
def test_an_isolated_model_has_one_process_which_ends_with_the_run(where, request):
    client = where and request.getfixturevalue(where)
    model = alone(lambda x: [os.getpid(), threading.current_thread() is threading.main_thread()], isolate=True)
    result = uq.MC(model).run(samples=20, client=client)
    pid = int(result.value[0])
    assert (result.value[1], result.stderr[0]) == (1, 0)
    assert pid not in [os.getpid(), *(client.run(os.getpid).values() if client else ())]
    assert eventually(lambda: not alive(pid))


def test_what_a_model_does_to_its_process_stays_with_the_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case").mkdir()
    errors = np.geterr()

    def make():
        os.chdir("case")
        np.seterr(all="raise")
        return lambda x: x[0] * (Path.cwd().name == "case") * (np.geterr()["under"] == "raise")

    result = uq.MC(uq.Hierarchy([uq.Model.from_factory(make, 1)], SQUARE)).run(samples=40, seed=1, store="runs.uqdb")
    result.save("result.json")
    assert result.value == pytest.approx(uq.MC(alone(lambda x: x[0])).run(samples=40, seed=1).value)
    assert (Path.cwd(), np.geterr(), os.listdir("case")) == (tmp_path, errors, [])


def test_ctrl_c_ends_a_script_with_one_line(monkeypatch, capsys, tmp_path):
    def interrupted(x):
        raise KeyboardInterrupt

    monkeypatch.setattr(sys, "excepthook", sys.__excepthook__)
    with pytest.raises(KeyboardInterrupt) as caught:
        uq.MC(alone(interrupted)).run(samples=4, store=tmp_path / "runs.uqdb")
    sys.excepthook(caught.type, caught.value, caught.tb)
    assert capsys.readouterr().err == "uqflow: interrupted; the finished runs are saved, so run it again to go on\n"
    sys.excepthook(ValueError, ValueError("another error"), None)
    assert "ValueError: another error" in capsys.readouterr().err
