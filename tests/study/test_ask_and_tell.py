"""Asked and told in any order, a part at a time and from new processes, a study gives the live answer."""

import pickle
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from tests.released.ccf3ca2 import programs
from tests.study.told import finish, outputs_of, same_answer
from tests.toys import SQUARE, alone, every_method, ladders, truth, warnings_allowed
from uqflow.store.reading import read_status

pytestmark = warnings_allowed

LADDER = ladders(costs=(2, 4, 8, 16, 64))
RIG = alone(None, name="rig")


@every_method
def test_every_method_gives_the_live_answer(estimator, store):
    def study():
        return uq.Study(estimator(LADDER), store=store, seed=1)

    told, live = finish(study, LADDER, budget=3000), estimator(LADDER).run(budget=3000, seed=1)
    assert same_answer(study().result(), live)
    assert told == live.evaluations


@pytest.mark.parametrize(
    ("estimator", "goal"),
    [
        (uq.MLMC(LADDER, sampler="sobol"), {"tolerance": 0.02}),
        (uq.MLMC(LADDER), {"samples": np.array([30, 10, 4])}),
        (uq.MFMC(LADDER, statistic="quantile(0.8)"), {"budget": 3000}),
        (uq.Auto(LADDER), {"rtol": 0.002}),
        (uq.Auto(programs.pair(), statistic="P(>12)"), {"budget": 30}),
        (uq.MLMC(programs.open_levels()), {"tolerance": 0.12}),
        (uq.Auto(programs.beams()), {"tolerance": {"stress": 0.05}}),
        (uq.MC(programs.beams()), {"rtol": pd.Series({"sag": 0.04, "stress": 0.05}), "norm": "rms"}),
    ],
    ids=["replicates", "samples", "quantile", "rtol", "event", "open levels", "by name", "labelled"],
)
def test_any_goal_is_kept_for_a_later_result(estimator, goal, store):
    study = partial(uq.Study, estimator, store=store, seed=2)
    finish(study, estimator.hierarchy, **goal)
    result, live = study().result(), estimator.run(**goal, seed=2)
    assert same_answer(result, live) and result.converged == live.converged


@settings(max_examples=10)
@given(st.randoms(use_true_random=True))
def test_no_order_and_no_repetition_changes_the_answer(random):
    study = uq.Study(uq.MFMC(LADDER), seed=3)
    while runs := study.ask(budget=1500):
        for run in random.choices(runs, k=len(runs) + 20):
            study.tell(run.id, outputs_of(LADDER, run))
    assert same_answer(study.result(), uq.MFMC(LADDER).run(budget=1500, seed=3))


SCRIPT = """
import sys
import uqflow as uq
from tests.released.ccf3ca2.programs import beam, beams

study = uq.Study(uq.Auto(beams(None)), store=sys.argv[1])
if sys.argv[2] == "ask":
    for run in study.ask(budget=12):
        print(run.id, *run.inputs.values())
else:
    for id, load, modulus, grade in map(str.split, sys.argv[3:]):
        study.tell(id, beam(float(load), float(modulus), grade))
"""


def test_new_processes_ask_and_tell_and_may_tell_at_once(store):
    def start(*arguments):
        return subprocess.Popen([sys.executable, "-c", SCRIPT, store, *arguments], stdout=subprocess.PIPE, text=True)

    while lines := start("ask").communicate()[0].splitlines():
        tellers = [start("tell", *part) for part in (lines[::-2], lines[-2::-2])]
        assert [teller.communicate() and teller.returncode for teller in tellers] == [0, 0]
    result = uq.Study(uq.Auto(programs.beams(None)), store=store).result()
    assert same_answer(result, uq.Auto(programs.beams()).run(budget=12, seed=result.seed))


def test_a_request_is_stored_before_it_is_handed_out_and_stays_pending(store):
    study = partial(uq.Study, uq.MC(RIG), store=store)
    first = study().ask(samples=5)
    with closing(sqlite3.connect(store)) as connection:
        assert {name for (name,) in connection.execute("SELECT id FROM requests")} == {run.id for run in first}
    study().tell(first[1].id, 1.0)
    again = study().ask(samples=5)
    assert [(run.id, run.inputs) for run in again] == [(run.id, run.inputs) for run in first if run is not first[1]]
    status = read_status(store)
    assert (status.pending, status.runs[-1].state) == ({"rig": 4}, "waiting")


def test_inputs_come_as_a_function_would_get_them():
    inputs = uq.Inputs(
        {"steel": uq.Choice(["mild"]), "bolts": stats.randint(2, 9), "loads": stats.norm([1, 2]), "L": 3}
    )
    (run, _) = uq.Study(uq.MC(alone(None, inputs, name="rig"))).ask(samples=2)
    assert (run.model, run.seed, run.inputs["steel"], run.inputs["L"]) == ("rig", None, "mild", 3)
    assert type(run.inputs["bolts"]) is int and run.inputs["loads"].shape == (2,)


def test_a_stochastic_model_gets_the_seed_of_a_live_run():
    study = uq.Study(uq.MC(alone(None, name="rig", stochastic=True)), seed=1)
    for run in study.ask(samples=4):
        study.tell(run.id, run.seed)
    live = uq.MC(alone(lambda x, rng: rng.integers(1, 2**31), stochastic=True)).run(samples=4, seed=1)
    assert study.result().value == live.value


@pytest.mark.parametrize(("models", "asked"), [(None, {"fem"}), ("formula", {"fem", "formula"})])
def test_models_with_a_function_run_live_beside_those_without(models, asked, threads):
    study = uq.Study(uq.MLMC(programs.beams(None)), seed=1)
    told = finish(lambda: study, programs.beams(), samples=[20, 6], models=models, client=threads)
    assert told.keys() == asked
    assert same_answer(study.result(), uq.MLMC(programs.beams()).run(samples=[20, 6], seed=1))


def test_asking_telling_and_answering_run_no_model(store):
    calls = []
    hierarchy = alone(lambda x: calls.append(x) or 0.0)
    study = uq.Study(uq.Auto(hierarchy), store=store)
    for run in study.ask(budget=10):
        study.tell(run.id, run.inputs["x0"])
    assert study.result().value == pytest.approx(0.5, abs=0.01) and not calls


def test_a_study_may_be_finished_live_and_a_larger_goal_keeps_what_was_told(store):
    one = alone(truth)
    study = uq.Study(uq.MC(one), store=store, seed=1)
    for run in study.ask(samples=10)[::2]:
        study.tell(run.id, outputs_of(one, run))
    assert len(study.ask(samples=16)) == 11
    result = study.run(samples=16)
    assert result.recalled == 5 and same_answer(result, uq.MC(one).run(samples=16, seed=1))


def test_runs_told_late_for_another_study_do_not_change_this_one(store):
    one = alone(truth)
    other, study = (uq.Study(kind(one), store=store, seed=1) for kind in (uq.MC, uq.Auto))
    late = other.ask(samples=20)
    finish(lambda: study, one, tolerance=0.01)
    before = study.result()
    for run in late:
        other.tell(run.id, outputs_of(one, run))
    assert study.ask(tolerance=0.01) == [] and same_answer(study.result(), before)


def test_a_study_without_a_store_can_be_pickled():
    study = uq.Study(uq.MC(RIG))
    runs = study.ask(samples=3)
    study.tell(runs[0].id, 0.0)
    copy = pickle.loads(pickle.dumps(study))
    assert [run.id for run in copy.ask(samples=3)] == [run.id for run in runs[1:]]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: uq.Study(RIG), "takes an estimator"),
        (lambda: uq.Study(uq.MC), "takes an estimator"),
        (lambda: uq.Study(uq.MC(RIG)).ask(), "no goal"),
        (lambda: uq.Study(uq.MC(RIG)).result(), "call ask or run first"),
        (lambda: uq.Study(uq.MC(RIG)).run(samples=4), "has no function"),
        (lambda: uq.Study(uq.MC(RIG)).ask(samples=4, models="fem"), "hierarchy has 'rig'"),
        (lambda: uq.Study(uq.MC(uq.Hierarchy([uq.Model(truth)], SQUARE))).ask(samples=4), "declare every model's cost"),
    ],
)
def test_what_cannot_be_asked(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action()


def rig_of(names, marginals=None):
    marginals = marginals or [stats.norm(10), stats.uniform(1)]
    return uq.MC(alone(None, uq.Inputs(dict(zip(names, marginals, strict=True))), name="rig"))


@pytest.mark.parametrize("by_tables", [False, True])
def test_inputs_may_be_renamed_but_not_exchanged(store, by_tables):
    def asked(names):
        study = uq.Study(rig_of(names), store=store)
        if not by_tables:
            return len([study.tell(run.id, 1.0) for run in study.ask(samples=3)])
        try:
            return study.run(samples=3, client=uq.ByHand(store.parent)).cost - 3
        except uq.RunsNeeded as needed:
            pd.read_csv(needed.path).assign(output=1.0).to_csv(needed.path, index=False)
            assert asked(names) == 0
            return needed.runs["rig"]

    assert [asked(["load", "depth"]), asked(["load", "height"])] == [3, 0]
    with pytest.warns(uq.UQWarning, match="inputs have changed .their order"):
        assert asked(["height", "load"]) == 3
    assert asked(["load", "height"]) == 0


def test_a_result_of_a_changed_problem_leaves_the_warning_for_the_next_call(store):
    study = uq.Study(rig_of("ab"), store=store)
    study.tell(study.ask(samples=3)[0].id, 1.0)
    changed = uq.Study(rig_of("ab", [stats.norm()] * 2), store=store)
    with pytest.raises(ValueError, match="makes another study"):
        changed.result()
    with pytest.warns(uq.UQWarning, match="inputs have changed"):
        changed.ask(samples=3)


def test_a_store_that_has_gone_is_not_begun_again(store):
    study = uq.Study(uq.MC(RIG), store=store)
    study.ask(samples=3)
    store.rename(store.with_name("moved.uqdb"))
    with pytest.raises(OSError, match="is gone"):
        study.ask(samples=3)
