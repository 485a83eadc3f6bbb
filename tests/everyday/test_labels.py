"""Labelled outputs and points, axes of all kinds, and fields with gaps."""

import datetime

import cftime
import numpy as np
import pandas
import polars
import pytest
import xarray

import uqflow as uq
from tests.everyday.situations import TWO, UNIT, lone, pair, study
from uqflow.cli import main

LAND = np.array([[False, True, False], [False, False, True]])
INDICES = {
    "days": pandas.date_range("2030-01-01", periods=4, name="t"),
    "zoned hours": pandas.date_range("2030-03-31", periods=4, freq="h", tz="Europe/Berlin", name="t"),
    "hours at an offset": pandas.date_range("2030-03-31", periods=4, freq="h", tz="+05:30", name="t"),
    "months": pandas.period_range("2030-01", periods=4, freq="M", name="t"),
    "dates": pandas.Index([datetime.date(2030, 1, day) for day in range(1, 5)], name="t"),
    "a calendar": xarray.CFTimeIndex([cftime.Datetime360Day(2030, month, 30) for month in range(1, 5)], name="t"),
    "two levels": pandas.MultiIndex.from_product([[0.5, 1.5], [10, 20]], names=["depth", "hour"]),
    "sites and days": pandas.MultiIndex.from_product(
        [["N", "S"], pandas.date_range("2030", periods=2)], names=["s", "t"]
    ),
}


@pytest.mark.parametrize("index", INDICES.values(), ids=INDICES)
def test_an_index_comes_back_as_it_was(index, tmp_path):
    study(lambda a, b: pandas.Series(a * np.arange(4) + b, index)).save(tmp_path / "saved.json")
    result = uq.load(tmp_path / "saved.json")
    frame = result.to_pandas()
    assert (list(map(str, frame.index)), list(frame.index), frame.index.names) == (
        list(map(str, index)),
        list(index),
        index.names,
    )
    assert frame["mean"].tolist() == pytest.approx([0.5, 1, 1.5, 2], abs=1e-3)
    assert set(index.names) <= set(result.to_xarray().coords)


def test_an_entry_of_such_a_series_is_still_found_by_its_label():
    result = study(lambda a, b: pandas.Series(a * np.arange(4) + b, INDICES["two levels"]))
    assert result["1.5.10"].value == pytest.approx(1.5, abs=1e-3)


def test_an_array_on_a_model_calendar_keeps_its_time_axis():
    result = study(lambda a, b: xarray.DataArray(a * np.arange(4) + b, {"t": INDICES["a calendar"]}, name="rain"))
    assert list(result.to_xarray()["rain"].t.values) == list(INDICES["a calendar"])


def test_the_same_instants_match_across_time_zones():
    hours = INDICES["zoned hours"]
    hierarchy = pair(
        lambda a, b: pandas.Series(a * np.arange(4), hours.tz_convert("UTC"))[::-1],
        lambda a, b: pandas.Series(a * np.arange(4) + b, hours),
    )
    assert uq.MLMC(hierarchy).run(budget=300, seed=0).levels.variance[1] == pytest.approx([1 / 12] * 4, rel=0.3)


def test_nodes_in_any_order_are_matched_by_their_coordinates():
    x, y = np.tile([0.0, 1, 2], 2), np.repeat([0.0, 1], 3)

    def solve(a, b):
        order = np.random.default_rng(int(1e6 * a)).permutation(6)
        return xarray.DataArray(
            (10 * x + y + b)[order], {"x": ("node", x[order]), "y": ("node", y[order])}, "node", "u"
        )

    mean = study(solve).to_xarray()["u"].sel(statistic="mean")
    assert mean.values == pytest.approx((10 * mean.x + mean.y).values + 0.5, abs=1e-3)


def test_nodes_that_move_are_matched_by_order_with_a_warning():
    with pytest.warns(uq.UQWarning, match="coordinate 'x' .* differs from run to run"):
        study(lambda a, b: xarray.DataArray(np.arange(3) + b, {"x": ("node", a * np.arange(3))}, "node"))


def test_a_field_keeps_its_unit_and_the_places_of_its_cells():
    latitude = np.arange(6.0).reshape(2, 3)
    result = study(
        lambda a, b: xarray.DataArray(
            a * latitude + b, {"lat": (("j", "i"), latitude)}, ("j", "i"), "dT", {"units": "K"}
        )
    )
    assert result.to_xarray()["dT"].attrs["units"] == "K"
    assert np.array_equal(result.to_xarray()["dT"].lat, latitude)


def sea(a, b):
    return np.where(LAND, np.nan, np.add(a, b)[..., None, None] * np.ones(LAND.shape))


@pytest.mark.parametrize("estimator, vectorized", [(uq.Auto, False), (uq.Auto, True), (uq.MC, False)])
def test_a_field_may_have_the_same_gaps_in_every_run(estimator, vectorized, tmp_path):
    def run():
        return estimator(lone(sea, vectorized=vectorized), sampler="sobol").run(
            budget=256, seed=0, store=tmp_path / "runs"
        )

    result, ones = run(), np.where(LAND, np.nan, 1)
    for found in (
        result.value,
        run().value,
        result.estimate("median").value,
        result.surrogate([0.5, 0.5]),
        2 * result.cdf(1).value,
    ):
        np.testing.assert_allclose(found, ones, atol=0.1)
    assert np.isnan(result.samples()[1][:, LAND]).all()
    assert "nan" not in str(result)
    result.save(tmp_path / "page.html")
    main(["export", str(tmp_path / "runs"), str(tmp_path / "runs.csv")])
    known = study(sea, budget=4, known_runs=tmp_path / "runs.csv")
    np.testing.assert_allclose(known.value, ones, atol=0.01)


@pytest.mark.parametrize("first_fails", [False, True])
def test_a_gap_in_only_some_runs_is_a_failure(first_fails):
    calls = []

    def solve(a, b):
        calls.append(a)
        return np.where(LAND & (len(calls) % 8 == (1 if first_fails else 3)), np.nan, a + b)

    with pytest.warns(uq.UQWarning, match="failed"):
        result = uq.MC(lone(solve, isolate=False)).run(samples=80, seed=0, on_failure="skip")
    assert len(result.failures) == 10
    assert np.isfinite(result.value).all()
    with pytest.raises(uq.ModelError, match="returned NaN"):
        uq.MC(lone(solve, isolate=False)).run(samples=80, seed=0)


def test_a_masked_array_may_be_told():
    campaign = uq.Study(uq.Auto(lone(None)), seed=0)
    for run in campaign.ask(budget=12):
        campaign.tell(run.id, np.ma.masked_invalid(sea(**run.inputs)))
    np.testing.assert_allclose(campaign.result().value, np.where(LAND, np.nan, 1), atol=0.01)


@pytest.mark.parametrize("options", [{"outputs": ["lift", "drag"]}, {}])
def test_a_polars_frame_from_a_model_is_read_by_name(options):
    result = study(lambda a, b: polars.DataFrame({"drag": 10 + b, "lift": a}), vectorized=True, **options)
    assert result["lift"].value == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    "points",
    [
        polars.DataFrame({"b": [0.9, 0.2], "a": [0.1, 0.6]}),
        xarray.DataArray([[0.9, 0.1], [0.2, 0.6]], dims=["point", "input"], coords={"input": ["b", "a"]}),
        xarray.DataArray([[0.9, 0.2], [0.1, 0.6]], dims=["input", "point"], coords={"input": ["b", "a"]}),
    ],
)
def test_the_surrogate_reads_points_by_name(points):
    assert study(lambda a, b: a + 10 * b).surrogate(points) == pytest.approx([9.1, 2.6], abs=1e-3)


def test_a_number_in_a_mixed_choice_is_itself_by_name_and_a_position_in_the_samples():
    result = study(lambda c, a: a + (5 if c == "auto" else c), {"c": uq.Choice([1.0, 0.25, "auto"]), "a": UNIT}, 30)
    assert result.surrogate({"c": 1, "a": 0.5}) == pytest.approx(1.5, abs=1e-3)
    assert result.surrogate(result.samples()[0]) == pytest.approx(result.samples()[1], abs=1e-3)


def test_an_output_that_cannot_become_an_array_says_why():
    class Tensor:
        def __array__(self, *arguments, **options):
            raise RuntimeError("it tracks gradients")

    with pytest.raises(uq.ModelError, match="it tracks gradients"):
        study(lambda a, b: Tensor(), TWO)
