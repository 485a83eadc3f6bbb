"""Time and memory of Auto on a large field, and its accuracy on a curve and on a whole distribution.

python -m studies.few_runs_fields [size | curve | distribution] [--seeds N]
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import time
import warnings
from functools import partial

import numpy as np
from scipy import stats

import uqflow as uq
from studies.few_runs_problems import HELD_OUT

SECONDS_A_RUN = 0.002
BUDGET = 100
LEVELS = [(0.1, 0.01), (0.02, 0.1), (0.0, 1.0)]
"""The error and the cost of each model."""


class Plate:
    """A field of eight smooth shapes, whose amplitudes are nonlinear in four inputs."""

    def __init__(self, size: int) -> None:
        self.shapes = np.sin(np.pi * np.outer(np.arange(1, 9), np.linspace(0, 1, size)))
        self.seconds, self.runs = 0.0, 0

    def __call__(self, x: np.ndarray, error: float) -> np.ndarray:
        started, k = time.process_time(), np.arange(1, 9)
        amplitudes = np.exp(0.3 * x[0] / k) * np.cos(0.2 * k * x[1]) + 0.2 * x[2] * x[3] + error * np.sin(x[2] + k)
        field = amplitudes / k @ self.shapes
        self.seconds, self.runs = self.seconds + time.process_time() - started, self.runs + 1
        return field


def sized(size: int) -> tuple[int, float, float]:
    """The runs, the seconds spent outside the models, and the peak memory in GB."""
    plate = Plate(size)
    models = [uq.Model(partial(plate, error=error), cost, name=f"error {error}") for error, cost in LEVELS]
    estimator, started = uq.Auto(uq.Hierarchy(models, uq.Inputs([stats.norm()] * 4))), time.process_time()
    estimator.run(budget=BUDGET, seed=0)
    return plate.runs, time.process_time() - started - plate.seconds, resource.getrusage(0).ru_maxrss / 2**20


def size() -> None:
    print("values | runs | own seconds | whole run over the models' time at 2 ms | GB")
    for values in (10**4, 10**5, 10**6):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            runs, seconds, memory = pool.apply(sized, (values,))
        print(
            f"{values:,} | {runs:,} | {seconds:.1f} | {1 + seconds / (runs * SECONDS_A_RUN):.1f} | {memory:.2f}",
            flush=True,
        )


def oscillator(x: np.ndarray, steps: int) -> np.ndarray:
    """The displacement at 50 times of a damped Duffing oscillator, by the semi-implicit Euler method."""
    stiffness, damping, cubic, position = x.T
    velocity, step, path = np.zeros(len(x)), 0.2 / steps, []
    for _ in range(50):
        for _ in range(steps):
            velocity = velocity - step * (damping * velocity + stiffness * position + cubic * position**3)
            position = position + step * velocity
        path.append(position)
    return np.transpose(path)


def net(hierarchy: uq.Hierarchy, points: int, seed: int) -> np.ndarray:
    inputs = hierarchy.inputs
    return hierarchy.truth.function(inputs.transform(uq.Sobol().points(points, inputs.dimension, seed=seed)))


def report(name: str, estimates: list, plain: list, exact: np.ndarray) -> None:
    errors = [np.sqrt(np.mean(np.square(np.array(values) - exact))) for values in ([e.value for e in estimates], plain)]
    covered = np.mean([(low <= exact) & (exact <= high) for low, high in (one.interval() for one in estimates)])
    print(f"{name} | {errors[1] / errors[0]:.1f} | {covered:.0%}", flush=True)


def curve(seeds: int) -> None:
    inputs = uq.Inputs([stats.lognorm(0.1), stats.uniform(0.1, 0.2), stats.uniform(0, 0.5), stats.norm(1, 0.1)])
    models = [uq.Model(partial(oscillator, steps=steps), steps / 64, vectorized=True) for steps in (1, 8, 64)]
    hierarchy = uq.Hierarchy(models, inputs)
    results = [uq.Auto(hierarchy).run(budget=BUDGET, seed=seed) for seed in range(seeds)]
    plain = [net(hierarchy, BUDGET, seed).mean(axis=0) for seed in range(50)]
    print("output | a net's error over ours | entries covered")
    report("a curve of 50 values", results, plain, net(hierarchy, 2**17, 2**40).mean(axis=0))


def distribution(seeds: int) -> None:
    print("problem, statistic | a net's error over ours | covered")
    for problem in (one for one in HELD_OUT if one.name in ("Park", "wing weight", "skewed, 10 normal, good")):
        population, levels = problem(problem.population(2**20)), [0.05, 0.25, 0.5, 0.75, 0.95]
        thresholds = np.quantile(population, levels)
        questions = {
            "quantiles": (lambda r: r.estimate(uq.Quantile(levels)), lambda y: np.quantile(y, levels)),  # noqa: B023
            "CVaR": (lambda r: r.estimate(uq.CVaR(0.95)), lambda y: np.sort(y)[-len(y) // 20 :].mean()),
            "cdf": (lambda r: r.cdf(thresholds), lambda y: (y[:, None] <= thresholds).mean(axis=0)),  # noqa: B023
            "skewness": (lambda r: r.estimate(uq.Skewness()), stats.skew),
            "variance": (lambda r: r.variance, np.var),
        }
        results = [uq.Auto(problem.hierarchy).run(budget=BUDGET, seed=seed) for seed in range(seeds)]
        nets = [net(problem.hierarchy, BUDGET, seed) for seed in range(100)]
        for name, (ask, of_sample) in questions.items():
            report(
                f"{problem.name}, {name}", list(map(ask, results)), list(map(of_sample, nets)), of_sample(population)
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["size", "curve", "distribution"])
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    warnings.simplefilter("ignore", uq.UQWarning)
    for part in options.parts:
        size() if part == "size" else {"curve": curve, "distribution": distribution}[part](options.seeds)
