"""Auto from 10 to 100 runs of the truth, beside release 9f11ca7, one Sobol' net and OpenTURNS.

    python -m studies.few_runs [--problems tuning] [--goals 20 100 tolerance] [--seeds N]

The rivals' figures are read from studies/data/few_runs.json. `--record openturns` measures OpenTURNS again, and
`--record release` the uqflow that is imported, for which this folder is copied into a checkout of that release.
"""

from __future__ import annotations

import argparse
import json
import warnings
from pathlib import Path

import numpy as np

import uqflow as uq
from studies import openturns_peer
from studies.few_runs_problems import HELD_OUT, TUNING, Problem

RIVALS = Path(__file__).parent / "data" / "few_runs.json"
TOLERANCE = 0.02
"""As a share of the output's standard deviation."""
MOST_GAIN = 100
"""Ratios are cut off here, so that no problem which a fit solves exactly carries a geometric mean."""


def rms(errors: list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def by_auto(problem: Problem, goal: str, seeds: int) -> dict[str, float]:
    spread = problem(problem.population(2**12)).std()
    asked = {"tolerance": TOLERANCE * spread} if goal == "tolerance" else {"budget": float(goal)}
    results = [uq.Auto(problem.hierarchy).run(seed=seed, **asked) for seed in range(seeds)]
    errors = np.array([result.value - problem.mean for result in results])
    halves = np.array([np.diff(result.interval())[0] / 2 for result in results])
    covered, warned = np.abs(errors) <= halves + problem.mean_error, np.array([bool(one.warnings) for one in results])
    (std, std_error), (lows, highs) = problem.std_with_error, np.transpose([one.std.interval() for one in results])
    return {
        "error": rms(list(errors)),
        "width": float(np.median(halves)),
        "covered": float(covered.mean()),
        "covered or warned": float((covered | warned).mean()),
        "covered the std": float(np.mean((lows - std_error <= std) & (std <= highs + std_error))),
        "warned": float(warned.mean()),
        "cost": float(np.median([result.cost for result in results])),
    }


def by_openturns(problem: Problem, goal: str, seeds: int) -> dict[str, float]:
    """The error of each method over the seeds at which it ran to its end."""
    figures = {}
    for name, mean in (("process", openturns_peer.process_mean), ("chaos", openturns_peer.chaos_mean)):
        errors = []
        for seed in range(seeds):
            try:
                errors.append(mean(problem, int(goal), seed) - problem.mean)
            except (RuntimeError, TypeError) as error:
                print(f"{problem.name}: OpenTURNS' {name} failed: {error!s:.80}")
        figures[name] = rms(errors) if errors else 1e300
    return figures


def record(rival: str, problems: list[Problem], goals: list[str], seeds: int) -> None:
    measure = {"release": by_auto, "openturns": by_openturns}[rival]
    for goal in goals:
        for problem in problems:
            figures = {name: float(f"{value:.4g}") for name, value in measure(problem, goal, seeds).items()}
            rivals = json.loads(RIVALS.read_text()) if RIVALS.exists() else {}
            rivals[f"{rival}; {goal}; {problem.name}"] = figures | {"seeds": seeds}
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(rivals.items()))
            RIVALS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def compared(problem: Problem, goal: str, seeds: int, rivals: dict) -> dict[str, float]:
    """Auto's own figures, and each rival's over them."""
    own = by_auto(problem, goal, seeds)
    row = {name: own[name] for name in ("covered", "covered or warned", "covered the std", "warned", "cost")}
    if goal != "tolerance":
        nets = [openturns_peer.net(problem, int(goal), seed)[1].mean() - problem.mean for seed in range(200)]
        row["net"] = rms(nets) / own["error"]
    if release := rivals.get(f"release; {goal}; {problem.name}"):
        row |= {f"release {name}": release[name] / own[name] for name in ("error", "width", "cost")}
    if peer := rivals.get(f"openturns; {goal}; {problem.name}"):
        row |= {name: peer[name] / own["error"] for name in ("process", "chaos")}
        row["better of the two"] = min(row["process"], row["chaos"])
    return row


def report(problems: list[Problem], goal: str, seeds: int) -> None:
    rivals, rows = json.loads(RIVALS.read_text()), []
    for problem in problems:
        rows.append(compared(problem, goal, seeds, rivals))
        if len(rows) == 1:
            print(f"\ngoal {goal} | " + " | ".join(rows[0]))
        print(f"{problem.name} | " + " | ".join(f"{value:.3g}" for value in rows[-1].values()), flush=True)
    for name in rows[0]:
        values = np.array([row[name] for row in rows])
        if name.startswith("covered"):
            print(f"{name}: {values.mean():.1%}, and {values.min():.0%} on the worst problem")
        elif name == "warned":
            print(f"warned, on smooth problems: {values[[problem.smooth for problem in problems]].mean():.1%}")
        else:
            mean = np.exp(np.log(np.minimum(values, MOST_GAIN if name != "cost" else np.inf)).mean())
            print(f"{name}: geometric mean {mean:.3g}, median {np.median(values):.3g}, least {values.min():.3g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", choices=["held-out", "tuning"], default="held-out")
    parser.add_argument("--goals", nargs="+", default=["10", "20", "100", "tolerance"])
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--record", choices=["release", "openturns"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", uq.UQWarning)
    chosen = HELD_OUT if options.problems == "held-out" else TUNING
    if options.record:
        record(options.record, chosen, options.goals, options.seeds)
    else:
        for asked in options.goals:
            report(chosen, asked, options.seeds)
