"""Compare the estimators on Darcy flow, on a local cluster, and run the best. This is `make demo`.

python -m studies.darcy --tolerance 1e-4
"""

from __future__ import annotations

import argparse
import os
from pathlib import Path

import uqflow as uq
from studies.common import local_client
from uqflow_models import darcy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tolerance", type=float, default=1e-4, help="the standard error of the mean outflow")
    parser.add_argument("--workers", type=int, default=min(os.cpu_count() or 1, 8))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--page", type=Path, default=Path("plots/darcy.html"), help="for the plots and the full table")
    options = parser.parse_args()

    print("The mean outflow of 2-D Darcy flow. Costs are milliseconds on one core.\n", flush=True)
    with local_client(options.workers) as client:
        comparison = uq.compare(darcy(), tolerance=options.tolerance, seed=options.seed, client=client)
        print(comparison, end="\n\n", flush=True)
        result = comparison.best.run(tolerance=options.tolerance, client=client)
    print(f"{result.estimator} with {result.sampler}: the mean outflow is {result.value:.5f} ± {result.stderr:.5f}.")
    print(f"It cost {result.cost:,.0f}, against the {comparison.best_row.cost:,.0f} predicted.")
    for warning in result.warnings:
        print(f"Warning: {warning}.")
    options.page.parent.mkdir(parents=True, exist_ok=True)
    comparison.save(options.page)
    print(f"The plots and the full table are in {options.page}.")


if __name__ == "__main__":
    main()
