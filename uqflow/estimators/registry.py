"""The one list of estimators, for `compare`, the command line, the shared tests and the studies."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from .acv import ACV
from .auto import Auto
from .base import Estimator
from .control_variate import ControlVariate
from .importance_sampling import ImportanceSampling
from .mc import MC
from .mfmc import MFMC
from .mimc import MIMC
from .mlblue import MLBLUE
from .mlmc import MLMC
from .mlmf import MLMF
from .stratified_sampling import Stratified

Factory = Callable[..., Estimator]
"""Makes an estimator from `(hierarchy, statistic=, sampler=)`."""

NAMED: dict[str, Factory] = {
    "mc": MC,
    "control-variate": ControlVariate,
    "mfmc": MFMC,
    "mlmc": MLMC,
    "mlmc-optimal": partial(MLMC, weights="optimal"),
    "mimc": MIMC,
    "mlmf": MLMF,
    "mlmf-y": partial(MLMF, correlation="Y"),
    "acv": ACV,
    "mlblue": MLBLUE,
    "auto": Auto,
    "importance": ImportanceSampling,
    "stratified": Stratified,
}
# The Y form never beats MLMF's default, and a shared pilot cannot predict those that choose their own points. With one
# direction of refinement, MIMC is MLMC.
COMPARED = tuple(one for name, one in NAMED.items() if name not in ("mlmf-y", "importance", "stratified", "mimc"))
_ALIASES = {"cv": "controlvariate", "importancesampling": "importance"}


def as_factory(estimator: object) -> Factory:
    """From a name, a class, a partial of a class, or an estimator whose options are to be kept."""
    if isinstance(estimator, str):
        wanted = _ALIASES.get(_plain(estimator), _plain(estimator))
        for name, factory in NAMED.items():
            if _plain(name) == wanted:
                return factory
        raise ValueError(f"unknown estimator {estimator!r}; choose from {', '.join(NAMED)}")
    if isinstance(estimator, Estimator):
        return lambda hierarchy, **options: estimator._with(hierarchy=hierarchy, **options)
    kind = estimator.func if isinstance(estimator, partial) else estimator
    if callable(estimator) and isinstance(kind, type) and issubclass(kind, Estimator):
        return estimator
    raise TypeError(f"{estimator!r} is not an estimator; give a class such as uq.MLMC, or its name")


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
