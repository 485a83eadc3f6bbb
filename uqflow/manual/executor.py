"""Models that the user runs: their inputs go out in tables, and their outputs come back in them."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._util.checks import listing
from .._util.text import printable
from .._util.types import Floats
from ..accumulators.blocks import Block
from ..errors import Failure, ModelError, RunsNeeded, option
from ..execution.cache import Cache
from ..execution.executor import Executor, Needs
from ..execution.requests import EvaluationRequest, stretches
from ..execution.task import Batch, BatchResult, Evaluations, Piece, Points
from ..placement.streams import Source
from ..problem.external.program import Program, solver_seed
from ..problem.model import Model, NoFunction
from ..problem.outputs import OutputLayout
from ..store.models import as_columns, first_names
from ..store.writer import Store, notify
from .answers import Answers, ReturnedRun, agree
from .by_hand import ByHand
from .requests import SEED, RequestedRun, column_names, new_id, read_record, write_record, write_table

# The table of a round has to stay within what can be read back.
_MOST_RUNS, _MOST_CELLS = 200_000, 3_000_000


class TableExecutor:
    """A `ManualExecutor` for the models that are run by hand, in front of the executor of the others."""

    def __init__(self, choice: ByHand, live: Executor) -> None:
        self.folder, self.live, self.remote = choice.folder, live, live.remote
        self._chosen, self._all = choice.models or (), choice.models is None
        self._declared: Sequence[str] | None = None
        self._requests = read_record(self.folder)
        self._by_sample: defaultdict[str, list[RequestedRun]] = defaultdict(list)
        for request in self._requests.values():
            self._by_sample[request.sample].append(request)
        self._answers = Answers(self._requests)
        self._answers.read_folder(self.folder)
        for note in dict.fromkeys(self._answers.notes):
            notify(note)
        self._used: set[str] = set()
        self._wanted: dict[str, tuple[Model, RequestedRun]] = {}
        self._models: list[Model] = []

    @property
    def waiting_for(self) -> str:
        return self.live.waiting_for

    def slots_for(self, needs: Needs) -> int:
        return self.live.slots_for(needs)

    def submit(self, batch: Batch, source: Source, models: Sequence[Model], priority: int) -> None:
        self.live.submit(batch, source, models, priority)

    def collect(self, *, wait: bool = True) -> list[tuple[Batch, BatchResult]]:
        return self.live.collect(wait=wait)

    def close(self) -> None:
        self.live.close()

    def takes(self, models: Sequence[Model], store: Cache | None) -> list[bool]:
        if not isinstance(store, Store):
            raise ValueError(
                "runs by hand need a store, which carries the seed and the finished runs from one round to the next; "
                "pass " + option("store", str(self.folder / "runs.uqdb"))
            )
        self.store, names = store, [model.name for model in models]
        store.waiting = self._answered
        if not self._models:
            self._all &= not any(isinstance(model.function, NoFunction) for model in models)
            self._declared = next((model.outputs for model in reversed(models) if model.outputs), None)
            for name in set(self._chosen) - set(names):
                raise ValueError(
                    f"ByHand names the model {name!r}, but the hierarchy has {', '.join(map(repr, names))}"
                )
        self._models += models
        taken = [self._all or model.name in self._chosen or isinstance(model.function, NoFunction) for model in models]
        for model in (model for model, by_hand in zip(models, taken, strict=True) if by_hand):
            _check_model(model)
        return taken

    def settle(self, order: EvaluationRequest, block: Block, model: Model) -> Iterator[tuple[Piece, Evaluations]]:
        store = self.store
        stored = {
            piece.begin + at: None if runs.values is None else runs.values[:, at].tolist()
            for piece, runs in store.recall(order, block, model)
            for at in range(runs.done)
        }
        _check_room(len(self._wanted) + block.size - len(stored), order.stream.dimension + 1)
        store.check_points(order, block)
        store.save_points(order, Piece(block, 0, block.size))
        points = Points(order.source, order.stream)(block, 0, block.size)[:, : model.dimension]
        lacking = np.zeros(block.size, dtype=bool)
        for position, request in enumerate(self._requests_for(order, block, model, points)):
            if answer := self._answers.given.get(request.id):
                self._used.add(request.id)
                runs = self._as_runs(model, request, answer, points[position])
                self._save(order, Piece(block, position, position + 1), model, runs, answer.where, stored)
            elif position not in stored:
                lacking[position], self._wanted[request.id] = True, (model, request)
        store.commit()
        for begin, end in stretches(lacking):
            if lacking[begin]:
                yield Piece(block, begin, end), Evaluations(end - begin, 0, None, {})

    def _names_of(self, model: Model) -> list[str]:
        """How the names of its samples start: as they do now, and as they did under any alias."""
        outputs = len(model.outputs or self._declared or ["output"])
        return [ascii((*first, outputs)) for first in first_names(self.store.connection, self.store.models[model].key)]

    def _answered(self, model: Model, seed: int) -> Counter[int]:
        """The model's runs in the tables, by place."""
        names, answered = tuple(self._names_of(model)), map(self._requests.__getitem__, self._answers.given)
        return Counter(one.place for one in answered if one.seed == seed and one.sample.startswith(names))

    def _requests_for(
        self, order: EvaluationRequest, block: Block, model: Model, points: Floats
    ) -> Iterator[RequestedRun]:
        """A request for each sample. One that was made before keeps its id, on whatever machine it was made."""
        stream, names = order.stream, self._names_of(model)
        table = self.store.inputs._decoded(points)
        rows = zip(
            *((one if one.dtype.kind == "U" else one.astype(float)).tolist() for one in table.values()), strict=True
        )
        columns = self._columns(model.outputs or self._declared or ["output"])
        inputs = columns[: len(table)] + columns[-1:] * model.stochastic
        stream_name = f"{order.source.sampler.name} {stream.seed} {stream.finest} {stream.serial}"
        positions = ((one, start + at) for one, start, count in block.spans(0, block.size) for at in range(count))
        for (replicate, index), row in zip(positions, rows, strict=True):
            samples = [f"{name} {stream_name} {replicate} {index}" for name in names]
            given = [*row, solver_seed(stream.generator(replicate, index))] if model.stochastic else list(row)
            earlier = [
                one
                for sample in samples
                for one in self._by_sample.get(sample, ())
                if _same_point(list(one.given.values()), given)
            ]
            if earlier:
                yield max(earlier, key=lambda one: one.id in self._answers.given)
            else:
                by_column = dict(zip(inputs, given, strict=True))
                yield RequestedRun(new_id(samples[0], given), model.name, stream.seed, samples[0], by_column)

    def _columns(self, outputs: Sequence[str]) -> list[str]:
        """Those of all inputs, of these outputs and of the seed."""
        return column_names([*self.store.inputs._columns, *outputs, SEED])

    def _as_runs(self, model: Model, request: RequestedRun, answer: ReturnedRun, point: Floats) -> Evaluations:
        """The answer in the layout of the model's stored runs. Its outputs may have been renamed or reordered."""
        if answer.values is None:
            failure = Failure(model.name, tuple(point.tolist()), f"it is marked as failed in {answer.where}")
            return Evaluations(1, 0, None, {0: failure})
        values = np.array(answer.values)[:, None]
        names = model.outputs or self._declared
        given = request.layout or OutputLayout.plain(len(values), request.outputs if names else None)
        layout = self.store.layout_of(model) or (as_columns(given, names) if names else given)
        positions = layout.positions_in(given, renamed=True)
        return Evaluations(1, 0, values if positions is None else values[positions], {}, layout=layout)

    def _save(
        self,
        order: EvaluationRequest,
        piece: Piece,
        model: Model,
        runs: Evaluations,
        where: str,
        stored: Mapping[int, list[float] | None],
    ) -> None:
        """Bring the store into line with one answer. The tables have the last word, so that a typo can be mended."""
        before, now = stored.get(piece.begin), None if runs.values is None else runs.values[:, 0].tolist()
        if piece.begin in stored and (agree(before, now) if before and now else before is now):
            return
        if before:
            self.store.discard(order, piece, model)
            notify(f"{where} has changed, and replaces {before!s:.200} in the store")
        if runs.failures and not self.store.policy.skip:
            remedy = "Fill in its output, or leave such points out with " + option("on_failure", "skip") + "."
            raise ModelError(runs.failures[0], remedy)
        self.store.save(order, piece, model, runs)

    def ask(self, outputs: int) -> None:
        wanted: dict[str, RequestedRun] = {}
        for model in self._models:
            if requests := [request for owner, request in self._wanted.values() if owner is model]:
                layout = self._layout_for(model, outputs)
                columns = self._columns(layout.labels if layout else ["output"])[len(self.store.inputs._columns) : -1]
                _check_room(len(self._wanted), len(requests[0].given) + len(columns))
                wanted |= {
                    one.id: one if one.outputs else replace(one, outputs=columns, layout=layout) for one in requests
                }
        write_record(self.folder, (self._requests | wanted).values())
        path = next((path for path, blank in self._answers.blank.items() if blank == wanted.keys()), None)
        path = path or write_table(self.folder, list(wanted.values()))
        counts = Counter(model.name for model, _ in self._wanted.values())
        runs = {model.name: counts[model.name] for model in self._models if counts[model.name]}
        lines = self._instructions(path, runs, next(iter(wanted.values())))
        raise RunsNeeded("\n".join(map(printable, lines)), path, runs)

    def _layout_for(self, model: Model, outputs: int) -> OutputLayout | None:
        """The model's outputs, in the shapes that the other models show. `None` is one number without a name."""
        names = model.outputs or self._declared
        layouts = map(self.store.layout_of, [model, *reversed(self._models)])
        for layout in (layout for layout in layouts if layout is not None):
            if layout.named and (names is None or set(names) == set(layout.names)):
                parts = {part.name: part for part in layout.parts(np.zeros((1, layout.size)))}
                ordered = OutputLayout.of([parts[name] for name in names or layout.names])
                return as_columns(ordered, ordered.names)
            if names and len(names) == len(layout.outputs) and not layout.labelled:
                return as_columns(layout.declared_as(names), names)
        if outputs not in (0, len(names or ["output"])):
            raise ValueError(
                f"the models return {outputs} outputs, and the table of runs needs a name for each, or one for a whole "
                "curve; give the models outputs=[...]"
            )
        return as_columns(OutputLayout.plain(len(names), names), names) if names else None

    def _instructions(self, path: Path, runs: dict[str, int], first: RequestedRun) -> list[str]:
        total, answers = sum(runs.values()), self._answers
        lines = [
            f"{total:,} run{'s are' if total > 1 else ' is'} needed: "
            + ", ".join(f"{count:,} of {name}" for name, count in runs.items())
            + ".",
            f"1. Run each row of {path} that has no output yet.",
            f"2. Fill in {listing(first.outputs)}, or write FAIL where a run failed.",
            "3. Save the table in that folder, whole or in parts, and run this again.",
        ]
        if self._used:
            lines.append(f"{len(self._used):,} runs from the tables are in use so far.")
        if unused := [self._requests[key] for key in answers.given.keys() - self._used]:
            seeds = ", ".join(map(str, sorted({request.seed for request in unused})))
            lines.append(
                f"{len(unused):,} runs in the tables (seed {seeds}) are not, since they were made for another seed, "
                f"estimator or goal, or before the models or inputs changed. This run's seed is {first.seed}."
            )
        if answers.unread:
            listed = ", ".join(answers.unread[:5]) + ", ..." * (len(answers.unread) > 5)
            lines.append(f"Not read, since they have no rows under an 'id' column: {listed}.")
        return lines


def _check_room(runs: int, columns: int) -> None:
    if runs > (most := min(_MOST_RUNS, _MOST_CELLS // (columns + 2))):
        raise ValueError(
            f"the next round needs over {most:,} runs by hand, more than a table can hold; give the cheap models "
            "functions, so that they run live, or ask for less accuracy"
        )


def _check_model(model: Model) -> None:
    if model.cost is None:
        raise ValueError(f"model '{model.name}' cannot be timed when it is run by hand; declare every model's cost")
    if model.stochastic and not isinstance(model.function, NoFunction | Program):
        raise ValueError(
            f"model '{model.name}' takes a random generator, which a table cannot carry; run it live, or declare it "
            "as Model(None, ..., stochastic=True), which gets a whole number as its seed"
        )


def _same_point(one: Sequence[float | str], other: Sequence[float | str]) -> bool:
    """Within two machines' rounding."""

    def close(a: float | str, b: float | str) -> bool:
        return a == b if isinstance(a, str) or isinstance(b, str) else math.isclose(a, b, rel_tol=1e-13)

    return one == other or (len(one) == len(other) and all(map(close, one, other)))
