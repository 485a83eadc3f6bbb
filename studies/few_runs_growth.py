"""Does a study of Auto's grow at no loss, and what does a tolerance cost beside the budget that reaches it?

    python -m studies.few_runs_growth [--every 3] [--seeds 4]

Each ladder of budgets is climbed on one store, and held against its last budget at once. The tolerance is the error
that this budget states. The driver's own time is that of a run whose models take microseconds.
"""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np

import uqflow as uq
from studies.common import print_header, print_row
from studies.few_runs import RESOLUTION, problems_of, rms, seeds_of

LADDERS = (30, 60, 120), (700, 1400)
TIMED_BUDGETS = 200, 1000, 2000, 4000


def climbed(number: int, ladder: tuple[int, ...], seeds: int) -> dict[str, float]:
    problem = PROBLEMS[number]
    auto, unit = uq.Auto(problem.hierarchy), problem.hierarchy.truth.cost
    grown, at_once = [], []
    for seed in seeds_of(problem, seeds):
        run = partial(auto.run, seed=seed, on_failure="skip")
        with tempfile.TemporaryDirectory() as folder:
            grown.append([run(budget=budget * unit, store=Path(folder) / "runs.uqdb") for budget in ladder])
        at_once.append(run(budget=ladder[-1] * unit))
    errors = np.array([rms(problem, [result.value for result in step]) for step in zip(*grown, strict=True)])
    figures = {
        "cost over the last budget": max(steps[-1].cost for steps in grown) / unit / ladder[-1],
        "error over that of the last budget at once": errors[-1] / rms(problem, [one.value for one in at_once]),
        "error over that of the step before": (errors[1:] / errors[:-1]).max(),
    }
    if ladder == LADDERS[0]:
        stated = max(np.median([one.stderr for one in at_once]), RESOLUTION * problem.references["std"][0])
        costs = [auto.run(tolerance=stated, seed=seed, on_failure="skip").cost for seed in seeds_of(problem, seeds)]
        figures["cost of the tolerance over the budget"] = np.median(costs) / unit / ladder[-1]
    return figures


def seconds(number: int) -> list[float]:
    hierarchy, clock = PROBLEMS[number].hierarchy, [time.process_time()]
    for budget in TIMED_BUDGETS:
        uq.Auto(hierarchy).run(budget=budget * hierarchy.truth.cost, seed=0, on_failure="skip")
        clock.append(time.process_time())
    return list(np.diff(clock))


def print_spread(label: str, values: np.ndarray) -> None:
    worst = PROBLEMS[values.argmax()].name
    print_row(label, f"{np.exp(np.log(values).mean()):.3g}", f"{np.median(values):.3g}", f"{values.max():.3g}", worst)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--every", type=int, default=3, help="take every so many held-out problems")
    parser.add_argument("--seeds", type=int, default=4, help="for the first ladder; half as many for the second")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    PROBLEMS = problems_of("held-out", ["families"])[:: options.every]
    print_header(f"on {len(PROBLEMS)} problems", "geometric mean", "median", "most", "on")
    with Pool(2) as pool:
        for steps, count in zip(LADDERS, (options.seeds, options.seeds // 2), strict=True):
            rows = pool.map(partial(climbed, ladder=steps, seeds=count), range(len(PROBLEMS)), chunksize=1)
            for name in rows[0]:
                print_spread(f"{steps}: {name}", np.array([row[name] for row in rows]))
        times = np.transpose(pool.map(seconds, range(len(PROBLEMS)), chunksize=1))
    for timed, own in zip(TIMED_BUDGETS, times, strict=True):
        print_spread(f"the driver's seconds at {timed}", own)
