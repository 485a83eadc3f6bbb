"""Auto's mean, std and 95% quantile from 20 to 2,000 runs: its intervals, and its error beside the rivals'.

    python -m studies.few_runs [--problems tuning] [--sets families public simulators] [--goals 20 100 tolerance]

The rivals' figures are read from studies/data/few_runs.json. `--record openturns` and `--record smt` measure those
again, and `--record release` the uqflow that is imported, for which this folder is copied into a checkout of ccf3ca2.
"""

from __future__ import annotations

import argparse
import json
import warnings
import zlib
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np

import uqflow as uq
from studies import openturns_peer, smt_peer
from studies.common import cached
from studies.few_runs_kinds import suite
from studies.few_runs_problems import Problem
from studies.few_runs_public import public
from studies.few_runs_simulators import SIMULATORS

MEASURED = Path(__file__).parents[1] / "build" / "few_runs.json"
"""By goal, each problem's row of the latest run, which `studies.few_runs_charts` draws."""
RIVALS = Path(__file__).parent / "data" / "few_runs.json"
STATISTICS = ("mean", "std", "quantile")
TOLERANCE = 0.02
"""As a share of the output's standard deviation."""
RESOLUTION = 1e-6
"""No error counts for less than this share of it, nor for less than the reference's own. So no problem which a fit
solves exactly carries a geometric mean."""

Figures = dict[str, float]


def problems_of(part: str, sets: list[str]) -> list[Any]:
    found = {"families": partial(suite, part), "public": partial(public, part), "simulators": lambda: SIMULATORS}
    return [problem for name in sets for problem in found[name]()]


def rms(problem: Any, values: Any, statistic: str = "mean") -> float:
    exact, error = problem.references[statistic]
    least = max(error, RESOLUTION * problem.references["std"][0])
    return max(float(np.sqrt(np.mean(np.square(np.array(values) - exact)))), least)


def seeds_of(problem: Any, count: int) -> range:
    first = zlib.crc32(problem.name.encode())
    return range(first, first + count)


def trials(problem: Any, goal: str, seeds: int) -> dict[str, np.ndarray]:
    """By statistic, each run's value, its interval, whether it warned, and its cost."""
    unit, rows = problem.hierarchy.truth.cost, {name: [] for name in STATISTICS}
    tolerance = {"tolerance": TOLERANCE * problem.references["std"][0]}
    asked = tolerance if goal == "tolerance" else {"budget": float(goal) * unit}
    for seed in seeds_of(problem, seeds):
        result = uq.Auto(problem.hierarchy).run(seed=seed, on_failure="skip", **asked)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", uq.UQWarning)
            quantile = result.estimate(uq.Quantile(0.95))
        for name, estimate in zip(STATISTICS, (result.mean, result.std, quantile), strict=True):
            warned = bool(result.warnings or (caught and name == "quantile"))
            rows[name].append([estimate.value, *estimate.interval(), warned, result.cost / unit])
    return {name: np.transpose(own) for name, own in rows.items()}


def missed(problem: Any, statistic: str, runs: np.ndarray) -> np.ndarray:
    """Which intervals miss with no warning, by more than the reference itself may be off."""
    (exact, error), (_, lows, highs, warned, _) = problem.references[statistic], runs
    return (warned == 0) & ~(np.maximum(lows - exact, exact - highs) <= 2 * error + 1e-12 * abs(exact))


def by_auto(problem: Any, goal: str, seeds: int) -> Figures:
    runs = trials(problem, goal, seeds)
    values, lows, highs, warned, costs = runs["mean"]
    figures = {"width": np.median(highs - lows) / 2 / rms(problem, values), "warned": warned.mean()}
    for name, own in runs.items():
        figures |= {name: rms(problem, own[0], name), f"missed {name}": missed(problem, name, own).mean()}
    return figures | {"cost": np.median(costs)}


def by_a_net(problem: Problem, goal: str) -> float:
    means = (openturns_peer.net(problem, int(goal), seed)[1].mean() for seed in range(100))
    return cached(f"{problem.key}, a net of {goal}", lambda: rms(problem, list(means)))


def by_a_peer(rival: str, problem: Problem, goal: str, seeds: int) -> Figures:
    """The error of each of its methods, over the seeds at which that ran to its end."""
    methods = {"process": openturns_peer.process_mean, "chaos": openturns_peer.chaos_mean}
    if rival == "smt":
        shares = smt_peer.SHARES_OF_THE_TRUTH if problem.cheap and len(problem.marginals) <= 10 else ()
        methods = {f"{share:.0%}": partial(smt_peer.kriging_mean, share=share) for share in shares}
    figures = {}
    for name, mean in methods.items():
        means = []
        for seed in range(seeds):
            try:
                means.append(mean(problem, int(goal), seed))
            except (RuntimeError, TypeError, ValueError, np.linalg.LinAlgError) as error:
                print(f"{problem.name}: {rival}'s {name} failed: {error!s:.80}")
        figures[name] = rms(problem, means) if means else 1e300
    return figures


def _measure(number: int, goal: str, seeds: int, rival: str | None) -> Figures:
    problem = PROBLEMS[number]
    if rival in ("openturns", "smt"):
        return by_a_peer(rival, problem, goal, seeds)
    has_net = rival is None and goal != "tolerance" and isinstance(problem, Problem)
    return by_auto(problem, goal, seeds) | ({"net": by_a_net(problem, goal)} if has_net else {})


def measured(goal: str, seeds: int, rival: str | None = None) -> list[Figures]:
    with Pool(2) as pool:
        return pool.map(partial(_measure, goal=goal, seeds=seeds, rival=rival), range(len(PROBLEMS)), chunksize=1)


def record(rival: str, goal: str, seeds: int) -> None:
    rows, rivals = measured(goal, seeds, rival), json.loads(RIVALS.read_text())
    for problem, figures in zip(PROBLEMS, rows, strict=True):
        if figures:
            rounded = {name: float(f"{value:.4g}") for name, value in figures.items()}
            rivals[f"{rival}; {goal}; {problem.name}"] = rounded | {"seeds": seeds}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(rivals.items()))
    RIVALS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def compared(problem: Any, goal: str, own: Figures, rivals: dict[str, Figures]) -> Figures:
    """Auto's own figures, and its errors over each rival's."""
    row = {name: value for name, value in own.items() if name.startswith(("missed", "w"))}
    row["error"] = own["mean"] / problem.references["std"][0]
    if release := rivals.get(f"release; {goal}; {problem.name}"):
        row |= {f"{name} over ccf3ca2": own[name] / release[name] for name in (*STATISTICS, "cost")}
        row |= {f"missed {name} in ccf3ca2": release[f"missed {name}"] for name in STATISTICS}
    if "net" in own:
        row["mean over a net"] = own["mean"] / own["net"]
    for rival in ("openturns", "smt"):
        if peer := rivals.get(f"{rival}; {goal}; {problem.name}"):
            best = min(value for name, value in peer.items() if name != "seeds")
            row[f"mean over {rival}"] = own["mean"] / max(best, rms(problem, [problem.references["mean"][0]]))
    return row


def report(goal: str, seeds: int) -> list[Figures]:
    rivals = json.loads(RIVALS.read_text())
    rows = [compared(one, goal, own, rivals) for one, own in zip(PROBLEMS, measured(goal, seeds), strict=True)]
    names = list(dict.fromkeys(name for row in rows for name in row))
    print(f"\ngoal {goal} | " + " | ".join(names))
    for problem, row in zip(PROBLEMS, rows, strict=True):
        print(f"{problem.name} | " + " | ".join(f"{row[name]:.3g}" if name in row else "" for name in names))
    for name in names:
        values = np.array([row[name] for row in rows if name in row])
        if name.startswith("missed"):
            print(f"= {name}: {values.mean():.1%}")
        elif name == "warned":
            print(f"= warned, on smooth problems: {values[[problem.smooth for problem in PROBLEMS]].mean():.1%}")
        else:
            mean, median = np.exp(np.log(np.maximum(values, 1e-9)).mean()), np.median(values)
            print(f"= {name}: geometric mean {mean:.3g}, median {median:.3g}, most {values.max():.3g} of {len(values)}")
    return rows


def report_worst(tables: list[list[Figures]], seeds: list[int]) -> None:
    """Over all the goals together, since one goal's seeds are too few to tell."""
    for name in (f"missed {statistic}" for statistic in STATISTICS):
        shares = np.average([[row[name] for row in table] for table in tables], axis=0, weights=seeds)
        worst = "; ".join(f"{PROBLEMS[at].name} {shares[at]:.0%}" for at in np.argsort(-shares)[:5])
        print(f"= {name}, over all goals: {shares.mean():.1%}. The worst: {worst}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", choices=["held-out", "tuning"], default="held-out")
    parser.add_argument(
        "--sets", nargs="+", choices=["families", "public", "simulators"], default=["families", "public"]
    )
    parser.add_argument("--goals", nargs="+", default=["20", "40", "100", "500", "2000", "tolerance"])
    parser.add_argument("--seeds", type=int, default=10, help="up to a budget of 100; half as many for other goals")
    parser.add_argument("--record", choices=["release", "openturns", "smt"])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    PROBLEMS = problems_of(options.problems, options.sets)
    counts = [options.seeds // (1 if goal.isdecimal() and int(goal) <= 100 else 2) for goal in options.goals]
    if options.record:
        for asked, count in zip(options.goals, counts, strict=True):
            record(options.record, asked, count)
    else:
        tables = [report(*pair) for pair in zip(options.goals, counts, strict=True)]
        report_worst(tables, counts)
        MEASURED.parent.mkdir(exist_ok=True)
        MEASURED.write_text(json.dumps(dict(zip(options.goals, tables, strict=True))))
