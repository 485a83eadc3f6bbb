"""The forecast of a run through surrogates, where that run changes its course."""

from collections import Counter

import pytest

import uqflow as uq
from tests.toys import doubts_allowed, noise, normals
from uqflow.comparison import head_start
from uqflow.comparison.forecast import Forecast

pytestmark = doubts_allowed


def cheap(x):
    return x[:, 0] + noise(x[:, 1])


def truth(x):
    return cheap(x) + 0.01 * noise(x[:, 2])


PAIR = uq.Hierarchy([uq.Model(cheap, 0.01, vectorized=True), uq.Model(truth, 1, vectorized=True)], normals(3))
ONLY_AUTO = {"estimators": "auto", "samplers": "sobol", "seed": 0}


def test_a_chain_without_its_cheap_model_does_not_start_from_the_error_that_it_gave(monkeypatch):
    shrinkages, before = [], Forecast.before

    def also_without(few, counts, latest):
        if len(latest.models) == 2:
            forecast = before(few, {1: 2 * few.experiment.count(1)}, latest)
            shrinkages.append(forecast.shrinkage(forecast.after))
        return before(few, counts, latest)

    monkeypatch.setattr(Forecast, "before", also_without)
    uq.compare(PAIR, tolerance=0.001, **ONLY_AUTO)
    assert shrinkages and min(shrinkages) == 1


def test_a_pilot_that_ends_before_the_loop_takes_over_predicts_the_loop(monkeypatch):
    monkeypatch.setattr(head_start, "_MOST_RUNS", 256)
    comparison = uq.compare(PAIR, tolerance=0.001, **ONLY_AUTO)
    assert not comparison.untried  # as the sampler would be, had the loop not begun
    assert comparison.reused_cost == comparison.cost <= 256 * 1.01


def test_the_round_that_a_pilot_puts_off_counts_in_its_prediction(monkeypatch):
    monkeypatch.setattr(head_start, "_MOST_RUNS", 256)
    predicted = uq.compare(PAIR, tolerance=0.001, **ONLY_AUTO).best_row.cost
    dropped, loop_rounds = Counter(), head_start._loop_rounds

    def without_it(auto, campaign, goal, put_off, **options):
        dropped.update(put_off)
        return loop_rounds(auto, campaign, goal, Counter(), **options)

    monkeypatch.setattr(head_start, "_loop_rounds", without_it)
    less = uq.compare(PAIR, tolerance=0.001, **ONLY_AUTO).best_row.cost
    assert dropped.total() > 0
    assert predicted - less == pytest.approx(0.01 * dropped[0] + dropped[1])
