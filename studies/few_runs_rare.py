"""A probability of 1e-4 from a budget of 200 runs and a cheap model, on limit states that nothing was tuned on.

python -m studies.few_runs_rare [--seeds N]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

import uqflow as uq

Function = Callable[[np.ndarray], np.ndarray]
PROBABILITY, BUDGET, INPUTS = 1e-4, 200, 6
WIDENING = 1.8


def stress_over_strength(x: np.ndarray) -> np.ndarray:
    return (1 + 0.15 * x[:, 0] + 0.1 * x[:, 1]) * np.exp(-0.1 * x[:, 2] - 0.06 * x[:, 3:].sum(axis=1))


def parabola(x: np.ndarray) -> np.ndarray:
    return x[:, :3].sum(axis=1) / np.sqrt(3) - 0.1 * np.square(x[:, 3:]).sum(axis=1)


def two_branches(x: np.ndarray) -> np.ndarray:
    return np.maximum(0.8 * x[:, 0] + 0.6 * x[:, 1], 0.7 * x[:, 2] - 0.7 * x[:, 3] + 0.1 * x[:, 4] * x[:, 5])


def cheap(truth: Function, spread: float, x: np.ndarray) -> np.ndarray:
    return 1.1 * truth(x * np.linspace(0.85, 1.15, INPUTS)) - spread * (0.2 + 0.1 * np.cos(x[:, 0]))


def threshold_and_spread(truth: Function) -> tuple[float, float]:
    """By importance sampling from wider normals."""
    scores = stats.norm.ppf(uq.Sobol().points(2**21, INPUTS, seed=0))
    masses = WIDENING**INPUTS * np.exp((1 - WIDENING**2) / 2 * np.square(scores).sum(axis=1)) / len(scores)
    values = truth(WIDENING * scores)
    falling = np.argsort(-values)
    return values[falling[np.searchsorted(masses[falling].cumsum(), PROBABILITY)]], truth(scores).std()


def report(truth: Function, seeds: int) -> None:
    threshold, spread = threshold_and_spread(truth)
    models = [uq.Model(partial(cheap, truth, spread), 0.01, vectorized=True), uq.Model(truth, 1, vectorized=True)]
    auto = uq.Auto(uq.Hierarchy(models, uq.Inputs([stats.norm()] * INPUTS)), statistic=uq.Probability(above=threshold))
    results = [auto.run(budget=BUDGET, seed=seed) for seed in range(seeds)]
    error = np.sqrt(np.mean([(result.value / PROBABILITY - 1) ** 2 for result in results]))
    covered = sum(low <= PROBABILITY <= high for low, high in (result.interval() for result in results))
    print(f"{truth.__name__} | {error:.1%} | {covered} of {seeds}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    warnings.simplefilter("ignore", uq.UQWarning)
    print("limit state | relative error | covered")
    for function in (stress_over_strength, parabola, two_branches):
        report(function, options.seeds)
