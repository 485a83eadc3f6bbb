"""The battery example with timed costs on two workers: solvers that are built in the run, against ones built before.

python -m studies.battery [--runs 8]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from distributed import get_worker

import uqflow as uq
from examples import battery
from studies.common import local_client, print_header, print_row

NAMES = [model.name for model in battery.models]


def built_before(physics: str) -> Callable[..., Any]:
    """The worker's own solver, which has run already."""
    cells = vars(get_worker()).setdefault("cells", {})
    if physics not in cells:
        cells[physics] = battery.cell(physics)
        cells[physics](anode=3.3e-14, cathode=4e-15, porosity=0.25, current=5.0)
    return cells[physics]


def warm_hierarchy(costs: Sequence[float | None] = (None, None, None)) -> uq.Hierarchy:
    """The example's models, built only once on each worker. Without `costs` they are timed."""
    models = [
        uq.Model.from_factory(partial(built_before, name), cost, name=name, keywords=True)
        for name, cost in zip(NAMES, costs, strict=True)
    ]
    return uq.Hierarchy(models, battery.inputs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--budget", type=float, default=2, help="in seconds of solving")
    options = parser.parse_args()
    warnings.simplefilter("ignore", uq.UQWarning)

    hierarchies = {"cold": battery.hierarchy, "warm": warm_hierarchy()}
    results: dict[str, list[uq.Result]] = {start: [] for start in hierarchies}
    with local_client(2) as client:
        run = partial(uq.Auto.run, client=client, progress=False)
        for seed in range(options.runs):
            for start, hierarchy in hierarchies.items():  # taking turns evens out a changing load
                results[start].append(run(uq.Auto(hierarchy), budget=options.budget, seed=seed))

    print_header("start", "ms a run", "runs", "set-up, s")
    for start, made in results.items():
        costs = (1e3 * np.median([one.costs.get(name, np.nan) for one in made]) for name in NAMES)
        runs = (np.median([one.evaluations.get(name, 0) for one in made]) for name in NAMES)
        set_up = np.median([sum(one.setup_seconds.values()) for one in made])
        listed = (", ".join(f"{figure:.0f}" for figure in figures) for figures in (costs, runs))
        print_row(start, *listed, f"{set_up:.1f}")
    print(f"\nMedians of {options.runs} runs, for {', '.join(NAMES)}.")


if __name__ == "__main__":
    main()
