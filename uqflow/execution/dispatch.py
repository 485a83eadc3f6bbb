"""Keeping an executor busy until a round's requests are filled. This is the only place that submits work."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING

from .._util.types import Members
from ..accumulators.blocks import Block
from ..errors import ModelError
from ..placement.streams import Placement
from ..problem.external.program import Program, submits_jobs
from ..problem.model import Model
from ..record.evaluations import Piece
from ..record.record import Record
from ..record.request import Request
from .assembly import OpenRequest
from .batch_size import batch_size, may_be_long, most_samples, urgency
from .cache import Cache
from .calling import FailurePolicy
from .executor import Executor, Needs, needs_of
from .intake import Intake
from .task import Batch, BatchResult

if TYPE_CHECKING:
    from .jobs import Jobs

# How long the last sample of a round waits for a slot that has set its model up. Beyond that it is a long run.
_WAIT_FOR_WARM_SECONDS = 600.0
_MOST_JOBS_IN_VIEW = 10_000


@dataclass
class _Flight:
    """A batch that has been sent for a request. It has no `needs` if it is a job of the queue.

    A run that was begun `ahead` keeps its `outcome` until a request has given it a `piece`.
    """

    pending: OpenRequest
    batch: Batch
    needs: Needs | None
    ahead: bool = False
    outcome: BatchResult | None = None
    saved: bool = False
    piece: Piece | None = None


class Dispatcher:
    """Brings runs into the record, taking from the store what is there and saving to it what is not.

    The models that the `queue` takes run there, and the others on the `executor`.
    """

    def __init__(
        self, record: Record, executor: Executor, policy: FailurePolicy, store: Cache | None, queue: Jobs | None = None
    ) -> None:
        self.record, self.executor, self.policy, self.store, self.queue = record, executor, policy, store, queue
        self._counts, self._layouts = record.counts, record.layouts
        self._intake = Intake(record, policy, store, self._retry)
        self._finest = -1
        self._round_began = 0.0
        self._in_flight: dict[int, _Flight] = {}
        self._ahead: dict[tuple[Placement, int, int], _Flight] = {}  # by the model and the index

    @property
    def models(self) -> Sequence[Model]:
        return self._layouts.models

    @property
    def waiting_for(self) -> str:
        return self.executor.waiting_for or (self.queue.waiting_for if self.queue else "")

    def slots_of_truth(self) -> int | None:
        """How many of its runs can go on at once, or `None` in this process."""
        needs = self._needs((self.record.truth,))
        if needs is None:
            return self.queue.most if self.queue else None
        return self.executor.slots_for(needs) if self.executor.remote else None

    def run(self, requests: Sequence[Request]) -> None:
        """All requests are in flight together, the slowest samples first."""
        for request in requests:
            self.record.expect(request)
            for model in () if self.store else request.models:  # a store may have all that such a model is asked for
                self.models[model]._require_function()
        everything = [OpenRequest(request, self._recall) for request in requests if request.samples]
        self._finest = max((pending.request.models[-1] for pending in everything), default=-1)
        self._round_began = time.monotonic()
        try:
            self._fill(everything)
        except ModelError:
            # What the other slots are working on is paid for, so it is awaited and saved. Jobs go on by themselves.
            while self.store and any(map(self.executor.slots_for, self._needs_in_flight())):
                self._collect(stopping=True)
            raise
        except (KeyboardInterrupt, SystemExit, RuntimeError, ConnectionError):
            if self.store:
                self._collect(wait=False, stopping=True)
            raise

    def _needs_in_flight(self) -> set[Needs]:
        return {flight.needs for flight in self._in_flight.values() if flight.needs is not None}

    def _fill(self, everything: list[OpenRequest]) -> None:
        waiting = list(everything)
        while waiting or self._is_awaiting or self._intake.holds_runs:
            self._submit(waiting)
            if self._is_awaiting and not waiting:
                self._fill_idle_slots()
                self._leave_stragglers()
            ended = self._collect() if self._is_awaiting else []
            if not ended and not self._is_awaiting:
                self._intake.settle_all()
            for outcome in ended:
                if outcome.error is not None:
                    raise outcome.error
            self._deliver(everything)
        # The finest model has returned nothing, so the layout is another's, if there is any.
        self._layouts.match(max(self._layouts.own, default=-1))
        for pending in everything:
            pending.deliver(self.record)

    def _submit(self, waiting: list[OpenRequest]) -> None:
        """Queue one batch behind each running one, so that a slot does not idle while its result travels."""
        flying = Counter(flight.needs for flight in self._in_flight.values())
        waiting.sort(key=lambda pending: urgency(pending.request, self._counts))
        for priority, pending in reversed(list(enumerate(waiting))):
            while models := pending.lacking():
                if len(models) > 1 and self._run_apart(pending.request, models):
                    models = pending.part_models()
                needs, slots = self._needs(models), 0
                if needs is not None:
                    slots = max(self.executor.slots_for(needs), 1) if self.executor.remote else 0
                    if flying[needs] > 2 * slots or self._waits_for_warm_slot(pending):
                        break
                elif flying[needs] >= _MOST_JOBS_IN_VIEW:
                    break
                flying[needs] += 1
                pieces = pending.take(self._batch_size(pending.request, models, waiting, slots))
                self._send(pending, models, pieces, self.policy, priority)
            if not models and not pending.crowded:
                waiting.remove(pending)

    @property
    def _is_awaiting(self) -> bool:
        return not all(flight.ahead for flight in self._in_flight.values())

    def _fill_idle_slots(self) -> None:
        ahead = self.record.ahead
        while ahead and ahead.begun < len(ahead.indices) and len(self._in_flight) < (self.slots_of_truth() or 0):
            index = ahead.indices[ahead.begun]
            piece = Piece(Block(0, 1, index, 1), 0, 1)
            alone = OpenRequest(Request(ahead.placement, (ahead.model,), [piece.block], 1), self._recall)
            flight = self._send(alone, (ahead.model,), (piece,), self.policy, priority=-1)
            flight.ahead, self._ahead[ahead.placement, ahead.model, index] = True, flight
            ahead.begun += 1

    def _leave_stragglers(self) -> None:
        if (ahead := self.record.ahead) is None:
            return
        awaited = [flight for flight in self._in_flight.values() if not flight.ahead]
        if len(awaited) > ahead.stragglers or self._intake.holds_runs:
            return
        requests = [flight.pending.request for flight in awaited]
        if all((one.placement, one.models, one.samples) == (ahead.placement, (ahead.model,), 1) for one in requests):
            for flight in awaited:
                ahead.behind.append(index := flight.batch.pieces[0].block.start)
                flight.ahead, self._ahead[ahead.placement, ahead.model, index] = True, flight
            self._counts.ordered[ahead.model] -= len(awaited)

    def _needs(self, models: Members) -> Needs | None:
        described = [self.models[model] for model in models]
        return None if self.queue and self.queue.takes(described[0]) else needs_of(described)

    def is_job(self, model: int) -> bool:
        """Whether each of its runs is a job, which may outlive this process."""
        return self._needs((model,)) is None or submits_jobs(self.models[model].function)

    def _run_apart(self, request: Request, models: Members) -> bool:
        """A batch is saved as a whole, so a finished run must not wait in it for a long one."""
        return any(map(self.is_job, models)) or (bool(self.store) and may_be_long(request, models, self._counts))

    def _batch_size(self, request: Request, models: Members, waiting: list[OpenRequest], slots: int) -> int:
        own = self._layouts.own
        if self.is_job(models[0]):
            return 1
        if not own.keys() >= set(models):  # each of a model's first outputs may have a layout of its own
            return 1
        most = most_samples(request, max(own[model].size for model in models), kept=self.store is not None)
        return int(min(batch_size(request, models, waiting, self._counts, slots), most))

    def _waits_for_warm_slot(self, pending: OpenRequest) -> bool:
        """If each sample went to a slot of its own, all would include set-up, and a run could not be timed."""
        if self.record.times_at_once:
            return False
        if pending.unsent != 1 or time.monotonic() > self._round_began + _WAIT_FOR_WARM_SECONDS:
            return False
        under_way = {model for flight in self._in_flight.values() for model in flight.batch.members}
        untimed = (model for model in pending.lacking() if not (self._counts.evaluations[model] or self.is_job(model)))
        return any(self.models[model].cost is None and model in under_way for model in untimed)

    def _send(
        self, pending: OpenRequest, members: Members, pieces: tuple[Piece, ...], policy: FailurePolicy, priority: int
    ) -> _Flight:
        request, layouts, name = pending.request, self._layouts, ""
        if self.store and self.is_job(members[0]) and policy is self.policy:  # a further attempt is a new job
            name = self.store.request(request.placement, pieces[0], self.models[members[0]])
        reducible = members == request.models and layouts.matched.issuperset(members) and not name
        batch = Batch(
            request.placement.stream,
            members,
            pieces,
            policy,
            request.reducer if reducible else None,
            keep=self.store is not None,
            layouts={model: layouts.own[model] for model in members if model in layouts.own},
            conversions={model: layouts.conversions[model] for model in members if model in layouts.conversions},
            request=name,
        )
        flight = self._in_flight[id(batch)] = _Flight(pending, batch, self._needs(members))
        executor = self.queue if self.queue and flight.needs is None else self.executor
        try:
            executor.submit(batch, request.placement.source, [self.models[model] for model in members], priority)
        except BaseException:
            del self._in_flight[id(batch)]
            raise
        return flight

    def _retry(self, pending: OpenRequest, model: int, piece: Piece) -> None:
        self._send(pending, (model,), (piece,), replace(self.policy, retries=self.policy.retries - 1), priority=0)

    def _collect(self, *, wait: bool = True, stopping: bool = False) -> list[BatchResult]:
        """Those of the batches that have ended. All are saved before any is judged, since that may end the run."""
        is_busy = any(flight.needs is not None for flight in self._in_flight.values())
        found = self.executor.collect(wait=wait and is_busy)
        if self.queue:
            found += self.queue.finished() if stopping else self.queue.collect(wait=not is_busy)
        for batch, outcome in found:
            flight = self._in_flight.pop(id(batch))
            pending, flight.outcome = flight.pending, outcome if flight.ahead else None
            for piece, model, runs in outcome.finished:
                if self.store and model == batch.members[0]:
                    self.store.save_points(pending.request.placement, piece)
                if flight.ahead:
                    flight.saved = self._intake.save_early(pending, piece, model, runs)
                else:
                    self._intake.take(pending, flight.piece or piece, model, runs)
            for block, summary in outcome.summaries.items():
                pending.summarize(block, summary)
            self.record.notices += sorted(outcome.findings.difference(self.record.notices))
        if self.store and found:
            self.store.commit()
        for batch, outcome in found:
            if outcome.error is None:
                self._clear_away(batch)
        return [outcome for _, outcome in found]

    def _clear_away(self, batch: Batch) -> None:
        """A job's files hold its run until the store does."""
        function = self.models[batch.members[0]].function
        if self.queue and self._needs(batch.members) is None:
            self.queue.forget(batch)
        elif batch.request and isinstance(function, Program):
            function.forget(batch.request)

    def _deliver(self, everything: Sequence[OpenRequest]) -> None:
        self._intake.check_failures()
        self._layouts.match(self._finest)
        for pending in everything if self._layouts.run else ():
            pending.deliver(self.record)

    def _recall(self, pending: OpenRequest, block: Block) -> None:
        begun = self._take_up_ahead(pending, block) if self._ahead else set()
        self._intake.recall(pending, block, apart_from=begun)
        if self.store or begun:
            self._deliver([pending])

    def _take_up_ahead(self, pending: OpenRequest, block: Block) -> set[tuple[int, int]]:
        """Returns the models and the samples of those of the block's runs that were begun ahead."""
        begun, request = set(), pending.request
        for model, sample in product(request.models, range(block.length * (block.first == 0))):
            if flight := self._ahead.pop((request.placement, model, block.start + sample), None):
                begun.add((model, sample))
                flight.pending, flight.piece, flight.ahead = pending, Piece(block, sample, sample + 1), False
                pending.expect(flight.piece, model)
                for _, _, runs in flight.outcome.finished if flight.outcome else ():
                    self._intake.take(pending, flight.piece, model, runs, saved=flight.saved)
        return begun
