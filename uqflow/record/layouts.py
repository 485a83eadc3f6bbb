"""Learning what each model returns from its first outputs, and matching the models' outputs with each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._util.checks import listing
from .._util.types import Floats
from ..errors import Failure, OutputShapeError
from ..problem import Model
from ..problem.misfit import Misfit, NotFinite
from ..problem.outputs import Conversion, OutputLayout
from ..problem.returned import is_labelled, not_finite
from .evaluations import Evaluations

MOST_OUTPUTS = 5_000_000
# A model's first curve may be one that is cut short. It is unlikely that this many in a row are, and alike.
WITNESSES = 5


def fits(layout: OutputLayout, other: OutputLayout) -> bool:
    """Whether a model could have returned both."""
    try:
        positions = layout.conversion_from(other).positions
    except Misfit:
        return False
    if layout.size != other.size or not (layout.has_gaps or other.has_gaps):
        return layout.size == other.size
    return np.array_equal(layout.undefined, other.undefined[slice(None) if positions is None else positions])


def likeliest(seen: Sequence[OutputLayout], *, must_choose: bool) -> OutputLayout | None:
    """A model's layout, from those of its first outputs; `None` if more should be seen.

    It is the largest, since the others were cut short, unless that one is an oddity among many that agree. NaN that
    some run does not have is a failure, and no gap.
    """
    if len(seen) < WITNESSES and not must_choose:
        return None
    gaps = [np.count_nonzero(layout.undefined) if layout.has_gaps else 0 for layout in seen]
    seen = [layout for layout, own in zip(seen, gaps, strict=True) if own == min(gaps)]
    if len(seen) == 1 < len(gaps) and not min(gaps):
        return seen[0]
    support = [sum(fits(layout, other) for other in seen) for layout in seen]
    largest = max(range(len(seen)), key=lambda at: (seen[at].size, support[at]))
    if support[largest] > 1:
        return seen[largest]
    if len(seen) < 2 * WITNESSES:
        return seen[largest] if must_choose else None
    return seen[int(np.argmax(support))] if max(support) > WITNESSES else seen[largest]


def rearranged(runs: Evaluations, layout: OutputLayout) -> Evaluations:
    """The runs in another layout of their model. Raises `Misfit` if they do not fit it."""
    if runs.values is None or runs.layout is None or runs.layout == layout:
        return replace(runs, layout=layout)
    rows = np.empty((runs.done, layout.size))
    layout.fill(runs.layout.parts(runs.layout.opened(runs.values.T)), rows)
    layout.close(rows)
    rows[list(runs.failures)] = np.nan
    if runs.layout.has_gaps and (reason := not_finite(layout.parts(np.delete(rows, list(runs.failures), axis=0)[:1]))):
        raise NotFinite(reason)
    return replace(runs, values=rows.T, layout=layout)


class Layouts:
    """`own` has the layout of each model that is known, and `run` the one in which all outputs are delivered.

    `conversions` give the run's outputs from those of a model that has another order, other units, or more of them.
    The models `by_hand` go by the names that any model declares.
    """

    def __init__(self, models: Sequence[Model]) -> None:
        self.models = models
        self.own: dict[int, OutputLayout] = {}
        self.run: OutputLayout | None = None
        self.conversions: dict[int, Conversion] = {}
        self.notices: list[str] = []
        self.matched: set[int] = set()
        self.by_hand: set[int] = set()
        self._reference = -1

    @property
    def declared(self) -> Sequence[str] | None:
        return next((model.outputs for model in reversed(self.models) if model.outputs), None)

    def adopt(self, model: int, stored: OutputLayout) -> None:
        """Fresh outputs have to fit those in the store."""
        described = self.models[model]
        try:
            if model not in self.own:
                self.own[model] = stored.declared_as(self.declared if model in self.by_hand else described.outputs)
            if self.own[model].size != stored.size:
                raise Misfit(f"they have {stored.size} values each, and this run's have {self.own[model].size}")
        except Misfit as misfit:
            failure = Failure(described.name, (), f"its stored runs do not fit: {misfit}")
            raise OutputShapeError(failure, "If its outputs have changed, give it a new version=.") from None

    def match(self, reference: int) -> None:
        """Match the models that are known with the run's layout. If there is none yet, it is that of `reference`."""
        if self.run is None and reference in self.own:
            self.run, self._reference = self._under_declared_names(reference), reference
            if self.run.size > MOST_OUTPUTS:
                problem = f"it returns {self.run.size:,} values, and the limit is {MOST_OUTPUTS:,}"
                remedy = "Return the part of the field that matters, or map it onto a coarser mesh."
                raise OutputShapeError(Failure(self.models[reference].name, (), problem), remedy)
        for model in sorted(self.own.keys() - self.matched) if self.run else ():
            conversion = self._conversion(model)
            self._take_labels(model, conversion)
            if conversion.positions is not None or conversion.line is not None:
                self.conversions[model] = conversion
            elif model > self._reference and self.own[model].named and not self.declared:
                self.run, self._reference = self.own[model], model  # a finer model may know the names
            self.matched.add(model)

    def _take_labels(self, model: int, conversion: Conversion) -> None:
        """The gaps are the finest model's, and so are the units, unless its outputs are converted."""
        assert self.run is not None
        own, pairs = self.own[model], self.run.paired_with(self.own[model], conversion.positions)
        for output, given in pairs:
            if (
                output.unit
                and given.unit
                and output.unit.name != given.unit.name
                and not (output.unit.base and given.unit.base)
            ):
                self.notices.append(
                    f"model '{self.models[model].name}' gives {output.name!r} in the unit {given.unit.name!r}, and "
                    f"another in {output.unit.name!r}. These are only names, so nothing is converted; use one unit"
                )
        if model >= max(self.matched, default=0) and (own.has_gaps or self.run.has_gaps):
            self.run = self.run.without(
                own.undefined[slice(None) if conversion.positions is None else conversion.positions]
            )
        if (
            model >= max(self.matched, default=0)
            and conversion.line is None
            and any(a.unit != b.unit for a, b in pairs)
        ):
            self.run = replace(
                self.run,
                outputs=tuple(
                    replace(one, unit=given.unit) for one, (_, given) in zip(self.run.outputs, pairs, strict=True)
                ),
            )

    def _under_declared_names(self, model: int) -> OutputLayout:
        own, names = self.own[model], self.declared
        if names is None:
            return own
        try:
            if set(names) <= set(own.names) and own.named:
                by_name = {part.name: part for part in own.parts(own.opened(np.broadcast_to(0.0, (1, own.size))))}
                return OutputLayout.of([by_name[name] for name in names])
            if own.labelled and self.models[model].outputs is None:
                raise Misfit(f"it returns {listing(own.names)}")
            return replace(own, labelled=False).declared_as(names)
        except Misfit as misfit:
            problem = f"{misfit}, while another model has outputs={list(names)}"
            raise OutputShapeError(Failure(self.models[model].name, (), problem), _SAME_OUTPUTS) from None

    def _conversion(self, model: int) -> Conversion:
        assert self.run is not None
        own = self.own[model]
        try:
            return self.run.conversion_from(own, renamed=self.models[model].outputs is not None and bool(self.declared))
        except Misfit as misfit:
            problem = f"beside the outputs of model '{self.models[self._reference].name}', {misfit}"
            has_fields = any(output.is_field for output in (*own.outputs, *self.run.outputs))
            remedy = _ONE_MESH if has_fields and "missing" not in problem and "unit" not in problem else _SAME_OUTPUTS
            raise OutputShapeError(Failure(self.models[model].name, (), problem), remedy) from None

    def declared_mean(self, model: int) -> Floats:
        """A model's `mean=` in the run's order."""
        described, own = self.models[model], self.own.get(model, self.run)
        assert own is not None
        if not is_labelled(described.mean) and np.size(np.array(described.mean, dtype=object)) == 1 < own.size:
            raise ValueError(
                f"model '{described.name}' has {own.size} outputs but 1 declared mean; give one mean per output"
            )
        if is_labelled(described.mean) and not own.named:
            assert self.run is not None
            return self.run.matched(f"the mean of model '{described.name}'", described.mean)
        means = own.matched(f"the mean of model '{described.name}'", described.mean, missing=np.nan)
        means = self.conversions.get(model, Conversion())(np.where(own.undefined, 0, means)[:, None])[:, 0]
        if np.isnan(means).any():
            assert self.run is not None
            lacking = self.run.output_at(int(np.argmax(np.isnan(means)))).name
            raise ValueError(f"the mean of model '{described.name}' lacks {lacking!r}; give one mean per output")
        return means


_SAME_OUTPUTS = "Every model must return the same outputs, under the same names."
_ONE_MESH = (
    "Every model must return the same number of outputs. If the models have different meshes, map them onto one: let "
    "each interpolate its result to the same points, with np.interp or the solver's own probes."
)
