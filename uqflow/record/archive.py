"""What a record needs of its copy on disk."""

from __future__ import annotations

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

    def earlier_runs(self, model: Model, most: int, layout: OutputLayout | None = None) -> tuple[Floats, Floats]:
        """The `(n, width)` inputs and `(outputs, n)` values of up to `most` runs that other calls have made."""
