"""Does each tuned factor of an error bar matter? It is turned off, and the same seeds are run again.

A row gives the change in the coverage of 95% intervals, in their width and in the cost, each with its standard error
over the paired runs. A factor matters if a change is beyond two standard errors, and for the last two beyond 1%.

    python -m studies.tuning --seeds 150
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats

import uqflow as uq
from studies.common import ESTIMATORS, hierarchy_for, print_header, print_row, repeat
from uqflow import tuning
from uqflow_models import EXACT

# Of two normal inputs, with their means: what the shipped problems lack.
OWN = {
    "jump": (lambda x: 1.0 * (x[:, 0] > 0.3) + 1e-3 * np.tanh(x[:, 1]), stats.norm.sf(0.3)),
    "lognormal": (lambda x: np.exp(x[:, 0] + 0.5 * x[:, 1]), np.exp(0.625)),
}


@dataclass(frozen=True)
class Setting:
    """Runs of the kind that some factors are there for, and the value that turns each of those off."""

    cases: list[tuple[str, Any, str]]  # estimator, sampler, problem
    budget: float
    to_tolerance: bool
    off: dict[str, float]

    def goals(self) -> list[dict[str, float]]:
        """A tolerance is the standard error that the budget buys."""
        if not self.to_tolerance:
            return [{"budget": self.budget}] * len(self.cases)
        bought = (repeat(self.estimator(*case), range(10**6, 10**6 + 5), budget=self.budget) for case in self.cases)
        return [{"tolerance": float(np.median([result.stderr for result in results]))} for results in bought]

    def run(self, goals: list[dict[str, float]], seeds: range) -> np.ndarray:
        """Whether each run covered, and the logarithms of its interval's width and of its cost."""
        rows = []
        for (*method, problem), goal in zip(self.cases, goals, strict=True):
            exact = OWN[problem][1] if problem in OWN else EXACT[problem].mean
            for result in repeat(self.estimator(*method, problem), seeds, **goal):
                low, high = result.interval()
                rows.append([low <= exact <= high, np.log(high - low), np.log(result.cost)])
        return np.transpose(rows)

    @staticmethod
    def estimator(name: str, sampler: Any, problem: str) -> Any:
        if problem not in OWN:
            return ESTIMATORS[name](hierarchy_for(problem, name), sampler=sampler)
        model = uq.Model(OWN[problem][0], cost=1, vectorized=True)
        return ESTIMATORS[name](uq.Hierarchy([model], uq.Inputs([stats.norm()] * 2)), sampler=sampler)


SETTINGS = {
    "replicated": Setting(
        [("MC", "sobol", "skewed"), ("MC", "sobol", "kinked"), ("MC", "lattice", "smooth")],
        300,
        to_tolerance=True,
        off={
            "INFLATION_FOR_STOPPING": 0,
            "INFLATION_PER_SKEWNESS": 0,
            "REPLICATED_SKEWNESS_ALLOWANCE": 0,
        },
    ),
    "random": Setting(
        [("MC", "random", "skewed"), ("MLMC", "random", "skewed")],
        100,
        to_tolerance=True,
        off={"RANDOM_SKEWNESS_ALLOWANCE": 0, "MARGIN_PER_UNCERTAINTY": 0, "MOST_STOPPING_MARGIN": 1e6},
    ),
    "choosing": Setting(
        [("MFMC", "sobol", "skewed")], 300, to_tolerance=False, off={"INFLATION_FOR_CHOOSING": 0, "MOST_INFLATION": 1e6}
    ),
    "rough": Setting(
        [("MC", uq.Sobol(replicates=4), "jump"), ("MC", "sobol", "lognormal")],
        512,
        to_tolerance=False,
        off={"BELIEVABLE_DROP": 0, "MOST_SKEWNESS_ALLOWANCE": 1e6},
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=150, help="per case")
    parser.add_argument("--settings", nargs="+", default=list(SETTINGS), choices=SETTINGS)
    options = parser.parse_args()
    print_header("factor turned off", "runs", "coverage with it", "change", "in width", "in cost", "matters")
    for setting in map(SETTINGS.get, options.settings):
        goals, seeds = setting.goals(), range(options.seeds)
        tuned = setting.run(goals, seeds)
        for name, value in setting.off.items():
            with mock.patch.object(tuning, name, value):
                changes = setting.run(goals, seeds) - tuned
            change, error = changes.mean(axis=1), changes.std(axis=1, ddof=1) / np.sqrt(changes.shape[1])
            matters = (np.abs(change) > np.maximum(2 * error, [0, 0.01, 0.01])).any()
            shown = (f"{mean:+.1%} ± {spread:.1%}" for mean, spread in zip(change, error, strict=True))
            print_row(name, changes.shape[1], f"{tuned[0].mean():.1%}", *shown, "yes" if matters else "no")


if __name__ == "__main__":
    main()
