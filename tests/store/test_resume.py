"""A run that was stopped continues, gives the uninterrupted answer and repeats only what was in flight."""

import json
import shutil
import signal

import numpy as np
import pytest

import uqflow as uq
from tests.programs import PREAMBLE, answer, python
from tests.toys import (
    SQUARE,
    Recorder,
    alone,
    approximation,
    counted,
    every_estimator,
    ladders,
    truth,
    warnings_allowed,
)
from uqflow.store.reading import read_status

pytestmark = warnings_allowed


class Meter:
    """Counts the evaluations of the functions it wraps, and does something at one of them."""

    def __init__(self):
        self.calls, self.plan = 0, Plan()

    def __call__(self, function):
        def metered(x):
            if self.calls <= self.plan.at < self.calls + len(np.atleast_2d(x)):
                self.plan.action()
            self.calls += len(np.atleast_2d(x))
            return function(x)

        return metered


class Plan:
    """It is no part of the model, so it shows the store no state."""

    at, action = -1, None

    def __reduce__(self):
        return Plan, ()


def meter(at=-1, action=None):
    made = Meter()
    made.plan.at, made.plan.action = at, action
    return made


def ctrl_c():
    raise KeyboardInterrupt


def saved(store):
    return sum(model.evaluations for model in read_status(store).models)


def assert_resumes(make, store, **options):
    """`make(wrap)` gives the estimator."""
    whole = make(total := meter()).run(seed=1, **options)
    with pytest.raises(KeyboardInterrupt):
        make(first := meter(total.calls // 2, ctrl_c)).run(seed=1, store=store, **options)
    assert read_status(store).runs[-1].state == "interrupted"
    assert answer(make(second := meter()).run(seed=1, store=store, **options)) == answer(whole)
    assert first.calls + second.calls == total.calls


@every_estimator
def test_every_estimator_resumes_after_ctrl_c(estimator, store):
    assert_resumes(lambda wrap: estimator(ladders(wrap, vectorized=False)), store, budget=1e4)


@pytest.mark.parametrize("sampler", ["sobol", "lhs", "lattice"])
def test_every_sampler_resumes_with_fitted_weights(sampler, store):
    assert_resumes(lambda wrap: uq.MFMC(ladders(wrap), sampler=sampler, statistic="std"), store, tolerance=3e-3)


def open_ended(wrap, estimator=uq.MLMC):
    def level(number):
        return uq.Model(wrap(approximation(0.4**number)), 3**number, name=f"level {number}")

    return estimator(uq.Hierarchy.from_levels(level, SQUARE, max_level=10))


@pytest.mark.parametrize("estimator", [uq.MLMC, uq.Auto])
def test_open_ended_levels_resume(estimator, store):
    assert_resumes(lambda wrap: open_ended(wrap, estimator), store, tolerance=0.02)


def test_levels_that_share_a_counter_resume_from_a_run_that_never_ended(store, tmp_path):
    whole = open_ended(total := meter()).run(tolerance=0.02, seed=1)
    as_killed = tmp_path / "killed.uqdb"
    open_ended(meter(total.calls - 1, lambda: shutil.copy(store, as_killed))).run(tolerance=0.02, seed=1, store=store)
    kept = saved(as_killed)
    assert len(read_status(as_killed).models) > 3
    assert answer(open_ended(again := meter()).run(tolerance=0.02, seed=1, store=as_killed)) == answer(whole)
    assert again.calls == total.calls - kept


@pytest.mark.parametrize("estimator", [uq.MLMC, uq.MLBLUE, uq.Auto])
def test_timed_costs_without_a_seed_resume(estimator, store):
    def run(wrap):
        return estimator(ladders(wrap, costs=[None] * 5, vectorized=False)).run(tolerance=0.01, store=store)

    with pytest.raises(KeyboardInterrupt):
        run(first := meter(6 if estimator is uq.Auto else 300, ctrl_c))  # Auto needs far fewer runs
    result = run(second := meter())
    assert first.calls + second.calls == sum(result.evaluations.values())
    assert answer(run(third := meter())) == answer(result)
    assert third.calls == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_script_resumes_after_a_signal(number, store, tmp_path):
    (tmp_path / "run.py").write_text(
        PREAMBLE
        + """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
calls = 0

def solve(x):
    global calls
    calls += 1
    if calls == 400 and "SIGNAL" in os.environ:
        os.kill(os.getpid(), int(os.environ["SIGNAL"]))
    return x[0] + x[1]

result = uq.MC(uq.Hierarchy([uq.Model(solve, 1)], inputs)).run(tolerance=0.01, store="runs.uqdb")
print(json.dumps([result.value, result.seed, result.cost, calls]))
"""
    )
    assert python("run.py", cwd=tmp_path, env={"SIGNAL": str(int(number))}).returncode == -number
    kept = saved(store)
    assert kept == 399 if number == signal.SIGINT else 32 <= kept < 400
    assert read_status(store).runs[0].state == ("interrupted" if number == signal.SIGINT else "killed")
    value, seed, cost, calls = json.loads(python("run.py", cwd=tmp_path).stdout)
    whole = uq.MC(alone(np.sum)).run(tolerance=0.01, seed=seed)
    assert (value, cost, calls) == (whole.value, whole.cost, whole.cost - kept)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.py", "runs.uqdb"]


def test_a_tighter_tolerance_and_another_statistic_repeat_no_point(store):
    hierarchy = ladders(Recorder)
    for statistic, tolerance in [("mean", 0.03), ("mean", 0.01), ("std", 0.01)]:
        result = uq.MLMC(hierarchy, statistic=statistic).run(tolerance=tolerance, seed=1, store=store)
        assert answer(result) == answer(uq.MLMC(ladders(), statistic=statistic).run(tolerance=tolerance, seed=1))
    for model in hierarchy.models:
        assert len(np.unique(model.function.inputs, axis=0)) == model.function.count


def test_a_run_reuses_the_pilot_of_a_comparison(store):
    hierarchy = ladders(Recorder)
    best = uq.compare(hierarchy, tolerance=0.01, samplers=["random"], store=store).best
    before = counted(hierarchy)["fine"]
    result = best.run(tolerance=0.01, store=store)
    assert counted(hierarchy)["fine"] - before < result.evaluations["fine"]
    assert len(np.unique(hierarchy.truth.function.inputs, axis=0)) == counted(hierarchy)["fine"]


def test_a_stochastic_model_resumes_with_the_same_random_numbers(store):
    def make(wrap):
        smooth = wrap(truth)
        return uq.MC(alone(lambda x, rng: smooth(x) + rng.normal(), stochastic=True))

    assert_resumes(make, store, samples=300)
