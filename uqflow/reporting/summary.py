"""The lines that end the report of any run."""

from __future__ import annotations

from typing import Protocol

from .._util.formatting import amount, count, duration


class FinishedRun(Protocol):
    @property
    def cost(self) -> float: ...

    @property
    def timed(self) -> bool: ...

    @property
    def seconds(self) -> float: ...

    @property
    def seed(self) -> int: ...

    @property
    def recalled(self) -> int: ...

    @property
    def warnings(self) -> list[str]: ...


def closing_lines(result: FinishedRun) -> list[str]:
    unit = " s" if result.timed else ""
    ending = f"Total cost {amount(result.cost)}{unit}, in {duration(result.seconds)}. Seed {result.seed}."
    ending += f" {count(result.recalled)} runs came from the store." if result.recalled else ""
    return [ending, *(f"Warning: {warning}." for warning in result.warnings)]
