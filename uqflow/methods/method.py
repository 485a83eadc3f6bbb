"""What an estimator gives a study."""

from __future__ import annotations

from typing import Protocol

from ..record.request import Rounds
from .summary import StudySummary


class Method(Protocol):
    """It reads a record and asks for runs. It never runs a model, and keeps none of their outputs."""

    def rounds(self) -> Rounds[StudySummary]:
        """The requests of each round in turn, and at the end the answer.

        They depend only on the seed and on the runs of earlier rounds, so that a study can be replayed from its store.
        On a closed record it raises `NoAnswer` if too few runs have arrived.
        """
