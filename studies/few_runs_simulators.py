"""Four real simulators, each with cheaper versions of itself. They need the `examples` extra and ngspice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import uqflow as uq
import uqflow_models
from studies.common import cached


@dataclass(frozen=True)
class Simulator:
    """Its references come from nets of so many `runs` of the truth."""

    name: str
    build: Callable[[], uq.Hierarchy]
    runs: int
    smooth: bool = True

    @cached_property
    def hierarchy(self) -> uq.Hierarchy:
        return self.build()

    @cached_property
    def references(self) -> dict[str, list[float]]:
        def compute() -> dict[str, list[float]]:
            result = uq.MC(self.hierarchy, sampler=uq.Sobol()).run(samples=self.runs, seed=10**6, on_failure="skip")
            found = {"mean": result.mean, "std": result.std, "quantile": result.estimate(uq.Quantile(0.95))}
            return {name: [estimate.value, estimate.stderr] for name, estimate in found.items()}

        return cached(self.name, compute)


@cache
def _cell(physics: str) -> Callable[..., dict]:
    from examples import battery

    return battery.cell(physics)


def _capacity(physics: str, **inputs: float) -> float:
    return _cell(physics)(**inputs)["capacity"]


def _battery() -> uq.Hierarchy:
    """The capacity falls steeply for about one cell in 200. The costs are in the ratios of the models' times."""
    from examples import battery

    costs = {"SPM": 0.17, "SPMe": 0.45, "DFN": 1}
    models = [uq.Model(partial(_capacity, name), cost, name=name, keywords=True) for name, cost in costs.items()]
    return uq.Hierarchy(models, battery.inputs)


def _bracket() -> uq.Hierarchy:
    from examples import failure_probability

    return failure_probability.hierarchy


SIMULATORS = [
    Simulator("battery (PyBaMM)", _battery, 2**13, smooth=False),
    Simulator("bracket (scikit-fem)", _bracket, 2**13),
    Simulator("circuit (ngspice)", partial(uqflow_models.circuit, levels=2), 2**11),
    Simulator("Darcy flow (finite volumes)", partial(uqflow_models.darcy, levels=2), 2**15),
]
