"""GEMSEO-UMDO on a design problem: a Gaussian process of the uncertain inputs at each design, under COBYLA."""

from __future__ import annotations

import logging
import warnings

import numpy as np

from studies.decisions_problems import Problem


def optimized(problem: Problem, seed: int, each: int) -> tuple[int, dict] | None:
    """The runs that it made and its design, or `None` if it lacks the objective's statistic."""
    from gemseo.algos.design_space import DesignSpace
    from gemseo.algos.doe.scipy.settings.sobol import Sobol_Settings
    from gemseo.algos.parameter_space import ParameterSpace
    from gemseo.core.discipline import Discipline
    from gemseo.mlearning.regression.algos.gpr_settings import GaussianProcessRegressor_Settings
    from gemseo_umdo.formulations.surrogate_settings import Surrogate_Settings
    from gemseo_umdo.scenarios.umdo_scenario import UMDOScenario

    objectives = {"mean": ("Mean", {}), "mean+2std": ("Margin", {"factor": 2})}
    if problem.objective not in objectives:
        return None
    middle = problem.design([0.5] * len(problem.ranges))
    unit, runs = abs(problem.sample(middle)["cost"].mean()), []

    class Solver(Discipline):
        """It takes shares of the ranges, and the normal scores of the uncertain inputs."""

        def __init__(self):
            super().__init__()
            names = [*problem.ranges, *problem.marginals]
            self.input_grammar.update_from_names(names)
            self.output_grammar.update_from_names(["cost", "load"])
            self.default_input_data = {name: np.array([0.5]) for name in names}

        def _run(self, input_data):
            from scipy.special import ndtr

            runs.append(None)
            design = problem.design([input_data[name][0] for name in problem.ranges])
            drawn = {name: own.ppf(ndtr(input_data[name])) for name, own in problem.marginals.items()}
            found = problem.outputs(**design, **drawn)
            return {"cost": found["cost"] / unit, "load": found["load"]}

    designs, uncertain = DesignSpace(), ParameterSpace()
    for name in problem.ranges:
        designs.add_variable(name, lower_bound=0.0, upper_bound=1.0, value=0.5)
    for name in problem.marginals:
        uncertain.add_random_variable(name, "OTNormalDistribution")
    settings = Surrogate_Settings(
        doe_algo_settings=Sobol_Settings(n_samples=each, seed=seed + 1),
        regressor_settings=GaussianProcessRegressor_Settings(n_restarts_optimizer=2),
        regressor_n_samples=int(np.clip(400 / problem.limit, 10**4, 10**5)),
        quality_cv_compute=False,
    )
    logging.disable(logging.CRITICAL)
    statistic, parameters = objectives[problem.objective]
    with warnings.catch_warnings(action="ignore"):
        scenario = UMDOScenario(
            [Solver()], "cost", designs, uncertain, statistic, settings, parameters, formulation_name="DisciplinaryOpt"
        )
        scenario.add_constraint("load", "Probability", value=problem.limit, threshold=0.0)
        scenario.execute(algo_name="NLOPT_COBYLA", max_iter=60, ineq_tolerance=0.05 * problem.limit, xtol_abs=2e-3)
    return len(runs), problem.design(scenario.optimization_result.x_opt)
