"""OpenTURNS' Gaussian process and sparse polynomial chaos, each fitted to one Sobol' net, and its active learning."""

from __future__ import annotations

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

import uqflow as uq
from studies.few_runs_problems import Problem

_HYPERBOLIC_NORM, _MOST_TERMS = 0.75, 600
_QUADRATURE_POINTS = 2**14
_SPREAD, _POPULATION, _CANDIDATES, _NEAREST = 2.0, 2**18, 2**12, 512


def net(problem: Problem, runs: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    x = problem.inputs.transform(uq.Sobol().points(runs, len(problem.marginals), seed=seed))
    return x, problem(x)[:, None]


def process_mean(problem: Problem, runs: int, seed: int) -> float:
    """A constant trend and a squared-exponential kernel with a length for each standardized input.

    The likeliest of four fits is taken: from short and from long lengths, with and without a nugget.
    """
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    (x, y), population = net(problem, runs, seed), problem.population(_QUADRATURE_POINTS)
    centre, spread, d = population.mean(axis=0), population.std(axis=0), x.shape[1]
    unit = y.std() or 1
    fits = []
    for length, noisy in product((0.3, 1.5), (False, True)):
        kernel = ot.SquaredExponential([length * d**0.5] * d, [1.0])
        kernel.setNuggetFactor(1e-3 if noisy else 1e-10)
        kernel.activateNuggetFactor(noisy)
        fitter = ot.GaussianProcessFitter((x - centre) / spread, y / unit, kernel, ot.ConstantBasisFactory(d).build())
        fitter.setOptimizationBounds(ot.Interval([0.05] * d + [1e-8] * noisy, [200.0] * d + [1.0] * noisy))
        with suppress(RuntimeError, TypeError):
            fitter.run()
            fits.append(fitter.getResult())
    regression = ot.GaussianProcessRegression(max(fits, key=lambda fit: fit.getOptimalLogLikelihood()))
    regression.run()
    return unit * regression.getResult().getMetaModel()((population - centre) / spread).computeMean()[0]


def chaos(problem: Problem, runs: int, seed: int) -> Any:
    """Least-angle regression on a hyperbolic basis, stopped by the corrected leave-one-out error."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    kinds = {
        "uniform": lambda one: ot.Uniform(*one.support()),
        "norm": lambda one: ot.Normal(one.mean(), one.std()),
        "lognorm": lambda one: ot.LogNormal(np.log(one.median()), one.args[0]),
    }
    marginals = [kinds[one.dist.name](one) for one in problem.marginals]
    order = ot.HyperbolicAnisotropicEnumerateFunction(len(marginals), _HYPERBOLIC_NORM)
    families = [
        ot.LegendreFactory() if one.dist.name == "uniform" else ot.HermiteFactory() for one in problem.marginals
    ]
    algorithm = ot.FunctionalChaosAlgorithm(
        *net(problem, runs, seed),
        ot.JointDistribution(marginals),
        ot.FixedStrategy(
            ot.OrthogonalProductPolynomialFactory(families, order),
            min(10 * runs, _MOST_TERMS, 20 * len(marginals) ** 2),
        ),
        ot.LeastSquaresStrategy(ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())),
    )
    algorithm.run()
    return algorithm.getResult()


def chaos_mean(problem: Problem, runs: int, seed: int) -> float:
    import openturns as ot

    return ot.FunctionalChaosRandomVector(chaos(problem, runs, seed)).getMean()[0]


def probability(problem: Problem, threshold: float, budget: int, seed: int) -> float:
    """Active learning in the inputs' normal scores, one run at a time, by the least |margin|/std (Echard et al. 2011).

    The loop is ours, around OpenTURNS' Matérn 5/2 process. Its first runs and its population come from a normal of
    twice the spread, with weights, so that it reaches a probability of 1e-7.
    """
    import openturns as ot
    from scipy import special

    ot.Log.Show(ot.Log.NONE)
    d = len(problem.marginals)
    population = _SPREAD * special.ndtri(uq.Sobol().points(_POPULATION, d, seed=seed + 1))
    weights = _SPREAD**d * np.exp((_SPREAD**-2 - 1) / 2 * np.square(population).sum(axis=1)) / _POPULATION

    def margins(scores: np.ndarray) -> np.ndarray:
        return problem(problem.inputs.transform(special.ndtr(scores).clip(1e-16, 1 - 1e-16)))[:, None] - threshold

    z = _SPREAD * special.ndtri(uq.Sobol().points(max(12, d + 2), d, seed=seed))
    y, kernel = margins(z), ot.MaternModel([2 * d**0.5] * d, [1.0], 2.5)
    unit = y.std()
    while True:
        kernel.setNuggetFactor(1e-9)
        fitter = ot.GaussianProcessFitter(z, y / unit, kernel, ot.ConstantBasisFactory(d).build())
        fitter.setOptimizationBounds(ot.Interval([0.3] * d, [200.0] * d))
        fitter.setOptimizeParameters(len(z) % 6 == 0 or len(z) == budget)
        fitter.run()
        regression = ot.GaussianProcessRegression(fitter.getResult())
        regression.run()
        result, kernel = regression.getResult(), fitter.getResult().getCovarianceModel()
        if len(z) == budget:
            return float(weights @ (np.ravel(result.getMetaModel()(population)) > 0))
        # Each step looks at another part of the population, without the points that weigh next to nothing.
        first = len(z) * _CANDIDATES % _POPULATION
        points, own = population[first : first + _CANDIDATES], weights[first : first + _CANDIDATES]
        means = np.ravel(result.getMetaModel()(points))
        likely = np.flatnonzero(own > 1e-3 * (own @ (means > 0)) / max(np.count_nonzero(means > 0), 1))
        near = likely[np.argsort(np.abs(means[likely]))[:_NEAREST]]
        variances = ot.GaussianProcessConditionalCovariance(result).getConditionalMarginalVariance(points[near])
        best = points[near[np.argmin(np.abs(means[near]) / np.sqrt(np.maximum(np.ravel(variances), 1e-30)))]][None]
        z, y = np.vstack([z, best]), np.vstack([y, margins(best)])
