"""Surrogates of all of a hierarchy's outputs, held as the runs that they are fitted to, so that they can be saved."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .. import schema
from .._util.json import saved_as
from .._util.types import Floats, Integers
from ..placement.mixture import Mixture
from ..problem import Inputs
from ..problem.meshes import ladder
from ..problem.outputs import OutputLayout
from ..problem.portable import PortableInputs
from ..samplers import Sobol
from .chain import Chain, Quadrature
from .change import Change
from .components import Components, Sample, quantities
from .level import ModelRuns
from .over import ChainOver
from .replication import mean_square_deviation
from .space import MOST_INPUTS, Space

MOST_OUTPUTS_FOCUSED = 8
"""The most values of a run for which a study goes towards an event."""
# The size of the quadrature, and the factor by which it grows where its error would be most of the whole.
_POINTS_PER_RUN, _LEAST_POINTS, _MOST_POINTS, _FEW_COMPONENTS, _REFINEMENT = 64, 2**12, 2**14, 4, 4
_WIDENING, _MOST_WIDENED = 1.5, 4


@saved_as(schema.WeightedPointsForm)
@dataclass(frozen=True, eq=False)
class WeightedPoints:
    """`(n, width)` inputs. The first are a random sample with these `weights`, which sum to one.

    `failed` has any points that this sample lacks, and `share` is that of `ModelRuns`. Without one, all runs
    count alike.
    """

    x: Floats
    weights: Floats
    failed: Floats | None = None
    share: float | None = None


@saved_as(schema.MeshForm)
@dataclass(frozen=True, eq=False)
class Mesh:
    """The last of so many first `models` of a chain, with its own `components` unless it is the truth."""

    size: float
    models: int
    components: tuple[Components, ...]


@saved_as(schema.SurrogatesForm)
@dataclass(frozen=True, eq=False)
class Surrogates:
    """`runs` has the points of each model, cheapest first. Numbers, unlike fields, may have a quadrature of so many
    `fine_points`. For an event, most of the quadrature comes from the mixture whose `table` is the `focus`.

    They answer for the `inputs` of their runs, or `over` others. Their space `spans` any runs of other inputs. If the
    outputs are those of several `designs` in turn, each design's are fitted like those of the most similar before it.
    `meshes` are those among the models that show the truth's discretization error, coarsest first.

    Only results of release ccf3ca2 give the whole `quadrature`, or say that their runs are not `random`.
    """

    inputs: PortableInputs
    runs: tuple[WeightedPoints, ...]
    components: tuple[Components, ...]
    seed: int
    quadrature_points: int
    quadrature: WeightedPoints | None = None
    random: bool = True
    fine_points: int = 0
    focus: Floats | None = None
    over: PortableInputs | None = None
    spans: Floats | None = None
    designs: int = 1
    meshes: tuple[Mesh, ...] = ()

    @classmethod
    def of(
        cls, space: Space, layout: OutputLayout, samples: Sequence[Sample], seed: int, sizes: Sequence[float] = ()
    ) -> Surrogates:
        """`sizes` are those of the samples' meshes, or 0."""

        def components(models: int) -> tuple[Components, ...]:
            return tuple(Components.of(samples[:models], entries, alike=alike) for entries, alike in quantities(layout))

        parts = components(len(samples))
        meshes = tuple(
            Mesh(sizes[at], at + 1, components(at + 1) if at + 1 < len(samples) else ()) for at in ladder(sizes)
        )
        runs = tuple(WeightedPoints(one.runs.x[one.rows], one.weights, one.failed, one.share) for one in samples)
        points = _quadrature_points(parts, max(len(own.x) for own in runs))
        surrogates = cls(
            space.inputs._portable(),
            runs,
            parts,
            seed,
            points,
            spans=space.spans,
            designs=layout.designs,
            meshes=meshes,
        )
        vars(surrogates)["_fitted_space"] = space
        return surrogates

    def __getstate__(self) -> dict[str, Any]:
        """Without the fits, which are made again when they are needed."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def varies(self) -> bool:
        return any(part.shapes.any() for part in self.components)

    @property
    def space(self) -> Space:
        """That of the inputs which it answers for."""
        return self.change.space if self.change else self._fitted_space

    @cached_property
    def change(self) -> Change | None:
        if self.over is None:
            return None
        return Change(self._fitted_space, self.over.restored(), self.inputs.differences(self.over))

    @cached_property
    def unreached(self) -> dict[str, bool]:
        """A warning for each of those inputs that the runs do not reach, and whether they tell nothing of it at all."""
        return dict(self.change.unreached(self.runs[-1].x)) if self.change else {}

    def for_inputs(self, inputs: Inputs) -> Surrogates:
        """The same fits, over other inputs. A focus keeps its place in their normal scores."""
        focus = None
        if self.focus is not None:
            own, old = inputs._shared_coordinates(self.space.inputs)
            focus = np.hstack([self.focus[:, :2], np.zeros((len(self.focus), inputs.dimension))])
            focus[:, np.add(own, 2, dtype=int)] = self.focus[:, np.add(old, 2, dtype=int)]
        moved = {"quadrature_points": _LEAST_POINTS, "quadrature": None, "fine_points": 0, "focus": focus}
        other, plain = replace(self, over=inputs._portable(), **moved), self._plain  # type: ignore[arg-type]
        change = Change(plain._fitted_space, inputs, self.inputs.differences(inputs._portable()))
        vars(other).update(
            _fitted_space=plain._fitted_space, _without_over=plain, change=change, _coarser_fits=plain._coarser_fits
        )
        return other

    def only(self, entry: int) -> Surrogates:
        """Those of one of the flat outputs."""
        index, entries = next(self.pieces(slice(entry, entry + 1)))
        meshes = tuple(
            replace(mesh, components=mesh.components and (mesh.components[index].only(entries),))
            for mesh in self.meshes
        )
        other = replace(self._plain, components=(self.components[index].only(entries),), designs=1, meshes=meshes)
        vars(other).update(_fitted_space=self._fitted_space, _chains={0: self._plain.chain(index)})
        return other

    @cached_property
    def coarser(self) -> list[Surrogates]:
        """Those of each of the `meshes` before the truth, on this quadrature."""
        if not self._coarser_fits:
            self._coarser_fits.extend(map(self._plain._of_mesh, self.meshes[:-1]))
        same = {"focus": self.focus, "fine_points": self.fine_points, "quadrature_points": self.quadrature_points}
        moved = (one.for_inputs(self.space.inputs) if self.over else one for one in self._coarser_fits)
        return [one._with(range(len(self.components)), **same) for one in moved]

    def _of_mesh(self, mesh: Mesh) -> Surrogates:
        """A number has been fitted on the way to the truth. A field has other components on each mesh."""
        plain = {"meshes": (), "focus": None, "fine_points": 0}
        other = replace(self, runs=self.runs[: mesh.models], components=mesh.components, **plain)  # type: ignore[arg-type]
        vars(other)["_fitted_space"] = self._fitted_space
        for index, (own, whole) in enumerate(zip(mesh.components, self.components, strict=True)):
            fitted = all(map(np.array_equal, own.scores, whole.scores))
            other._chains[index] = self.chain(index).first(mesh.models) if fitted else other.chain(index)
        return other

    def chain_over(self, index: int) -> ChainOver:
        """That of `components[index]` over the other inputs, before any quadrature."""
        assert self.change is not None
        coordinates = self._plain._coordinates
        relevances = [self.change.relevance(own.x, at) for own, at in zip(self.runs, coordinates, strict=True)]
        return ChainOver(self._plain.chain(index), relevances)

    @property
    def size(self) -> int:
        return self.components[-1].entries.stop

    def chain(self, index: int) -> Chain:
        """That of `components[index]`, fitted when it is first asked for."""
        if index not in self._chains and self.over:
            self._chains[index] = self.chain_over(index).on(self._quadrature_of(index))
        elif index not in self._chains:
            runs = [self.model_runs(index, model, range(model)) for model in range(len(self.runs))]
            self._chains[index] = Chain(runs, self._quadrature_of(index), self.space.recurrence, self._like(index))
        return self._chains[index]

    def _like(self, index: int) -> Chain | None:
        """The chain of the same outputs at the earlier design whose runs are most like these."""
        scores, each = self.components[index].scores[-1], len(self.components) // self.designs
        earlier = [
            own for own in range(index % each, index, each) if self.components[own].scores[-1].shape == scores.shape
        ]
        distances = {own: np.square(self.components[own].scores[-1] - scores).sum() for own in earlier}
        return self.chain(min(distances, key=distances.__getitem__)) if distances else None

    @property
    def chains(self) -> list[Chain]:
        return list(map(self.chain, range(len(self.components))))

    def pieces(self, outputs: slice) -> Iterator[tuple[int, slice]]:
        """Each of the components that holds some of the flat outputs, and which of its entries those are."""
        first, end, _ = outputs.indices(self.size)
        for index, part in enumerate(self.components):
            start, stop = max(first, part.start), min(end, part.entries.stop)
            if start < stop:
                yield index, slice(start - part.start, stop - part.start)

    @property
    def is_focused(self) -> bool:
        return self.focus is not None or self.quadrature is not None

    def refined(self, fine_points: int) -> Surrogates:
        """The same fits, with another quadrature for the numbers."""
        return self if fine_points == self.fine_points else self._with(self.numbers, fine_points=fine_points)

    def refined_if_close(self) -> Surrogates:
        """With a finer quadrature, if the fits are so good that this one's error would be most of theirs."""
        for chain in map(self.chain, self.numbers):
            if chain.quadrature_variance > mean_square_deviation(chain.predictions[..., 0] @ chain.quadrature.weights):
                return self.refined(self._refined_points(max(len(own.x) for own in self.runs)))
        return self

    def _refined_points(self, runs: int) -> int:
        """Only the numbers are predicted there, so a field beside them does not count. Other inputs cost more."""
        numbers = [self.components[index] for index in self.numbers]
        return _REFINEMENT * (_LEAST_POINTS if self.over else _quadrature_points(numbers, runs))

    def focused(self, proposal: Mixture) -> Surrogates:
        """The same fits, with a quadrature that follows the proposal."""
        return self._with(range(len(self.components)), focus=proposal.table)

    def _with(self, moved: Collection[int], **changes: Any) -> Surrogates:
        other = replace(self, **changes)
        vars(other).update(_fitted_space=self._fitted_space, change=self.change, _coarser_fits=self._coarser_fits)
        if self.over:
            vars(other)["_without_over"] = self._plain
        for index, chain in self._chains.items():
            other._chains[index] = chain.on(other._quadrature_of(index)) if index in moved else chain
        return other

    def quadrature_error(self) -> Floats:
        """That of each number's mean, from the quadrature alone; zero for a field."""
        errors = np.zeros(self.size)
        for index in self.numbers:
            part = self.components[index]
            errors[part.entries] = np.abs(part.shapes[0]) * np.sqrt(self.chain(index).quadrature_variance)
        return errors

    def least_error(self, runs: int) -> Floats:
        """The same from the refined quadrature, once some model has so many runs."""
        return self.refined(self._refined_points(runs)).quadrature_error()

    @property
    def numbers(self) -> list[int]:
        """The components whose quadrature may be refined."""
        single = [index for index, part in enumerate(self.components) if len(part.shapes) == 1]
        return [] if self.quadrature else single

    def model_runs(self, index: int, model: int, cheaper: Sequence[int]) -> ModelRuns:
        """A model's runs of `components[index]`, beside those of some cheaper models at the same points."""
        part, own = self.components[index], self.runs[model]
        beside = np.full((*part.scores[model].shape, len(cheaper)), np.nan)
        for column, other in enumerate(cheaper):
            rows = self._rows(model, other)
            beside[rows >= 0, :, column] = part.scores[other][rows[rows >= 0]]
        mean = None if np.isnan(part.means[model]).any() else part.means[model]
        return ModelRuns(
            self._coordinates[model],
            part.scores[model],
            beside,
            own.weights,
            float(part.zeros[model]),
            mean,
            self.random * len(own.weights) / len(own.x) if own.share is None else own.share,
            None if own.failed is None else self._fitted_space(own.failed),
        )

    def _rows(self, model: int, other: int) -> Integers:
        """For each run of `model`, the row of the `other` model's run at the same point, or -1."""
        own, others = self.runs[model].x, self.runs[other].x
        if np.array_equal(own, others[: len(own)]):
            return np.arange(len(own))
        width = min(own.shape[1], others.shape[1])
        rows = {key: row for row, key in enumerate(_keys(others[:, :width]))}
        return np.array([rows.get(key, rows.get((key[0], 1), -1)) for key in _keys(own[:, :width])], dtype=int)

    @cached_property
    def _chains(self) -> dict[int, Chain]:
        return {}

    @cached_property
    def _coarser_fits(self) -> list[Surrogates]:
        """Shared by all that have these fits."""
        return []

    @cached_property
    def _coordinates(self) -> list[Floats]:
        return [self._fitted_space(own.x) for own in self.runs]

    @cached_property
    def _fitted_space(self) -> Space:
        return Space(self.inputs.restored(), self.spans)

    @property
    def _plain(self) -> Surrogates:
        """Those for the inputs of the runs, which hold the fits."""
        return self._without_over if self.over else self

    @cached_property
    def _without_over(self) -> Surrogates:
        return replace(self, over=None, focus=None, fine_points=0)

    def _quadrature_of(self, index: int) -> Quadrature:
        return self._fine_quadrature if self.fine_points and index in self.numbers else self._quadrature

    @cached_property
    def _quadrature(self) -> Quadrature:
        if self.quadrature:
            return Quadrature(self.space(self.quadrature.x), self.quadrature.weights)
        return self._net(self.quadrature_points)

    def _net(self, points: int) -> Quadrature:
        if self.focus is None:
            return Quadrature(self.space(self.space.draw(points, self.seed)), np.full(points, 1 / points))
        transform = self.space.inputs._transform
        scores, weights = Mixture.from_table(transform, self.focus).quadrature(points, self.seed)
        return Quadrature(self.space(transform.of_scores(scores)), weights)

    @cached_property
    def _fine_quadrature(self) -> Quadrature:
        points, tailed = self.fine_points, self.space.inputs._tailed[:MOST_INPUTS]
        if self.focus is not None or not 0 < tailed.sum() <= _MOST_WIDENED:
            return self._net(points)
        # A net's error is made in the far tails. Wider normals reach those, with weights that fade smoothly:
        # the point c z, for a standard normal z and the widening c, has a weight ∝ exp((1 - c²) |z|²/2).
        scores = special.ndtri(Sobol().points(points, len(tailed), seed=self.seed))
        weights = np.exp((1 - _WIDENING**2) / 2 * np.square(scores[:, tailed]).sum(axis=1))
        x = self.space.inputs._transform.of_scores(scores * np.where(tailed, _WIDENING, 1))
        return Quadrature(self.space(x), weights / weights.sum())


def _quadrature_points(components: Sequence[Components], runs: int) -> int:
    most = _MOST_POINTS if sum(len(part.shapes) for part in components) <= _FEW_COMPONENTS else _LEAST_POINTS
    return int(np.clip(2 ** (_POINTS_PER_RUN * runs - 1).bit_length(), _LEAST_POINTS, most))


def _keys(x: Floats) -> list[tuple[bytes, int]]:
    """Each point with the count of its occurrences so far, since a stochastic model may meet a point again."""
    seen: Counter[bytes] = Counter()
    keys = []
    for point in map(np.ndarray.tobytes, x):
        seen[point] += 1
        keys.append((point, seen[point]))
    return keys
