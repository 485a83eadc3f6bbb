"""The forecast of a run through surrogates, where that run changes its course."""

from collections import Counter

import pytest

import uqflow as uq
from tests.toys import noise, normals, warnings_allowed
from uqflow.comparison import first_rounds
from uqflow.methods.surrogate.method import FewRuns, NextRound

pytestmark = warnings_allowed


def cheap(x):
    return x[:, 0] + noise(x[:, 1])


def truth(x):
    return cheap(x) + 0.01 * noise(x[:, 2])


PAIR = uq.Hierarchy([uq.Model(cheap, 0.01, vectorized=True), uq.Model(truth, 1, vectorized=True)], normals(3))
ONLY_AUTO = {"estimators": "auto", "samplers": "sobol", "seed": 0}


def test_a_chain_without_its_cheap_model_does_not_start_from_the_error_that_it_gave(monkeypatch):
    shrinkages, forecast = [], FewRuns.forecast

    def also_without(few, next_round):
        if len(few.latest().models) == 2:
            alone = forecast(few, NextRound({1: 2 * few.experiment.count(1)}, None))
            shrinkages.append(alone.shrinkage(alone.after))
        return forecast(few, next_round)

    monkeypatch.setattr(FewRuns, "forecast", also_without)
    uq.compare(PAIR, tolerance=0.001, **ONLY_AUTO)
    assert shrinkages and min(shrinkages) == 1


def test_a_pilot_that_ends_before_sampling_takes_over_predicts_the_sampling(monkeypatch):
    monkeypatch.setattr(first_rounds, "_MOST_RUNS", 256)
    comparison = uq.compare(PAIR, tolerance=3e-4, **ONLY_AUTO)
    assert not comparison.untried  # as the sampler would be, had sampling not begun
    assert comparison.reused_cost == comparison.cost <= 256 * 1.01


def test_the_round_that_a_pilot_puts_off_counts_in_its_prediction(monkeypatch):
    monkeypatch.setattr(first_rounds, "_MOST_RUNS", 256)
    predicted = uq.compare(PAIR, tolerance=3e-4, **ONLY_AUTO).best_row.cost
    dropped, sampling_rounds = Counter(), first_rounds._sampling_rounds

    def without_it(auto, method, put_off, **options):
        dropped.update(put_off)
        return sampling_rounds(auto, method, Counter(), **options)

    monkeypatch.setattr(first_rounds, "_sampling_rounds", without_it)
    less = uq.compare(PAIR, tolerance=3e-4, **ONLY_AUTO).best_row.cost
    assert dropped.total() > 0
    assert predicted - less == pytest.approx(0.01 * dropped[0] + dropped[1])
