"""Models that the user runs: their inputs go out in tables, and their outputs come back in them."""

from __future__ import annotations

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from .._util.text import printable
from ..accumulators.blocks import Block
from ..errors import Failure, ModelError, RunsNeeded
from ..execution.cache import Cache
from ..execution.executor import Executor, Needs
from ..execution.requests import EvaluationRequest, stretches
from ..execution.streams import Source
from ..execution.task import Batch, BatchResult, Evaluations, Piece, Points
from ..problem.external.program import Program, solver_seed
from ..problem.model import Model, NoFunction
from ..store.amending import forget, input_names, keep_points, revision
from ..store.writer import Store, StoreNotice
from .answers import Answer, Answers, agree
from .by_hand import ByHand
from .requests import SEED, RequestedRun, column_names, new_id, read_record, write_record, write_table

# The table of a round has to stay within what can be read back.
_MOST_RUNS, _MOST_CELLS = 200_000, 3_000_000


class TableExecutor:
    """A `ManualExecutor` for the models that are run by hand, in front of the executor of the others."""

    def __init__(self, choice: ByHand, live: Executor) -> None:
        self.folder, self.live, self.remote = choice.folder, live, live.remote
        self._chosen, self._all = choice.models or (), choice.models is None
        self._outputs: Sequence[str] = ()
        self._requests = read_record(self.folder)
        self._by_sample: defaultdict[str, list[RequestedRun]] = defaultdict(list)
        for request in self._requests.values():
            self._by_sample[request.sample].append(request)
        self._answers = Answers(self._requests)
        self._answers.read_folder(self.folder)
        for note in dict.fromkeys(self._answers.notes):
            warnings.warn(note, StoreNotice, stacklevel=2)
        self._used: set[str] = set()
        self._wanted: dict[str, RequestedRun] = {}
        self._order: list[str] = []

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
                f"pass store={str(self.folder / 'runs.uqdb')!r}"
            )
        self.store, names = store, [model.name for model in models]
        if not self._order:
            self._all &= not any(isinstance(model.function, NoFunction) for model in models)
            self._outputs = next((model.outputs for model in reversed(models) if model.outputs), ["output"])
            for name in set(self._chosen) - set(names):
                raise ValueError(
                    f"ByHand names the model {name!r}, but the hierarchy has {', '.join(map(repr, names))}"
                )
        self._order += names
        taken = [self._all or model.name in self._chosen or isinstance(model.function, NoFunction) for model in models]
        for model in (model for model, by_hand in zip(models, taken, strict=True) if by_hand):
            _check_model(model)
        return taken

    def settle(self, order: EvaluationRequest, block: Block, model: Model) -> Iterator[tuple[Piece, Evaluations]]:
        store = self.store
        stored = {
            piece.begin + at: None if runs.values is None or at in runs.failures else runs.values[:, at].tolist()
            for piece, runs in store.recall(order, block, model)
            for at in range(runs.done)
        }
        self._check_room(len(self._wanted) + block.size - len(stored), order.stream.dimension)
        keep_points(store, order, block)
        lacking = np.zeros(block.size, dtype=bool)
        for position, request in enumerate(self._requests_for(order, block, model)):
            if answer := self._answers.given.get(request.id):
                self._used.add(request.id)
                self._save(order, Piece(block, position, position + 1), model, request, answer, stored)
            elif position not in stored:
                lacking[position], self._wanted[request.id] = True, request
        store.commit()
        for begin, end in stretches(lacking):
            if lacking[begin]:
                yield Piece(block, begin, end), Evaluations(end - begin, 0, None, {})

    def _check_room(self, runs: int, inputs: int) -> None:
        if runs > (most := min(_MOST_RUNS, _MOST_CELLS // (inputs + 2 + len(self._outputs)))):
            raise ValueError(
                f"the next round needs over {most:,} runs by hand, more than a table can hold; give the cheap models "
                "functions, so that they run live, or ask for less accuracy"
            )

    def _requests_for(self, order: EvaluationRequest, block: Block, model: Model) -> Iterator[RequestedRun]:
        """A request for each sample. One that was made before keeps its id, on whatever machine it was made."""
        stream, names = order.stream, input_names(self.store)
        points = Points(order.source, stream)(block, 0, block.size)[:, : model.dimension]
        columns = column_names([*names, *self._outputs, SEED])
        inputs, outputs = columns[: points.shape[1]] + columns[-1:] * model.stochastic, columns[len(names) : -1]
        model_name = ascii((model.name, model.version, revision(self.store, model), len(outputs)))
        stream_name = f"{order.source.sampler.name} {stream.seed} {stream.finest} {stream.serial}"
        samples = ((one, start + at) for one, start, count in block.spans(0, block.size) for at in range(count))
        for (replicate, index), given in zip(samples, points.tolist(), strict=True):
            sample = f"{model_name} {stream_name} {replicate} {index}"
            given += [solver_seed(stream.generator(replicate, index))] if model.stochastic else []
            earlier = (one for one in self._by_sample.get(sample, ()) if _same_point(list(one.given.values()), given))
            yield next(earlier, None) or RequestedRun(
                new_id(sample, given), model.name, stream.seed, sample, dict(zip(inputs, given, strict=True)), outputs
            )

    def _save(
        self,
        order: EvaluationRequest,
        piece: Piece,
        model: Model,
        request: RequestedRun,
        answer: Answer,
        stored: Mapping[int, list[float] | None],
    ) -> None:
        """Bring the store into line with one answer. The tables have the last word, so that a typo can be mended."""
        before, now = stored.get(piece.begin), answer.values
        if piece.begin in stored and (agree(before, now) if before and now else before is now):
            return
        if before:
            forget(self.store, order, model, *next(piece.block.spans(piece.begin, piece.end))[:2])
            warnings.warn(f"{answer.where} has changed, and replaces {before} in the store", StoreNotice, stacklevel=2)
        if now:
            self.store.save(order, piece, model, Evaluations(1, 0, np.array(now)[:, None], {}))
            return
        point = tuple(request.given.values())[: len(request.given) - model.stochastic]
        failure = Failure(model.name, point, f"it is marked as failed in {answer.where}")
        if not self.store.policy.skip:
            raise ModelError(failure, "Fill in its output, or leave such points out with on_failure='skip'.")
        self.store.save(order, piece, model, Evaluations(1, 0, None, {0: failure}))

    def ask(self, outputs: int) -> None:
        if outputs not in (0, len(self._outputs)):
            raise ValueError(
                f"the models return {outputs} outputs, and the table of runs needs a name for each; "
                "give the models outputs=[...]"
            )
        wanted = sorted(self._wanted.values(), key=lambda request: self._order.index(request.model))
        write_record(self.folder, (self._requests | self._wanted).values())
        path = next((path for path, blank in self._answers.blank.items() if blank == self._wanted.keys()), None)
        path = path or write_table(self.folder, wanted)
        runs = dict(Counter(request.model for request in wanted))
        raise RunsNeeded("\n".join(map(printable, self._instructions(path, runs, wanted[0]))), path, runs)

    def _instructions(self, path: Path, runs: dict[str, int], first: RequestedRun) -> list[str]:
        total, answers = sum(runs.values()), self._answers
        lines = [
            f"{total:,} run{'s are' if total > 1 else ' is'} needed: "
            + ", ".join(f"{count:,} of {name}" for name, count in runs.items())
            + ".",
            f"1. Run each row of {path} that has no output yet.",
            f"2. Fill in {', '.join(map(repr, first.outputs))}, or write FAIL where a run failed.",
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


def _check_model(model: Model) -> None:
    if model.cost is None:
        raise ValueError(f"model '{model.name}' cannot be timed when it is run by hand; declare every model's cost")
    if model.stochastic and not isinstance(model.function, NoFunction | Program):
        raise ValueError(
            f"model '{model.name}' takes a random generator, which a table cannot carry; run it live, or declare it "
            "as Model(None, ..., stochastic=True), which gets a whole number as its seed"
        )


def _same_point(one: Sequence[float], other: Sequence[float]) -> bool:
    """Within two machines' rounding."""
    return one == other or (len(one) == len(other) and all(map(partial(math.isclose, rel_tol=1e-13), one, other)))
