"""SMT's multifidelity kriging (Le Gratiet 2013), on nested Sobol' nets of the truth and of its best cheap model."""

from __future__ import annotations

import uqflow as uq
from studies.few_runs_problems import Problem

SHARES_OF_THE_TRUTH = 0.6, 0.8
"""SMT does not divide a budget, so it is tried with each of these."""
_MOST_CHEAP_RUNS, _QUADRATURE_POINTS = 200, 2**13


def kriging_mean(problem: Problem, budget: int, seed: int, share: float) -> float:
    from smt.applications.mfk import MFK

    (cheap, cost), d = problem.cheap[-1], len(problem.marginals)
    cheap_runs = min(max(int((1 - share) * budget / cost), int(budget / (1 + cost))), _MOST_CHEAP_RUNS)
    runs = int(budget - cost * cheap_runs)
    x = problem.inputs.transform(uq.Sobol().points(cheap_runs, d, seed=seed))
    kriging = MFK(theta0=[0.1] * d, hyper_opt="TNC", n_start=3, print_global=False)
    kriging.set_training_values(x, cheap(x), name=0)
    kriging.set_training_values(x[:runs], problem(x[:runs]))
    kriging.train()
    return float(kriging.predict_values(problem.population(_QUADRATURE_POINTS)).mean())
