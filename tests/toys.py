"""Small problems with known answers, and the lists that drive the shared suites."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from uqflow.estimators.registry import NAMED

SAMPLERS = [uq.Random(), uq.LatinHypercube(), uq.Sobol(), uq.Lattice()]
STATISTICS = [uq.Mean(), uq.Variance(), uq.Std(), uq.MeanPlusStd(3)]
# With one direction of refinement MIMC is MLMC, as tests/meshes/test_mimc.py holds.
CLASSES = {name: factory for name, factory in NAMED.items() if isinstance(factory, type) and name != "mimc"}
# These only choose other groups for the sampling method. MLMC stands for it with fixed weights, MLBLUE with fitted.
ONLY_OTHER_GROUPS = ("mc", "control-variate", "mfmc", "mlmf", "acv")
METHODS = {name: factory for name, factory in CLASSES.items() if name not in ONLY_OTHER_GROUPS}

every_method = pytest.mark.parametrize("estimator", METHODS.values(), ids=METHODS)
every_estimator = pytest.mark.parametrize("estimator", CLASSES.values(), ids=CLASSES)
every_variant = pytest.mark.parametrize("estimator", NAMED.values(), ids=NAMED)
every_sampler = pytest.mark.parametrize("sampler", SAMPLERS, ids=lambda sampler: type(sampler).__name__)
every_statistic = pytest.mark.parametrize("statistic", STATISTICS, ids=lambda statistic: type(statistic).__name__)
warnings_allowed = pytest.mark.filterwarnings("ignore::uqflow.UQWarning")

MOST_STANDARD_ERRORS = 7
SQUARE = uq.Inputs([stats.uniform()] * 2)


class Clock:
    """Stands for the one that times runs. Only the functions that it has `timed` move it."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        monkeypatch.setattr("uqflow.execution.calling.perf_counter", lambda: self.now)

    def timed(self, function, seconds):
        def slow(x):
            self.now += seconds * (len(x) if x.ndim > 1 else 1)
            return function(x)

        return slow

    def ladders(self):
        seconds = dict(zip(FUNCTIONS.values(), 1e-7 * np.array(COSTS), strict=True))
        return ladders(lambda function: self.timed(function, seconds[function]), costs=[None] * 5)


def normals(count):
    return uq.Inputs([stats.norm()] * count)


def first(x):
    return x[..., 0]


def total(x):
    return x.sum(axis=-1)


def noise(values):
    """Repeatable, but too wild for any surrogate to learn."""
    return np.sin(1e5 * np.sin(1e4 * values))


def truth(x):
    return np.exp(x[..., 0]) + x[..., 1] ** 2


def approximation(error, frequency=5):
    return lambda x: truth(x) + error * np.sin(frequency * x[..., 0] + 3 * x[..., 1])


FUNCTIONS = {
    "rough0": approximation(0.6, 6),
    "rough1": approximation(0.2, 5.5),
    "coarse": approximation(0.4),
    "medium": approximation(0.1),
    "fine": truth,
}
COSTS = (0.1, 0.5, 1, 8, 64)


def ladders(wrap=lambda function: function, *, costs=COSTS, inputs=SQUARE, vectorized=True, **options):
    """Three levels and a second ladder of two, so that every estimator applies. `wrap` alters each function."""
    models = [
        uq.Model(wrap(function), cost, name=name, vectorized=vectorized, **options)
        for (name, function), cost in zip(FUNCTIONS.items(), costs, strict=True)
    ]
    return uq.Hierarchy(models[2:], inputs, low_fidelity=models[:2])


def replacing(**functions):
    """The ladders, with other functions for the named models."""
    by_original = {FUNCTIONS[name]: function for name, function in functions.items()}
    return ladders(lambda function: by_original.get(function, function))


def alone(function, inputs=SQUARE, cost=1, **options):
    return uq.Hierarchy([uq.Model(function, cost, **{"name": "only"} | options)], inputs)


def exact(statistic=None, function=truth):
    """A statistic of a function on the unit square, by Gauss-Legendre quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    values = function(np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) / 2 + 0.5)
    weights = np.outer(weights, weights).ravel() / 4
    mean = weights @ values
    return from_moments(statistic or uq.Mean(), mean, weights @ (values - mean) ** 2)


def from_moments(statistic, mean, variance):
    if isinstance(statistic, uq.MeanPlusStd):
        return mean + statistic.alpha * np.sqrt(variance)
    return {uq.Mean: mean, uq.Variance: variance, uq.Std: np.sqrt(variance)}[type(statistic)]


def assert_covers(estimate, expected, rounding=0.0, relative=True):
    """The value is within the 1 - 1e-6 interval, and within seven standard errors however few its degrees of freedom.

    A huge error bar would cover anything, so if `relative` it must be smaller than an expected value that is not zero.
    """
    low, high = estimate.interval(1 - 1e-6)
    assert np.all(np.isfinite([low, high])), estimate
    reach = MOST_STANDARD_ERRORS * estimate.stderr + (0 if estimate.bias is None else estimate.bias)
    low, high = np.maximum(low, estimate.value - reach), np.minimum(high, estimate.value + reach)
    assert np.all((low - rounding <= expected) & (expected <= high + rounding)), f"{expected} is far from\n{estimate}"
    if relative:
        assert np.all((estimate.stderr < np.abs(expected)) | (np.asarray(expected) == 0)), f"too wide:\n{estimate}"


def assert_just_meets(result, ratio, least):
    """The error is `ratio` times its tolerance. That is above `least`, unless a pilot's worth of runs did better."""
    assert ratio <= 1
    assert ratio > least or result.evaluations[result.models[-1]] <= 64


class Recorder:
    """A function that keeps what it was given and what it returned."""

    def __init__(self, function):
        self.function, self.calls = function, []

    def __call__(self, x):
        given = np.atleast_2d(x).copy()
        output = self.function(x)
        self.calls.append((given, np.atleast_1d(output).copy()))
        return output

    @property
    def count(self):
        return sum(len(given) for given, _ in self.calls)

    @property
    def inputs(self):
        return np.concatenate([given for given, _ in self.calls])

    @property
    def outputs(self):
        return np.concatenate([output for _, output in self.calls])


def counted(hierarchy):
    """The runs that each of a hierarchy's recording models has seen."""
    return {model.name: model.function.count for model in hierarchy.pool if model.function.count}


def spent(hierarchy):
    return sum(model.cost * model.function.count for model in hierarchy.pool)


def assert_errors_match(trials, freedom=np.inf):
    """The errors have no bias, are of the stated size, and none is far beyond it. Each error bar has at least `freedom`
    degrees of freedom. The first two limits are four standard errors of the figure that they bound.
    """
    runs = sum(len(one.errors) for one in trials)
    assert abs(np.mean([one.bias for one in trials])) < 4 / np.sqrt(runs)
    assert abs(np.mean([np.log(one.ratio) for one in trials])) < 4 * np.sqrt((1 + 1 / freedom) / (2 * runs))
    far = sum(np.count_nonzero(np.abs(one.errors) > MOST_STANDARD_ERRORS * one.stderrs) for one in trials)
    assert far <= stats.binom.isf(1e-3, runs, 2 * stats.t.sf(MOST_STANDARD_ERRORS, freedom))


def assert_honest(trials, freedom=np.inf):
    """Also, 95% intervals cover as often as they would 999 times in 1,000: in 87 of 100 runs, and more of more.

    Fewer runs could not tell 95% from 80%.
    """
    assert_errors_match(trials, freedom)
    assert_often_covered(trials)


def assert_often_covered(trials):
    covered = np.concatenate([one.covered for one in trials])
    assert len(covered) >= 100, "too few runs to judge the coverage by"
    assert covered.sum() >= stats.binom.ppf(1e-3, len(covered), 0.95)
