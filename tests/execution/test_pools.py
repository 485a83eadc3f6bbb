"""Pools of `concurrent.futures`, and the rounds that many slots allow."""

import os
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import uqflow as uq
from tests.programs import answer
from tests.toys import alone, assert_covers, exact, ladders, truth, warnings_allowed
from uqflow.execution.dispatch import Dispatcher
from uqflow.store.reading import read_status

pytestmark = warnings_allowed


class AtOnce(Executor):
    """It has no more than the interface asks."""

    def submit(self, function, /, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.fixture
def shared(monkeypatch):
    """Every slot has its own copy of a model, and they meet in a module that is not copied."""
    monkeypatch.setattr(time, "shared", shared := {"calls": [], "event": threading.Event()}, raising=False)
    return shared


def test_any_pool_gives_the_answer_of_this_process():
    table = np.arange(10_000.0)  # too large to go with every task
    estimator = uq.MLMC(ladders(lambda function: lambda x: function(x) + table[1]))
    expected = estimator.run(budget=3e4, seed=1)
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, get_context("spawn")) as processes:
        for pool in (threads, processes, AtOnce()):
            found = estimator.run(budget=3e4, seed=1, client=pool)
            assert (found.value, found.evaluations) == (pytest.approx(expected.value, rel=1e-12), expected.evaluations)
        with pytest.raises(RuntimeError, match=r"ProcessPoolExecutor cannot run.*isolate=True"):
            uq.MC(alone(lambda x: os._exit(1))).run(samples=4, client=processes)
    with pytest.raises(RuntimeError, match=r"after shutdown.*make a new one"):
        estimator.run(budget=3e4, client=threads)


def test_threads_do_not_share_a_models_work_array():
    work = np.zeros(1)

    def solver(x):
        work[0] = x[0]
        time.sleep(0.002)
        return work[0]

    with ThreadPoolExecutor(4) as pool:
        found = uq.MC(alone(solver)).run(samples=60, seed=1, client=pool)
    assert found.value == pytest.approx(uq.MC(alone(lambda x: x[0])).run(samples=60, seed=1).value)


def pair(fine, costs=(0.02, 1)):
    coarse = uq.Model(lambda x: truth(x) + 0.1 * np.sin(9 * x[1]), costs[0], name="coarse", isolate=False)
    return uq.Hierarchy([coarse, uq.Model(fine, costs[1], name="fine", isolate=False)], ladders().inputs)


@pytest.mark.parametrize("cheap", [False, True])
def test_forty_timed_runs_on_many_slots_take_two_rounds_of_the_truth(cheap, monkeypatch):
    """The clock of each thread moves only when a model moves it."""
    monkeypatch.setattr(time, "clock", clock := threading.local(), raising=False)
    monkeypatch.setattr("uqflow.execution.calling.perf_counter", lambda: getattr(clock, "now", 0))

    def taking(seconds, error):
        def model(x):
            time.clock.now = getattr(time.clock, "now", 0) + seconds
            return truth(x) + error * np.sin(9 * x[1])

        return uq.Model(model, name=f"{seconds} s", isolate=False)

    rounds, run = [], Dispatcher.run
    monkeypatch.setattr(Dispatcher, "run", lambda self, requests: rounds.append(requests) or run(self, requests))
    hierarchy = uq.Hierarchy([taking(100, 0.1), taking(3600, 0)][not cheap :], ladders().inputs)
    with ThreadPoolExecutor(64) as pool:
        result = uq.Auto(hierarchy).run(budget=40 * 3600, seed=0, client=pool)
    assert sum(any(one.models == (cheap,) for one in requests) for requests in rounds) == 2
    assert (0.85 if cheap else 0.99) * 40 * 3600 < result.cost <= 40 * 3600 * (1 + 1e-9)
    assert_covers(result, exact())


@pytest.mark.parametrize("stored", [False, True])
def test_without_barriers_a_straggler_holds_nothing_up_and_still_counts(stored, shared, tmp_path):
    """The first run ends only after the next round, which alone has so many cheap runs, has begun."""

    def fine(x):
        time.shared["calls"].append(tuple(x))
        if time.shared["calls"][0] == tuple(x):
            assert time.shared["event"].wait(60)
        time.sleep(0.02)
        return truth(x)

    hierarchy, store, run = pair(fine), tmp_path / "runs.uqdb" if stored else None, Dispatcher.run

    def releasing(self, requests):
        if any(one.samples > 40 for one in requests):
            shared["event"].set()
        run(self, requests)

    estimator = uq.Auto(hierarchy, barriers=False)
    with ThreadPoolExecutor(16) as pool, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Dispatcher, "run", releasing)
        result = estimator.run(budget=100, seed=0, client=pool, store=store)
    assert len(shared["calls"]) == len(set(shared["calls"])) == result.evaluations["fine"]
    assert not stored or estimator.run(budget=100, store=store).evaluations == result.evaluations
    assert 99 < result.cost <= 100 and not result.recalled
    assert not stored or read_status(store).models[-1].evaluations == result.evaluations["fine"]
    assert_covers(result, exact())


def test_without_barriers_every_run_that_began_counts_towards_a_tolerance(shared):
    def fine(x):
        time.shared["calls"].append(tuple(x))
        time.sleep(0.03 * x[0])
        return np.nan if x[1] > 0.97 else truth(x) + abs(x[0] - x[1])

    with ThreadPoolExecutor(32) as pool:
        result = uq.Auto(pair(fine), barriers=False).run(tolerance=3e-4, seed=0, client=pool, on_failure="skip")
    assert len(shared["calls"]) == len(set(shared["calls"])) == result.evaluations["fine"] > 64
    assert result.stderr <= 3e-4 and len(result.failures) == sum(x[1] > 0.97 for x in shared["calls"])


def test_in_this_process_barriers_make_no_difference():
    results = [uq.Auto(pair(truth), barriers=barriers).run(budget=60, seed=0) for barriers in (True, False)]
    assert answer(results[0]) == answer(results[1])


@pytest.mark.parametrize("estimator", [uq.MC, uq.Auto])
def test_set_up_is_not_taken_for_run_time_on_many_slots(estimator, monkeypatch):
    """All first runs begin together, and their set-up alone is most of the budget."""
    monkeypatch.setattr(time, "clock", clock := threading.local(), raising=False)
    monkeypatch.setattr("uqflow.execution.calling.perf_counter", lambda: getattr(clock, "now", 0))
    calls = []

    def model(x):
        time.clock.now = getattr(time.clock, "now", 0) + (1 if calls else 30)
        calls.append(x)
        return truth(x)

    with ThreadPoolExecutor(16) as pool:
        result = estimator(alone(model, cost=None, isolate=False)).run(budget=100, seed=0, client=pool)
    assert result.evaluations["only"] == pytest.approx(100, abs=3)
