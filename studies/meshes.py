"""The error of the mesh, and multi-index Monte Carlo, against known limits.

    python -m studies.meshes [sequences] [solvers] [indices] [--seeds N]

The constants in `tuning` were set on `sequences`, and the solvers are held out.
"""

import argparse
import warnings
from functools import cache

import numpy as np

import uqflow as uq
import uqflow_models
from studies.common import print_header, print_row, processes
from studies.meshes_solvers import INPUTS, SOLVERS
from uqflow.inference.extrapolation import Verdict, extrapolate

SEQUENCES = 4000
STUDIES = {"Auto": (uq.Auto, 30), "MLMC": (uq.MLMC, 2000)}
STATISTICS = {"mean": np.mean, "std": np.std, "quantile(0.9)": lambda values: np.quantile(values, 0.9)}


def errors_of(kind, sizes, rng):
    """`(meshes, SEQUENCES)` values whose limit is zero."""
    h, shape = sizes[:, None], (len(sizes), SEQUENCES)
    factors = {
        "power law": 1,
        "second term": 1 + rng.normal(0, 1, SEQUENCES) * h ** rng.choice([0.5, 1, 1, 2], SEQUENCES),
        "strong second term": 1 + rng.normal(0, 4, SEQUENCES) * h ** rng.choice([1, 2], SEQUENCES),
        "alternating": (-1) ** np.arange(len(sizes))[:, None],
        "oscillating": np.cos(rng.uniform(0, 6.3, SEQUENCES) + rng.uniform(1, 4, SEQUENCES) * np.log(h)),
        "15% scatter": 1 + 0.15 * rng.normal(size=shape),
        "random": rng.normal(size=shape),
    }
    return h ** rng.choice([0.5, 1, 1.5, 2, 2, 3, 4], SEQUENCES) * factors[kind]


def report_sequences(*_):
    meshes, rng = [(4, 8), (4, 8, 16), (6, 9, 12), (4, 8, 16, 32), (5, 8, 11, 16)], np.random.default_rng(0)
    print_header("Error, and covered with these cells", *(", ".join(map(str, cells)) for cells in meshes))
    for kind in (
        "power law",
        "second term",
        "strong second term",
        "alternating",
        "oscillating",
        "15% scatter",
        "random",
    ):
        covered = []
        for sizes in (1 / np.array(cells) for cells in meshes):
            values = errors_of(kind, sizes, rng)
            found = extrapolate(sizes, steps := np.diff(values, axis=0), 0 * steps)
            covered.append(f"{np.mean(np.abs(values[-1] + found.shift) <= 2.09 * found.stderr):.0%}")
        print_row(kind, *covered)


@cache
def exact(index, cells):
    """By statistic, on a mesh or in the limit."""
    a, b = INPUTS.transform(uq.Sobol().points(2**20, 2, seed=0)).T
    solver = SOLVERS[index]
    values = np.concatenate(
        [
            solver.solve(cells, *own) if cells else solver.limit(*own)
            for own in zip(np.split(a, 16), np.split(b, 16), strict=True)
        ]
    )
    return {name: function(values) for name, function in STATISTICS.items()}


def solved(index, meshes, seed):
    """For each study and statistic: covered, steady, the errors with extrapolation and without, and the order."""
    warnings.simplefilter("ignore")
    solver, found = SOLVERS[index], []
    for estimator, budget in STUDIES.values():
        result = estimator(solver.hierarchy(meshes)).run(budget=budget, seed=seed)
        for name, limit in exact(index, 0).items():
            own, bias = result.estimate(name), exact(index, solver.cells[meshes - 1])[name] - limit
            low, high = own.extrapolated.interval()
            slack = 1e-6 * abs(limit)  # the reference's own error
            found.append(
                (
                    low - slack <= limit <= high + slack,
                    own.mesh.verdict == Verdict.STEADY,
                    bias + own.mesh.shift,
                    bias,
                    own.extrapolated.order,
                )
            )
    return found


def report_solvers(pool, seeds):
    columns = ("covers", "steady", "observed order", "error left")
    print_header("Solver", "Order", *(f"{meshes} meshes: {what}" for meshes in (3, 4) for what in columns))
    for index, solver in enumerate(SOLVERS):
        cells = []
        for meshes in 3, 4:
            found = np.array(list(pool.map(solved, *zip(*[(index, meshes, seed) for seed in seeds], strict=True))))
            means = found[:, :: len(STATISTICS)].reshape(-1, 5)
            steady = means[means[:, 1] > 0]
            left = (
                [f"{np.median(steady[:, 4]):.2f}", f"{np.sqrt(np.mean((steady[:, 2] / steady[:, 3]) ** 2)):.2f}"]
                if len(steady)
                else ["-", "-"]
            )
            cells += [f"{found[..., 0].mean():.0%}", f"{means[:, 1].mean():.0%}", *left]
        print_row(solver.name, solver.order, *cells)


def to_tolerance(name, estimator, tolerance, seed):
    """MLMC gets the least pilot, which spares it most at its finest levels."""
    warnings.simplefilter("ignore")
    hierarchy = uqflow_models.heat(directions=2 + (name != "heat"), max_level=14)
    options = {"pilot": 8} if estimator is uq.MLMC else {}
    result, limit = estimator(hierarchy, **options).run(tolerance=tolerance, seed=seed), uqflow_models.EXACT[name].mean
    rates = [getattr(result.levels, rate) for rate in ("alpha", "beta", "gamma")]
    return result.value - limit, result.cost, result.interval()[0] <= limit <= result.interval()[1], np.array(rates)


def report_indices(pool, seeds):
    estimators, tolerances = (uq.MIMC, uq.Auto, uq.MLMC), (1e-2, 3e-3, 1e-3, 3e-4)
    columns = [f"{one.__name__}: {what}" for one in estimators for what in ("error/tolerance", "covers", "cost")]
    for name in "heat", "heat-plate":
        print_header(f"{name}: tolerance", *columns, "MLMC over MIMC")
        costs = []
        for tolerance in tolerances:
            cells, runs = [], {}
            for estimator in estimators:
                runs[estimator] = list(
                    pool.map(to_tolerance, *zip(*[(name, estimator, tolerance, seed) for seed in seeds], strict=True))
                )
                errors, cost, covers, _ = map(np.array, zip(*runs[estimator], strict=True))
                cells += [
                    f"{np.sqrt(np.mean(errors**2)) / tolerance:.2f}",
                    f"{covers.mean():.0%}",
                    f"{np.median(cost):.3g}",
                ]
                costs.append(np.median(cost))
            print_row(tolerance, *cells, f"{costs[-1] / costs[-3]:.3g}")
        slopes = -np.polyfit(np.log(tolerances), np.log(np.reshape(costs, (-1, 3))), 1)[0]
        print(
            "\nThe cost grows as 1/tolerance to the power",
            dict(zip(("MIMC", "Auto", "MLMC"), slopes.round(2).tolist(), strict=True)),
        )
        print(
            "MIMC's alpha, beta and gamma by direction:",
            np.median([run[3] for run in runs[uq.MIMC]], axis=0).round(2).tolist(),
            "\n",
        )


PARTS = {"sequences": report_sequences, "solvers": report_solvers, "indices": report_indices}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*PARTS, []])
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    with processes(2) as workers:
        for part in options.parts or PARTS:
            PARTS[part](workers, range(options.seeds))
            print()
