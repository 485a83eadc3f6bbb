"""Auto's intervals for the capacity in the battery example, which falls steeply in the far tail of one input.

python -m studies.battery_coverage [--seeds 40] [--budgets 20 40 150]
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np

import uqflow as uq
from studies.battery import warm_hierarchy
from studies.common import Trials, local_client, print_header, print_row

COSTS = 0.17, 0.45, 1
"""In the ratios of the models' times. They are declared, so that a seed fixes the result."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--budgets", type=float, nargs="+", default=[20, 40, 150])
    options = parser.parse_args()
    warnings.simplefilter("ignore", uq.UQWarning)

    hierarchy = warm_hierarchy(COSTS)
    with local_client(2) as client:
        running = {"client": client, "progress": False, "on_failure": "skip"}
        exact = uq.MC(hierarchy, sampler=uq.Sobol()).run(samples=2**14, seed=10**6, **running)["capacity"]
        print(f"Nets on the truth give a mean of {exact.value:.5f} ± {exact.stderr:.1g}, and a std of {exact.std}.\n")
        print_header("budget", "error", "median stated error", "cover the mean", "cover the std", "warn", "plain error")
        for budget in options.budgets:
            results = [uq.Auto(hierarchy).run(budget=budget, seed=seed, **running) for seed in range(options.seeds)]
            capacities = [result["capacity"] for result in results]
            mean = Trials.of(results, exact.value, estimates=capacities)
            std = Trials.of(results, exact.std.value, estimates=[capacity.std for capacity in capacities])
            errors = (f"{error:.1e}" for error in (mean.mse**0.5, np.median(mean.stderrs)))
            shares = (f"{share.mean():.0%}" for share in (mean.covered, std.covered, mean.warned))
            print_row(f"{budget:g}", *errors, *shares, f"{exact.std.value / budget**0.5:.1e}")


if __name__ == "__main__":
    main()
