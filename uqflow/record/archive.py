"""What a record needs of its copy on disk."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from .._util.types import Floats
from ..placement.streams import Placement, Stream
from ..problem import Model
from ..problem.outputs import OutputLayout


class Archive(Protocol):
    def follow(self, stream: Stream) -> Stream:
        """The stream under the name on which its finest model has its finished runs."""

    def spans(self, placement: Placement, model: Model, replicate: int) -> list[range]:
        """The indices at which the model has been run, as stretches in rising order that do not touch."""

    def dimensions_of(self, seed: int, serial: int) -> set[int]:
        """Those of the streams of this seed that have the serial number."""

    def earlier_placements(self, serials: range, beside: Sequence[Placement]) -> list[Placement]:
        """Those of earlier calls that have these serial numbers, and the seed and dimension of those `beside` them."""

    def extent(self, placement: Placement, model: Model) -> int:
        """How far along it the earlier calls have run the model, or handed out its runs."""

    def earlier_runs(
        self, model: Model, most: int, layout: OutputLayout | None = None, apart_from: Sequence[Placement] = ()
    ) -> tuple[Floats, Floats]:
        """The `(n, width)` inputs and `(outputs, n)` values of up to `most` runs that earlier calls have made."""

    def runs_of_other_inputs(
        self, model: Model, most: int, layout: OutputLayout | None = None
    ) -> tuple[Floats, Floats]:
        """The same, of those that they made for other distributions of the same inputs."""
