"""A store in memory, for a study without a file, and for the pilot that a comparison hands to its winner."""

from __future__ import annotations

import secrets
import sqlite3
import threading
from typing import Any

from .schema import upgrade

# Beyond so many inputs and outputs, live runs are no longer kept. Those that are told always are.
_MOST_VALUES = 2**25


class Memory:
    """`room` is the number of further values to keep. Surrogates learn from the runs of calls from `first_call` on."""

    def __init__(self, image: bytes = b"", room: int = _MOST_VALUES, first_call: int = 0) -> None:
        self.room, self.first_call = room, first_call
        self.connection = sqlite3.connect(":memory:", check_same_thread=False)
        self.lock = threading.RLock()
        if image:
            self.connection.deserialize(image)
        else:
            upgrade(self.connection, 0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, (self.connection.serialize(), self.room, self.first_call)

    def __del__(self) -> None:
        self.connection.close()


class PilotRuns:
    """What a comparison without a store has run. Each study of its winner starts from a copy."""

    def __init__(self, memory: Memory, seed: int) -> None:
        self._image, self._room = memory.connection.serialize(), memory.room
        self._unclaimed: list[int] = [seed]

    def copy(self, *, fills: bool) -> Memory:
        """The pilot, which is the first call, serves only where the winner asks for the very same runs."""
        return Memory(self._image, self._room * fills, first_call=2)

    def claim_seed(self) -> int:
        """That of the pilot, but only once, so that studies without a seed stay independent of each other."""
        return self._unclaimed.pop() if self._unclaimed else secrets.randbits(32)
