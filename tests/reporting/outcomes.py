"""Outcomes of many shapes, each made once, for the tests of plots, pages and saved files."""

import warnings
from functools import cache, partial

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import uqflow as uq
import uqflow_models
from tests.toys import SQUARE, alone, approximation, ladders, truth

NAMES = ["$x^$", "<script>alert(1)</script>", "[bold]b[/]", "_hidden", "\x1b[2J\x07", "模型 é"]
SHOWN = [*NAMES[:4], r"\x1b[2J\x07", NAMES[5]]
OUTPUTS = [r"$\bad{$", '</svg><img src="x">']
FEW = {"estimators": ["mc", "mlmc"], "samplers": ["random", "sobol"]}


def hostile():
    def model(level, name):
        error = 0.5 * 3.0**-level
        function = lambda x: np.column_stack([approximation(error)(x), 1e9 + x[:, 0] ** (1 + error)])  # noqa: E731
        return uq.Model(function, 4**level, name=name, vectorized=True, outputs=OUTPUTS)

    return uq.Hierarchy([model(*pair) for pair in enumerate(NAMES)], SQUARE)


def many():
    names = [f"a rather long name for the mesh of {2**level} cells" for level in range(12)]
    models = [uq.Model(approximation(2.0**-i), 2**i, name=name, vectorized=True) for i, name in enumerate(names)]
    return uq.Hierarchy(models, SQUARE)


def pilot():
    points = uq.Random().points(60, 2, seed=1)
    return {name: approximation(error)(points) for name, error in zip(NAMES, (0.4, 0.1, 0), strict=False)}


def failing(x):
    if x[0] > 0.9:
        raise ArithmeticError("<b>diverged</b>\x1b[0m")
    return truth(x)


def constant():
    return ladders(lambda _: lambda x: 0 * x[:, 0] + 2)


LOAD = stats.norm(10, 2)
TIMES = np.linspace(0, 3, 31) ** 2
DEPTHS, WIDTHS = np.array([0.5, 0.25, 0.0]), np.linspace(0, 1, 4)
SHAPES = {"force": np.array(1.0), "sag": np.sin(TIMES / 3), "heat": np.outer(1 + DEPTHS, 1 + WIDTHS)}
"""Each output of the beam is the load times its shape, so that its distribution is known."""


def beam(x, error=0.0):
    force, sag, heat = (np.multiply.outer(x[:, 0] + error * np.sin(5 * x[:, 1]), shape) for shape in SHAPES.values())
    variables = {"force": ("run", force), "sag": (("run", "time"), sag), "heat": (("run", "depth", "width"), heat)}
    return xr.Dataset(variables, {"time": TIMES, "depth": DEPTHS, "width": WIDTHS})


def beams():
    coarse = uq.Model(partial(beam, error=0.2), 0.1, name="coarse", vectorized=True)
    inputs = uq.Inputs({"load": LOAD, "damping": stats.uniform()})
    return uq.Hierarchy([coarse, uq.Model(beam, 1, name="fine", vectorized=True)], inputs)


def field(shape, **options):
    """One unnamed array: the load times 0, 1, 2, ..."""
    entries = np.arange(np.prod(shape)).reshape(shape)
    return alone(lambda x: np.multiply.outer(x[:, 0], entries), uq.Inputs([LOAD]), vectorized=True, **options)


SEVERAL = [uq.Quantile([0.1, 0.9]), uq.Probability(above=12), uq.Std()]

_MAKERS = {
    "beam": lambda: uq.MFMC(beams()).run(budget=200, seed=1),
    "few runs": lambda: uq.Auto(beams()).run(budget=30, seed=1),
    "several statistics": lambda: uq.MC(beams(), statistic=SEVERAL).run(samples=400, seed=1),
    "covariance": lambda: uq.MC(field((3,)), statistic=uq.Covariance()).run(samples=400, seed=1),
    "solid": lambda: uq.MC(field((3, 4, 5))).run(samples=100, seed=1),
    "levels": lambda: uq.MLMC(ladders()).run(budget=5e4, seed=1),
    "one model": lambda: uq.MC(alone(truth, vectorized=True), sampler=uq.Sobol()).run(samples=256, seed=1),
    "many models": lambda: uq.MLMC(many()).run(budget=1e6, seed=1),
    "open-ended": lambda: uq.MLMC(uqflow_models.option_levels()).run(tolerance=0.1, seed=1),
    "hostile": lambda: uq.MLMC(hostile()).run(budget=2e5, seed=1),
    "constant": lambda: uq.MLMC(constant()).run(budget=1e4, seed=1),
    "huge": lambda: uq.MLMC(ladders(lambda f: lambda x: 1e200 * f(x))).run(budget=1e4, seed=1),
    "failures": lambda: uq.MC(alone(failing, name=NAMES[4])).run(budget=200, rtol=1e-6, on_failure="skip", seed=1),
    "unknown error": lambda: uq.MC(alone(truth), statistic=uq.Quantile(0.9999)).run(samples=50, seed=1),
    "rare event": lambda: uq.ImportanceSampling(uqflow_models.normal(), statistic="P(>4)").run(budget=5e3, seed=1),
    "strata": lambda: uq.Stratified(uqflow_models.step(), strata=2).run(budget=400, seed=1),
    "comparison": lambda: uq.compare(ladders(), tolerance=3e-3, verify=2, seed=1, **FEW),
    "hostile comparison": lambda: uq.compare(hostile(), budget=2e6, seed=1, **FEW),
    "constant comparison": lambda: uq.compare(constant(), budget=1e5, seed=1, **FEW),
    "plan": lambda: uq.plan(pilot(), [1, 8, 64], budget=1e4),
    "indices": lambda: uq.sobol_indices(uqflow_models.ishigami(), budget=4000, second_order=True, seed=1),
    "dimension": lambda: uq.effective_dimension(uqflow_models.ishigami(), budget=4000, seed=1),
}
every_outcome = pytest.mark.parametrize("name", _MAKERS)


@cache
def outcome(name):
    with warnings.catch_warnings(action="ignore", category=uq.UQWarning):
        return _MAKERS[name]()
