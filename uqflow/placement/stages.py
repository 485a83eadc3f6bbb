"""Where the runs of a round go: along one net, at points balanced against the earlier ones, or towards a rare event."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from .._util.types import Floats, Members
from ..accumulators.blocks import Block
from ..problem import Inputs
from ..problem.marginals import INSIDE
from ..samplers import Sampler, Sobol
from ..samplers.base import Draw
from ..surrogates.hierarchy import MOST_INPUTS
from .balanced import MOST_POINTS, balanced
from .mixture import Mixture
from .streams import Placement, Source

# Apart from the serial numbers of sampling, which may take over.
_NET_SERIAL, _FIRST_LISTED_SERIAL = 2**10, 2**11


@dataclass(frozen=True, kw_only=True, eq=False)
class Listed(Sampler):
    """Points that were chosen beforehand."""

    cube: Floats
    label: str

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def name(self) -> str:
        return self.label

    @property
    def max_points(self) -> int:
        return len(self.cube)

    @property
    def identity(self) -> str:
        return hashlib.blake2b(self.cube.astype("<f8").tobytes(), digest_size=12).hexdigest()

    def _sequence(self, d: int, seed: int) -> Draw:
        return lambda start, n: self.cube[start : start + n, :d].copy()


@dataclass(eq=False)
class Stage:
    """A placement, and how far each model is along it. Its points follow the inputs' distribution, or a `proposal`."""

    placement: Placement
    proposal: Mixture | None = None
    reached: Counter[int] = field(default_factory=Counter)

    def cube(self, start: int, count: int) -> Floats:
        return (
            self.placement.in_cube(Block(0, 1, start, count))
            if count
            else np.zeros((0, self.placement.stream.dimension))
        )


class Stages:
    """A model runs at every point of the finer ones. Only a plain `Sobol()` net is rearranged for balance."""

    def __init__(self, inputs: Inputs, sampler: Sampler, place: Callable[[Source, int], Placement]) -> None:
        """`place` gives a source the stream with that serial number."""
        self.inputs, self.sampler, self._place = inputs, sampler, place
        self.net = Stage(place(Source(sampler, inputs._transform), _NET_SERIAL))
        self.all = [self.net]

    def count(self, model: int) -> int:
        return sum(stage.reached[model] for stage in self.all)

    def lay_out(self, counts: Mapping[int, int], proposal: Mixture | None) -> list[tuple[Stage, int, range]]:
        """The stretches that bring each model up to its count, in order. `counts` has the cheapest model first."""
        stretches = []
        for model in reversed(counts):
            more = counts[model] - self.count(model)
            if more <= 0:
                continue
            stage = self._next(model, more, proposal)
            sharing: Members = tuple(counts)[: list(counts).index(model) + 1]
            for other in sharing:
                start = stage.reached[other]
                stage.reached[other] += max(min(more, counts[other] - self.count(other)), 0)
                stretches.append((stage, other, range(start, stage.reached[other])))
        return [stretch for stretch in stretches if stretch[2]]

    def _next(self, model: int, count: int, proposal: Mixture | None) -> Stage:
        balances = self.sampler == Sobol() and not self.net.reached[model]
        if not (proposal or (balances and self.count(model) + count <= MOST_POINTS)):
            return self.net
        stream, inputs = self.net.placement.stream, self.inputs
        dimension, seed = stream.dimension, stream.replicate_seed(len(self.all))
        if proposal:
            scores = proposal.scores(self.sampler.sequence(inputs.dimension, seed)(0, count))
            cube, label = np.clip(special.ndtr(scores), *INSIDE), f"{self.sampler.name} near the event"
        else:
            cube, label = self.sampler.sequence(dimension, seed)(0, count), f"{self.sampler.name}, balanced"
            fixed = np.vstack([stage.cube(0, stage.reached[model]) for stage in self.all])
            first = slice(min(dimension, MOST_INPUTS))
            cube[:, first] = balanced(fixed[:, first], cube[:, first], inputs._tailed[first], seed)
        # Rounding keeps the points the same on machines that differ in the last digit, so that a store knows them.
        mantissas, exponents = np.frexp(np.minimum(cube, 1 - cube))
        rounded = np.ldexp(np.round(mantissas, 9), exponents)
        sampler = Listed(cube=np.clip(np.where(cube < 0.5, rounded, 1 - rounded), *INSIDE), label=label)
        definition = {"sampler": self.sampler, **(proposal.definition if proposal else {})}
        source = Source(sampler, inputs._transform, kind="weighted" if proposal else "chosen", definition=definition)
        self.all.append(Stage(self._place(source, _FIRST_LISTED_SERIAL + len(self.all)), proposal))
        return self.all[-1]
