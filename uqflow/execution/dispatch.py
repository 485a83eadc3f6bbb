"""Keeping an executor busy until a set of orders is filled."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, count
from typing import NamedTuple

from .._util.telling import interrupt_quietly
from .._util.types import Floats, Members
from ..accumulators.blocks import Block
from ..errors import Failure, Message, ModelError, OutputShapeError, option
from ..problem.model import BY_HAND, Model, NoFunction
from ..problem.outputs import OutputLayout
from ..problem.returned import Misfit
from .batch_size import batch_size, most_samples, urgency
from .cache import Cache
from .calling import FailurePolicy, failure_at
from .counters import EvaluationCounts
from .executor import Executor, ManualExecutor, Needs, needs_of
from .layouts import WITNESSES, Layouts, fits, likeliest, rearranged
from .memory import RunsInMemory
from .requests import EvaluationRequest, PendingRequest
from .task import Batch, BatchResult, Evaluations, Piece, Points

# How long the last sample of a round waits for a slot that has set its model up. Beyond that it is a long run.
_WAIT_FOR_WARM_SECONDS = 600.0
_SAME_EVERY_TIME = (
    "A model must always return the same number of outputs, at the same places. Interpolate an adaptive solver's curve "
    "to a fixed grid, put unlike outputs in a dict, and pick those that are numbers with outputs=.\n"
)


class _First(NamedTuple):
    """One of a model's first outputs, which is held until its layout is known."""

    pending: PendingRequest
    piece: Piece
    runs: Evaluations
    saved: bool


class Dispatcher:
    """Runs orders for its `models`, taking from the store what is there and saving to it what is not."""

    def __init__(self, executor: Executor, policy: FailurePolicy, store: Cache | None) -> None:
        self.executor = executor
        self.policy = policy
        self.store = store
        self.models: list[Model] = []
        self.counters = EvaluationCounts()
        self.ordered: Counter[int] = Counter()
        self.notices: list[str] = []
        """What the outcome should say of how the models ran."""
        self._layouts = Layouts(self.models)
        self._firsts: defaultdict[int, list[_First]] = defaultdict(list)
        self._misfits: set[Failure] = set()
        self._failed_anew: set[int] = set()
        self._finest = -1
        self._round_began = 0.0
        self._manual = executor if isinstance(executor, ManualExecutor) else None
        self._by_hand: set[int] = set()
        self._lacking = False  # a round that waits for the user delivers nothing, but runs and saves all it can
        self._in_flight: dict[int, tuple[PendingRequest, Needs]] = {}

    @property
    def layout(self) -> OutputLayout | None:
        """That of all outputs that are delivered, once a model has returned any."""
        return self._layouts.run

    @property
    def outputs(self) -> int:
        """The size of the layout; zero while there is none."""
        return self.layout.size if self.layout else 0

    def declared_mean(self, model: int) -> Floats:
        """A model's `mean=`, in the layout's order."""
        return self._layouts.declared_mean(model)

    def register(self, models: Sequence[Model]) -> None:
        first = len(self.models)
        if self._manual:
            self._by_hand.update(compress(count(first), self._manual.takes(models, self.store)))
        self.models += models
        if self.store:
            self.store.recognize(models, self.executor, [self.models[model] for model in self._by_hand])
            for index, model in enumerate(models, start=first):
                if stored := self.store.layout_of(model):
                    self._adopt_layout(index, stored)

    def run(self, orders: Sequence[EvaluationRequest]) -> None:
        """All orders are in flight together, the slowest samples first."""
        everything = [PendingRequest(order, self._recall) for order in orders if order.samples]
        for order in orders:
            self._check_runnable(order)
            self.ordered.update(dict.fromkeys(order.members, order.samples))
        self._finest = max((pending.order.members[-1] for pending in everything), default=-1)
        self._round_began = time.monotonic()
        try:
            self._fill(everything)
        except ModelError:
            # What the other slots are working on is paid for, so it is awaited and saved.
            while self.store and any(self.executor.slots_for(needs) for _, needs in self._in_flight.values()):
                self._collect()
            raise
        except (KeyboardInterrupt, SystemExit, RuntimeError, ConnectionError) as error:
            if self.store:
                self._collect(wait=False)
            interrupt_quietly(error, saved=not isinstance(self.store, RunsInMemory | None))
            raise
        if self._manual and self._lacking:
            self._manual.ask(self.outputs)

    def _fill(self, everything: list[PendingRequest]) -> None:
        waiting = list(everything)
        while waiting or self._in_flight or self._firsts:
            self._submit(waiting)
            ended = self._collect() if self._in_flight else []
            if not ended and not self._in_flight:  # no further output is coming that could tell a layout
                for model in list(self._firsts):
                    self._settle(model, must_choose=True)
            for _, _, outcome in ended:
                if outcome.error is not None:
                    raise outcome.error
            self._deliver(everything)
        # The finest model has returned nothing, so the layout is another's, if there is any.
        self._layouts.match(max(self._layouts.own, default=-1))
        for pending in () if self._lacking else everything:
            pending.deliver(self.outputs, self._layouts.positions)

    def _check_runnable(self, order: EvaluationRequest) -> None:
        for model in (self.models[index] for index in order.members if index not in self._by_hand):
            if isinstance(model.function, NoFunction):
                both = Message(f"--by-hand FOLDER on the command line, or {BY_HAND}", BY_HAND.command_line)
                raise ValueError(f"model '{model.name}' has no function, so it has to be run by hand; pass " + both)

    def _submit(self, waiting: list[PendingRequest]) -> None:
        """Queue one batch behind each running one, so that a slot does not idle while its result travels."""
        flying = Counter(needs for _, needs in self._in_flight.values())
        waiting.sort(key=lambda pending: urgency(pending.order, self.counters, self._by_hand))
        for priority, pending in reversed(list(enumerate(waiting))):
            live = [model for model in pending.order.members if model not in self._by_hand]
            needs = needs_of([self.models[model] for model in live])
            slots = max(self.executor.slots_for(needs), 1) if self.executor.remote else 0
            while flying[needs] <= 2 * slots and not self._waits_for_warm_slot(pending):
                if (work := pending.take(self._batch_size(pending.order, live, waiting, slots))) is None:
                    if not pending.crowded:
                        waiting.remove(pending)
                    break
                flying[needs] += 1
                self._send(pending, *work, self.policy, needs, priority)

    def _batch_size(self, order: EvaluationRequest, live: list[int], waiting: list[PendingRequest], slots: int) -> int:
        own = self._layouts.own
        if not own.keys() >= set(live):  # each of a model's first outputs may have a layout of its own
            return 1
        most = most_samples(order, max((own[model].size for model in live), default=1), kept=self.store is not None)
        return int(min(batch_size(order, waiting, self.counters, slots, self._by_hand), most))

    def _waits_for_warm_slot(self, pending: PendingRequest) -> bool:
        """If each sample went to a slot of its own, all would include set-up, and a run could not be timed."""
        if pending.unsent != 1 or time.monotonic() > self._round_began + _WAIT_FOR_WARM_SECONDS:
            return False
        under_way = {model for other, _ in self._in_flight.values() for model in other.order.members}
        untimed = (model for model in pending.order.members if not self.counters.evaluations[model])
        return any(self.models[model].cost is None and model in under_way for model in untimed)

    def _send(
        self,
        pending: PendingRequest,
        members: Members,
        pieces: tuple[Piece, ...],
        policy: FailurePolicy,
        needs: Needs,
        priority: int,
    ) -> None:
        order, layouts = pending.order, self._layouts
        reducible = members == order.members and layouts.matched.issuperset(members)
        batch = Batch(
            order.stream,
            members,
            pieces,
            policy,
            order.reduction if reducible else None,
            keep=self.store is not None,
            layouts={model: layouts.own[model] for model in members if model in layouts.own},
            positions={model: layouts.positions[model] for model in members if model in layouts.positions},
        )
        self._in_flight[id(batch)] = pending, needs
        try:
            self.executor.submit(batch, order.source, [self.models[model] for model in members], priority)
        except BaseException:
            del self._in_flight[id(batch)]
            raise

    def _collect(self, *, wait: bool = True) -> list[tuple[PendingRequest, Batch, BatchResult]]:
        """The batches that have ended. All are saved before any is judged, since that may end the run."""
        ended = [
            (self._in_flight.pop(id(batch))[0], batch, outcome) for batch, outcome in self.executor.collect(wait=wait)
        ]
        for pending, batch, outcome in ended:
            are_new_points = batch.members == pending.order.members and batch.policy == self.policy
            for piece, model, runs in outcome.finished:
                if self.store and are_new_points and model == batch.members[0]:
                    self.store.save_points(pending.order, piece)
                self._take(pending, piece, model, runs)
            for block, summary in outcome.summaries.items():
                pending.summarize(block, summary)
            self.notices += sorted(outcome.findings.difference(self.notices))
        if self.store and ended:
            self.store.commit()
        return ended

    def _take(self, pending: PendingRequest, piece: Piece, model: int, runs: Evaluations) -> None:
        """Save fresh runs and put them in their place, or hold them while the model's layout is in doubt."""
        if model in self._layouts.own or runs.layout is None:
            self._conform(model, _First(pending, piece, runs, saved=False))
            return
        firsts = self._firsts[model]
        earliest = firsts[0].runs.layout if firsts else runs.layout
        if saved := runs.layout == earliest:
            self._save(pending, piece, model, runs)
        firsts.append(_First(pending, piece, runs, saved))
        self.counters.enter(model, runs)
        stops_anyway = self.policy == FailurePolicy() and not fits(runs.layout, earliest or runs.layout)
        self._settle(model, must_choose=self.models[model].vectorized or stops_anyway)

    def _settle(self, model: int, *, must_choose: bool) -> None:
        """Decide on a model's layout, if its first outputs allow that."""
        seen = [first.runs.layout for first in self._firsts[model] if first.runs.layout]
        if (layout := likeliest(seen, must_choose=must_choose)) is None:
            return
        self._layouts.own[model] = layout = seen[0] if fits(layout, seen[0]) else layout
        firsts = self._firsts.pop(model)
        if self.store and layout is not seen[0]:
            for first in (first for first in firsts if first.saved):
                self.store.discard(first.pending.order, first.piece, self.models[model])
        for first in firsts:
            self.counters.enter(model, first.runs, times=-1)
            self._conform(model, first._replace(saved=first.saved and layout is seen[0]))

    def _conform(self, model: int, first: _First) -> None:
        """Enter runs in their model's layout. A sample that was sent before that was known may fail only now."""
        pending, piece, runs, saved = first
        try:
            runs = rearranged(runs, self._layouts.own[model]) if model in self._layouts.own else runs
        except Misfit as misfit:
            if self.policy.retries:
                again = replace(self.policy, retries=self.policy.retries - 1)
                self._send(pending, (model,), (piece,), again, needs_of([self.models[model]]), priority=0)
                return
            described = self.models[model]
            point = Points(pending.order.source, pending.order.stream)(piece.block, piece.begin, piece.end)[0]
            failure = failure_at(described, point[: described.dimension], str(misfit))
            runs = replace(runs, values=None, layout=None, failures={0: failure}, misfits=frozenset({0}))
        if not saved:
            self._save(pending, piece, model, runs)
        if runs.failures:
            self._failed_anew.add(model)
        self._enter(pending, piece, model, runs)

    def _save(self, pending: PendingRequest, piece: Piece, model: int, runs: Evaluations) -> None:
        if self.store:
            self.store.save(pending.order, piece, self.models[model], runs)

    def _deliver(self, everything: Sequence[PendingRequest]) -> None:
        self._check_failures()
        self._layouts.match(self._finest)
        for pending in everything:
            if self._lacking:
                pending.drop_finished()
            elif self.layout:
                pending.deliver(self.outputs, self._layouts.positions)

    def _recall(self, pending: PendingRequest, block: Block) -> None:
        if self.store is None:
            return
        by_hand = [model for model in pending.order.members if model in self._by_hand]
        for model in by_hand:
            assert self._manual is not None
            for piece, blank in self._manual.settle(pending.order, block, self.models[model]):
                self._lacking = True
                pending.put(piece, model, blank)
        recall = partial(self.store.recall, pending.order, block)
        found = [(piece, model, runs) for model in pending.order.members for piece, runs in recall(self.models[model])]
        if found:
            self.store.check_points(pending.order, block)
        for piece, model, runs in found:
            if runs.values is not None:
                self._adopt_layout(model, runs.layout or OutputLayout.plain(len(runs.values)))
            self._enter(pending, piece, model, runs)
            self.counters.recalled += runs.done
        self._failed_anew.update(by_hand)
        self._deliver([pending])

    def _adopt_layout(self, model: int, stored: OutputLayout) -> None:
        """Fresh outputs have to fit those in the store."""
        described, own = self.models[model], self._layouts.own
        try:
            if model not in own:
                own[model] = stored.declared_as(self._layouts.declared if model in self._by_hand else described.outputs)
            if own[model].size != stored.size:
                raise Misfit(f"they have {stored.size} values each, and this run's have {own[model].size}")
        except Misfit as misfit:
            failure = Failure(described.name, (), f"its stored runs do not fit: {misfit}")
            raise OutputShapeError(failure, "If its outputs have changed, give it a new version=.") from None
        for first in self._firsts.pop(model, ()):
            self.counters.enter(model, first.runs, times=-1)
            self._conform(model, first)

    def _enter(self, pending: PendingRequest, piece: Piece, model: int, runs: Evaluations) -> None:
        self.counters.enter(model, runs)
        stream = pending.order.stream
        for position, failure in runs.failures.items():
            replicate, index, _ = next(piece.block.spans(piece.begin + position, piece.end))
            key = pending.order.source.sampler.name, stream.model, stream.serial, replicate, index, model
            self.counters.failures[key] = failure
        self._misfits.update(runs.failures[position] for position in runs.misfits)
        pending.put(piece, model, runs)

    def _check_failures(self) -> None:
        models, self._failed_anew = sorted(self._failed_anew), set()
        if not models or not self.counters.failures:
            return
        if not self.policy.skip:
            remedy = "Mend the model, or pass " + option("retries") + " for passing faults, or "
            remedy += option("on_failure", "skip") + " to leave such points out."
            raise self._error(self.counters.failures[min(self.counters.failures)], remedy)
        for model in models:
            never_succeeded = self.counters.failed[model] == self.counters.evaluations[model]
            misfits = (failure.model == self.models[model].name for failure in self._misfits)
            if (never_succeeded and sum(misfits) >= WITNESSES) or self.counters.mostly_fails(model):
                raise self.too_many_failures(model)

    def too_many_failures(self, model: int) -> ModelError:
        first = min(key for key in self.counters.failures if key[-1] == model)
        return self._error(
            self.counters.failures[first],
            f"It failed in {self.counters.failed[model]} of {self.counters.evaluations[model]} evaluations, too many "
            "to skip. Mend the model, or narrow the inputs to where it works.",
        )

    def _error(self, failure: Failure, remedy: str) -> ModelError:
        if failure not in self._misfits:
            return ModelError(failure, remedy)
        return OutputShapeError(failure, _SAME_EVERY_TIME + remedy)
