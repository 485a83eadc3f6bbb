"""What dispatching needs of a store."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from ..accumulators.blocks import Block
from ..placement.streams import Placement
from ..problem import Model
from ..problem.outputs import OutputLayout
from ..record.evaluations import Evaluations, Piece


class Cache(Protocol):
    def layout_of(self, model: Model) -> OutputLayout | None:
        """That of the model's stored outputs. Saving outputs in another replaces it."""

    def recall(self, placement: Placement, block: Block, model: Model) -> Iterator[tuple[Piece, Evaluations]]: ...

    def check_points(self, placement: Placement, block: Block) -> None: ...

    def save_points(self, placement: Placement, piece: Piece) -> None: ...

    def save(self, placement: Placement, piece: Piece, model: Model, runs: Evaluations) -> None: ...

    def request(self, placement: Placement, piece: Piece, model: Model) -> str:
        """Note that one run is about to begin. Returns a name for it that a later call finds again, if any can."""

    def discard(self, placement: Placement, piece: Piece, model: Model) -> None: ...

    def commit(self) -> None: ...
