"""A folder of runs by hand. It writes what a study asks for into tables, and tells it what the user fills in."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from .._util.checks import have_moved, listing
from .._util.text import printable
from ..errors import Failure, ModelError, RunsNeeded, option
from ..placement.streams import Placement
from ..problem import Model
from ..problem.outputs import OutputLayout
from ..problem.returned import Parts
from ..record.layouts import Layouts
from ..store.models import as_columns
from ..store.writer import Store, notify
from .answers import Answers, ReturnedRun, agree
from .asking import WantedRun, check_room, sample_name, sample_names
from .requests import SEED, RequestedRun, column_names, read_record, write_record, write_table
from .telling import Failed, tell


class Folder:
    """It keeps its own list of what each id stands for, so that its tables also serve a new store."""

    def __init__(self, path: Path, store: Store) -> None:
        self.path, self.store = path, store
        self._requests = read_record(path)
        self._by_sample: defaultdict[str, list[RequestedRun]] = defaultdict(list)
        for request in self._requests.values():
            self._by_sample[request.sample].append(request)
        self._answers = Answers(self._requests)
        self._answers.read_folder(path)
        for note in dict.fromkeys(self._answers.notes):
            notify(note)
        self._used: set[str] = set()
        store.waiting, store.handed_out = self._answered, self._handed_out

    def answer(self, runs: Sequence[WantedRun], seed: int) -> list[WantedRun]:
        """Tell those of the runs that the tables have, and return those that are still pending."""
        pending = []
        for run in runs:
            request = self._request_for(run, seed)
            if answer := self._answers.given.get(request.id):
                self._used.add(request.id)
                self._tell(run, request, answer)
            elif run._stored is None:
                pending.append(run)
        return pending

    def ask(self, pending: Sequence[WantedRun], seed: int, outputs: int) -> RunsNeeded:
        """Write the table of these runs. `outputs` is their number, or zero while it is unknown."""
        wanted: dict[str, RequestedRun] = {}
        runs: dict[str, int] = {}
        for model in self.store.models:
            if requests := [self._request_for(run, seed) for run in pending if run._model is model]:
                layout, runs[model.name] = self._layout_for(model, outputs), len(requests)
                columns = self._columns(layout.labels if layout else ["output"])[len(self.store.inputs._columns) : -1]
                check_room(len(pending), len(requests[0].given) + len(columns))
                wanted |= {
                    one.id: one if one.outputs else replace(one, outputs=columns, layout=layout) for one in requests
                }
        write_record(self.path, (self._requests | wanted).values())
        path = next((path for path, blank in self._answers.blank.items() if blank == wanted.keys()), None)
        path = path or write_table(self.path, list(wanted.values()))
        lines = self._instructions(path, runs, next(iter(wanted.values())))
        return RunsNeeded("\n".join(map(printable, lines)), path, runs)

    def _answered(self, model: Model, seed: int) -> Counter[int]:
        """The model's runs in the tables, by place."""
        names, answered = tuple(sample_names(self.store, model)), map(self._requests.__getitem__, self._answers.given)
        return Counter(one.place for one in answered if one.seed == seed and one.sample.startswith(names))

    def _handed_out(self, placement: Placement, model: Model) -> int:
        names = sample_names(self.store, model)
        asked = (any(sample_name(name, placement, 0, n) in self._by_sample for name in names) for n in count())
        return sum(takewhile(bool, asked))

    def _request_for(self, run: WantedRun, seed: int) -> RequestedRun:
        """A run that the folder has asked for before keeps its id there, on whatever machine that was."""
        table = self.store.inputs._decoded(run._point[None])
        given = [one.item() if one.dtype.kind == "U" else float(one.item()) for one in table.values()]
        given += [] if run.seed is None else [run.seed]
        columns = self._columns(run._model.outputs or self._declared or ["output"])
        inputs = columns[: len(table)] + columns[-1:] * run._model.stochastic
        earlier = [
            one
            for sample in run._samples
            for one in self._by_sample.get(sample, ())
            if _same_point(list(one.given.values()), given) and not have_moved(list(one.given), inputs)
        ]
        if earlier:
            return max(earlier, key=lambda one: one.id in self._answers.given)
        return RequestedRun(run.id, run.model, seed, run._samples[0], dict(zip(inputs, given, strict=True)))

    def _tell(self, run: WantedRun, request: RequestedRun, answer: ReturnedRun) -> None:
        """The tables have the last word, so that a typo can be mended."""
        stored, told = run._stored, self._as_told(run._model, request, answer)
        before = None if stored is None or stored.values is None else stored.values[:, 0].tolist()
        now = None if isinstance(told, Failed) else np.concatenate([part.values.ravel() for part in told]).tolist()
        if stored and (agree(before, now) if before and now else before is now):
            return
        if isinstance(told, Failed) and not self.store.policy.skip:
            remedy = "Fill in its output, or leave such points out with " + option("on_failure", "skip") + "."
            raise ModelError(Failure(run.model, tuple(run._point.tolist()), told.reason), remedy)
        if before:
            notify(f"{answer.where} has changed, and replaces {before!s:.200} in the store")
        tell(self.store.connection, run.id, told, replace=bool(before))

    def _as_told(self, model: Model, request: RequestedRun, answer: ReturnedRun) -> Parts | Failed:
        """The answer in the layout of the model's stored runs. Its outputs may have been renamed or reordered."""
        if answer.values is None:
            return Failed(f"it is marked as failed in {answer.where}")
        values, names = np.array([answer.values]), model.outputs or self._declared
        given = request.layout or OutputLayout.plain(values.size, request.outputs if names else None)
        layout = self.store.layout_of(model) or (as_columns(given, names) if names else given)
        positions = layout.positions_in(given, renamed=True)
        parts = layout.parts(values if positions is None else values[:, positions])
        return Parts(part._replace(labelled=layout.labelled) for part in parts)

    @property
    def _declared(self) -> Sequence[str] | None:
        return Layouts(list(self.store.models)).declared

    def _columns(self, outputs: Sequence[str]) -> list[str]:
        """Those of all inputs, of these outputs and of the seed."""
        return column_names([*self.store.inputs._columns, *outputs, SEED])

    def _layout_for(self, model: Model, outputs: int) -> OutputLayout | None:
        """The model's outputs, in the shapes that the other models show. `None` is one number without a name."""
        names = model.outputs or self._declared
        layouts = map(self.store.layout_of, [model, *reversed(self.store.models)])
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
            + ", ".join(f"{own:,} of {name}" for name, own in runs.items())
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


def _same_point(one: Sequence[float | str], other: Sequence[float | str]) -> bool:
    """Within two machines' rounding."""

    def close(a: float | str, b: float | str) -> bool:
        return a == b if isinstance(a, str) or isinstance(b, str) else math.isclose(a, b, rel_tol=1e-13)

    return one == other or (len(one) == len(other) and all(map(close, one, other)))
