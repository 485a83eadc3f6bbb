"""The best design on the surrogates, and the designs that their replicates would choose.

A design is a point u of the unit cube, with a coordinate for each design variable. Its `(criteria,)` scores come from a
quadrature over the uncertain inputs, which is the same for all designs, so that they are smooth in u. A net of designs
gives the starts, and SLSQP moves the ranges from there: first into the constraints, and then to the least objective.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize

from ..._util.types import Floats
from ...placement.mixture import Mixture
from ...placement.widened import Widened
from ...problem import Inputs
from ...problem.design import Design, example
from ...samplers import Sobol
from ...surrogates.chain import Quadrature
from ...surrogates.hierarchy import Surrogates
from ...surrogates.over import ChainOver, Relevance
from ...surrogates.space import MOST_INPUTS
from ..surrogate.focus import towards
from ..surrogate.unsure import widened_scores
from .criteria import Criterion

_ROUGH_POINTS, _POINTS = 2**8, 2**10
_DESIGNS_PER_VARIABLE, _MOST_DESIGNS = 24, 256
_APART, _STEP, _MOST_STEPS, _SLACK = 0.25, 2e-3, 20, 1e-5
_RADII, _NEIGHBOURS, _RIVALS = (0.02, 0.07, 0.2), 10, 18

Points = tuple[Floats, Floats]
"""`(n, width)` inputs, whose design is yet to be set, and their weights."""


class Search:
    """The first of the `criteria` is the objective. `fixed` are the inputs of any one design."""

    def __init__(self, surrogates: Surrogates, inputs: Inputs, criteria: Sequence[Criterion], seed: int) -> None:
        self.inputs, self.criteria, self.seed = inputs, list(criteria), seed
        self.fixed = inputs._changed(example(inputs._design))
        self.surrogates = [surrogates.only(criterion.entry) for criterion in criteria]
        self.ranges = np.array([not variable.values for variable in inputs._design.values()])
        self.proposals: dict[int, Mixture] = {}
        self._offsets = np.zeros(len(criteria))
        self._space = self.surrogates[0].space
        self._chosen = self._space.of_columns([inputs._columns.index(name) for name in inputs._design])
        self._rough, self._fine = ([self._net(points)] * len(criteria) for points in (_ROUGH_POINTS, _POINTS))

    def design(self, u: Floats) -> Design:
        variables = self.inputs._design
        return {name: variable._at(share) for (name, variable), share in zip(variables.items(), u, strict=True)}

    def at(self, index: int, u: Floats) -> Surrogates:
        """That criterion's surrogates at a design, with the focus that its event has."""
        moved = self.surrogates[index].for_inputs(self.inputs._changed(self.design(u)))
        return moved.focused(self.proposals[index]) if index in self.proposals else moved

    def distances(self, u: Floats, x: Floats) -> Floats:
        """From this design to those of `(n, width)` inputs."""
        moved = self._space(self.inputs._set(x, self.design(u))) - self._space(x)
        return np.linalg.norm(moved[:, self._chosen], axis=1)

    def best(self, earlier: Floats | None, starts: int) -> Floats:
        """From so many `starts`, beside the `earlier` best."""
        designs, scores = self._survey
        self._focus_on(first := designs[_ranked(scores)[0]] if earlier is None else earlier)
        chosen = [] if earlier is None else [earlier]
        for u in designs[_ranked(scores + self._correction(first))]:
            if len(chosen) < starts + (earlier is not None) and all(self._apart(u, other) for other in chosen):
                chosen.append(u)
        found = [self.improved(u) for u in chosen]
        best = found[_ranked(np.array([self._scores(u, self._fine) for u in found]) / self._units)[0]]
        if self.proposals and self._apart(best, first):
            self._focus_on(best)
            best = self.improved(best)
        return best

    def improved(self, start: Floats) -> Floats:
        """The best design near this one, with the same values from the lists."""
        if not self.ranges.any():
            return start
        seen: dict[bytes, tuple[Floats, Floats]] = {}

        def scores(moved: Floats) -> Floats:
            u = start.copy()
            u[self.ranges] = moved.clip(0, 1)
            if u.tobytes() not in seen:
                seen[u.tobytes()] = u, self._scores(u, self._fine) / self._units
            return seen[u.tobytes()][1]

        def leader() -> tuple[Floats, Floats]:
            return list(seen.values())[_ranked(np.array([own for _, own in seen.values()]))[0]]

        bounds, options = [(0, 1)] * int(self.ranges.sum()), {"eps": _STEP, "maxiter": _MOST_STEPS, "ftol": _SLACK}
        if (excess := scores(start[self.ranges])[1:].max(initial=0)) > _SLACK:
            # The last variable bounds the excess over every constraint.
            within = {"type": "ineq", "fun": lambda both: both[-1] - scores(both[:-1])[1:]}
            both, limits = np.append(start[self.ranges], excess), [*bounds, (-_SLACK, None)]
            optimize.minimize(
                lambda both: both[-1], both, method="SLSQP", bounds=limits, constraints=within, options=options
            )
        if leader()[1][1:].max(initial=0) < _STEP:
            holds = [{"type": "ineq", "fun": lambda moved: -scores(moved)[1:]}] * (len(self.criteria) > 1)
            first = leader()[0][self.ranges]
            optimize.minimize(
                lambda u: scores(u)[0], first, method="SLSQP", bounds=bounds, constraints=holds, options=options
            )
        return leader()[0]

    def rivals(self, best: Floats) -> tuple[Floats, Floats, Floats]:
        """The `(REPLICATES, variables)` designs that the replicates would choose, among some near and far.

        Also each one's `(REPLICATES, criteria)` errors at its own choice, and at the `best`.
        """
        rng, (designs, scores) = np.random.default_rng(self.seed), self._survey
        steps = np.repeat(_RADII, _NEIGHBOURS)[:, None] * rng.normal(size=(len(_RADII) * _NEIGHBOURS, len(best)))
        near = (best + steps * self.ranges).clip(0, 1) if self.ranges.any() else np.zeros((0, len(best)))
        correction = self._correction(best)
        designs = np.vstack([best, near, designs[_ranked(scores + correction)[:_RIVALS]]])
        replicated = np.array([self._scores(u, self._rough, replicated=True) for u in designs]) / self._units
        errors = replicated[:, 1:] - replicated[:, :1]
        picks = [_ranked(own + correction)[0] for own in replicated[:, 1:].swapaxes(0, 1)]
        return designs[picks], errors[picks, np.arange(len(picks))], errors[0]

    def align(self, u: Floats, scores: Floats) -> None:
        """Shift the scores of the constraints so that this design has these."""
        self._offsets[1:] += scores - self._scores(u, self._fine)[1:]

    def slack(self, u: Floats) -> Floats:
        """How far inside each constraint it is, as a share of that constraint's spread over the designs."""
        return -self._scores(u, self._fine) / self._units

    @cached_property
    def _survey(self) -> tuple[Floats, Floats]:
        """A net of designs, and their rough scores in the `_units`."""
        return self._raw_survey[0], self._raw_survey[1] / self._units

    @cached_property
    def _raw_survey(self) -> tuple[Floats, Floats]:
        variables = self.inputs._design.values()
        listed = np.prod([len(variable.values) for variable in variables if variable.values], dtype=float)
        count = min(_DESIGNS_PER_VARIABLE * len(variables) * np.sqrt(listed) + 2 * listed, _MOST_DESIGNS)
        net = Sobol().points(2 ** int(np.ceil(np.log2(count))), len(variables), seed=self.seed)
        designs = np.array(list({tuple(self.design(u).values()): u for u in net}.values()))
        return designs, np.array([self._scores(u, self._rough) for u in designs])

    @cached_property
    def _units(self) -> Floats:
        scores = np.nan_to_num(self._raw_survey[1], posinf=0, neginf=0)
        lower, upper = np.quantile(scores, [0.1, 0.6], axis=0)  # the worst designs may be far worse
        return (
            np.maximum(upper - lower, 1e-3 * np.abs(scores).min(axis=0)) + 1e-12 * np.abs(scores).max(axis=0) + 1e-300
        )

    def _correction(self, u: Floats) -> Floats:
        """What the rough quadrature misses near this design."""
        return (self._scores(u, self._fine) - self._scores(u, self._rough)) / self._units

    def _apart(self, u: Floats, other: Floats) -> bool:
        lists = zip(self.ranges, self.design(u).values(), self.design(other).values(), strict=True)
        return np.abs(u - other)[self.ranges].max(initial=0) > _APART or any(a != b for own, a, b in lists if not own)

    def _focus_on(self, u: Floats) -> None:
        """Give each event a quadrature that follows it at this design."""
        self.proposals.clear()
        for index, criterion in enumerate(self.criteria):
            if criterion.statistic._of_event and self.fixed.dimension <= MOST_INPUTS and self.surrogates[index].varies:
                proposal = self.proposals[index] = towards(self.at(index, u), [criterion.event], self.seed)
                for points, quadratures in (_ROUGH_POINTS, self._rough), (_POINTS, self._fine):
                    scores, weights = proposal.quadrature(points, self.seed)
                    quadratures[index] = self.fixed._transform.of_scores(scores), weights

    def _net(self, points: int) -> Points:
        scores, weights = widened_scores(Widened.of(self.fixed), points, self.seed)
        return self.fixed._transform.of_scores(scores), weights

    def _scores(self, u: Floats, quadratures: Sequence[Points], *, replicated: bool = False) -> Floats:
        """`(criteria,)`, or with a first axis for the estimate and its replicates."""
        design, scores = self.design(u), []
        for criterion, surrogates, (x, weights) in zip(self.criteria, self.surrogates, quadratures, strict=True):
            quadrature = Quadrature(self._space(self.inputs._set(x, design)), weights)
            chain, here = surrogates.chain(0), quadrature.coordinates[0, self._chosen]
            distances = (np.square(one.runs.coordinates[:, self._chosen] - here).sum(axis=1) for one in chain.levels)
            unrounded = replace(surrogates.components[0], possible=None)  # steps would hide every slope
            over = ChainOver(chain, [Relevance(None, own, len(u), self._chosen) for own in distances])
            predictions = over.on(quadrature).predictions if replicated else over.values(quadrature)[None]
            values = np.vstack([unrounded.values(own, slice(None)) for own in predictions])
            scores.append(np.nan_to_num(criterion.score(values, weights), nan=np.inf))
        return (np.transpose(scores) if replicated else np.concatenate(scores)) + self._offsets


def _ranked(scores: Floats) -> list[int]:
    """Rows of `(designs, criteria)`: those within the constraints by their objective, and then the nearest others."""
    excess = scores[:, 1:].max(axis=1, initial=0)
    return np.lexsort((scores[:, 0], np.where(excess > 10 * _SLACK, excess, 0))).tolist()
