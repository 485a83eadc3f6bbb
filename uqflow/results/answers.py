"""The estimate of a statistic, in the shape of the outputs."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .. import schema
from .._util.formatting import count, error_text, span_text, with_error
from .._util.json import saved_as
from ..inference.estimate import Estimate, as_given
from ..problem.design import Design
from ..problem.outputs import OutputLayout
from ..reporting.outputs import MOST_LISTED, shape_of
from ..statistics import CVaR, Statistic
from ..statistics.parsing import from_name


@saved_as(schema.AnswerForm)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer(Estimate):
    """An `Estimate` of the statistic called `name`.

    The last axes of `value` are those of the outputs. For a list of probabilities a first axis has the `rows`, and a
    statistic `between_outputs` is a square matrix. `key` tells the statistic from any other.
    """

    name: str = ""
    rows: tuple[str, ...] = ()
    between_outputs: bool = False
    key: str = ""

    @classmethod
    def of(cls, statistic: Statistic, flat: Estimate, layout: OutputLayout) -> Self:
        """From an estimate whose last axis is that of the flat outputs."""
        between = statistic._between_outputs
        has_rows = np.ndim(flat.value) > 1 and not between
        shape = np.shape(flat.value) if between else np.shape(flat.value)[:-1] + shape_of(layout)
        rows = tuple(part.name for part in statistic._parts()) if has_rows else ()
        answer = cls.named(statistic.name, flat, np.shape(flat.value))._opened(layout)
        answer = answer._changed(lambda values: values.reshape(shape))
        return replace(
            answer, limits=flat.limits or statistic._range, rows=rows, between_outputs=between, key=key_of(statistic)
        )

    @classmethod
    def named(cls, name: str, flat: Estimate, shape: tuple[int, ...]) -> Self:
        answer = cls(flat.value, flat.stderr, flat.freedom, flat.bias, limits=flat.limits, mesh=flat.mesh, name=name)
        return answer._changed(lambda values: values.reshape(shape))

    def _opened(self, layout: OutputLayout) -> Self:
        """With NaN where the flat outputs of its last axis are undefined."""
        return replace(self, value=layout.opened(self.value)) if layout.has_gaps else self

    def _is_of(self, statistic: Statistic) -> bool:
        """The first release saved only names."""
        return self.key == key_of(statistic) if self.key else _is_ours(statistic) and self.name == statistic.name

    def _part(self, entries: slice, shape: tuple[int, ...]) -> Self:
        """For these of the flat outputs, which have this shape."""
        if self.between_outputs:
            return self._changed(lambda values: values[entries, entries])
        rows = (len(self.rows),) if self.rows else ()
        return self._changed(lambda values: values.reshape(*rows, -1)[..., entries].reshape(rows + shape))

    def _each_row(self) -> Iterator[Self]:
        """An answer of one value an output for each row. A matrix has none."""
        for index, name in enumerate(self.rows):
            yield replace(self._changed(lambda values, index=index: values[index]), name=name, rows=())
        if not (self.rows or self.between_outputs):
            yield self

    def _changed(self, change: Callable[..., Any]) -> Self:
        """With the same change to each of its arrays."""

        def changed(values: Any) -> Any:
            if np.shape(values) != np.shape(self.value):
                values = np.broadcast_to(values, np.shape(self.value))
            return as_given(change(np.asarray(values)))

        freedom = changed(self.freedom) if np.ndim(self.freedom) else as_given(self.freedom)
        bias = None if self.bias is None else changed(self.bias)
        mesh = self.mesh and self.mesh.changed(changed)
        return replace(
            self, value=changed(self.value), stderr=changed(self.stderr), freedom=freedom, bias=bias, mesh=mesh
        )

    def __repr__(self) -> str:
        if self.rows:
            return "\n".join(f"{row.name}: {row!r}" for row in self._each_row())
        values, errors = np.ravel(self.value), np.ravel(self.stderr)
        if len(values) <= 2 * MOST_LISTED:
            return ", ".join(map(with_error, values, errors))
        return f"{count(len(values))} values {span_text(values)}, with standard errors up to {error_text(errors.max())}"


@saved_as(schema.RequirementForm)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Requirement(Answer):
    """A constraint on one `output` or, without `at_most`, the objective."""

    output: str
    at_most: float | None

    @property
    def _statistic(self) -> Statistic | None:
        return from_name(self.name)


@saved_as(schema.AtDesignForm)
@dataclass(frozen=True, eq=False)
class AtDesign:
    """The answers of a study for one design."""

    design: Design
    statistics: tuple[Answer, ...]
    mean: Answer
    variance: Answer
    std: Answer

    def each(self, change: Callable[[Answer], Answer]) -> AtDesign:
        moments = map(change, (self.mean, self.variance, self.std))
        return AtDesign(self.design, tuple(map(change, self.statistics)), *moments)

    def unknown(self) -> AtDesign:
        return self.each(lambda answer: replace(answer._changed(lambda values: np.nan * values), bias=None, mesh=None))

    def as_headline(self) -> dict[str, Any]:
        """The fields of a result that has these answers."""
        first = self.statistics[0]
        fields = {name: getattr(first, name) for name in ("value", "stderr", "freedom", "bias", "limits", "mesh")}
        moments = {"mean": self.mean, "variance": self.variance, "std": self.std}
        return fields | moments | {"statistic": first.name, "statistics": self.statistics}


def key_of(statistic: Statistic) -> str:
    """A digest of its class and parameters. A user's class may be edited, so its key holds only in this process."""
    kind = type(statistic)
    digest = hashlib.blake2b((kind.__name__ if _is_ours(statistic) else str(id(kind))).encode(), digest_size=8)
    for name, parameter in sorted(getattr(statistic, "__dict__", {}).items()):
        if (
            name != "name"
            and not (name == "tail" and kind is CVaR and parameter == "upper")
            and not (name.startswith("_") and _is_ours(statistic))
        ):
            numbers = np.asarray(parameter) if _is_numeric(parameter) else None
            digest.update(f"{name}={repr(parameter) if numbers is None else numbers.shape}".encode())
            digest.update(b"" if numbers is None else numbers.astype(float).tobytes())
    return digest.hexdigest()


def _is_numeric(parameter: object) -> bool:
    try:
        return np.asarray(parameter).dtype.kind in "biuf"
    except (TypeError, ValueError):
        return False


def _is_ours(statistic: Statistic) -> bool:
    return type(statistic).__module__.startswith("uqflow.")
