"""Whether one kind of fitted control variate could do the work of all: each estimates a mean from four nets.

python -m studies.sensitivity_controls
"""

from __future__ import annotations

import argparse
import time

import numpy as np

import uqflow as uq
from studies.common import print_header, print_row
from studies.few_runs_problems import TUNING
from uqflow.inference.folds import Folds
from uqflow.surrogates.controls.basis import Basis, cells_of
from uqflow.surrogates.controls.choice import cross_fitted
from uqflow.surrogates.controls.regression import TrainingData
from uqflow.surrogates.controls.series import fit_series
from uqflow.surrogates.controls.smooth import fit_smooth
from uqflow.surrogates.controls.terms import MOST_TERMS

NAMES = ("circuit", "skewed, 10", "squares, 12")
FOLDS, POINTS = Folds.leave_one_out(4), 256


def smooth(inputs, points, values) -> float:
    """The correction to the plain average. That of the growth factor is taken where the output has one."""
    fits = fit_smooth(points, values[None], inputs._tailed, MOST_TERMS, grows=True)
    fits = fits or fit_smooth(points, values[None], inputs._tailed, MOST_TERMS, grows=False)
    return np.mean([fit.mean - fit(own).mean() for fit, own in zip(fits, points, strict=True)])


def tabulated(fitter, *, several: bool):
    def correction(inputs, points, values) -> float:
        swaps, scaled = np.zeros((1, inputs.dimension), dtype=bool), (values - values.mean()) / values.std()

        def runs(rows):
            cells = cells_of(np.vstack(points[rows]))
            return TrainingData(cells, cells, swaps, scaled[rows].reshape((1, 1, -1) if several else (1, -1)))

        fits = fitter(Basis.choices(inputs, inputs.dimension), runs, FOLDS)
        changes = [fit.mean - fit(own, own, swaps).mean() for fit, own in zip(fits, map(cells_of, points), strict=True)]
        # The same share is left in place as by the smooth control.
        return (0.85 if inputs._tailed.any() else 0.95) * values.std() * np.mean(changes)

    return correction


CONTROLS = {
    "smooth": smooth,
    "expansion": tabulated(cross_fitted, several=False),
    "series": tabulated(fit_series, several=True),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    print_header("Problem", *(f"{name}: error, time" for name in CONTROLS))
    for problem in (one for one in TUNING if one.name.startswith(NAMES)):
        d, cells = problem.inputs.dimension, []
        nets = [np.array([uq.Sobol().points(POINTS, d, seed=4 * seed + r) for r in range(4)]) for seed in seeds]
        runs = [np.array([problem(problem.inputs.transform(net)) for net in own]) for own in nets]
        for control in CONTROLS.values():
            started = time.process_time()
            means = [y.mean() + control(problem.inputs, x, y) for x, y in zip(nets, runs, strict=True)]
            seconds = (time.process_time() - started) / len(seeds)
            cells.append(f"{np.sqrt(np.mean(np.square(np.subtract(means, problem.mean)))):.1e}, {1e3 * seconds:.0f} ms")
        print_row(problem.name, *cells)


if __name__ == "__main__":
    main()
