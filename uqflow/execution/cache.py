"""What dispatching needs of a store."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from ..accumulators.blocks import Block
from ..problem import Model
from .requests import EvaluationRequest
from .task import Evaluations, Piece


class Cache(Protocol):
    def register(self, model: Model) -> None: ...

    def recall(self, order: EvaluationRequest, block: Block, model: Model) -> Iterator[tuple[Piece, Evaluations]]: ...

    def check_points(self, order: EvaluationRequest, block: Block) -> None: ...

    def save_points(self, order: EvaluationRequest, piece: Piece) -> None: ...

    def save(self, order: EvaluationRequest, piece: Piece, model: Model, runs: Evaluations) -> None: ...

    def commit(self) -> None: ...
