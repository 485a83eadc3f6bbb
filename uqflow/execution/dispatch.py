"""Keeping an executor busy until a set of orders is filled."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import compress, count

from .._util.types import Members
from ..accumulators.blocks import Block
from ..errors import Failure, ModelError, OutputShapeError
from ..problem.model import Model, NoFunction
from ..problem.outputs import OutputLayout
from .batch_size import batch_size, urgency
from .cache import Cache
from .calling import FailurePolicy, changed_width
from .counters import EvaluationCounts
from .executor import Executor, ManualExecutor, Needs, needs_of
from .requests import EvaluationRequest, PendingRequest
from .task import Batch, BatchResult, Evaluations, Piece


class Dispatcher:
    """Runs orders for its `models`, taking from the store what is there and saving to it what is not."""

    def __init__(self, executor: Executor, policy: FailurePolicy, store: Cache | None) -> None:
        self.executor = executor
        self.policy = policy
        self.store = store
        self.models: list[Model] = []
        self.counters = EvaluationCounts()
        self.ordered: Counter[int] = Counter()
        self.outputs = 0
        """The number of outputs, once a model has returned any."""
        self._first_to_answer = -1
        self._manual = executor if isinstance(executor, ManualExecutor) else None
        self._by_hand: set[int] = set()
        self._lacking = False  # a round that waits for the user delivers nothing, but runs and saves all it can
        self._in_flight: dict[int, tuple[PendingRequest, Needs]] = {}

    @property
    def layout(self) -> OutputLayout | None:
        declared = [model.outputs for model in self.models if model.outputs]
        return OutputLayout.plain(self.outputs, declared[-1] if declared else None) if self.outputs else None

    def register(self, models: Sequence[Model]) -> None:
        if self._manual:
            self._by_hand.update(compress(count(len(self.models)), self._manual.takes(models, self.store)))
        self.models += models
        if self.store:
            for model in models:
                self.store.register(model)

    def run(self, orders: Sequence[EvaluationRequest]) -> None:
        """All orders are in flight together, the slowest samples first."""
        waiting = [PendingRequest(order, self._recall) for order in orders if order.samples]
        for order in orders:
            self._check_runnable(order)
            self.ordered.update(dict.fromkeys(order.members, order.samples))
        try:
            while waiting or self._in_flight:
                self._submit(waiting)
                for pending, batch, outcome in self._collect() if self._in_flight else ():
                    self._absorb(pending, batch, outcome)
        except ModelError:
            # What the other slots are working on is paid for, so it is awaited and saved.
            while self.store and any(self.executor.slots_for(needs) for _, needs in self._in_flight.values()):
                self._collect()
            raise
        except (KeyboardInterrupt, SystemExit, ConnectionError):
            if self.store:
                self._collect(wait=False)
            raise
        if self._manual and self._lacking:
            self._manual.ask(self.outputs)

    def _check_runnable(self, order: EvaluationRequest) -> None:
        for model in (self.models[index] for index in order.members if index not in self._by_hand):
            if isinstance(model.function, NoFunction):
                raise ValueError(
                    f"model '{model.name}' has no function, so it has to be run by hand; pass --by-hand FOLDER on the "
                    "command line, or client=uq.ByHand(folder)"
                )

    def _submit(self, waiting: list[PendingRequest]) -> None:
        """Queue one batch behind each running one, so that a slot does not idle while its result travels."""
        flying = Counter(needs for _, needs in self._in_flight.values())
        waiting.sort(key=lambda pending: urgency(pending.order, self.counters, self._by_hand))
        for priority, pending in reversed(list(enumerate(waiting))):
            order = pending.order
            needs = needs_of([self.models[model] for model in order.members if model not in self._by_hand])
            slots = max(self.executor.slots_for(needs), 1) if self.executor.remote else 0
            while flying[needs] <= 2 * slots:
                if (work := pending.take(batch_size(order, waiting, self.counters, slots, self._by_hand))) is None:
                    waiting.remove(pending)
                    break
                members, pieces = work
                reduction = order.reduction if members == order.members else None
                batch = Batch(order.stream, members, pieces, self.policy, reduction, keep=self.store is not None)
                self._in_flight[id(batch)] = pending, needs
                flying[needs] += 1
                self.executor.submit(batch, order.source, [self.models[model] for model in members], priority)

    def _collect(self, *, wait: bool = True) -> list[tuple[PendingRequest, Batch, BatchResult]]:
        """The batches that have ended. All are saved before any is looked at, since looking may end the run."""
        ended = [
            (self._in_flight.pop(id(batch))[0], batch, outcome) for batch, outcome in self.executor.collect(wait=wait)
        ]
        if self.store and ended:
            for pending, batch, outcome in ended:
                for piece, all_runs in zip(batch.pieces, outcome.runs, strict=False):
                    if batch.members == pending.order.members and all_runs[0].done:
                        self.store.save_points(
                            pending.order, Piece(piece.block, piece.begin, piece.begin + all_runs[0].done)
                        )
                    for model, runs in zip(batch.members, all_runs, strict=True):
                        self.store.save(pending.order, piece, self.models[model], runs)
            self.store.commit()
        return ended

    def _absorb(self, pending: PendingRequest, batch: Batch, outcome: BatchResult) -> None:
        for piece, all_runs, summary in zip(batch.pieces, outcome.runs, outcome.summaries, strict=False):
            for model, runs in zip(batch.members, all_runs, strict=True):
                self._enter(pending, piece, model, runs)
            pending.summarize(piece.block, summary)
        if outcome.error is not None:
            raise outcome.error
        self._deliver(pending, batch.members)

    def _deliver(self, pending: PendingRequest, fresh: Members) -> None:
        """`fresh` are the models that may have failed anew."""
        if fresh and self.counters.failures:
            self._check_failures(fresh)
        if not self._lacking:
            pending.deliver(self.outputs)

    def _recall(self, pending: PendingRequest, block: Block) -> None:
        if self.store is None:
            return
        by_hand = tuple(model for model in pending.order.members if model in self._by_hand)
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
            self._enter(pending, piece, model, runs)
            self.counters.recalled += runs.done
        self._deliver(pending, by_hand)

    def _enter(self, pending: PendingRequest, piece: Piece, model: int, runs: Evaluations) -> None:
        self._check_outputs(model, runs)
        self.counters.enter(model, runs)
        stream = pending.order.stream
        for position, failure in runs.failures.items():
            replicate, index, _ = next(piece.block.spans(piece.begin + position, piece.end))
            self.counters.failures[
                pending.order.source.sampler.name, stream.model, stream.serial, replicate, index, model
            ] = failure
        pending.put(piece, model, runs)

    def _check_outputs(self, model: int, runs: Evaluations) -> None:
        if runs.values is None or len(runs.values) == self.outputs:
            return
        if not self.outputs:
            self.outputs, self._first_to_answer = len(runs.values), model
            return
        problem = changed_width(self.outputs, len(runs.values))
        if model != self._first_to_answer:
            problem = (
                f"it returns {len(runs.values)} outputs, but model '{self.models[self._first_to_answer].name}' returns "
                f"{self.outputs}; every model must return the same number of outputs, in the same order"
            )
        raise OutputShapeError(Failure(self.models[model].name, (), problem))

    def _check_failures(self, members: Members) -> None:
        if not self.policy.skip:
            remedy = (
                "Mend the model, or pass retries= for passing faults, or on_failure='skip' to leave such points out."
            )
            raise ModelError(self.counters.failures[min(self.counters.failures)], remedy)
        for model in members:
            if self.counters.mostly_fails(model):
                raise self.too_many_failures(model)

    def too_many_failures(self, model: int) -> ModelError:
        first = min(key for key in self.counters.failures if key[-1] == model)
        return ModelError(
            self.counters.failures[first],
            f"It failed in {self.counters.failed[model]} of {self.counters.evaluations[model]} evaluations, too many "
            "to skip. Mend the model, or narrow the inputs to where it works.",
        )
