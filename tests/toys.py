"""Small problems with known answers, and the lists that drive the shared suites."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from uqflow.estimators.registry import NAMED

SAMPLERS = [uq.Random(), uq.LatinHypercube(), uq.Sobol(), uq.Lattice()]
STATISTICS = [uq.Mean(), uq.Variance(), uq.Std(), uq.MeanPlusStd(3)]
CLASSES = {name: factory for name, factory in NAMED.items() if isinstance(factory, type)}

every_estimator = pytest.mark.parametrize("estimator", CLASSES.values(), ids=CLASSES)
every_variant = pytest.mark.parametrize("estimator", NAMED.values(), ids=NAMED)
every_sampler = pytest.mark.parametrize("sampler", SAMPLERS, ids=lambda sampler: type(sampler).__name__)
every_statistic = pytest.mark.parametrize("statistic", STATISTICS, ids=lambda statistic: type(statistic).__name__)
doubts_allowed = pytest.mark.filterwarnings("ignore::uqflow.UQWarning")

SQUARE = uq.Inputs([stats.uniform()] * 2)


def normals(count):
    return uq.Inputs([stats.norm()] * count)


def first(x):
    return x[..., 0]


def total(x):
    return x.sum(axis=-1)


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


def assert_covers(estimate, expected, rounding=0.0):
    """Fails once in a million times if the estimate's interval is honest."""
    low, high = estimate.interval(1 - 1e-6)
    assert np.all(np.isfinite([low, high])), estimate
    assert np.all((low - rounding <= expected) & (expected <= high + rounding)), f"{expected} is far from\n{estimate}"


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


def assert_honest(trials, freedom=np.inf):
    """`trials` are independent of each other, and each error bar has at least `freedom` degrees of freedom.

    Each limit is four standard errors of the figure it bounds, which is what so few seeds can resolve.
    """
    runs = sum(len(one.errors) for one in trials)
    assert abs(np.mean([one.bias for one in trials])) < 4 / np.sqrt(runs)
    assert abs(np.mean([np.log(one.ratio) for one in trials])) < 4 * np.sqrt((1 + 1 / freedom) / (2 * runs))
    assert np.mean([one.covered for one in trials]) > 0.95 - 4 * np.sqrt(0.95 * 0.05 / runs)
