"""Outputs, thresholds and tolerances that have units."""

import numpy as np
import pint
import pytest
import xarray

import uqflow as uq
from tests.everyday.situations import TWO, lone, pair, study

UNITS = pint.UnitRegistry()


def length(a, b):
    return ((1 + a) * UNITS.m).to("m" if b < 0.5 else "mm")


def test_runs_in_different_units_are_converted_and_the_unit_is_shown(tmp_path):
    study(length).save(tmp_path / "saved.json")
    result = uq.load(tmp_path / "saved.json")
    unit = result.to_xarray()["y0"].attrs["units"]
    assert (result.value * UNITS(unit)).m_as("m") == pytest.approx(1.5, rel=1e-4)
    assert f"({unit})" in str(result)
    assert f"({unit})" in result.plot().get_xlabel()
    assert result.to_pandas().attrs["units"] == {"y0": unit}


@pytest.mark.parametrize("estimator", [uq.MLMC, uq.Auto])
def test_a_cheap_model_is_converted_to_the_truths_unit(estimator):
    hierarchy = pair(
        lambda a, b: {"T": UNITS.Quantity(20 + a, "degC")}, lambda a, b: {"T": (293 + a + b / 9) * UNITS.K}
    )
    result = estimator(hierarchy).run(tolerance=UNITS.Quantity(0.01, "degC"), seed=0)
    assert result.value == pytest.approx(293.5 + 1 / 18, abs=0.04)
    assert result.stderr <= 0.01
    assert result.samples("coarse")[1].min() > 293


def test_a_threshold_is_converted():
    hierarchy, above = lone(lambda a, b: (a + b) * UNITS.m), uq.Probability(above=100 * UNITS.cm)
    result = uq.MC(hierarchy, statistic=above, sampler="sobol").run(samples=1024, seed=0)
    assert result.value == result.estimate(above).value == pytest.approx(0.5, abs=0.01)
    assert result.cdf([500, 1000] * UNITS.mm).value == pytest.approx([0.125, 0.5], abs=0.01)
    assert result.cdf(50 * UNITS.cm).value == pytest.approx(0.125, abs=0.01)


@pytest.mark.parametrize(
    "action",
    [
        lambda: study(lambda a, b: a * (UNITS.m if b < 0.5 else UNITS.s)),
        lambda: study(lambda a, b: xarray.DataArray([a, b], attrs={"units": "m" if b < 0.5 else "mm"})),
        lambda: study(lambda a, b: a).estimate(uq.Probability(above=1 * UNITS.m)),
        lambda: study(length).estimate(uq.Probability(above=1 * UNITS.s)),
        lambda: study(length).surrogate({"a": [1.0] * UNITS.cm, "b": [0.5]}),
        lambda: uq.Inputs(TWO | {"span": 5 * UNITS.m}),
        lambda: uq.Empirical(np.arange(9) * UNITS.m),
        lambda: lone(length, known_runs=(np.eye(2), np.ones(2) * UNITS.mm)),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(action):
    with pytest.raises((ValueError, TypeError, uq.ModelError), match="unit"):
        action()
