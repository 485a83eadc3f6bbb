"""Auto's true root mean square error against Dakota's, at a budget of 1,000 runs of the truth, pilot included.

Dakota's figures are read from a file that `python -m studies.dakota_peer` makes. Its multifidelity methods and its
sampling of the truth alone are shown apart; a method counts if it keeps to the budget on average, within 1%.

    python -m studies.accuracy --seeds 200
"""

from __future__ import annotations

import argparse
import json
from functools import partial

import numpy as np

import uqflow as uq
from studies.common import PROBLEMS, Trials, print_header, print_row, processes, repeat
from studies.dakota_peer import DATA
from uqflow_models import EXACT, HIERARCHIES


def dakota_best(problem: str) -> dict[str, tuple[str, float]]:
    """The best method and its mean squared error, among the "multifidelity" ones and among "all"."""
    data = json.loads(DATA.read_text())
    fair = {
        name: run["mse"] for name, run in data["final"][problem].items() if run["mean_cost"] <= 1.01 * data["budget"]
    }
    several = {name: mse for name, mse in fair.items() if not data["methods"][name].startswith("sampling")}
    return {
        kind: min(found.items(), key=lambda item: item[1])
        for kind, found in (("multifidelity", several), ("all", fair))
    }


def measure(problem: str, seeds: range) -> Trials:
    budget = json.loads(DATA.read_text())["budget"]
    return Trials.of(repeat(uq.Auto(HIERARCHIES[problem]()), seeds, budget=budget), EXACT[problem].mean)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()

    problems, ratios = (*PROBLEMS, "tunable"), []
    print_header(
        "problem",
        "Auto's error",
        "stated/true",
        "coverage",
        "Dakota, multifidelity",
        "ours over it",
        "Dakota, any method",
        "ours over it",
    )
    with processes(options.processes) as pool:
        work = partial(measure, seeds=range(options.first_seed, options.first_seed + options.seeds))
        for problem, trials in zip(problems, pool.map(work, problems), strict=True):
            best = dakota_best(problem).values()
            ratios.append([np.sqrt(trials.mse / mse) for _, mse in best])
            spread = np.std(trials.errors**2) / trials.mse / np.sqrt(options.seeds) / 2
            peers = [
                cell
                for (name, mse), ratio in zip(best, ratios[-1], strict=True)
                for cell in (f"{np.sqrt(mse):.1e} ({name})", f"{ratio:.2g}")
            ]
            print_row(
                problem,
                f"{np.sqrt(trials.mse):.1e} ± {spread:.0%}",
                f"{trials.ratio:.2f}",
                f"{trials.covered.mean():.0%}",
                *peers,
            )
    several, every = np.median(ratios, axis=0)
    print_row("median", "", "", "", "", f"{several:.2g}", "", f"{every:.2g}")


if __name__ == "__main__":
    main()
