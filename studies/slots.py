"""How Auto's rounds use many slots. Sleeping threads stand in for them.

python -m studies.slots [rounds] [barriers] [coverage]
"""

from __future__ import annotations

import heapq
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import stats

import uqflow as uq
from studies.common import Trials, print_header, print_row

INPUTS = uq.Inputs([stats.norm()] * 4)
MEAN = np.exp(0.05) + 0.3 * (2 / np.pi) ** 0.5
SPREAD = 0.7


def log() -> list[tuple[bool, float, float]]:
    """Whether each run was of the truth, and when it began and ended. Every copy of a model reaches this one list."""
    return vars(time).setdefault("slots_log", [])


@dataclass(frozen=True)
class Solver:
    """Its time is lognormal, with this mean. It is `linked` if the slow runs are those with large outputs."""

    seconds: float
    spread: float
    error: float = 0
    linked: bool = False

    def __call__(self, x: np.ndarray) -> float:
        score = x[0] if self.linked else stats.norm.ppf((1e5 * x.sum()) % 1)
        began = time.perf_counter()
        time.sleep(self.seconds * np.exp(self.spread * np.clip(score, -3, 3) - self.spread**2 / 2))
        log().append((not self.error, began, time.perf_counter()))
        return np.exp(0.3 * x[0] + 0.1 * x[1]) + 0.3 * abs(x[2]) + self.error * np.sin(x[3])


def hierarchy(seconds: float, spread: float, *, cheap: bool, timed: bool = False, linked: bool = False) -> uq.Hierarchy:
    levels = {"coarse": (0.02, 0.1), "fine": (1, 0)}
    models = [
        uq.Model(Solver(share * seconds, spread, error, linked), None if timed else share, name=name, isolate=False)
        for name, (share, error) in levels.items()
    ]
    return uq.Hierarchy(models[not cheap :], INPUTS)


def run(estimator: uq.Auto, slots: int, **options: float) -> uq.Result:
    log().clear()
    with ThreadPoolExecutor(slots) as pool, warnings.catch_warnings(action="ignore", category=uq.UQWarning):
        return estimator.run(client=pool, progress=False, **options)


def successive_runs_of_the_truth() -> int:
    """The longest chain in which each began after the one before had ended."""
    rounds, free = 0, -np.inf
    for _, began, ended in sorted((run for run in log() if run[0]), key=lambda run: run[2]):
        if began >= free:
            rounds, free = rounds + 1, ended
    return rounds


def ideal_seconds(slots: int) -> float:
    """The same runs, all known from the start, and each taken by the first slot that is free: the truth's first."""
    free = [0.0] * slots
    for _, began, ended in sorted(log(), key=lambda run: (not run[0], run[1])):
        heapq.heapreplace(free, free[0] + ended - began)
    return max(free)


def rounds() -> None:
    print_header("40 timed runs on 64 slots", "rounds of the truth, by seed", "cost over budget")
    for cheap in (False, True):
        for spread in (0, SPREAD):
            found = []
            for seed in range(5):
                result = run(uq.Auto(hierarchy(1, spread, cheap=cheap, timed=True)), 64, budget=40, seed=seed)
                found.append((successive_runs_of_the_truth(), result.cost / 40))
            counts, costs = zip(*found, strict=True)
            case = f"{'a cheap model' if cheap else 'a lone model'}, σ = {spread}"
            print_row(case, counts, f"{min(costs):.2f} to {max(costs):.2f}")


def barriers() -> None:
    print_header("a budget of 200 runs of 4 s on 32 slots", "wall time over the ideal, by seed", "slots busy")
    for has_barriers in (True, False):
        ratios, busy = [], []
        for seed in range(4):
            run(uq.Auto(hierarchy(4, SPREAD, cheap=True), barriers=has_barriers), 32, budget=200, seed=seed)
            _, began, ended = np.transpose(log())
            ratios.append(round(float(ended.max() - began.min()) / ideal_seconds(32), 2))
            busy.append((ended - began).sum() / 32 / (ended.max() - began.min()))
        print_row(f"barriers={has_barriers}", ratios, f"{np.mean(busy):.0%}")


def coverage(seeds: int = 100) -> None:
    print_header("slow runs have large outputs", "intervals that cover", "bias over error", "error")
    for has_barriers in (True, False):
        estimator = uq.Auto(hierarchy(0.03, SPREAD, cheap=True, linked=True), barriers=has_barriers)
        trials = Trials.of([run(estimator, 32, budget=200, seed=seed) for seed in range(seeds)], MEAN)
        cells = f"{trials.covered.sum()} of {seeds}", f"{trials.bias:.2f}", f"{trials.mse**0.5:.1e}"
        print_row(f"barriers={has_barriers}", *cells)


def main() -> None:
    parts = {part.__name__: part for part in (rounds, barriers, coverage)}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"unknown parts {sorted(unknown)}; choose from {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
