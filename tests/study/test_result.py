"""A study answers from what has arrived, says that it does, and pays for no run twice."""

import json
import sqlite3
import sys
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

import uqflow as uq
from tests.released.ccf3ca2 import programs
from tests.study.told import outputs_of, same_answer
from tests.toys import alone, every_estimator, exact, ladders, truth, warnings_allowed
from uqflow.cli import main
from uqflow.errors import NoAnswer
from uqflow.store import memory

pytestmark = warnings_allowed

LADDER, ONE = ladders(costs=(2, 4, 8, 16, 64)), alone(truth)


def told(study, hierarchy, runs):
    for run in runs:
        study.tell(run.id, outputs_of(hierarchy, run))
    return study


def provisional(study, pending):
    with pytest.warns(uq.UQWarning, match=f"provisional: {pending} runs? (is|are) still pending"):
        result = study.result()
    assert not result.converged
    return result


def test_an_average_ends_at_its_first_pending_run():
    study = uq.Study(uq.MC(ONE), seed=1)
    runs = study.ask(samples=30)
    result = provisional(told(study, ONE, runs[:12] + runs[13:25]), pending=6)
    first = uq.MC(ONE).run(samples=12, seed=1)
    assert (result.value, result.stderr, result.cost) == pytest.approx((first.value, first.stderr, 12))


def test_replicates_are_cut_to_a_size_that_is_still_a_net():
    study = uq.Study(uq.MC(ONE, sampler=uq.Sobol(replicates=4)), seed=1)
    runs = study.ask(samples=64)
    (group,) = provisional(told(study, ONE, runs[:59]), pending=5).allocation.groups
    assert (group.replicates, group.samples) == (3, 48)


def test_auto_uses_every_run_that_has_arrived():
    study = uq.Study(uq.Auto(ONE), seed=1)
    result = provisional(told(study, ONE, study.ask(budget=40)[3:]), pending=3)
    assert result.cost == len(result.samples()[0]) == 37 and not result.failures
    assert abs(result.value - exact()) < 4 * result.stderr < 0.02


def test_too_few_runs_give_no_answer():
    study = uq.Study(uq.Auto(ONE))
    with pytest.raises(ValueError, match="too few runs have arrived"):
        told(study, ONE, study.ask(budget=40)[:1]).result()


def follow(estimator, **goal):
    """The results after each part of each round, once there is any, and the runs told of each model."""
    study, results, counts = uq.Study(estimator, seed=1), [], Counter()
    while runs := study.ask(**goal):
        told(study, estimator.hierarchy, part := runs[: max(2 * len(runs) // 3, 6)])
        counts.update(run.model for run in part)
        try:
            results.append(study.result())
        except NoAnswer:
            assert not results
    return results, counts


@every_estimator
def test_an_answer_holds_at_every_stage(estimator):
    (*early, last), counts = follow(estimator(LADDER), budget=3000)
    assert early and same_answer(last, estimator(LADDER).run(budget=3000, seed=1))
    assert counts == last.evaluations
    assert [one.cost for one in early] == sorted(one.cost for one in early)
    for result in early:
        low, high = result.interval(0.9999)
        assert low < exact() < high


@pytest.mark.parametrize("estimator", [uq.MLMC, uq.MFMC])
def test_so_it_does_while_levels_are_added(estimator):
    (*early, last), _ = follow(estimator(programs.open_levels()), tolerance=0.12)
    assert len(last.models) > len(early[0].models)
    assert all(abs(one.value - 2.5 * np.exp(1 / 8)) < 4 * one.stderr + 2 * one.bias for one in early)


def test_a_study_that_was_stopped_answers_from_its_finished_runs(store, monkeypatch):
    study = uq.Study(uq.MC(programs.beams()), store=store, seed=1)
    monkeypatch.setenv("BREAK_DOWN", "1")
    with pytest.raises(uq.ModelError):
        study.run(samples=60)
    assert 2 <= study.result().cost < 60 and not study.result().converged


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_second_call_pays_only_for_what_is_new(on_disk, store):
    study = uq.Study(uq.MLMC(LADDER), store=store if on_disk else None)
    first, second = study.run(samples=[40, 20, 10]), study.run(samples=[80, 20, 12])
    assert second.recalled == sum(first.evaluations.values())
    assert same_answer(second, uq.MLMC(LADDER).run(samples=[80, 20, 12], seed=first.seed))
    assert same_answer(study.result(), second)


def test_a_study_that_outgrows_its_memory_still_answers(monkeypatch):
    monkeypatch.setattr(memory.Memory.__init__, "__defaults__", (b"", 300, 0))
    study = uq.Study(uq.MC(ONE), seed=1)
    first, second = study.run(samples=5000), study.run(samples=5000)
    assert 0 < second.recalled < 5000 and first.value == second.value == study.result().value


def test_the_store_is_free_between_calls_and_keeps_the_answer(store, tmp_path):
    study = uq.Study(uq.MC(ONE), store=store, seed=1)
    told(study, ONE, study.ask(samples=8))
    uq.MC(ONE).run(samples=4, seed=2, store=store)
    study.result()
    assert main(["report", str(store), str(tmp_path / "page.html"), "--run", "1"]) == 0
    with closing(sqlite3.connect(store)) as connection:
        assert connection.execute("SELECT state FROM runs").fetchall() == [("finished",)] * 2


def test_the_store_keeps_how_each_stream_was_placed(store):
    for run in (uq.Auto(ONE).run, uq.ImportanceSampling(ONE, statistic="P(>2)").run, uq.Stratified(ONE, strata=2).run):
        run(budget=100, store=store)
    uq.sobol_indices(ONE, budget=100, method="improved", store=store)
    with closing(sqlite3.connect(store)) as connection:
        rows = connection.execute("SELECT kind, definition FROM streams").fetchall()
    assert {(kind, *json.loads(definition)) for kind, definition in rows} == {
        ("weighted", "sampler", "proposal", "shares", "tail", "spread"),
        ("weighted", "sampler", "proposal", "centres", "spreads", "shares"),
        ("weighted", "sampler", "cells", "fractions"),
        ("sample", "sampler", "swapped"),
        ("mixed", "sampler", "swapped"),
    }


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_million_samples_are_no_million_objects(on_disk, store):
    blocks = []

    def model(x):
        blocks.append(sys.getallocatedblocks())
        return x[:, 0]

    study = uq.Study(uq.MC(alone(model, vectorized=True, version=1)), store=store if on_disk else None)
    study.run(samples=100)
    result = study.run(samples=10**6)
    blocks.append(sys.getallocatedblocks())
    rise = np.max(blocks - np.minimum.accumulate(blocks))  # a fall is the garbage of earlier tests, being collected
    assert result.cost == 10**6 and rise < 20_000
