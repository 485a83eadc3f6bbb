"""How other inputs differ from those that a surrogate's runs were made for, and whether the runs reach them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.checks import listing
from .._util.formatting import figure
from .._util.types import Floats
from ..placement.densities import joins_otherwise, log_density_ratio
from ..problem import Inputs
from .over import Relevance
from .space import Space

_POINTS = 2**11
_UNLIKELY = 50.0
_REMEDY = "run Auto for these inputs on the same store, with a budget for new runs"
_DOUBT = "so the answer rests on extrapolation, and even its wider error bar may be too small"
_MOST_VALUES_LISTED = 6
_NOTABLE_SHARE, _FAR, _NOTABLE_IF_FAR = 0.05, 0.5, 0.002


@dataclass(frozen=True, eq=False)
class Change:
    """From the inputs of the `old` space to the `new` ones. The marginals of those with these `names` differ."""

    old: Space
    new: Inputs
    names: list[str]

    @cached_property
    def space(self) -> Space:
        return self.old.under(self.new)

    @cached_property
    def columns(self) -> list[int]:
        """Those that may have left the runs behind. A design has not, and other studies' runs may lie anywhere."""
        every = self.old.spans is not None or self._joined_otherwise
        return self._columns(
            [name for name in self.new.names if (every or name in self.names) and not self._chosen(name)]
        )

    def relevance(self, x: Floats, coordinates: Floats) -> Relevance:
        """That of runs at these inputs."""
        fixed = self._columns([name for name in self.names if self.new._is_fixed(name)])
        ratios = log_density_ratio(self.new, self.old.inputs, x, self.names)
        own = self.old.of_columns(fixed)
        distances = np.square(coordinates - self.space(self._sample[:1]))[:, own].sum(axis=1)
        ratios = None if ratios is None else ratios.clip(-_UNLIKELY, _UNLIKELY)
        changed = self.old.of_columns(self._columns(self.names))
        return Relevance(ratios, distances, len(fixed), changed, self.old.reach(coordinates, self.columns))

    def unreached(self, runs: Floats) -> Iterator[tuple[str, bool]]:
        """A warning for each input that the truth's `runs` do not reach, and whether they tell nothing of it at all."""
        x, usual = self.space.recoded(self._sample), self.old.draw(_POINTS, seed=0)
        now, before = self.old.outside(runs, x), self.old.outside(runs, usual)
        for (names, distances), (_, then) in zip(self.old.across(runs, x), self.old.across(runs, usual), strict=True):
            if _is_notable(distances, np.mean(then > 0) * (self.old.spans is None)):
                what = f"{listing(names)} depend on each other in the truth's runs, and leave that pattern"
                yield f"{what} in {np.mean(distances > 0):.1%} of cases, {_DOUBT}; {_REMEDY}", False
        for column in {*self.columns, *self._columns(self.names)} & set(range(runs.shape[1])):
            name, was_outside = self.new._columns[column], self.old.spans is None and column in self.columns
            if column >= now.shape[1]:
                yield (
                    f"the surrogate does not follow '{name}', one of so many inputs, and cannot say what it does",
                    True,
                )
            elif np.isinf(unknown := now[:, column]).any():
                value = self.new._decoded(self._sample[np.isinf(unknown)][:1])[name].tolist()[0]
                yield f"no run of the truth had '{name}' = {value!r}, so nothing tells what that does; " + _REMEDY, True
            elif _is_notable(now[:, column], np.mean(before[:, column] > 0) * was_outside):
                what = f"'{name}' lies outside the truth's runs ({values_text(runs[:, column])})"
                yield f"{what} in {np.mean(now[:, column] > 0):.1%} of cases, {_DOUBT}; {_REMEDY}", False

    @property
    def _joined_otherwise(self) -> bool:
        return joins_otherwise(self.new, self.old.inputs, ())

    @cached_property
    def _sample(self) -> Floats:
        return self.space.draw(_POINTS, seed=0)

    def _chosen(self, name: str) -> bool:
        return name in self.old.inputs._design and (name in self.new._design or self.new._is_fixed(name))

    def _columns(self, names: list[str]) -> list[int]:
        return [at for slot in self.new._layout.slots if slot.name in names for at in range(slot.start, slot.stop)]


def values_text(values: Floats) -> str:
    """Those that an input has in some runs."""
    distinct = np.unique(values)
    if len(distinct) <= _MOST_VALUES_LISTED:
        return "only " + ", ".join(map(figure, distinct))
    return f"{figure(distinct[0])} to {figure(distinct[-1])}"


def _is_notable(distances: Floats, usual_share: float) -> bool:
    outside, far = np.mean(distances > 0), np.mean(distances > _FAR)
    return bool(outside > usual_share + _NOTABLE_SHARE or far > _NOTABLE_IF_FAR)
