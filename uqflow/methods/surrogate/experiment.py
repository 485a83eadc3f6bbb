"""The runs that surrogates are fitted to: asking for them in stages, and reading them as weighted samples.

Let n_k of a model's normal scores z come from the proposal q_k, and let p be the inputs' own density. All are taken
for one sample of the average proposal (Veach and Guibas 1995), so that no weight is large by chance:

    w_i ∝ 1/Σ_k n_k q_k(z_i)/p(z_i)          Σ_i w_i = 1

Beside that fair sample of n runs stand m others of the same model, chosen or from the store, and any known runs. The
sample's mean has the share n/(n + m + 2 if any are known), since known runs may be of a slightly different model.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ... import tuning
from ..._util.types import Floats, Integers, Members
from ...placement.stages import PLAIN_SERIAL, SERIALS, Focus, Stage, Stages, Stretch
from ...placement.streams import Placement
from ...record.record import Record
from ...record.request import Ahead, Request, Rounds
from ...samplers import Sampler
from ...surrogates.blend import LEAST_RUNS
from ...surrogates.components import Sample
from ...surrogates.gaussian_process import MOST_RUNS
from ...surrogates.hierarchy import Surrogates
from ...surrogates.joint import JointSurrogate
from ...surrogates.runs import Runs
from ...surrogates.space import Space
from .earlier import contradict, nearest_weights, spread_out
from .planning import FEWEST_RUNS

_VALUES_PER_BLOCK, _MOST_PER_BLOCK, _LEAST_PER_BLOCK = 2**21, 2**10, 8
_WORTH_OF_KNOWN_RUNS, _MOST_RUNS_APART = 2, 256
_LEAST_FIELD, _FIRST_OF_A_FIELD = 1000, 64


class Experiment:
    """`runs` is the record's view of each model's successful runs in these stages, by its index in the pool."""

    def __init__(self, record: Record, sampler: Sampler) -> None:
        everyone = tuple(range(len(record.hierarchy.pool)))  # levels that are added later join their streams
        others = record.points_of_other_inputs()
        self.of_other_inputs = len(others) * (len(others) >= LEAST_RUNS)
        """About how many runs of the truth the store has for other distributions, if they are enough to be used."""
        self.record, self.space = record, Space(record.hierarchy.inputs, others if self.of_other_inputs else None)
        self.stages = Stages(
            record.hierarchy.inputs, sampler, lambda source, serial: record.place(source, everyone, serial)
        )
        self.runs: dict[int, Runs] = {}
        self.contradicted: set[int] = set()
        """The models whose own runs contradict those of other studies or the known ones, which are then left out."""
        self.focused = False
        """Whether any runs of this call went towards an event."""
        self._resumed: list[Placement] = []
        self._begun_up_to, self._behind = 0, list[int]()
        self._earlier: dict[int, list[Runs]] = {}
        self._samples: dict[int, Sample] = {}
        self._indices: dict[int, list[tuple[Placement, Integers]]] = {}
        self._pending: Counter[tuple[Stage, int]] = Counter()

    @property
    def begun(self) -> int:
        """The runs of the truth that were begun ahead or left behind, and that a round has still to take up."""
        return max(self._begun_up_to - self.stages.net.reached[self.record.truth], 0) + len(self._behind)

    def count(self, model: int) -> int:
        """The study's runs of it so far, with those that failed."""
        return sum(self._arrived(stage, model) for stage in self.stages.all)

    def resume(self, budget: float) -> Rounds[None]:
        """Take up what the study's earlier calls have run and, if the budget allows it all, what they left open."""
        record, stages = self.record, self.stages
        if record.dimensions_of(PLAIN_SERIAL):
            stages.add_plain_net()
        placements = record.earlier_placements(SERIALS, [stage.placement for stage in stages.all])
        stages.all += [Stage(placement, None) for placement in placements]
        self._resumed = [stage.placement for stage in stages.all]
        models = range(len(record.costs))
        extents = {(stage, model): record.extent(stage.placement, model) for stage in stages.all for model in models}
        cost = sum(record.costs[model] * count for (_, model), count in extents.items())
        completes = budget > 0 and not cost > budget  # which holds for timed costs, as they are not known yet
        # A cheap model's first runs of a field give the axes on which its later ones are kept.
        is_field = any(layout.size > _LEAST_FIELD for layout in record.layouts.own.values())
        for most in [_FIRST_OF_A_FIELD] * is_field + [max(extents.values())]:
            wanted = {key: count if key[1] == record.truth else min(count, most) for key, count in extents.items()}
            stretches = [stages.extend(*key, count - key[0].reached[key[1]]) for key, count in wanted.items()]
            if stretches := [stretch for stretch in stretches if stretch[2]]:
                yield from self._run(stretches, completes=completes)

    def grow(self, counts: Mapping[int, int], focus: Focus | None = None, ahead: int = 0) -> Rounds[None]:
        """Bring each model up to its count, all in one round. `counts` has the cheapest model first.

        Idle slots may begin so many further runs of the truth `ahead`.
        """
        more = {model: count - self.count(model) for model, count in counts.items()}
        truth, net = self.record.truth, self.stages.net
        new = {model: count - len(self._behind) * (model == truth) for model, count in more.items()}
        stretches = self.stages.lay_out(new, focus, seed=1 + sum(map(self.count, counts)))
        if stretches := [*((net, truth, range(index, index + 1)) for index in self._behind), *stretches]:
            self.focused |= bool(focus and focus.proposal) and any(stage is not net for stage, _, _ in stretches)
            self._pending[net, truth] -= len(self._behind)
            self._behind = []
            yield from self._run_without_barrier(stretches, ahead) if ahead else self._run(stretches)
        for model in (model for model in counts if more[model] > 0 and not self.record.pending):
            if len(self.runs.get(model, ())) < min(self.count(model), 2):
                raise self.record.counts.too_many_failures((model,))

    def run_first(self, model: int) -> Rounds[None]:
        """One run, which shows what the models return unless it fails."""
        if not self.count(model):
            yield from self._run([self.stages.extend(self.stages.net, model, 1)])

    def surrogates(self, models: Members) -> Surrogates:
        """Surrogates of these models, cheapest first, from their own runs and from any earlier ones."""
        samples, sizes = list(map(self.sample, models)), [self.record.hierarchy._mesh_sizes[model] for model in models]
        surrogates = Surrogates.of(self.space, self.record.layout, samples, self.record.seed, sizes)
        # Runs of other inputs, and those that fill their gaps, are no sample of these.
        return (
            surrogates.for_inputs(self.space.inputs) if self.of_other_inputs and not samples[-1].share else surrogates
        )

    def samples(self) -> dict[int, Sample]:
        """Those of all models that have runs enough for a variance."""
        found = {model: self.sample(model) for model in range(len(self.record.costs))}
        return {model: sample for model, sample in found.items() if len(sample.weights) > 1}

    def joint_surrogate(self) -> JointSurrogate:
        return JointSurrogate(self.space, self.record.layout, self.samples(), self.record.seed)

    def sample(self, model: int) -> Sample:
        if model not in self._samples:
            self._samples[model] = self._sample(model)
        return self._samples[model]

    def indices(self, model: int) -> Integers:
        """Where each of its `runs` lies along its own stage."""
        return np.concatenate([indices for _, indices in self._indices[model]])

    def release(self) -> None:
        self.runs.clear()
        self._samples.clear()
        for stage in self.stages.all:
            self.record.release(stage.placement)

    def _run_without_barrier(self, stretches: Sequence[Stretch], runs_ahead: int) -> Rounds[None]:
        record, net, truth = self.record, self.stages.net, self.record.truth
        own = [index for _, model, indices in stretches if model == truth for index in indices]
        ahead = Ahead(net.placement, truth, range(net.reached[truth] + self.begun, net.reached[truth] + runs_ahead))
        if len(own) <= _MOST_RUNS_APART:
            stretches = [*(one for one in stretches if one[1] != truth), *((net, truth, range(i, i + 1)) for i in own)]
            ahead.stragglers = int(tuning.SHARE_OF_STRAGGLERS * len(own))
        record.ahead = ahead
        yield from self._run(stretches)
        record.ahead, self._begun_up_to, self._behind = None, ahead.indices.start + ahead.begun, sorted(ahead.behind)
        self._pending[net, truth] += len(self._behind)

    def _run(self, stretches: Sequence[Stretch], *, completes: bool = True) -> Rounds[None]:
        """Unless it `completes` them, it asks only for the runs that the store has."""
        record, models = self.record, dict.fromkeys(model for _, model, _ in stretches)
        outputs = record.output_count or _VALUES_PER_BLOCK
        per_block = int(np.clip(_VALUES_PER_BLOCK // outputs, _LEAST_PER_BLOCK, _MOST_PER_BLOCK))
        for model in models.keys() & self.runs.keys() - {record.truth}:
            self.runs[model] = self.runs[model].with_room_for(self.stages.count(model))
        projections = {model: runs.projection for model, runs in self.runs.items()}
        self._samples.clear()
        yield [
            Request.of(stage.placement, (model,), indices, per_block, compress=projections.get(model))
            for stage, model, wanted in stretches
            for indices in self._available(stage, model, wanted, completes=completes)
        ]
        for model in models:
            runs, self._indices[model] = record.runs(model, [stage.placement for stage in self.stages.all])
            if len(runs):
                self.runs[model] = replace(runs, projection=projections.get(model))

    def _available(self, stage: Stage, model: int, wanted: range, *, completes: bool) -> list[range]:
        """The parts of a stretch that can be had. The surrogate predicts the rest, as it does failures."""
        source, record = stage.placement.source, self.record
        # A killed call may have left a gap in the very points that it chose.
        has_points = source.stored is None or not np.isnan(source.transform(stage.cube(wanted.stop))).any()
        if completes and has_points and not record.closed:
            return [wanted]
        spans = record.stored(stage.placement, model)
        parts = [part for span in spans if (part := range(max(span.start, wanted.start), min(span.stop, wanted.stop)))]
        lacking = len(wanted) - sum(map(len, parts))
        self._pending[stage, model] += lacking
        record.pending += lacking * (completes and has_points)
        return parts

    def _arrived(self, stage: Stage, model: int) -> int:
        return stage.reached[model] - self._pending[stage, model]

    def _lacking(self, model: int) -> Floats | None:
        """The inputs of its fair sample at which it failed, or is pending."""
        points = []
        for stage in (stage for stage in self.stages.all if stage.proposal):
            lacking = np.ones(stage.reached[model], dtype=bool)
            for indices in (own for placement, own in self._indices.get(model, ()) if placement is stage.placement):
                lacking[indices] = False
            if lacking.any():
                points.append(stage.placement.source.transform(stage.cube(len(lacking))[lacking]))
        return np.vstack(points) if points else None

    def _sample(self, model: int) -> Sample:
        record, (order, weights) = self.record, self._fair(model)
        runs, known = self._with_earlier(model)
        declares = record.hierarchy.pool[model].mean is not None and model != record.truth
        mean = record.layouts.declared_mean(model) if declares else None
        fair, others = len(order), len(runs) - len(order) - known
        if fair < len(runs) and fair < (2 if self.focused else max(FEWEST_RUNS, others)):
            # So small a sample would waste the other runs. All of them then stand for the inputs as well as they can.
            weights = nearest_weights(self.space(runs.x[: len(runs.whole)]), self.space.reference)
            return Sample(runs, np.arange(len(weights)), weights, 0.0, mean)
        share = fair / max(fair + others + min(known, _WORTH_OF_KNOWN_RUNS), 1)
        return Sample(runs, order, weights, share * (fair >= others), mean, self._lacking(model))

    def _fair(self, model: int) -> tuple[Integers, Floats]:
        """The rows of its fair sample among its `runs`, and their weights."""
        stages = {stage.placement: stage for stage in self.stages.all}
        rows: dict[Stage, list[tuple[Integers, Integers]]] = {}
        start = 0
        for placement, indices in self._indices.get(model, ()):
            if stages[placement].proposal:
                rows.setdefault(stages[placement], []).append((start + np.arange(len(indices)), indices))
            start += len(indices)
        if not rows:
            return np.zeros(0, dtype=int), np.zeros(0)
        orders, indices_of = zip(*(np.hstack(parts) for parts in rows.values()), strict=True)
        scores = np.vstack([stage.scores(indices) for stage, indices in zip(rows, indices_of, strict=True)])
        # Any last inputs, which no model takes, stand at their middle.
        scores = np.pad(scores, [(0, 0), (0, self.record.hierarchy.inputs.dimension - scores.shape[1])])
        logs = [one.proposal.log_ratio(scores) + np.log(self._arrived(one, model)) for one in rows if one.proposal]
        weights = np.exp(-np.logaddexp.reduce(logs))
        # Any stretch of the sample has its share of each stage.
        mixed = np.argsort(np.concatenate([np.arange(len(one)) / len(one) for one in orders]), kind="stable")
        return np.concatenate(orders)[mixed], weights[mixed] / weights.sum()

    def _with_earlier(self, model: int) -> tuple[Runs, int]:
        """All its runs that are to be fitted, and how many of them are known runs."""
        space, (stored, others, known) = self.space, self._earlier_of(model)
        runs = self.runs.get(model) or Runs(known.x[:0], known.whole[:0])
        own, added = (runs.x[: len(runs.whole)], runs.whole), 0
        self.contradicted.discard(model)
        for offered in (stored, others, known) if self.of_other_inputs else (stored, known):
            if added := len(offered):
                kept = spread_out(space(runs.x[: 2 * MOST_RUNS]), space(offered.x), space.reference)
                x, y, before = offered.x[kept], offered.whole[kept], len(runs)
                if contradict(space, own, (x, y)):
                    self.contradicted.add(model)
                else:
                    runs = runs.extended(x, y)
                added = len(runs) - before
        return runs, added

    def _earlier_of(self, model: int) -> list[Runs]:
        """Those of the store's other studies for these inputs and for others, and the known ones."""
        if model not in self._earlier:
            typical = self.stages.net.placement.source.transform(self.stages.net.cube(1))[0]
            found = []
            for x, y in self.record.earlier(model, MOST_RUNS, self._resumed):
                # A model that takes only the first inputs has left no record of the others, and ignores them.
                whole = np.hstack([x, np.tile(typical[x.shape[1] :], (len(x), 1))])
                found.append(Runs.none(len(typical), self.record.layout.size).extended(whole, y.T))
            self._earlier[model] = found
        return self._earlier[model]
