"""P(X > 4) for a standard normal X, by plain and by importance sampling.

    python -m studies.rare_event

The gain is the exact variance of plain Monte Carlo over the measured mean square error, at the same budget.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import uqflow as uq
from studies.common import Trials, print_header, print_row, repeat
from studies.plotting import log_axes, look, panels, parser_for, save
from uqflow_models import normal

THRESHOLD = 4.0
PROBABILITY = float(stats.norm.sf(THRESHOLD))
PUBLISHED_PROBABILITY, PUBLISHED_GAIN = 3.16712e-5, 22_000  # the gain is from one trial
BUDGETS = (2**10, 2**12, 2**14)
SHIFTS = (2.0, 3.0, 4.0, 5.0, 6.0)


def shifted(shift: float, **options: Any) -> uq.ImportanceSampling:
    proposal = uq.Inputs([stats.norm(shift, 1)])
    return uq.ImportanceSampling(normal(), statistic=uq.Probability(above=THRESHOLD), proposal=proposal, **options)


def estimators() -> dict[str, Any]:
    event = uq.Probability(above=THRESHOLD)
    fitted = partial(uq.ImportanceSampling, normal(), statistic=event, proposal="cross-entropy")
    return {
        "MC": uq.MC(normal(), statistic=event),
        "N(4, 1)": shifted(THRESHOLD),
        "cross-entropy": fitted(),
        "N(4, 1), Sobol": shifted(THRESHOLD, sampler=uq.Sobol()),
        "cross-entropy, Sobol": fitted(sampler=uq.Sobol()),
    }


def exact_gain(shift: Any) -> Any:
    """Under the proposal N(m, 1) the weighted indicator has the mean square exp(m²) P(X > 4 + m)."""
    return PROBABILITY * (1 - PROBABILITY) / (np.exp(shift**2) * stats.norm.sf(THRESHOLD + shift) - PROBABILITY**2)


def measure(estimator: Any, budget: int, runs: int) -> Trials:
    return Trials.of(repeat(estimator, range(runs), budget=budget), PROBABILITY)


def gain(errors: np.ndarray, budget: int) -> tuple[float, float]:
    """The gain that these errors show, and its standard error."""
    squares = errors**2
    value = PROBABILITY * (1 - PROBABILITY) / budget / squares.mean()
    return float(value), float(value * stats.sem(squares) / squares.mean())


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def main(arguments: Sequence[str] | None = None) -> None:
    options = parser_for(__doc__, runs=200).parse_args(arguments)
    runs = options.runs
    figure, (left, right) = panels(2, size=(4.8, 3.8))

    print(f"A budget of {BUDGETS[-1]:,}, {runs} seeds")
    print(f"Published: the probability {PUBLISHED_PROBABILITY:g}, and a gain of {PUBLISHED_GAIN:,} in one trial\n")
    print_header("Sampling", "Mean value × 1e5", "Gain", "Stated/true error", "95% intervals that cover", "Warned")
    for index, (name, estimator) in enumerate(estimators().items()):
        series = [measure(estimator, budget, runs) for budget in BUDGETS]
        left.plot(BUDGETS, [np.sqrt(each.mse) / PROBABILITY for each in series], label=name, **look(index))
        trials = series[-1]
        value = f"{1e5 * (PROBABILITY + trials.errors.mean()):.5f} ± {1e5 * np.sqrt(trials.mse / runs):.5f}"
        honesty = f"{trials.ratio:.2f}", f"{trials.covered.mean():.1%}", f"{trials.warned.mean():.0%}"
        print_row(name, value, " ± ".join(map(_rounded, gain(trials.errors, BUDGETS[-1]))), *honesty)
    log_axes(left, "P(X > 4)", "relative RMSE", "budget")

    print(f"\nThe proposal N(m, 1) at a budget of {BUDGETS[1]:,}\n")
    print_header("m", "Gain measured over the seeds", "Gain that a run states (median)", "Exact gain")
    gains = []
    for shift in SHIFTS:
        results = repeat(shifted(shift), range(runs), budget=BUDGETS[1])
        gains.append(gain(Trials.of(results, PROBABILITY).errors, BUDGETS[1]))
        stated = np.median([result.gain for result in results])
        print_row(f"{shift:g}", " ± ".join(map(_rounded, gains[-1])), f"{stated:,.0f}", f"{exact_gain(shift):,.0f}")
    grid = np.linspace(SHIFTS[0] - 0.5, SHIFTS[-1] + 0.5)
    right.plot(grid, exact_gain(grid), "k:", label="exact gain")
    right.errorbar(SHIFTS, *np.transpose(gains), linestyle="none", label="measured gain", **look(5))
    right.plot(THRESHOLD, PUBLISHED_GAIN, "ko", fillstyle="none", markersize=10, label="published, one trial")
    right.set(title="Gain of the proposal N(m, 1)", xlabel="m", ylabel="variance of MC / variance", yscale="log")
    right.grid(alpha=0.25)
    save(figure, options.plots, "rare_event")


if __name__ == "__main__":
    main()
