"""The error of the finest mesh, from a list of meshes."""

from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from uqflow.inference.extrapolation import Verdict, extrapolate

LOAD = stats.lognorm(0.2)
INPUTS = uq.Inputs({"load": LOAD, "tilt": stats.uniform()})
GRID = np.linspace(1, 2, 30)


def sag(cells, load, tilt):
    return load * (1 - (1 + tilt) / cells**2) + 0.2 / cells**3


def curve(cells, load, tilt):
    return {"curve": load[:, None] * GRID + (GRID**2 + tilt[:, None]) / cells**2, "peak": sag(cells, load, tilt)}


def meshes(solve=sag, cells=(4, 6, 10, 16), inputs=INPUTS, beside=()):
    models = [uq.Model(partial(solve, n), (n / cells[-1]) ** 2, mesh_size=1 / n, vectorized=True) for n in cells]
    return uq.Hierarchy([*beside, *models], inputs)


@cache
def studied():
    formula = uq.Model(lambda load, tilt: 0.9 * load, 1e-3, vectorized=True)
    return uq.Auto(meshes(beside=[formula])).run(budget=30, seed=0)


def holds(estimate, value):
    low, high = estimate.interval(0.999)
    return np.all((low <= value) & (value <= high))


def of_values(values, sizes=None):
    steps = np.diff(values)
    return extrapolate(0.5 ** np.arange(len(values)) if sizes is None else sizes, steps, 0 * steps)


@given(st.floats(0.4, 5), st.lists(st.floats(1.2, 3), min_size=2, max_size=4), st.floats(-30, 30))
def test_a_power_law_gives_its_order_and_its_limit(order, ratios, exponent):
    sizes = 1 / np.cumprod([1, *ratios])
    errors = 10**exponent * sizes**order
    found = of_values(errors, sizes)
    assert found.verdict == Verdict.STEADY
    assert (found.order, -found.shift) == pytest.approx((order, errors[-1]), rel=0.02, abs=0)


@pytest.mark.parametrize(
    "values, verdict",
    [
        ([4.590, 5.095, 5.152, 5.144, 5.151], Verdict.CHANGING_SIGN),
        ([1, 2], Verdict.TWO_MESHES),
        ([1, 2, 3.1], Verdict.NOT_SHRINKING),
        ([0, 0.4, 0.6, 0.7, 0.7], Verdict.NO_ORDER),
    ],
)
def test_without_an_order_there_is_only_a_bound(values, verdict):
    found = of_values(values)
    assert (found.verdict, found.shift) == (verdict, 0)
    assert found.bias >= np.abs(np.diff(values)[-2:]).max()


def test_the_value_stays_the_finest_meshs_and_the_limit_stands_beside_it():
    result, limit = studied(), studied().extrapolated
    assert result.value == pytest.approx(LOAD.mean() * (1 - 1.5 / 256) + 0.2 / 16**3, abs=4 * result.stderr)
    assert abs(limit.value - LOAD.mean()) < result.bias / 10
    assert result.bias == pytest.approx(limit.value - result.value)
    assert holds(limit, LOAD.mean())
    assert holds(result, LOAD.mean())
    assert not holds(limit, result.value)
    assert limit.order == pytest.approx(2, abs=0.1)
    assert "A finer mesh is worth more" in " ".join(str(result).split())
    assert "mesh error" in result.plot(kind="meshes").get_legend().get_texts()[-1].get_text()


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
@pytest.mark.parametrize("estimator", [uq.Auto, uq.MLMC, uq.MFMC, uq.MLBLUE])
def test_every_statistic_has_a_limit(estimator):
    result = studied() if estimator is uq.Auto else estimator(meshes(), sampler="sobol").run(budget=3000, seed=0)
    limits = {"std": LOAD.std(), "variance": LOAD.var(), "quantile(0.9)": LOAD.ppf(0.9), "P(>1.2)": LOAD.sf(1.2)}
    for name, limit in limits.items():
        own = result.estimate(name)
        assert holds(own.extrapolated, limit)
        assert own.extrapolated.stderr < 4 * own.stderr + own.bias
    assert holds(result.what_if(load=stats.lognorm(0.2, scale=1.05)).extrapolated, 1.05 * LOAD.mean())


@pytest.mark.parametrize("estimator, budget", [(uq.Auto, 30), (uq.MLMC, 20_000)])
def test_a_field_is_extrapolated_entry_by_entry(estimator, budget, tmp_path):
    result = estimator(meshes(curve)).run(budget=budget, seed=0)
    result.save(tmp_path / "saved.json")
    for own in result["curve"], uq.load(tmp_path / "saved.json")["curve"]:
        assert own.bias == pytest.approx((GRID**2 + 0.5) / 256, rel=0.05)
        assert holds(own.extrapolated, LOAD.mean() * GRID)
    assert holds(result["peak"].estimate("covariance").extrapolated, LOAD.var())


def test_designs_have_limits_and_so_has_their_difference():
    def scaled(cells, load, tilt, depth):
        return sag(cells, load, tilt) / depth

    inputs = uq.Inputs({"load": LOAD, "tilt": stats.uniform(), "depth": uq.DesignVariable([1, 1.02])})
    result = uq.Auto(meshes(scaled, inputs=inputs)).run(budget=60, seed=0)
    assert holds(result.at(depth=1.02).extrapolated, LOAD.mean() / 1.02)
    gap = result.difference({"depth": 1}, {"depth": 1.02})
    assert holds(gap.extrapolated, LOAD.mean() * (1 - 1 / 1.02))
    assert gap.bias < result.at(depth=1).bias / 20


def test_meshes_that_change_sign_say_so():
    with pytest.warns(uq.UQWarning, match="do not converge steadily.*change sign"):
        result = uq.Auto(meshes(lambda n, load, tilt: load + (-1) ** n / n, (3, 6, 9, 16))).run(budget=30, seed=0)
    assert holds(result.extrapolated, LOAD.mean())
    assert np.isnan(result.extrapolated.order)


def test_two_meshes_give_a_bound_and_one_gives_none():
    two = uq.Auto(meshes(cells=(8, 16))).run(budget=20, seed=0)
    assert two.extrapolated.value == two.value
    assert holds(two.extrapolated, LOAD.mean())
    assert "two meshes show no order" in " ".join(str(two).split())
    one = uq.MC(meshes()).run(budget=1000, seed=0)
    assert np.isnan(one.bias)
    assert np.isinf(one.extrapolated.stderr)
    assert np.isfinite(one.interval()).all()
    assert "is unknown" in str(one)


def test_without_sizes_there_is_neither():
    result = uq.MC(uq.Hierarchy([uq.Model(partial(sag, 4), 1, vectorized=True)], INPUTS)).run(budget=500, seed=0)
    assert (result.extrapolated, result.bias) == (None, None)


@pytest.mark.parametrize(
    "sizes, message",
    [
        ((0.1, 0.1), "the same mesh_size"),
        ((0.1, -1), "mesh_size of model .* positive"),
        ((0.1, 0.2), "the finest mesh must be the truth"),
        ((0.1, None), "the finest mesh must be the truth.*no mesh_size"),
    ],
)
def test_sizes_that_cannot_be(sizes, message):
    with pytest.raises(ValueError, match=message):
        uq.Hierarchy([uq.Model(partial(sag, 4), 1, mesh_size=size) for size in sizes], INPUTS)


def levels(max_level):
    def make(level):
        return uq.Model(partial(sag, 2 ** (level + 1)), 4.0 ** (level - 3), vectorized=True)

    return uq.Hierarchy.from_levels(make, INPUTS, max_level=max_level)


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
def test_open_levels_get_the_surrogate_and_grow_with_their_study(tmp_path):
    listed = uq.Auto(meshes(cells=(2, 4, 8, 16))).run(budget=20, seed=0)
    first = uq.Auto(levels(8)).run(budget=20, seed=0, store=tmp_path / "runs")
    assert len(first.models) == 4
    assert first.std.stderr < 3 * listed.std.stderr
    assert first.levels.alpha == pytest.approx(2, abs=0.3)
    later = uq.Auto(levels(8)).run(budget=100, store=tmp_path / "runs")
    assert later.cost <= 100
    assert (later.recalled, len(later.models)) == (sum(first.evaluations.values()), 5)
    assert holds(later.extrapolated, LOAD.mean())


def test_a_max_level_that_is_too_low_for_the_surrogates_says_so():
    with pytest.warns(uq.UQWarning, match="max_level=3 was reached"):
        assert not uq.Auto(levels(3)).run(tolerance=1e-3, seed=0).converged


def test_levels_that_all_agree_are_suspect():
    alike = uq.Hierarchy.from_levels(
        lambda level: uq.Model(partial(sag, 4), 2**level, vectorized=True), INPUTS, max_level=9
    )
    with pytest.warns(uq.UQWarning, match="gave the same values"):
        uq.MLMC(alike).run(tolerance=0.01, seed=0)


def test_each_mesh_has_a_quantile_of_its_own():
    hierarchy = meshes(lambda n, load, tilt: load * (1 + 1 / n), (4, 8, 16))
    result = uq.MLMC(hierarchy, statistic="cvar(0.9)", sampler="sobol").run(budget=20_000, seed=0)
    assert result.extrapolated.order == pytest.approx(1, abs=0.1)
