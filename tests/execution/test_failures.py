"""What counts as a failure, and what the policies do with one."""

import ctypes
import os
import subprocess
import sys
import threading
import time
from collections import Counter

import numpy as np
import pytest

import uqflow as uq
from tests.programs import PREAMBLE, alive, answer, eventually
from tests.toys import SQUARE, Recorder, alone, truth, warnings_allowed
from uqflow.store.reading import read_status

pytestmark = warnings_allowed
either_form = pytest.mark.parametrize("vectorized", [False, True], ids=["scalar", "vectorized"])


@pytest.fixture(params=["here", "on a worker"])
def client(request):
    return None if request.param == "here" else request.getfixturevalue("one_worker")


def points(samples):
    uq.MC(alone(model := Recorder(truth))).run(samples=samples, seed=1)
    return model.inputs


def failing_at(bad, fault):
    def solve(x):
        hit = x[..., 0] == bad[0]
        return np.where(hit, fault() if hit.any() else 0, truth(x))

    return solve


def assert_loses_one_point(fault, reason, client, samples=40, **options):
    every = points(samples)
    model = alone(failing_at(bad := every[samples - 3], fault), cost=2, **options)
    with pytest.warns(uq.UQWarning, match="bias"):
        result = uq.MC(model).run(samples=samples, seed=1, on_failure="skip", client=client)
    assert [(failure.model, failure.input) for failure in result.failures] == [("only", tuple(bad))]
    assert reason in result.failures[0].reason
    assert result.value == pytest.approx(truth(np.delete(every, -3, axis=0)).mean(), rel=1e-13)
    assert result.cost == 2 * samples


@either_form
@pytest.mark.parametrize(
    ("fault", "reason"),
    [(lambda: 1 / 0, "ZeroDivision"), (lambda: np.nan, "NaN"), (lambda: -np.inf, "infinity"), (sys.exit, "sys.exit")],
)
def test_a_bad_point_costs_only_that_point(fault, reason, vectorized, client):
    assert_loses_one_point(fault, reason, client, samples=500, vectorized=vectorized)


def hold_the_interpreter():
    ctypes.PyDLL(None).sleep(1000)


@either_form
def test_a_timeout_stops_compiled_code(vectorized, client):
    assert_loses_one_point(hold_the_interpreter, "timed out", client, samples=4, vectorized=vectorized, timeout=1)


@pytest.mark.parametrize(
    ("fault", "reason"), [(lambda: os._exit(3), "status 3"), (lambda: ctypes.string_at(0), "signal 11")]
)
def test_a_model_with_a_timeout_may_crash_without_a_cluster(fault, reason):
    assert_loses_one_point(fault, reason, None, timeout=60)


def test_a_timeout_stops_grandchildren_and_orphans(client, tmp_path):
    def spawn():
        script = "sleep 1000 & echo $! > pids; (setsid sleep 1000 & echo $! >> pids); echo $$ $PPID >> pids; wait"
        subprocess.run(script, shell=True, cwd=tmp_path)

    with pytest.raises(uq.ModelError, match="timed out"):
        uq.MC(alone(failing_at(points(4)[0], spawn), timeout=2)).run(samples=4, seed=1, client=client)
    pids = list(map(int, (tmp_path / "pids").read_text().split()))
    assert len(pids) == 4
    assert not any(map(alive, pids))


def test_an_evaluation_ends_with_a_driver_that_is_killed(tmp_path):
    script = """
import ctypes, subprocess

def solve(x):
    with open("starting", "w") as file:
        print(os.getpid(), subprocess.Popen(["sleep", "1000"]).pid, file=file)
    os.rename("starting", "pids")
    ctypes.PyDLL(None).sleep(1000)

uq.MC(uq.Hierarchy([uq.Model(solve, 1, timeout=1000)], inputs)).run(samples=4)
"""
    with subprocess.Popen([sys.executable, "-c", PREAMBLE + script], cwd=tmp_path) as driver:
        eventually((tmp_path / "pids").exists)
        driver.kill()
    assert eventually(lambda: not any(alive(int(pid)) for pid in (tmp_path / "pids").read_text().split()))


def test_a_vectorized_call_that_is_only_too_large_for_its_timeout_is_split():
    def solve(x):
        time.sleep(1000 * (len(x) > 20))
        return truth(x)

    result = uq.MC(alone(solve, vectorized=True, timeout=1)).run(samples=32, seed=1)
    assert result.value == pytest.approx(truth(points(32)).mean(), rel=1e-13)


def test_a_model_with_a_timeout_that_cannot_be_sent_is_named():
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"'only' has a timeout.*inside the function"):
        uq.MC(alone(lambda x: lock.locked(), timeout=9)).run(samples=4)


@either_form
@pytest.mark.parametrize("retries", [1, 2])
def test_retries_rerun_the_same_point_with_the_same_random_numbers(retries, vectorized):
    attempts = Counter()

    def flaky(x, rng):
        attempts[key := (x.flat[0], rng.random())] += 1
        return truth(x) * (np.nan if key[0] > 0.8 and attempts[key] <= 2 else 1)

    method = uq.MC(alone(flaky, stochastic=True, vectorized=vectorized))
    result = method.run(samples=100, seed=1, retries=retries, on_failure="skip")
    assert attempts == {key: 1 + retries * (key[0] > 0.8) for key in attempts}
    assert len(attempts) == 100
    assert len(result.failures) == (retries < 2) * (points(100)[:, 0] > 0.8).sum()


@either_form
def test_raising_saves_all_that_finished(vectorized, client, tmp_path):
    log, store, bad = tmp_path / "log", tmp_path / "runs.uqdb", points(300)[200]

    def solve(x):
        if (x[..., 0] == bad[0]).any():
            raise ArithmeticError("diverged")
        with log.open("a") as file:
            file.write("." * len(np.atleast_2d(x)))
        return truth(x)

    with pytest.raises(uq.ModelError, match="diverged") as caught:
        uq.MC(alone(solve, vectorized=vectorized)).run(samples=300, seed=1, client=client, store=store)
    assert caught.value.input == tuple(bad)
    assert read_status(store).models[0].evaluations == len(log.read_text()) >= 200


def test_a_skipped_sample_leaves_its_whole_group():
    coarse, fine = Recorder(lambda x: 100 * x[0]), Recorder(lambda x: np.nan if x[0] > 0.8 else 100 * x[0] + 1)
    hierarchy = uq.Hierarchy([uq.Model(coarse, 1, name="coarse"), uq.Model(fine, 9, name="fine")], SQUARE)
    result = uq.MLMC(hierarchy).run(samples=[50, 50], seed=1, on_failure="skip")
    alone_on_coarse = ~np.isin(coarse.inputs[:, 0], fine.inputs[:, 0])
    assert result.value == pytest.approx(coarse.outputs[alone_on_coarse].mean() + 1)
    assert len(result.failures) == np.isnan(fine.outputs).sum() > 0
    assert result.cost == 550


@pytest.mark.parametrize("share", [0.8, 1])
def test_skipping_stops_early_when_failures_dominate(share):
    model = Recorder(lambda x: np.nan if x[0] < share else x[1])
    with pytest.raises(uq.ModelError, match="too many to skip"):
        uq.MC(alone(model)).run(samples=10**6, seed=1, on_failure="skip")
    assert model.count < 10**4


def test_stored_failures_stand_until_more_retries_are_allowed(tmp_path):
    model = Recorder(lambda x: np.nan if x[0] > 0.9 else x[1])
    options = {"samples": 100, "seed": 1, "on_failure": "skip", "store": tmp_path / "runs.uqdb"}
    first, again = (uq.MC(alone(model)).run(**options) for _ in range(2))
    assert (answer(again), again.failures, model.count) == (answer(first), first.failures, 100)
    uq.MC(alone(model)).run(retries=1, **options)
    assert model.count == 100 + 2 * len(first.failures) > 100
