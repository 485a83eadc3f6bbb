"""The one loop. Every estimator, every sensitivity analysis and every comparison is a method that runs in it."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar

from ..execution.dispatch import Dispatcher
from ..record.request import Rounds

if TYPE_CHECKING:
    from .desk import Desk

Found = TypeVar("Found")


def loop(rounds: Rounds[Found], dispatcher: Dispatcher, desk: Desk | None = None) -> Found:
    """Ask the method for a round, and bring its runs into the record, until the method has its answer.

    Nothing of a method is saved. A call that goes on with a study replays it from the start, and finds the runs of its
    earlier rounds in the store.
    """
    while True:
        # Ask. The method reads the record, and wants further runs or has finished.
        try:
            requests = next(rounds)
        except StopIteration as finished:
            return finished.value
        # Hand out the runs that the user makes. If any is pending, just the live models run.
        if desk:
            requests = desk.hand_out(requests)
        # Take from the store what it has, run the rest, and save it.
        dispatcher.run(requests)
        # The next round must wait for all of this one.
        if desk:
            desk.end_round()
