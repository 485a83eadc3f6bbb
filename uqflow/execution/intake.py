"""Taking runs into the record and the store, each in its model's layout, and judging their failures."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..accumulators.blocks import Block
from ..errors import option
from ..problem.misfit import Misfit, NotFinite
from ..problem.model import Model
from ..problem.outputs import OutputLayout
from ..record.evaluations import Evaluations, Piece
from ..record.layouts import WITNESSES, fits, likeliest, rearranged
from ..record.record import Record
from .assembly import OpenRequest
from .cache import Cache
from .calling import FailurePolicy, failure_at


class _First(NamedTuple):
    """One of a model's first outputs, which is held until its layout is known."""

    pending: OpenRequest
    piece: Piece
    runs: Evaluations
    saved: bool


class Intake:
    """`retry` sends one model's piece of a request again."""

    def __init__(
        self,
        record: Record,
        policy: FailurePolicy,
        store: Cache | None,
        retry: Callable[[OpenRequest, int, Piece], None],
    ) -> None:
        self.policy, self.store, self._retry = policy, store, retry
        self._counts, self._layouts = record.counts, record.layouts
        self._firsts: defaultdict[int, list[_First]] = defaultdict(list)
        self._failed_anew: set[int] = set()

    @property
    def models(self) -> Sequence[Model]:
        return self._layouts.models

    @property
    def holds_runs(self) -> bool:
        """Whether some wait for their model's layout."""
        return bool(self._firsts)

    def recall(self, pending: OpenRequest, block: Block, apart_from: Container[tuple[int, int]]) -> None:
        """Take what the store has of a block, but for the runs of these models at these samples."""
        if self.store is None:
            return
        request = pending.request
        recall = partial(self.store.recall, request.placement, block)
        found = [(piece, model, runs) for model in request.models for piece, runs in recall(self.models[model])]
        found = [(piece, model, runs) for piece, model, runs in found if (model, piece.begin) not in apart_from]
        if found:
            self.store.check_points(request.placement, block)
        for piece, model, runs in found:
            if runs.values is not None:
                self._adopt_layout(model, runs.layout or OutputLayout.plain(len(runs.values)))
            self._enter(pending, piece, model, runs)
            self._counts.recalled += runs.done

    def settle_all(self) -> None:
        """No further output is coming that could tell a layout."""
        for model in list(self._firsts):
            self._settle(model, must_choose=True)

    def save_early(self, pending: OpenRequest, piece: Piece, model: int, runs: Evaluations) -> bool:
        """Save a run that no request awaits yet, unless its layout is in doubt. Returns whether it has."""
        if is_sure := runs.layout in (None, self._layouts.own.get(model)):
            self._save(pending, piece, model, runs)
        return is_sure

    def take(self, pending: OpenRequest, piece: Piece, model: int, runs: Evaluations, *, saved: bool = False) -> None:
        """Save fresh runs and put them in their place, or hold them while the model's layout is in doubt."""
        if model in self._layouts.own or runs.layout is None:
            self._conform(model, _First(pending, piece, runs, saved))
            return
        firsts = self._firsts[model]
        earliest = firsts[0].runs.layout if firsts else runs.layout
        if saved := runs.layout == earliest:
            self._save(pending, piece, model, runs)
        firsts.append(_First(pending, piece, runs, saved))
        self._counts.enter(model, runs)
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
                self.store.discard(first.pending.request.placement, first.piece, self.models[model])
        for first in firsts:
            self._counts.enter(model, first.runs, times=-1)
            self._conform(model, first._replace(saved=first.saved and layout is seen[0]))

    def _conform(self, model: int, first: _First) -> None:
        """Enter runs in their model's layout. A sample that was sent before that was known may fail only now."""
        pending, piece, runs, saved = first
        try:
            runs = rearranged(runs, self._layouts.own[model]) if model in self._layouts.own else runs
        except Misfit as misfit:
            if self.policy.retries:
                self._retry(pending, model, piece)
                return
            described = self.models[model]
            points = pending.request.placement.points(piece.block, piece.begin, piece.end)[: runs.done]
            failures = {at: failure_at(described, x[: described.dimension], str(misfit)) for at, x in enumerate(points)}
            misfits = frozenset(() if isinstance(misfit, NotFinite) else failures)
            runs = replace(runs, values=None, layout=None, failures=failures, misfits=misfits)
        if not saved:
            self._save(pending, piece, model, runs)
        if runs.failures:
            self._failed_anew.add(model)
        self._enter(pending, piece, model, runs)

    def _save(self, pending: OpenRequest, piece: Piece, model: int, runs: Evaluations) -> None:
        if self.store:
            self.store.save(pending.request.placement, piece, self.models[model], runs)

    def _adopt_layout(self, model: int, stored: OutputLayout) -> None:
        self._layouts.adopt(model, stored)
        for first in self._firsts.pop(model, ()):
            self._counts.enter(model, first.runs, times=-1)
            self._conform(model, first)

    def _enter(self, pending: OpenRequest, piece: Piece, model: int, runs: Evaluations) -> None:
        self._counts.enter(model, runs)
        source, stream = pending.request.placement.source, pending.request.placement.stream
        for position, failure in runs.failures.items():
            replicate, index, _ = next(piece.block.spans(piece.begin + position, piece.end))
            key = source.sampler.name + source.design, stream.model, stream.serial, replicate, index, model
            self._counts.failures[key] = failure
        self._counts.misfits.update(runs.failures[position] for position in runs.misfits)
        pending.put(piece, model, runs)

    def check_failures(self) -> None:
        models, self._failed_anew = sorted(self._failed_anew), set()
        if not models or not self._counts.failures:
            return
        if not self.policy.skip:
            remedy = "Mend the model, or pass " + option("retries") + " for passing faults, or "
            remedy += option("on_failure", "skip") + " to leave such points out."
            raise self._counts.error(self._counts.failures[min(self._counts.failures)], remedy)
        for model in models:
            never_succeeded = self._counts.failed[model] == self._counts.evaluations[model]
            misfits = (failure.model == self.models[model].name for failure in self._counts.misfits)
            if (never_succeeded and sum(misfits) >= WITNESSES) or self._counts.mostly_fails(model):
                raise self._counts.too_many_failures((model,))
