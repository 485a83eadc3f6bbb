"""Handing out the runs of a round that the user is to make."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._util.types import Floats
from ..accumulators.blocks import Block
from ..placement.streams import Placement
from ..problem import Model
from ..problem.external.program import Program, solver_seed
from ..problem.model import NoFunction
from ..record.evaluations import Evaluations, Piece
from ..record.layouts import Layouts
from ..store.models import first_names
from ..store.requests import add_requests
from ..store.rows import points_at
from ..store.writer import Store

# Each of these runs is an object, and perhaps a row of a table that has to be read back.
_MOST_RUNS, _MOST_CELLS = 200_000, 3_000_000


@dataclass(frozen=True, eq=False)
class WantedRun:
    """A run that `Study.ask` hands out.

    Attributes
    ----------
    id : str
        What to give `Study.tell`. It stays the same when the run is asked for again.
    model : str
        The name of the model to run.
    inputs : dict
        The inputs by name, as a function with those parameters would get them.
    seed : int or None
        For a stochastic model, the seed of its random numbers.
    """

    id: str
    model: str
    inputs: dict[str, Any]
    seed: int | None = None
    # For a folder of tables: the model, the point, the names of the sample under each alias, and what the store has.
    _model: Model = field(kw_only=True, repr=False)
    _point: Floats = field(kw_only=True, repr=False)
    _samples: list[str] = field(kw_only=True, repr=False)
    _stored: Evaluations | None = field(kw_only=True, repr=False)


def chosen(pool: Sequence[Model], names: Collection[str] | None) -> list[bool]:
    """Which models the user runs: those named, and those without a function. If that leaves no choice, all."""
    everything = names is None and not any(isinstance(model.function, NoFunction) for model in pool)
    return [everything or model.name in (names or ()) or isinstance(model.function, NoFunction) for model in pool]


def check_model(model: Model) -> None:
    if model.cost is None:
        raise ValueError(f"model '{model.name}' cannot be timed when it is run by hand; declare every model's cost")
    if model.stochastic and not isinstance(model.function, NoFunction | Program):
        raise ValueError(
            f"model '{model.name}' takes a random generator, which cannot be handed out; run it live, or declare it "
            "as Model(None, ..., stochastic=True), which gets a whole number as its seed"
        )


def check_room(runs: int, columns: int) -> None:
    if runs > (most := min(_MOST_RUNS, _MOST_CELLS // (columns + 2))):
        raise ValueError(
            f"the next round needs over {most:,} runs by hand, more than a table can hold; give the cheap models "
            "functions, so that they run live, or ask for less accuracy"
        )


def sample_names(store: Store, model: Model) -> list[str]:
    """How the names of its samples start: as they do now, and as they did under any alias."""
    outputs = len(model.outputs or Layouts(list(store.models)).declared or ["output"])
    return [ascii((*first, outputs)) for first in first_names(store.connection, store.models[model].key)]


def sample_name(start: str, placement: Placement, replicate: int, index: int) -> str:
    stream = placement.stream
    return f"{start} {placement.source.sampler.name} {stream.seed} {stream.finest} {stream.serial} {replicate} {index}"


def hand_out(store: Store, placement: Placement, block: Block, model: Model, *, finished: bool) -> list[WantedRun]:
    """Store a request for each run of the block that is pending and, if asked, for each that is `finished`."""
    stored = {
        position: _one_of(runs, position - piece.begin)
        for piece, runs in store.recall(placement, block, model)
        for position in range(piece.begin, piece.end)
    }
    if not (positions := [position for position in range(block.size) if finished or position not in stored]):
        return []
    stream, saved = placement.stream, store.stream(placement)
    store.check_points(placement, block)
    saved.save_points(Piece(block, 0, block.size))
    # The stored points, since another machine may round them otherwise.
    spans = block.spans(0, block.size)
    points = np.vstack([points_at(store.connection, saved.key, *span) for span in spans])[positions, : model.dimension]
    names = sample_names(store, model)
    wanted, rows = [], []
    for position, point, inputs in zip(positions, points, store.inputs._layout.each(points.copy()), strict=True):
        replicate, index, _ = next(block.spans(position, block.size))
        samples = [sample_name(name, placement, replicate, index) for name in names]
        name = _new_id(samples[0], saved.key, point)
        seed = solver_seed(stream.generator(replicate, index)) if model.stochastic else None
        held = stored.get(position)
        wanted.append(
            WantedRun(name, model.name, inputs, seed, _model=model, _point=point, _samples=samples, _stored=held)
        )
        rows.append((name, replicate, index))
    add_requests(store.connection, store.run, saved.key, store.models[model].key, rows)
    return wanted


def _one_of(runs: Evaluations, at: int) -> Evaluations:
    return runs if runs.values is None else replace(runs, done=1, values=runs.values[:, at : at + 1])


def _new_id(sample: str, stream: int, point: Floats) -> str:
    """A word that no spreadsheet takes for a number or a date, and that a slip of the finger turns into no other id."""
    digest = hashlib.blake2b(ascii((sample, stream, point.tolist())).encode(), digest_size=10).digest()
    return "r" + base64.b32encode(digest).decode().lower()[:12]
