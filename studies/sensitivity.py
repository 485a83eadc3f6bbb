"""Sobol' indices and effective dimensions against exact values, and against SciPy and SALib.

python -m studies.sensitivity tables paths     # the published indices, types and dimensions
python -m studies.sensitivity types            # the types beside the samplers that win
python -m studies.sensitivity small            # the improved formula beside the original
python -m studies.sensitivity peers            # errors and error bars at equal runs
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Sequence

import numpy as np
from scipy import stats

import uqflow as uq
from studies import convergence
from studies.common import print_header, print_row
from studies.sensitivity_problems import PROBLEMS, Problem
from uqflow_models import exact, g_function, kucherenko, path_integral


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def profiled(hierarchy: uq.Hierarchy, samples: int, threshold: float):
    d = hierarchy.inputs.dimension
    budget = samples * (d + 2 + 2 * min(d - 2, d.bit_length() + 1))
    return uq.effective_dimension(hierarchy, budget=budget, threshold=threshold, seed=0)


def published_cells(found, hierarchy: uq.Hierarchy) -> list[str]:
    """S₁/S₁ᵗᵒᵗ and ΣS_i, each beside its exact value."""
    indices, known = found.indices, exact(hierarchy)
    pairs = [(indices.first[0] / indices.total[0], known.first[0] / known.total[0])]
    pairs += [(indices.first.sum(), sum(known.first))]
    return [f"{f'{ours:.4f}' if found.reliable else 'unreliable'} ({true:#.4g})" for ours, true in pairs]


def tables(options: argparse.Namespace) -> None:
    print_header("Function", "Inputs", "S₁/S₁ᵗᵒᵗ", "ΣS_i", "Mean dimension", "Type")
    for name in ("1A", "2A", "1B", "2B", "3B", "1C", "2C"):
        for d in (2, 10, 100):
            hierarchy = kucherenko(name, dimension=d)
            found = profiled(hierarchy, 2**12 if d == 100 else 2**14, 0.99)
            mean = f"{f'{found.mean:.3f}' if found.reliable else 'unreliable'} ({sum(exact(hierarchy).total):.3f})"
            print_row(name, d, *published_cells(found, hierarchy), mean, found.kind)


def types(options: argparse.Namespace) -> None:
    """The problems of the convergence study. A gain is σ/√N over the error, at 2^14 points."""
    print_header("Function", "Inputs", "Type", "LHS gain, predicted", "LHS gain", "Gain of Sobol' or lattice", "Best")
    for name, d in convergence.PUBLISHED:
        hierarchy = kucherenko(name, dimension=d)
        found = profiled(hierarchy, 2**14 if d == 10 else 2**10, 0.99)
        curves = convergence.measure(hierarchy, ("LHS", "Sobol", "lattice"), np.array([2**14]), 50)
        gains = convergence.gains(hierarchy, curves)
        figures = [
            max(1 - found.profiles[0].additive, 1e-4) ** -0.5,
            gains["LHS"],
            max(gains["Sobol"], gains["lattice"]),
        ]
        print_row(name, d, found.kind, *(f"{x:,.{int(x < 10)}f}" for x in figures), convergence.winner(curves))


def paths(options: argparse.Namespace) -> None:
    print_header("Construction", "Steps", "S₁/S₁ᵗᵒᵗ", "ΣS_i", "Truncation", "Superposition", "Type")
    for path in ("steps", "bridge"):
        for steps in (8, 32):
            hierarchy = path_integral(path=path, steps=steps)
            found = profiled(hierarchy, 2**15, 0.9)
            truncation = f"{found.truncation} ({np.argmax(np.array(exact(hierarchy).leading) >= 0.9) + 1})"
            superposition = f"{'at most ' * found.superposition_is_bound}{found.superposition} (2)"
            print_row(path, steps, *published_cells(found, hierarchy), truncation, superposition, found.kind)


def small(options: argparse.Namespace) -> None:
    hierarchy = g_function([0, 1, 9, 99, 999, 9999])
    first = np.array(exact(hierarchy).first)
    errors = [
        rms(
            [
                uq.sobol_indices(hierarchy, budget=8 * 1024, seed=seed, **how).first - first
                for seed in range(options.seeds)
            ],
            0,
        )
        for how in ({"method": "original"}, {"control": False}, {})
    ]
    print_header("First-order index", "Original", "Improved", "Improved, with the control")
    for row in zip(first, *errors, strict=True):
        print_row(*(f"{value:.1e}" for value in row))


def by_scipy(problem: Problem, n: int, seed: int):
    function, marginals = problem.hierarchy.truth.function, problem.hierarchy.inputs.marginals
    found = stats.sobol_indices(func=lambda x: function(x.T), n=n, dists=marginals, rng=seed)
    return found.first_order, found.total_order


def by_salib(problem: Problem, n: int, seed: int):
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    inputs = problem.hierarchy.inputs
    cube = {"num_vars": inputs.dimension, "names": list(inputs.names), "bounds": [[0, 1]] * inputs.dimension}
    points = np.clip(sample(cube, n, calc_second_order=False, seed=seed + 1), 1e-12, None)
    values = problem.hierarchy.truth.function(inputs.transform(points))
    found = analyze(cube, values, calc_second_order=False, num_resamples=2, seed=seed + 1)
    return found["S1"], found["ST"]


def peers(options: argparse.Namespace) -> None:
    """Each pair is for the first-order and the total indices, as root mean squares over the inputs and the seeds."""
    print_header("Problem", "Runs", "Error", "Over SciPy's", "Over SALib's", "Stated/true", "95% intervals that cover")
    seeds, pooled = range(options.seeds), (0, 2)
    for name in options.problems:
        problem = PROBLEMS[name]()
        for n in options.samples:
            runs = n * (problem.hierarchy.inputs.dimension + 2)
            results = [uq.sobol_indices(problem.hierarchy, budget=runs, method="improved", seed=seed) for seed in seeds]
            error = rms([[one.first, one.total] - problem.indices for one in results], pooled)
            theirs = [
                rms([peer(problem, n, seed) - problem.indices for seed in seeds], pooled)
                for peer in (by_scipy, by_salib)
            ]
            stated = rms([[one.first_stderr, one.total_stderr] for one in results], pooled)
            ends = np.array([[one.interval(), one.interval(kind="total")] for one in results])
            covered = np.mean((ends[:, :, 0] <= problem.indices) & (problem.indices <= ends[:, :, 1]))
            ratios = ["{:.2f}, {:.2f}".format(*pair) for pair in (error / theirs[0], error / theirs[1], stated / error)]
            print_row(name, f"{runs:,}", "{:.0e}, {:.0e}".format(*error), *ratios, f"{covered:.0%}")


PARTS = {part.__name__: part for part in (tables, types, paths, small, peers)}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--samples", type=int, nargs="+", default=[64, 1024], help="powers of two, as SciPy requires")
    options = parser.parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", uq.UQWarning)
        for part in options.parts:
            PARTS[part](options)
            print()


if __name__ == "__main__":
    main()
