"""Taking the outputs of a run that was handed out. Whatever is refused leaves the store as it was."""

from __future__ import annotations

import math
import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._util.types import Floats
from ..errors import OutputShapeError
from ..problem import Model
from ..problem.misfit import Misfit
from ..problem.outputs import OutputLayout
from ..problem.returned import parts_of
from ..record.layouts import Layouts
from ..store.requests import StoredRequest

_CORRECT = "If what was told before is the mistake, tell that again with replace=True"
_SEVERAL = "; if several were, first replace each by NaN"


@dataclass(frozen=True)
class Failed:
    """In place of outputs: why the run has none."""

    reason: str


def tell(
    connection: sqlite3.Connection, name: object, outputs: Any, pool: Sequence[Model] = (), *, replace: bool = False
) -> None:
    """Outputs go by the names that their model declares in the `pool`, if it is there.

    The caller commits, or rolls back after an error.
    """
    if not isinstance(name, str):
        raise TypeError(f"tell takes the .id of a run that ask gave, which is a string; got {name!r:.60}")
    if (request := StoredRequest.find(connection, name.strip())) is None:
        raise ValueError(
            f"no run with the id {name!r} was asked for; check the id, and that this study has the store of the one "
            "that asked"
        )
    model = next((one for one in pool if one.name == request.model.name), request.model)
    corrects = request.has_failed or (replace and request.outputs is not None)
    if replace:
        request.discard()
    before = request.outputs
    try:
        told = outputs if isinstance(outputs, Failed) else _read(request, name, model, outputs)
    except (Misfit, OverflowError) as misfit:
        raise ValueError(
            f"the outputs for the run {name} of model '{model.name}' do not fit, and were not kept: {misfit}. "
            "Tell what the model returns for one point, or NaN if it failed"
            + (f". {_CORRECT}{_SEVERAL}" if any(map(request.layout, request.peers)) else "")
        ) from None
    if before is None:
        if isinstance(told, Failed):
            request.save_failure(told.reason)
        else:
            request.save(*told)
        if corrects and (replace or not isinstance(told, Failed)):
            request.withdraw_outcomes()
    elif isinstance(told, Failed) or not np.array_equal(before, told[0]):
        now = "a failure" if isinstance(told, Failed) else _shown(told[0])
        raise ValueError(f"the run {name} already has the outputs {_shown(before)}, so {now} was not kept. {_CORRECT}")


def _read(request: StoredRequest, name: str, model: Model, outputs: Any) -> tuple[Floats, OutputLayout] | Failed:
    """The values, in the layout of the model's other runs. Raises `Misfit`."""
    if isinstance(outputs, Real) and not math.isfinite(outputs):
        return Failed(f"the run {name} was told as {outputs}")
    parts = parts_of(outputs, model.outputs)
    layout, failed = request.layout(), Failed(f"the run {name} was told with NaN or infinity among its outputs")
    # One run cannot show that all have NaN in the same places, but a masked array says so.
    members = outputs.values() if isinstance(outputs, Mapping) else [outputs]
    has_gaps = layout.has_gaps if layout else any(np.ma.isMaskedArray(member) for member in members)
    if not all((np.any if has_gaps else np.all)(np.isfinite(part.values)) for part in parts):
        return failed
    if layout is None:
        _check_beside_peers(request, model, layout := OutputLayout.of(parts))
    elif layout.named != (parts[0].name is not None):  # they could be paired only by their order, which may differ
        raise Misfit(f"they have {'no ' * layout.named}names, unlike the model's earlier outputs")
    layout.fill(parts, row := np.empty((1, layout.size)))
    layout.close(row)
    return (row[0], layout) if np.isfinite(row).all() else failed


def _check_beside_peers(request: StoredRequest, model: Model, layout: OutputLayout) -> None:
    """A model's first outputs must match those of the others, by the rules of a live run."""
    peers = request.peers | {request.key: model}
    known = {at: layout if key == request.key else request.layout(key) for at, key in enumerate(peers)}
    own = {at: one for at, one in known.items() if one}
    # The truth sets the outputs, and a cheaper model may return more. Until the truth is known, any other may set them.
    truth, problem = len(peers) - 1, ""
    for reference in [truth] if truth in own else own:
        layouts = Layouts(list(peers.values()))
        layouts.own = own
        try:
            return layouts.match(reference)
        except OutputShapeError as error:
            problem = f"for model '{error.model}', {error.args[0].reason}"
    raise Misfit(problem)


def _shown(values: Floats) -> str:
    return np.array2string(values, threshold=6, separator=", ", formatter={"float_kind": lambda one: repr(float(one))})
