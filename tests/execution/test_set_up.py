"""Set-up is timed apart from runs, factories build solvers where they run, and a trial call spoils nothing."""

import os
import threading
import time
from textwrap import dedent

import numpy as np
import pytest

import uqflow as uq
from tests.programs import answer
from tests.toys import SQUARE, alone, truth, warnings_allowed
from uqflow.execution import calling
from uqflow.record.counts import EvaluationCounts
from uqflow.record.evaluations import Evaluations

pytestmark = warnings_allowed


def test_set_up_is_what_first_calls_take_beyond_a_run():
    counters = EvaluationCounts()
    for seconds, runs, cold in [(5.1, 1, True), (7.1, 1, True), (0.3, 3, False)]:
        counters.enter(0, Evaluations(runs, round(seconds * 1e12), None, {}, cold))
    assert (counters.seconds(0), counters.setup_seconds(0)) == pytest.approx((0.1, 12))


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_cold_run_makes_the_choices_of_a_warm_one_and_so_does_its_replay(vectorized, monkeypatch, tmp_path):
    clock = [0.0]
    monkeypatch.setattr(calling, "perf_counter", lambda: clock[0])

    def run(set_up, **options):
        def model(name, seconds, bias):
            unbuilt = [set_up]

            def solve(x):
                clock[0] += seconds * x.size / 2 + (unbuilt.pop() if unbuilt else 0)
                return truth(x) + bias * np.sin(9 * x[..., 1])

            return uq.Model(solve, name=name, vectorized=vectorized)

        hierarchy = uq.Hierarchy([model("cheap", 2**-9, 0.1), model("dear", 2**-4, 0)], SQUARE)
        return uq.MFMC(hierarchy).run(budget=20, seed=1, **options)

    warm = run(0)
    made, replayed = (run(16, store=tmp_path / "runs.uqdb") for _ in range(2))
    for cold in (made, replayed):
        assert (cold.evaluations, cold.costs) == (warm.evaluations, pytest.approx({"cheap": 2**-9, "dear": 2**-4}))
        assert cold.setup_seconds == pytest.approx({"cheap": 16, "dear": 16})
    assert replayed.recalled == sum(replayed.evaluations.values())
    assert answer(replayed) == answer(made) and replayed.setup_seconds == made.setup_seconds


def test_two_samples_on_two_cold_workers_time_a_run_and_waste_none(two_workers, tmp_path):
    def make():
        time.sleep(0.5)

        def solve(x):
            with open(tmp_path / "calls", "a") as log:
                print(os.getpid(), file=log)
            return x[0]

        return solve

    result = uq.MC(uq.Hierarchy([uq.Model.from_factory(make)], SQUARE)).run(samples=2, client=two_workers)
    first, second = (tmp_path / "calls").read_text().split()
    assert first == second
    assert result.costs["make"] < result.setup_seconds["make"] / 2


@pytest.mark.parametrize("where", [None, "two_workers", "threads"])
def test_a_factory_is_called_once_for_each_slot_and_what_it_makes_is_never_pickled(where, request, tmp_path):
    def make():
        lock = threading.Lock()
        with open(tmp_path / "made", "a") as log:
            print(os.getpid(), file=log)
        return lambda x1, x0: lock.locked() + truth(np.array([x0, x1]))

    client, model = where and request.getfixturevalue(where), uq.Model.from_factory(make, 1)
    assert model.function(x0=0.5, x1=0.5) == truth(np.full(2, 0.5))  # a trial call
    result = uq.MC(uq.Hierarchy([model], SQUARE)).run(samples=300, seed=1, client=client)
    assert result.value == pytest.approx(uq.MC(alone(truth)).run(samples=300, seed=1).value, rel=1e-12)
    made = (tmp_path / "made").read_text().split()[1:]
    assert 1 <= len(made) <= (sum(client.nthreads().values()) if client else 1)


@pytest.mark.parametrize("isolate", [False, True])
@pytest.mark.parametrize(("make", "words"), [(lambda: 1 / 0, "failed: ZeroDivisionError"), (lambda: 3, "returned 3")])
def test_a_factory_that_fails_stops_the_run_whatever_the_policy(make, words, isolate):
    with pytest.raises(uq.ModelError, match=f"its factory {words}"):
        uq.MC(uq.Hierarchy([uq.Model.from_factory(make, isolate=isolate)], SQUARE)).run(samples=9, on_failure="skip")


def test_a_models_function_is_not_taken_for_a_factory():
    with pytest.raises(TypeError, match="without arguments, but it needs 'x'"):
        uq.Model.from_factory(truth)


NOTEBOOKS = {
    "global": """
        solver = None
        def model(x):
            global solver
            if solver is None: solver = build()
            return solver[1]
    """,
    "flag": """
        ready, solver = False, None
        def prepare():
            global ready, solver
            if not ready: solver, ready = build(), True
        def model(x):
            prepare()
            return solver[1]
    """,
    "dict": """
        solvers = {}
        def model(x):
            if "fine" not in solvers: solvers["fine"] = build()
            return solvers["fine"][1]
    """,
    "list in a default": """
        def model(x, built=[]):
            if not built: built.append(build())
            return built[0][1]
    """,
    "closure": """
        def make(solver=None):
            def model(x):
                nonlocal solver
                solver = solver or build()
                return solver[1]
            return model
        model = make()
    """,
    "attributes": """
        class Solver:
            def __init__(self): self.mesh = self.factors = None
            def prepare(self):
                if self.mesh is None: self.mesh, self.factors = [1], build()
            def __call__(self, x):
                self.prepare()
                return self.factors[1]
        model = Solver()
    """,
    "hasattr": """
        def model(x):
            if not hasattr(model, "solver"): model.solver = build()
            return model.solver[1]
    """,
    "cached property": """
        class Solver:
            @functools.cached_property
            def factors(self): return build()
            def solve(self, x): return self.factors[1]
        model = Solver().solve
    """,
    "thread-local": """
        local = threading.local()
        def model(x):
            if not hasattr(local, "solver"): local.solver = build()
            return local.solver[1]
    """,
}


def in_notebook(cell):
    namespace = {"__name__": "__main__"}
    head = "import functools, threading\ndef build(): return threading.Lock(), 7, next(builds)\n"
    namespace["builds"] = iter(range(99))
    exec(compile(head + dedent(cell), "<cell>", "exec"), namespace)
    return namespace


@pytest.mark.parametrize("cell", NOTEBOOKS.values(), ids=NOTEBOOKS)
def test_a_trial_call_does_not_spoil_shipping_and_keeps_what_it_built(cell, one_worker):
    notebook = in_notebook(cell)
    assert notebook["model"](None) == 7
    assert uq.MC(alone(notebook["model"])).run(samples=4, client=one_worker).value == 7
    assert (notebook["model"](None), next(notebook["builds"])) == (7, 1)


def test_what_the_user_has_set_and_no_call_would_build_again_is_not_left_behind(one_worker):
    notebook = in_notebook("""
        class Solver:
            table = None
            def load(self): self.table = build()
            def __call__(self, x): return 0 if self.table is None else self.table[1]
        model = Solver()
        model.load()
    """)
    with pytest.raises(TypeError, match=r"cannot be sent.*from_factory"):
        uq.MC(alone(notebook["model"])).run(samples=4, client=one_worker)
