"""The estimators and samplers to compare."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

from ..estimators import MIMC, Auto
from ..estimators.base import Estimator, NotApplicable
from ..estimators.registry import COMPARED, as_factory
from ..methods.goal import Goal
from ..samplers import LatinHypercube, Lattice, Random, Sampler, Sobol, as_sampler

_OWN_POINTS = "it chooses its own points, which a shared pilot cannot predict; run it, and see the result's gain"


class Candidates:
    """Each estimator under each sampler, for the hierarchy and the statistic of `baseline`, which is plain Monte Carlo.

    `skipped` says by name why some are left out. The `default` is Auto, under its own sampler if that is there.
    """

    def __init__(self, baseline: Estimator, estimators: Sequence[Any] | None, samplers: Sequence[Any] | None) -> None:
        self.baseline = baseline
        self.skipped: dict[str, str] = {}
        usual = (*COMPARED, *[MIMC] * isinstance(baseline.hierarchy.max_level, tuple))
        factories = usual if estimators is None else [as_factory(one) for one in estimators]
        wanted = map(as_sampler, samplers or (Random, LatinHypercube, Sobol, Lattice))
        self.samplers = [sampler for sampler in wanted if self._fits(sampler)]
        self.estimators: list[Estimator] = []
        for factory in factories:
            try:
                for sampler in self.samplers:
                    estimator = factory(baseline.hierarchy, statistic=baseline.statistic, sampler=sampler)
                    if estimator._strategy(Goal()).own_points:
                        raise NotApplicable(estimator.name, _OWN_POINTS)
                    self.estimators.append(estimator)
            except NotApplicable as error:
                self.skipped[error.estimator] = error.reason
        self.check(self.estimators)
        autos = [one for one in self.estimators if isinstance(one, Auto)]
        self.default = min(autos, key=lambda auto: (type(auto) is not Auto, auto.sampler != Sobol()), default=None)

    @property
    def by_index(self) -> list[Estimator]:
        return [one for one in self.estimators if one.hierarchy._indices]

    def check(self, remaining: Sequence[object]) -> None:
        if not remaining:
            message = "there is nothing to compare."
            for name, reason in self.skipped.items():
                message = message + f" {name}: " + reason + "."
            raise ValueError(message)

    def label(self, sampler: Sampler) -> str:
        """The sampler's name, with the options in which it differs from others of that name."""
        namesakes = [other for other in self.samplers if type(other) is type(sampler) and other.name == sampler.name]
        options = {field.name: getattr(sampler, field.name) for field in fields(sampler) if field.compare}
        differing = [
            f"{name}={value}"
            for name, value in options.items()
            if any(getattr(other, name) != value for other in namesakes)
        ]
        return sampler.name + (f"({', '.join(differing)})" if differing else "")

    def _fits(self, sampler: Sampler) -> bool:
        hierarchy = self.baseline.hierarchy
        try:
            sampler.check_dimension(max(hierarchy.inputs._dimension_for(model.dimension) for model in hierarchy.pool))
        except ValueError as error:
            self.skipped[sampler.name] = str(error).rstrip(".")
            return False
        return True


def listed(name: str, given: Any) -> list[Any] | None:
    """An argument that may be one thing or several."""
    if given is None:
        return None
    several = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not several:
        raise ValueError(f"{name} is empty; name at least one, or leave it out to compare all")
    return several
