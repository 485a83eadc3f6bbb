"""Do the error bars hold? Each named estimator and sampler, to a budget and to a tolerance, against exact values.

The tolerance of a case is the standard error that its budget bought, so both goals give runs of one size. The variance
and the standard deviation come from runs aimed at the variance, on the problems with bounded outputs. The
quantile is the 90% one and the probability that of exceeding it, both held against 2^22 Sobol' points.

    python -m studies.calibration --seeds 400
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

import uqflow as uq
from studies.common import (
    ESTIMATORS,
    PROBLEMS,
    SAMPLERS,
    Trials,
    hierarchy_for,
    print_header,
    print_row,
    processes,
    repeat,
)
from uqflow_models import EXACT, HIERARCHIES

Case = tuple[str, str, str, str]  # estimator, sampler, statistic, problem
STUDIED = ESTIMATORS | {"ImportanceSampling": uq.ImportanceSampling, "Stratified": uq.Stratified}
NAMED = [name for name in ESTIMATORS if name != "Auto"]  # which `few_runs` measures
LEVEL = 0.9


@cache
def reference_quantile(problem: str) -> float:
    hierarchy, size = HIERARCHIES[problem](), 2**15
    blocks = (uq.Sobol().points(size, len(hierarchy.inputs), seed=0, start=size * block) for block in range(2**7))
    return float(np.quantile([hierarchy.truth.function(hierarchy.inputs.transform(u)) for u in blocks], LEVEL))


def aim(statistic: str, problem: str) -> tuple[Any, dict[str, float]]:
    """What a run aims at, and the exact values of what it is judged by."""
    if statistic == "quantile":
        return uq.Quantile(LEVEL), {statistic: reference_quantile(problem)}
    if statistic == "probability":
        return uq.Probability(above=reference_quantile(problem)), {statistic: 1 - LEVEL}
    known = EXACT[problem]
    exact = {"mean": known.mean} if statistic == "mean" else {"variance": known.variance, "std": known.variance**0.5}
    return statistic, exact


def calibrate(case: Case, seeds: range, budget: float) -> dict[tuple[str, str], Trials]:
    """The trials of one case, by (statistic, goal)."""
    name, sampler, statistic, problem = case
    aimed, exact = aim(statistic, problem)
    estimator = STUDIED[name](hierarchy_for(problem, name), sampler=sampler, statistic=aimed)
    runs = {"budget": repeat(estimator, seeds, budget=budget)}
    tolerance = float(np.sqrt(np.mean([result.stderr**2 for result in runs["budget"]])))
    runs["tolerance"] = repeat(estimator, range(seeds.stop, seeds.stop + len(seeds)), tolerance=tolerance)
    return {
        (part, goal): Trials.of(results, exact[part], "std" if part == "std" else None)
        for goal, results in runs.items()
        for part in exact
    }


def summarize(by_problem: Sequence[Trials]) -> list[str]:
    def spread(values: list[float], form: str) -> str:
        return f"{min(values):{form}} to {max(values):{form}}"

    covered = [trials.covered.mean() for trials in by_problem]
    # Each problem counts alike, whatever the size of its errors.
    ratio = np.mean([trials.ratio**-2 for trials in by_problem]) ** -0.5
    return [
        str(sum(len(trials.errors) for trials in by_problem)),
        f"{np.mean(covered):.1%}",
        spread(covered, ".0%"),
        f"{ratio:.2f}",
        spread([trials.ratio for trials in by_problem], ".2f"),
        spread([trials.bias for trials in by_problem], "+.2f"),
        f"{np.mean([trials.warned.mean() for trials in by_problem]):.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=400, help="per problem and goal")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=float, default=300, help="in runs of the truth")
    parser.add_argument("--estimators", nargs="+", default=NAMED, choices=STUDIED)
    parser.add_argument("--samplers", nargs="+", default=SAMPLERS, choices=SAMPLERS)
    parser.add_argument(
        "--statistics", nargs="+", default=["mean", "variance"], choices=["mean", "variance", "probability", "quantile"]
    )
    parser.add_argument("--problems", nargs="+", default=PROBLEMS, choices=EXACT)
    parser.add_argument("--processes", type=int)
    parser.add_argument("--each", action="store_true", help="print a row for each problem")
    options = parser.parse_args()

    cells = [
        [
            (name, sampler, statistic, problem)
            for problem in options.problems
            if statistic != "variance" or EXACT[problem].bounded
        ]
        for statistic, name, sampler in product(options.statistics, options.estimators, options.samplers)
    ]
    work = partial(
        calibrate, seeds=range(options.first_seed, options.first_seed + options.seeds), budget=options.budget
    )
    print_header(
        "estimator",
        "sampler",
        "statistic",
        "goal",
        "runs",
        "coverage",
        "by problem",
        "stated/true",
        "by problem",
        "bias/error",
        "warned",
    )
    with processes(options.processes) as pool:
        for cases, outcomes in [(cases, pool.map(work, cases)) for cases in cells if cases]:
            by_problem = list(outcomes)
            for key in by_problem[0]:
                print_row(*cases[0][:2], *key, *summarize([trials[key] for trials in by_problem]))
                for case, trials in zip(cases, by_problem, strict=True) if options.each else ():
                    print_row("", "", "", case[3], *summarize([trials[key]]))


if __name__ == "__main__":
    main()
