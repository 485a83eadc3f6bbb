"""Multilevel and multifidelity uncertainty quantification on Dask."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .allocation.allocation import Allocation as Allocation
    from .comparison import *  # noqa: F403
    from .errors import ModelError as ModelError
    from .errors import RunsNeeded as RunsNeeded
    from .errors import UQWarning as UQWarning
    from .estimators import *  # noqa: F403
    from .estimators.dimension import effective_dimension as effective_dimension
    from .estimators.indices import sobol_indices as sobol_indices
    from .estimators.optimize import optimize as optimize
    from .execution.queue import Queue as Queue
    from .manual import *  # noqa: F403
    from .problem import *  # noqa: F403
    from .reporting.saving import load as load
    from .results.result import Result as Result
    from .samplers import *  # noqa: F403
    from .statistics import *  # noqa: F403
    from .study import *  # noqa: F403

__version__ = "0.1.0"

_NAMES = {
    "problem": "Inputs Choice DesignVariable Empirical Model Command Hierarchy",
    "samplers": "Random LatinHypercube Sobol DigitalNet Lattice Halton Hammersley Antithetic",
    "statistics": "Statistic Mean Variance Std MeanPlusStd Probability Quantile CVaR Skewness Kurtosis Covariance",
    "estimators": "Estimator MC ControlVariate MFMC MLMC MIMC MLMF ACV MLBLUE Auto ImportanceSampling Stratified",
    "estimators.indices": "sobol_indices",
    "estimators.dimension": "effective_dimension",
    "estimators.optimize": "optimize",
    "study": "Study",
    "results.result": "Result",
    "comparison": "compare Comparison plan",
    "manual": "ByHand",
    "execution.queue": "Queue",
    "reporting.saving": "load",
    "allocation.allocation": "Allocation",
    "errors": "ModelError RunsNeeded UQWarning",
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    # Names load on first use, so that `uqflow --help` and a worker's first task import only what they need.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
