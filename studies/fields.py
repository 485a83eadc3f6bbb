"""Fields through sampling: time and memory against their size, and the error and coverage of their entries.

Each size runs in a process of its own. The models are padded to 2 ms for each 100,000 values, and the time is the
process's own, as a multiple of theirs.

    python -m studies.fields
"""

from __future__ import annotations

import argparse
import resource
import time
from functools import partial

import numpy as np
from scipy import stats

import uqflow as uq
from studies.common import ESTIMATORS, print_header, print_row, processes, repeat

INPUTS = uq.Inputs([stats.uniform(-1, 2)] * 4)
LEVELS = [(0.05, 0.01), (0.01, 0.1), (0, 1)]  # the size of a model's error, and its cost


class Plate:
    """A field that is smooth in the inputs, and fixed along one edge. Its mean is known."""

    def __init__(self, size: int, seconds: float = 0) -> None:
        place = np.linspace(-0.05, 1, size).clip(0)
        self.modes = np.array([np.sin(np.pi * (k + 0.5) * place) / (k + 1) for k in range(5)])
        self.mean = np.array([np.sinh(0.5) / 0.5, 0, 1 / 3, 0, 0]) @ self.modes
        self.seconds, self.spent = seconds, 0.0

    def __call__(self, x: np.ndarray, error: float) -> np.ndarray:
        started = time.process_time()
        a, b, c, d = x
        amplitudes = np.array([np.exp(a / 2), a * b + b, c * c, np.sin(2 * d), b * c * d])
        field = (amplitudes * (1 + error) + error * np.cos(3 * (a + d) + np.arange(5))) @ self.modes
        while time.process_time() - started < self.seconds:
            pass
        self.spent += time.process_time() - started
        return field

    def hierarchy(self) -> uq.Hierarchy:
        return uq.Hierarchy([uq.Model(partial(self, error=error), cost) for error, cost in LEVELS], INPUTS)


def measure(name: str, sampler: str, size: int, budget: float) -> tuple[str, ...]:
    plate = Plate(size, 0.002 * size / 1e5)
    estimator = ESTIMATORS[name](plate.hierarchy(), sampler=sampler)
    started = time.process_time()
    (result,) = repeat(estimator, [0], budget=budget)
    seconds, megabytes = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"{sum(result.evaluations.values()):,}",
        f"{seconds:.1f}",
        f"{seconds / plate.spent:.1f}",
        f"{megabytes:,.0f}",
    )


def accuracy(name: str, sampler: str, budget: int, seeds: range) -> tuple[str, str]:
    plate = Plate(1000)
    results = repeat(ESTIMATORS[name](plate.hierarchy(), sampler=sampler), seeds, budget=budget)
    nets = (INPUTS.transform(uq.Sobol().points(budget, 4, seed=seed)) for seed in seeds)
    of_net = np.mean([np.square(np.mean([plate(x, 0) for x in net], axis=0) - plate.mean) for net in nets])
    own = np.mean([np.square(result.value - plate.mean) for result in results])
    covered = [(low <= plate.mean) & (plate.mean <= high) for low, high in (result.interval() for result in results)]
    return f"{np.sqrt(of_net / own):.2f}", f"{np.mean(np.array(covered)[:, plate.mean != 0]):.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="*", default=[10**4, 10**5, 10**6])
    parser.add_argument("--cases", nargs="+", default=["MLMC:random", "MFMC:sobol"], help="estimator:sampler")
    parser.add_argument("--budget", type=int, default=100, help="in runs of the truth")
    parser.add_argument("--seeds", type=int, default=30, help="for the accuracy; 0 leaves it out")
    options = parser.parse_args()
    cases = [case.split(":") for case in options.cases]
    print_header("estimator", "sampler", "values", "evaluations", "seconds", "over the models' time", "peak MB")
    for case in cases:
        for size in options.sizes:
            with processes(1) as pool:
                print_row(*case, f"{size:,}", *pool.submit(measure, *case, size, options.budget).result())
    print_header("estimator", "sampler", "one net's error over this", "entries covered")
    for case in cases if options.seeds else ():
        print_row(*case, *accuracy(*case, options.budget, range(options.seeds)))


if __name__ == "__main__":
    main()
