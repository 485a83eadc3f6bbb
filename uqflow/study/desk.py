"""Between the rounds of a call and its store: it meets new models, and hands out the runs that the user makes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from .._util.types import Floats
from ..accumulators.blocks import Block
from ..errors import ModelError, RunsPending
from ..execution.calling import FailurePolicy
from ..execution.dispatch import Dispatcher
from ..manual.asking import WantedRun, check_model, check_room, chosen, hand_out
from ..manual.folder import Folder
from ..placement.streams import Placement
from ..problem import Model
from ..problem.misfit import Misfit
from ..problem.outputs import Conversion, OutputLayout
from ..record.record import Record
from ..record.request import Request, Rounds
from ..store.repeating import StoredRun
from ..store.writer import Store
from .loop import loop


class Desk:
    """The user runs the models that are `named`, or the usual choice of them, if the call `asks` or has a `folder`."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        store: Store,
        named: Sequence[str] | None,
        *,
        asks: bool,
        folder: Path | None,
        only_reads: bool,
    ) -> None:
        self.record, self.store, self._dispatcher, self._named = dispatcher.record, store, dispatcher, named
        self._folder = Folder(folder, store) if folder else None
        self._hands_out, self._only_reads = asks or folder is not None, only_reads
        self._pending: list[WantedRun] = []
        names = [model.name for model in self.record.hierarchy.pool]
        for name in set(named or ()) - set(names):
            raise ValueError(f"models= names the model {name!r}, but the hierarchy has {', '.join(map(repr, names))}")
        self.meet_models()

    def meet_models(self) -> None:
        """Find the stored runs of the models that are new to this call."""
        record, store, pool = self.record, self.store, self.record.hierarchy.pool
        if len(pool) <= (known := len(store.models)):
            return
        taken = chosen(pool, self._named if self._hands_out else ())
        by_hand = {index for index in range(known, len(pool)) if taken[index] or record.closed}
        for index in sorted(by_hand) if self._hands_out else ():
            check_model(pool[index])
        record.layouts.by_hand |= by_hand
        as_jobs = [model for index, model in enumerate(pool) if self._dispatcher.is_job(index)]
        store.recognize(pool, self._repeat, [pool[index] for index in by_hand], as_jobs, only_reads=self._only_reads)
        for index, model in enumerate(pool[known:], start=known):
            if stored := store.layout_of(model):
                record.layouts.adopt(index, stored)

    def hand_out(self, requests: Sequence[Request]) -> Sequence[Request]:
        """What to dispatch: the round as it is or, if some of its runs are pending, the live models' part of it."""
        self.store.tell_of_unused_runs()
        self.meet_models()
        by_hand, counts = self.record.layouts.by_hand, self.record.counts
        if not by_hand or self.record.closed:
            return requests
        ordered, lacking = Counter[int](), Counter[int]()
        for request in (one for one in requests if by_hand.intersection(one.models)):
            request.blocks = list(request.blocks)
            for model, block in product(sorted(by_hand.intersection(request.models)), request.blocks):
                ordered[model] += block.size
                lacking[model] += self._hand_out(request.placement, block, self.record.hierarchy.pool[model])
        self.store.commit()
        if not self._pending:
            return requests
        counts.ordered += ordered  # for the store's status, since these runs are not dispatched
        counts.evaluations += ordered - lacking
        live = [(one, tuple(model for model in one.models if model not in by_hand)) for one in requests]
        return [Request(one.placement, own, one.blocks, one.samples, only_to_store=True) for one, own in live if own]

    def end_round(self) -> None:
        """End the call if runs are pending, or if most of those that were told have failed."""
        record = self.record
        if self._pending and self._folder:
            raise self._folder.ask(self._pending, record.seed, record.output_count)
        if self._pending:
            raise RunsPending(self._pending)
        for model in filter(record.counts.mostly_fails, sorted(record.layouts.by_hand)):
            error = record.counts.too_many_failures((model,))
            raise ModelError(
                error.args[0], error.args[1] + " If they can be run again, give their outputs under the same ids."
            )

    def _hand_out(self, placement: Placement, block: Block, model: Model) -> int:
        """Returns how many of the block's runs are pending."""
        lacking = block.size - sum(runs.done for _, runs in self.store.recall(placement, block, model))
        if lacking and not self._hands_out:
            model._require_function()
        check_room(len(self._pending) + lacking, placement.stream.dimension + 1)
        # A folder's tables may also correct a run that has finished.
        runs = (
            hand_out(self.store, placement, block, model, finished=bool(self._folder))
            if lacking or self._folder
            else []
        )
        pending = self._folder.answer(runs, self.record.seed) if self._folder else runs
        self._pending += pending
        return len(pending)

    def _repeat(self, model: Model, run: StoredRun, layout: OutputLayout | None) -> Floats | None:
        """Check a stored run, in a record of its own."""
        record = Record(self.record.hierarchy._alone(model), self.record.seed)
        request = Request(run.placement, (0,), iter([run.block]), 1)
        policy = FailurePolicy(retries=self.store.policy.retries)
        try:
            loop(
                _one_round(request), Dispatcher(record, self._dispatcher.executor, policy, None, self._dispatcher.queue)
            )
            conversion = layout.conversion_from(record.layout) if layout else Conversion()
        except ModelError:
            return None
        except Misfit:
            return np.zeros(0)
        return conversion(record.blocks(request)[0].values[0])[:, 0]


def _one_round(request: Request) -> Rounds[None]:
    yield [request]
