"""Where the runs of a round go: further along one widened net, or towards an event."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from .._util.types import Floats, Integers
from ..accumulators.blocks import Block
from ..problem import Inputs
from ..problem.marginals import INSIDE
from ..samplers import Sampler
from ..samplers.base import Draw
from .mixture import Mixture
from .streams import Placement, Source
from .widened import Widened

SERIALS = range(2**10, 2**12)
"""Those of the stages' streams, in every release. Sampling has smaller ones, and importance sampling larger ones."""
PLAIN_SERIAL, NET_SERIAL, _FIRST_LISTED_SERIAL = 2**10, 2**10 + 1, 2**11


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
    """A placement, and how far each model is along it. Its points are a sample of the `proposal`, or else chosen."""

    placement: Placement
    proposal: Widened | Mixture | None
    reached: Counter[int] = field(default_factory=Counter)

    def cube(self, count: int) -> Floats:
        return (
            self.placement.in_cube(Block(0, 1, 0, count)) if count else np.zeros((0, self.placement.stream.dimension))
        )

    def scores(self, indices: Integers) -> Floats:
        cube = self.cube(indices.max() + 1)[indices]
        return self.proposal.scores(cube) if isinstance(self.proposal, Widened) else special.ndtri(cube)


@dataclass(frozen=True)
class Focus:
    """Where runs are worth most: by default, where an event is decided.

    The first new runs are at the `chosen` scores. Of any others, the share `near` follows the `proposal`. Without a
    proposal, cheaper models go on along the chosen ones.
    """

    proposal: Mixture | None
    chosen: Floats
    near: float = 0
    label: str = "chosen at the event's boundary"


Stretch = tuple[Stage, int, range]
"""Some indices of a stage, for one model."""


class Stages:
    def __init__(self, inputs: Inputs, sampler: Sampler, place: Callable[[Source, int], Placement]) -> None:
        """`place` gives a source the stream with that serial number."""
        self.inputs, self.sampler, self._place = inputs, sampler, place
        self.widened = widened = Widened.of(inputs)
        source = Source(sampler, widened.transform, kind="weighted", definition=widened.definition)
        self.net = Stage(place(source, NET_SERIAL), widened)
        self.all = [self.net]

    def count(self, model: int) -> int:
        return sum(stage.reached[model] for stage in self.all)

    def add_plain_net(self) -> None:
        """The net of release ccf3ca2, which was not widened. Its stored runs are a fair sample too."""
        placement = self._place(Source(self.sampler, self.inputs._transform), PLAIN_SERIAL)
        self.all.append(Stage(placement, replace(self.widened, shares=0 * self.widened.shares)))

    def lay_out(self, more: Mapping[int, int], focus: Focus | None, seed: int) -> list[Stretch]:
        """The stretches of so many `more` runs of each model, cheapest first. A cheaper one shares a finer one's."""
        left, stretches = {model: max(more[model], 0) for model in reversed(more)}, []

        def take(stage: Stage, counts: Mapping[int, int]) -> None:
            for model, count in counts.items():
                stretches.append(self.extend(stage, model, count))
                left[model] -= count

        if focus and len(chosen := focus.chosen[: (min if focus.proposal else max)(left.values())]):
            take(self._listed(chosen, None, focus.label), {one: min(count, len(chosen)) for one, count in left.items()})
        if focus and focus.proposal and (most := round(focus.near * max(left.values()))):
            points = self.sampler.sequence(self.inputs.dimension, self.net.placement.stream.replicate_seed(seed))
            stage = self._listed(
                focus.proposal.scores(points(0, most)), focus.proposal, f"{self.sampler.name} near the event"
            )
            take(stage, {model: round(focus.near * count) for model, count in left.items()})
        take(self.net, dict(left))
        return [stretch for stretch in stretches if stretch[2]]

    def extend(self, stage: Stage, model: int, count: int) -> Stretch:
        start = stage.reached[model]
        stage.reached[model] += max(count, 0)
        return stage, model, range(start, stage.reached[model])

    def _listed(self, scores: Floats, proposal: Mixture | None, label: str) -> Stage:
        # Rounding keeps the points the same on machines that differ in the last digit, so that a store knows them.
        mantissas, exponents = np.frexp(special.ndtr(-np.abs(scores)))
        rounded = np.ldexp(np.round(mantissas, 9), exponents)
        sampler = Listed(cube=np.clip(np.where(scores < 0, rounded, 1 - rounded), *INSIDE), label=label)
        definition = {"sampler": self.sampler, **(proposal.definition if proposal else {})}
        source = Source(
            sampler, self.inputs._transform, kind="weighted" if proposal else "chosen", definition=definition
        )
        serial = max(_FIRST_LISTED_SERIAL, *(stage.placement.stream.serial for stage in self.all)) + 1
        self.all.append(Stage(self._place(source, serial), proposal))
        return self.all[-1]
