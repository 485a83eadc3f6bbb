"""An array is one quantity, with one plan."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.toys import alone, assert_covers, every_estimator, exact, ladders, normals, truth, warnings_allowed
from uqflow.accumulators import scaling
from uqflow.methods.sampling import first_outputs

PLACES = np.linspace(-0.05, 1, 300).clip(0)  # the first 15 entries are fixed


def field(function, places=PLACES):
    return lambda x: np.outer(function(x), places) + np.outer(np.sin(6 * np.pi * x[:, 1]) / 4, np.sin(5 * places))


def curve(x, fine, times, corner):
    values = np.exp(0.3 * np.outer(x[:, 0], times)) + (not fine) * 0.01 * np.sin(x[:, [1]])
    return np.column_stack([values, 1e-9 * values[:, 0] * fine]) if corner else values


def two_curves(times, corner=False):
    made = partial(curve, times=times, corner=corner)
    models = [uq.Model(partial(made, fine=fine), cost, vectorized=True) for fine, cost in [(False, 0.01), (True, 1)]]
    return uq.Hierarchy(models, normals(2))


@warnings_allowed
@every_estimator
def test_every_entry_gets_a_value_and_an_error(estimator):
    result = estimator(ladders(field)).run(budget=30_000, seed=0)
    assert_covers(result, exact() * PLACES, rounding=1e-12, relative=False)
    assert (result.stderr[15:] > 0).all() and not result.stderr[:15].any() and result.stderr.max() < 0.05


@warnings_allowed
@pytest.mark.parametrize("sampler", ["random", "sobol"])
@pytest.mark.parametrize("statistic", ["mean", "std", "P(>1)", "quantile(0.8)", "cvar(0.8)", "skewness"])
def test_the_sums_of_a_large_field_agree_with_the_full_treatment(monkeypatch, statistic, sampler):
    method = uq.MLMC(ladders(partial(field, places=np.linspace(0.4, 1, 150))), statistic=statistic, sampler=sampler)
    represented = method.run(samples=[512, 256, 128], seed=0)
    monkeypatch.setattr(scaling, "MOST_FOLLOWED_IN_FULL", 1000)
    full = method.run(samples=[512, 256, 128], seed=0)
    np.testing.assert_allclose(represented.value, full.value, rtol=0, atol=1e-3 * full.stderr.max())
    assert np.median(represented.stderr / full.stderr) == pytest.approx(1, abs=0.15)
    np.testing.assert_allclose(represented.variance.value, full.variance.value, rtol=1e-9)


@warnings_allowed
@pytest.mark.parametrize("entries", [20, 200])
@pytest.mark.parametrize("estimator", [uq.MFMC, uq.ACV, uq.MLBLUE, uq.ControlVariate])
def test_a_negligible_node_has_no_veto(estimator, entries):
    times = np.linspace(0.5, 1, entries)
    plain, cornered = (estimator(two_curves(times, corner)).run(budget=200, seed=0) for corner in (False, True))
    assert cornered.stderr.max() < 1.2 * plain.stderr.max()


@warnings_allowed
def test_a_named_number_counts_however_small_it_is():
    def outputs(x, fine):
        return {"curve": curve(x, fine, np.ones(20), corner=False), "leak": 1e-9 * x[:, 1] * fine}

    models = [uq.Model(partial(outputs, fine=fine), cost, vectorized=True) for fine, cost in [(False, 0.01), (True, 1)]]
    result = uq.MFMC(uq.Hierarchy(models, normals(2))).run(budget=200, seed=0)
    assert result.evaluations[models[-1].name] > 180  # the cheap model knows nothing of the leak


@warnings_allowed
@pytest.mark.parametrize("entries", [50, 200])
def test_a_curve_gains_from_the_surrogate_as_a_number_does(entries):
    rates = np.linspace(0.2, 0.6, entries)
    hierarchy = alone(
        lambda x: np.exp(np.outer(x.sum(axis=1), rates)), uq.Inputs([stats.uniform()] * 8), vectorized=True
    )
    auto, net = (kind(hierarchy, sampler="sobol").run(budget=2048, seed=0) for kind in (uq.Auto, uq.MC))
    assert_covers(auto, (np.expm1(rates) / rates) ** 8)
    assert auto.stderr.mean() < 0.3 * net.stderr.mean()


@pytest.mark.parametrize("places", [PLACES[::10], PLACES], ids=["small", "large"])
def test_a_tolerance_holds_for_every_entry_or_for_their_root_mean_square(places):
    method = uq.MLMC(ladders(partial(field, places=places)))
    each, overall = (method.run(tolerance=5e-3, norm=norm, seed=0) for norm in ("max", "rms"))
    assert 3.5e-3 < each.stderr.max() <= 5e-3 < overall.stderr.max()
    assert 3.5e-3 < np.sqrt(np.mean(overall.stderr**2)) <= 5e-3
    tight = np.where(np.arange(len(places)) == len(places) // 3, 2e-3, 1)
    assert (method.run(tolerance=tight, seed=0).stderr <= tight).all()


def test_fixed_nodes_raise_no_alarm_and_a_warning_counts_its_outputs():
    hierarchy = alone(field(truth), vectorized=True)
    result = uq.MC(hierarchy, statistic=["mean", "skewness", "median"]).run(samples=400, seed=0)
    assert not result.warnings and str(result).count("\n") < 60
    with pytest.warns(uq.UQWarning, match=r"the event of 285 of the 300 outputs \('y15', .* was never seen"):
        result.estimate(uq.Probability(above=9))
    with pytest.warns(uq.UQWarning, match="of 300 of the 300 outputs .* was constant"):
        uq.MC(alone(lambda x: PLACES)).run(samples=20, seed=0)


@warnings_allowed
@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_a_large_field_gives_one_answer_on_any_cluster_and_skips_failures(monkeypatch, sampler, two_workers, tmp_path):
    monkeypatch.setattr(first_outputs, "_MOST_VALUES", 2**12)
    hierarchy = alone(lambda x: np.nan * PLACES if x[0] > 0.97 else np.exp(x[0] * PLACES + x[1]))
    run = partial(uq.MC(hierarchy, sampler=sampler).run, samples=256, seed=0, on_failure="skip")
    here, there = run(), run(client=two_workers, store=tmp_path / "runs.uqdb")
    assert here.failures and here.evaluations == {"only": 256}
    np.testing.assert_allclose(here.value, here.samples()[1].mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose([there.value, there.stderr], [here.value, here.stderr], rtol=1e-10)
