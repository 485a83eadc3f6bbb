"""What dispatching needs of a store."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Protocol

from ..accumulators.blocks import Block
from ..problem import Model
from ..problem.outputs import OutputLayout
from .requests import EvaluationRequest
from .task import Evaluations, Piece

if TYPE_CHECKING:
    from .executor import Executor


class Cache(Protocol):
    def recognize(self, models: Sequence[Model], executor: Executor, by_hand: Collection[Model]) -> None:
        """Find the stored runs of further models. The idle executor may be used to repeat one."""

    def layout_of(self, model: Model) -> OutputLayout | None:
        """That of the model's stored outputs. Saving outputs in another replaces it."""

    def discard(self, order: EvaluationRequest, piece: Piece, model: Model) -> None: ...

    def recall(self, order: EvaluationRequest, block: Block, model: Model) -> Iterator[tuple[Piece, Evaluations]]: ...

    def check_points(self, order: EvaluationRequest, block: Block) -> None: ...

    def save_points(self, order: EvaluationRequest, piece: Piece) -> None: ...

    def save(self, order: EvaluationRequest, piece: Piece, model: Model, runs: Evaluations) -> None: ...

    def commit(self) -> None: ...
