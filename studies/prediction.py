"""Is `compare` right about its best row, and is its pilot smaller than the run that it recommends?

Each problem is compared once at each goal, and the winner is then run, going on from the pilot. For a tolerance the
prediction is held against that run's cost. For a budget it is held against its stated error and, with `--runs`, against
the real error of further runs. Tolerances are shares of the output's standard deviation.

    python -m studies.prediction
"""

from __future__ import annotations

import argparse
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np

import uqflow as uq
from studies.common import print_header, print_row, processes, repeat
from studies.few_runs_problems import HELD_OUT, TUNING

PROBLEMS = {"held-out": HELD_OUT, "tuning": TUNING}


@dataclass(frozen=True)
class Outcome:
    """The prediction over what the run reported and over its real error, and the pilot's cost over the run's."""

    over_reported: float
    over_real: float
    pilot_share: float
    recommends_auto: bool


def outcome(index: int, goal: tuple[str, float], options: argparse.Namespace) -> Outcome:
    problem, (kind, size) = PROBLEMS[options.problems][index], goal
    limit = {kind: size * problem(problem.population(2**12)).std() if kind == "tolerance" else size}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", uq.UQWarning)
        chosen = {"estimators": options.estimators, "samplers": options.samplers}
        comparison = uq.compare(problem.hierarchy, **limit, **chosen, seed=options.seed, progress=False)
        result = comparison.best.run(**limit, progress=False)
    row, over_real = comparison.best_row, np.nan
    if kind == "budget" and options.runs > 1:
        others = repeat(comparison.best, range(options.seed + 1, options.seed + options.runs), **limit)
        over_real = row.stderr / np.sqrt(np.mean([(one.value - problem.mean) ** 2 for one in [result, *others]]))
    over_reported = row.cost / result.cost if kind == "tolerance" else row.stderr / result.stderr
    return Outcome(over_reported, over_real, comparison.cost / result.cost, row.estimator == "Auto")


def summary(ratios: list[float]) -> str:
    values = np.array(ratios)
    if np.isnan(values).all():
        return "-"
    within = [np.count_nonzero((1 / factor <= values) & (values <= factor)) for factor in (2, 4)]
    return f"median {np.median(values):.2f}; {within[0]} within 2×, {within[1]} within 4×"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", choices=PROBLEMS, default="held-out")
    parser.add_argument("--every", type=int, default=1, help="take every so many problems")
    parser.add_argument("--budgets", type=float, nargs="*", default=[30, 100, 3000])
    parser.add_argument("--tolerances", type=float, nargs="*", default=[0.02, 0.003])
    parser.add_argument("--estimators", nargs="+")
    parser.add_argument("--samplers", nargs="+")
    parser.add_argument("--runs", type=int, default=1, help="of the winner at each budget, for its real error")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()

    indices = range(0, len(PROBLEMS[options.problems]), options.every)
    goals = [*(("budget", one) for one in options.budgets), *(("tolerance", one) for one in options.tolerances)]
    print_header("goal", "problems", "Auto wins", "predicted / reported", "predicted / real error", "pilot / run")
    with processes(options.processes) as pool:
        for goal in goals:
            found = list(pool.map(partial(outcome, goal=goal, options=options), indices))
            shares = [one.pilot_share for one in found]
            print_row(
                f"{goal[0]} {goal[1]:g}",
                len(found),
                sum(one.recommends_auto for one in found),
                summary([one.over_reported for one in found]),
                summary([one.over_real for one in found]),
                f"median {np.median(shares):.2f}, at most {max(shares):.2f}",
            )


if __name__ == "__main__":
    main()
