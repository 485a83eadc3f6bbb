"""Does `compare` keep its word?

Each problem is compared once at each goal, with the default pilot. The winner is then run, going on from the pilot, and
the named estimators are run under each sampler with another seed. A prediction is held against that run's cost for a
tolerance, and against its stated error for a budget. Tolerances are shares of the output's standard deviation.

The regret is what the recommendation took, with its pilot, over what the best of the rows that were run took: in cost
for a tolerance, and in stated variance for a budget.

    python -m studies.prediction
"""

from __future__ import annotations

import argparse
import warnings
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

import uqflow as uq
from studies.common import ESTIMATORS, SAMPLERS, cached, print_header, print_row, processes, repeat
from studies.few_runs_kinds import suite
from studies.few_runs_problems import Problem
from uqflow.comparison.rows import Row
from uqflow.samplers import as_sampler

NAMED = ("MC", "MLMC", "MFMC", "MLBLUE")
SAMPLER_NAMES = {as_sampler(one).name: one for one in SAMPLERS}
Goal = tuple[str, float]


@dataclass(frozen=True)
class Check:
    """A row's prediction, its range, and what its run then reported."""

    estimator: str
    sampler: str
    predicted: float
    low: float
    high: float
    real: float

    @classmethod
    def of(cls, row: Row, cost: float, stderr: float) -> Check:
        if row.cost_range:
            return cls(row.estimator, row.sampler, row.cost, *row.cost_range, cost)
        return cls(row.estimator, row.sampler, row.stderr, *row.stderr_range, stderr)

    @property
    def is_close(self) -> bool:
        return self.predicted / 2 <= self.real <= 2 * self.predicted

    @property
    def holds(self) -> bool:
        return self.low * (1 - 1e-9) <= self.real <= self.high * (1 + 1e-9)


@dataclass(frozen=True)
class Outcome:
    problem: str
    best: Check
    named: list[Check]
    regret: float
    pilot_share: float


problems = cache(suite)


def named_run(problem: Problem, row: Row, limit: dict[str, float], seed: int) -> tuple[float, float]:
    """Its cost and its stated error."""

    def run() -> tuple[float, float]:
        estimator = ESTIMATORS[row.estimator](problem.hierarchy, sampler=SAMPLER_NAMES[row.sampler])
        (result,) = repeat(estimator, [seed], **limit)
        return result.cost, result.stderr

    return cached(f"{problem.key}, {row.estimator}, {row.sampler}, {limit}, {seed}", run)


def outcome(case: tuple[int, int], part: str, goal: Goal) -> Outcome:
    (index, seed), (kind, size) = case, goal
    problem = problems(part)[index]
    limit = {kind: float(size * problem(problem.population(2**12)).std()) if kind == "tolerance" else size}
    with warnings.catch_warnings(action="ignore", category=uq.UQWarning):
        comparison = uq.compare(problem.hierarchy, **limit, seed=seed, progress=False)
        result = comparison.best.run(**limit, progress=False)
    rows = [row for row in comparison.rows if row.estimator in NAMED[: None if problem.cheap else 1]]
    named = [Check.of(row, *named_run(problem, row, limit, seed + 1000)) for row in rows]
    best, least = Check.of(comparison.best_row, result.cost, result.stderr), min(one.real for one in named)
    if kind == "tolerance":
        regret = (result.cost + comparison.cost - comparison.reused_cost) / min(least, best.real)
    else:
        regret = (best.real / least) ** 2 if best.real > least > 0 else 1
    return Outcome(problem.name, best, named, regret, comparison.cost / result.cost)


def shares(checks: list[Check]) -> str:
    return f"{np.mean([one.is_close for one in checks]):.0%}; {np.mean([one.holds for one in checks]):.0%}"


def worst(found: list[Outcome]) -> str:
    ratios = {one.problem: one.best.real / one.best.predicted for one in found if one.best.predicted}
    return "; ".join(f"{ratios[name]:.2g} ({name})" for name in (pick(ratios, key=ratios.get) for pick in (min, max)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", choices=["held-out", "tuning"], default="held-out")
    parser.add_argument("--budgets", type=float, nargs="*", default=[30, 100, 1000])
    parser.add_argument("--tolerances", type=float, nargs="*", default=[0.02, 0.003])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()

    cases = [(index, seed) for index in range(len(problems(options.problems))) for seed in options.seeds]
    goals = [*(("budget", one) for one in options.budgets), *(("tolerance", one) for one in options.tolerances)]
    print("Each pair is the share within 2× of the prediction, and the share within its range.\n")
    print_header("goal", "best", *SAMPLER_NAMES, "regret ≤ 1.5", "most", "pilot / run", "Auto wins", "real / predicted")
    with processes(options.processes) as pool:
        for goal in goals:
            found = list(pool.map(partial(outcome, part=options.problems, goal=goal), cases))
            named, regrets = [check for one in found for check in one.named], np.array([one.regret for one in found])
            print_row(
                f"{goal[0]} {goal[1]:g}",
                shares([one.best for one in found]),
                *(shares([one for one in named if one.sampler == name]) for name in SAMPLER_NAMES),
                f"{np.mean(regrets <= 1.5):.0%}",
                f"{regrets.max():.2g} ({found[regrets.argmax()].problem})",
                f"{np.median([one.pilot_share for one in found]):.2f}",
                f"{np.mean([one.best.estimator == 'Auto' for one in found]):.0%}",
                worst(found),
            )


if __name__ == "__main__":
    main()
