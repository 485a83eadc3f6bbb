"""Does each tuned factor of Auto's surrogates matter? It is turned off, and the tuning problems are run again.

A row gives the change in the errors of the mean, the std and the quantile (geometric means), in the width of the mean's
interval, and in the share of all three intervals that miss with no warning. Each has its standard error over the paired
runs. A factor matters if some change is beyond two of those. Rules of the rounds are tried with cheap models.

    python -m studies.few_runs_tuning [--seeds 6] [--factors NAME ...]
"""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from multiprocessing import Pool
from unittest import mock

import numpy as np

from studies.common import print_header, print_row
from studies.few_runs import RESOLUTION, STATISTICS, missed, problems_of, trials
from uqflow import tuning

# The value that turns each off. A prior is turned off by a wide spread, which also idles its centre.
OF_THE_FITS = {
    "TAIL_RUNS": 0,
    "TAIL_RUNS_IF_BOUNDED": 1,
    "MOST_WIDENED": 10**6,
    "SHARED_RELEVANCE_SPREAD": 30,
    "OWN_RELEVANCE_SPREAD": 30,
    "ADDITIVE_SPREAD": 30,
    "NUGGET_SPREAD": 100,
    "TERM_PRICE": 0,
    "RUNS_PER_INDEX_TERM": 1,
    "JUMP": np.inf,
    "RESIDUAL_TRUST": 1e-12,
}
OF_THE_ROUNDS = {
    "FEW_PILOT_SHARE": 0,
    "SHARE_FOR_TRYING": 1,
    "SURROGATE_RATE": 1,
    "GAIN_OF_A_MODEL": 1,
    "LEAST_RUNS_OF_TRUTH": 0,
    "LEAST_TRUTH_SHARE": 0,
    "MOST_TRUTH_SHARE": 1,
}


def _runs(number: int, budget: str, seeds: int, changes: dict[str, float]) -> np.ndarray:
    """For each seed, the logarithms of the three errors and of the width, and the share of the intervals that miss."""
    problem = PROBLEMS[number]
    with mock.patch.multiple(tuning, __doc__=tuning.__doc__, **changes):
        runs = trials(problem, budget, seeds)
    least = RESOLUTION * problem.references["std"][0]
    sizes = [np.abs(runs[name][0] - problem.references[name][0]) for name in STATISTICS]
    sizes.append(runs["mean"][2] - runs["mean"][1])
    return np.vstack([np.log(np.add(sizes, least)), np.mean([missed(problem, *pair) for pair in runs.items()], axis=0)])


def ablate(factors: dict[str, float], numbers: list[int], budget: str, seeds: int) -> None:
    def run(**changes: float) -> np.ndarray:
        with Pool(2) as pool:
            return np.hstack(
                pool.map(partial(_runs, budget=budget, seeds=seeds, changes=changes), numbers, chunksize=1)
            )

    tuned = run() if factors else None
    for name, value in factors.items():
        changes = run(**{name: value}) - tuned
        change, error = changes.mean(axis=1), changes.std(axis=1, ddof=1) / np.sqrt(changes.shape[1])
        shown = (f"{mean:+.1%} ± {spread:.1%}" for mean, spread in zip(change, error, strict=True))
        print_row(name, changes.shape[1], *shown, "yes" if (np.abs(change) > 2 * error).any() else "no")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--factors", nargs="+", default=[*OF_THE_FITS, *OF_THE_ROUNDS])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    PROBLEMS = problems_of("tuning", ["families", "public"])
    print_header("factor turned off", "runs", "mean", "std", "quantile", "width", "silent misses", "matters")
    for listed, with_cheap in (OF_THE_FITS, False), (OF_THE_ROUNDS, True):
        chosen = [number for number, problem in enumerate(PROBLEMS) if bool(problem.cheap) == with_cheap]
        ablate({name: listed[name] for name in options.factors if name in listed}, chosen, "30", options.seeds)
