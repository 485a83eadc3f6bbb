"""Warnings that every method gives."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.types import Mask
from ..errors import option
from ..problem import Inputs

_MOST_OUTPUTS_NAMED = 2


def subject(name: str, outputs: int) -> str:
    return f"the output '{name}'" if outputs > 1 else "the output"


def counted(by_output: Sequence[Sequence[str]]) -> list[str]:
    """The warnings of the first few outputs that have any, and the number of the others."""
    warned = [own for own in by_output if own]
    shown = warned if len(warned) <= _MOST_OUTPUTS_NAMED + 1 else warned[:_MOST_OUTPUTS_NAMED]
    texts = [text for own in shown for text in own]
    if others := len(warned) - len(shown):
        texts.append(
            f"{others:,} more of the {len(by_output):,} outputs have such warnings; see .reliable and .variance"
        )
    return texts


def of_rare_values(seldom_changed: Mask, inputs: Inputs) -> list[str]:
    if not seldom_changed.any():
        return []
    listed = ", ".join(repr(inputs._coordinates[k]) for k in np.flatnonzero(seldom_changed))
    return [
        f"hardly any sample drew the rare values of {listed:.200}, so the indices and their error bars miss what "
        "those do; raise " + option("budget")
    ]


def of_failures(failures: int) -> list[str]:
    return [
        f"{failures} evaluation{'s' * (failures > 1)} failed and {'were' if failures > 1 else 'was'} skipped, so the "
        "indices may be biased: nothing shows what a model does where it fails"
    ] * bool(failures)
