"""The axes of a field: reading them from pandas and xarray, which are never imported, and matching two of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from .. import schema
from .._util.json import saved_as
from .._util.types import Integers
from .misfit import Misfit

# Coordinates that went through single precision are still the same.
_COORDINATE_TOLERANCE = 1e-6
LEVELS = "levels"


@saved_as(schema.CoordinateForm)
@dataclass(frozen=True, eq=False)
class Coordinate:
    """It may have a `name`, and either numeric `coordinates` or text `labels`.

    `kind` says what those stand for: "integer", "datetime" with any time zone, "date", "timedelta" in seconds, "period"
    with its frequency, or "calendar" with its name. One that lies on several dimensions has their names in `dims`.
    """

    name: str = ""
    coordinates: Any = None
    labels: tuple[str, ...] = ()
    kind: str = ""
    dims: tuple[str, ...] = ()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Coordinate) or (self.name, self.labels) != (other.name, other.labels):
            return False
        both = self.coordinates is not None and other.coordinates is not None
        return np.array_equal(self.coordinates, other.coordinates, equal_nan=both)

    def __hash__(self) -> int:
        return hash((self.name, self.labels))

    @property
    def places(self) -> Any:
        return np.array(self.labels) if self.labels else self.coordinates


@saved_as(schema.AxisForm)
@dataclass(frozen=True, eq=False)
class Axis(Coordinate):
    """One dimension of a field, with any `others` that begin on it. They are its levels if its kind is `LEVELS`."""

    others: tuple[Coordinate, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Axis) and super().__eq__(other) and self.others == other.others

    __hash__ = Coordinate.__hash__

    def positions_in(self, other: Axis, title: str) -> Integers | None:
        """Where each of this axis's places lies on another of the same length; `None` if in the same place."""
        if self.places is None or other.places is None:
            return _positions([(own.places, given.places) for own, given in self._fixed_beside(other)])[1]
        own, given = self.places, other.places
        if self.kind != other.kind and self.labels != other.labels and self._is_zoned and other._is_zoned:
            own, given = (
                np.array([datetime.fromisoformat(text).astimezone(UTC).isoformat() for text in one.labels])
                for one in (self, other)
            )
        is_alike, positions = _positions([(own, given)])
        if not is_alike:
            along = f" along {self.name!r}" * bool(self.name)
            raise Misfit(f"{title} lies at {_span(other.places)}{along} instead of {_span(self.places)}")
        return positions

    def moved_in(self, other: Axis) -> list[str]:
        """The further coordinates that have other values there, if nothing else tells which place is which."""
        if self.places is not None or self.others == other.others or self._fixed_beside(other):
            return []
        return [own.name for own, _ in self._shared_with(other)]

    @property
    def _is_zoned(self) -> bool:
        return self.kind.startswith("datetime ")

    def _shared_with(self, other: Axis) -> list[tuple[Coordinate, Coordinate]]:
        given = {one.name: one for one in other.others if not one.dims}
        return [(own, given[own.name]) for own in self.others if own.name in given and not own.dims]

    def _fixed_beside(self, other: Axis) -> list[tuple[Coordinate, Coordinate]]:
        """The further coordinates that both have, with the same values in some order. Others may move."""
        pairs = self._shared_with(other)
        return [(own, given) for own, given in pairs if _positions([(own.places, given.places)])[0]]


def _positions(pairs: Sequence[tuple[Any, Any]]) -> tuple[bool, Integers | None]:
    """Whether these coordinates give the same places on both sides, and where the first's lie if not in their order."""
    if all(_same_places(*pair) for pair in pairs):
        return True, None
    if any(own.dtype.kind != given.dtype.kind or own.shape != given.shape for own, given in pairs):
        return False, None
    own_order, given_order = (np.lexsort([_ranks(pair[side]) for pair in pairs]) for side in (0, 1))
    if not all(_same_places(own[own_order], given[given_order]) for own, given in pairs):
        return False, None
    positions = np.empty(len(own_order), dtype=np.int64)
    positions[own_order] = given_order
    return True, positions


def _ranks(places: Any) -> Any:
    """Places that differ only by rounding have one rank."""
    if places.dtype.kind == "U":
        return places
    order, ranks = np.argsort(places), np.zeros(len(places), dtype=np.int64)
    ranks[order[1:]] = np.cumsum(np.diff(places[order]) > _tolerance(places))
    return ranks


def _tolerance(places: Any) -> float:
    """Far from zero, as with clock times, it must still tell one place from the next."""
    return float(min(_COORDINATE_TOLERANCE * np.abs(places).max(), 0.01 * np.ptp(places) / len(places)))


def _same_places(own: Any, given: Any) -> bool:
    if np.array_equal(own, given):
        return True
    if "U" in (own.dtype.kind, given.dtype.kind) or own.shape != given.shape:
        return False
    return bool(np.abs(own - given).max() <= _tolerance(own))


def _span(places: Any) -> str:
    return np.array2string(places, threshold=6, edgeitems=2, separator=", ", max_line_width=10**6)


# Reading.


def is_pandas(data: Any) -> bool:
    return hasattr(type(data), "iloc")


def is_xarray(data: Any) -> bool:
    return hasattr(type(data), "isel")


def indices_of(data: Any) -> list[tuple[Any, Any]]:
    """The name and the index of each dimension of a pandas or xarray object."""
    if is_pandas(data):
        return [(index.name, index) for index in data.axes]
    if is_xarray(data):
        return [(name, data.indexes.get(name)) for name in data.dims]
    return []


def axes_of(data: Any, indices: Sequence[tuple[Any, Any]]) -> tuple[Axis, ...]:
    """Those of these of its dimensions."""
    axes = [_axis(*index) for index in indices]
    names = [name for name, _ in indices]
    for name, coordinate in data.coords.items() if is_xarray(data) else ():
        dims = coordinate.dims
        if dims and name not in data.indexes and set(dims) <= set(names):
            at, is_number = names.index(dims[0]), coordinate.dtype.kind in "biuf"
            if len(dims) == 1 and axes[at].kind != LEVELS:
                other = _coordinate(name, coordinate.to_index())
            elif is_number and axes[at].kind != LEVELS:
                other = Coordinate(str(name), np.array(coordinate, dtype=float), dims=tuple(map(str, dims)))
            else:
                continue
            axes[at] = replace(axes[at], others=(*axes[at].others, other))
    return tuple(axes)


def is_shuffled_count(index: Any) -> bool:
    return index is not None and not index.is_monotonic_increasing and _is_count(index)


def holds_names(index: Any) -> bool:
    """Whether its entries call different things by their names, rather than place one thing in time or space."""
    if index.nlevels > 1:
        return all(holds_names(index.get_level_values(level)) for level in range(index.nlevels))
    return _is_text(index) and not _kind(index)


def labels_of(index: Any) -> tuple[str, ...]:
    return tuple(".".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in index)


def _is_text(index: Any) -> bool:
    return index.dtype.kind in "OUST" and index.inferred_type not in ("integer", "floating", "mixed-integer-float")


def _is_count(index: Any) -> bool:
    """Whether an index only numbers its entries from zero, in whatever order."""
    if index is None or index.name is not None or index.dtype.kind not in "iu":
        return False
    return bool(np.array_equal(np.sort(np.asarray(index)), np.arange(len(index))))


def _kind(index: Any) -> str:
    first = index[0] if len(index) else None
    if index.dtype.kind == "m":
        return "timedelta"
    if index.dtype.kind == "M" or isinstance(first, datetime):
        zone = getattr(first, "tzinfo", None)
        return "datetime" + f" {zone}" * (zone is not None)
    if hasattr(first, "calendar"):
        return f"calendar {first.calendar}"  # type: ignore[union-attr]
    if hasattr(first, "freqstr"):
        return f"period {first.freqstr}"  # type: ignore[union-attr]
    return "date" * isinstance(first, date)


def _axis(name: Any, index: Any) -> Axis:
    if index is None or _is_count(index):
        return Axis("" if name is None else str(name))
    if index.nlevels == 1:
        return Axis(**vars(_coordinate(name, index)))
    levels = (_coordinate(own, index.get_level_values(at)) for at, own in enumerate(index.names))
    return Axis("" if name is None else str(name), labels=labels_of(index), kind=LEVELS, others=tuple(levels))


def _coordinate(name: Any, index: Any) -> Coordinate:
    title, kind = "" if name is None else str(name), _kind(index)
    if kind == "timedelta":
        return Coordinate(title, np.array(index.total_seconds(), dtype=float), kind=kind)
    if kind or _is_text(index):
        return Coordinate(title, labels=labels_of(index), kind=kind)
    return Coordinate(title, np.array(index, dtype=float), kind="integer" * (index.dtype.kind in "iu"))
