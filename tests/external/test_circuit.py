"""The shipped circuit, against the closed-form solution."""

import shutil

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from studies.shipped_models import voltage
from uqflow_models import HIERARCHIES

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def test_the_levels_converge_at_second_order():
    hierarchy = HIERARCHIES["circuit"]()
    points = hierarchy.inputs.transform(np.random.default_rng(0).random((4, 3)))
    errors = [np.linalg.norm([model.function(x) for x in points] - voltage(points)) for model in hierarchy.models]
    assert -np.diff(np.log(errors)) / np.log(4) == pytest.approx(2, abs=0.15)
    assert errors[-1] < 1e-4


def test_a_multilevel_estimate_finds_the_mean():
    hierarchy = HIERARCHIES["circuit"](levels=3)
    mean = voltage(hierarchy.inputs.transform(stats.qmc.Sobol(3, rng=0).random(2**14))).mean()
    assert mean == pytest.approx(0.5192857793, abs=1e-5)
    result = uq.MLMC(hierarchy).run(samples=[32, 8, 8], seed=1)
    assert abs(result.value - mean) < 4 * result.stderr < 0.2
