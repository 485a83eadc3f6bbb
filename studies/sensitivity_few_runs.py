"""Default Sobol' indices from few runs, beside OpenTURNS' sparse polynomial chaos at the same cost.

    python -m studies.sensitivity_few_runs                      # the held-out problems, at a budget of 200
    python -m studies.sensitivity_few_runs --tuning --names borehole circuit
    python -m studies.sensitivity_few_runs --tuning --budget 1000 --method improved

An error is the root mean square over the first-order and total indices and the seeds. The reference is pick-freeze on
the truth with 2^14 samples, and its own standard error is added to the intervals.
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np

import uqflow as uq
from studies import openturns_peer
from studies.common import print_header, print_row
from studies.few_runs_problems import HELD_OUT, TUNING, Problem
from studies.sensitivity import rms


def reference(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """`(2, inputs)` first-order and total indices, and their standard errors."""
    truth = uq.Hierarchy([problem.hierarchy.truth], problem.inputs)
    found = uq.sobol_indices(truth, budget=2**14 * (problem.inputs.dimension + 2), method="improved", seed=2**30)
    return np.array([found.first, found.total]), np.array([found.first_stderr, found.total_stderr])


def by_openturns(problem: Problem, runs: int, seed: int) -> np.ndarray:
    import openturns as ot

    found, d = ot.FunctionalChaosSobolIndices(openturns_peer.chaos(problem, runs, seed)), len(problem.marginals)
    return np.nan_to_num([[index(k) for k in range(d)] for index in (found.getSobolIndex, found.getSobolTotalIndex)])


def covered(result, exact: np.ndarray, stderr: np.ndarray) -> np.ndarray:
    low, high = np.stack([result.interval(), result.interval(kind="total")], axis=1)
    return np.maximum(low - exact, exact - high) <= 2 * stderr + 1e-12


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tuning", action="store_true", help="the problems on which the factors were set")
    parser.add_argument("--names", nargs="+", default=[""], help="only the problems whose names start so")
    parser.add_argument("--budget", type=int, default=200)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--most-inputs", type=int, default=10)
    options = parser.parse_args()
    warnings.simplefilter("ignore", uq.UQWarning)

    print_header("Problem", "Error", "OpenTURNS' error", "Ratio", "Intervals that cover", "Runs that warn")
    rows, seeds = [], range(options.seeds)
    for problem in TUNING if options.tuning else HELD_OUT:
        if not (1 < len(problem.marginals) <= options.most_inputs and problem.name.startswith(tuple(options.names))):
            continue
        exact, stderr = reference(problem)
        ours = [
            uq.sobol_indices(problem.hierarchy, budget=options.budget, method=options.method, seed=s) for s in seeds
        ]
        error = rms([[one.first, one.total] - exact for one in ours])
        theirs = rms([by_openturns(problem, options.budget, seed) - exact for seed in seeds])
        cover, warn = (
            np.mean([covered(one, exact, stderr) for one in ours]),
            np.mean([bool(one.warnings) for one in ours]),
        )
        print_row(problem.name, f"{error:.1e}", f"{theirs:.1e}", f"{error / theirs:.2f}", f"{cover:.0%}", f"{warn:.0%}")
        rows.append([np.log(error / theirs), cover, warn, not problem.cheap])
    for title, chosen in (("all", rows), ("those without cheap models", [row for row in rows if row[-1]])):
        if chosen:
            ratio, cover, warn, _ = np.mean(chosen, axis=0)
            print_row(f"mean of {title}", "", "", f"{np.exp(ratio):.2f}", f"{cover:.0%}", f"{warn:.0%}")


if __name__ == "__main__":
    main()
