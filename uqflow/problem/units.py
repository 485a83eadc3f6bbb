"""The unit of a quantity from pint, astropy or unyt, or from an xarray attribute. None of those is imported."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from .. import schema
from .._util.checks import is_quantity
from .._util.json import saved_as
from .axes import is_pandas, is_xarray
from .misfit import Misfit


@saved_as(schema.UnitForm)
@dataclass(frozen=True)
class Unit:
    """A value v in it is `scale` v + `offset` in the `base` unit. Of a unit that is only a name, there is none."""

    name: str
    base: str = ""
    scale: float = 1.0
    offset: float = 0.0

    def line_from(self, other: Unit | None, title: str) -> tuple[float, float]:
        """The factor and the offset that take values in the other unit to this one. Bare numbers stay as they are."""
        if other is None or (other.name == self.name and not (self.base and other.base)):
            return 1.0, 0.0
        if not self.base or self.base != other.base:
            raise Misfit(f"{title} is in the unit {other.name!r} instead of {self.name!r}")
        return other.scale / self.scale, (other.offset - self.offset) / self.scale


def split(data: Any) -> tuple[Any, Unit | None]:
    """The bare numbers, and their unit. A list of quantities takes that of its first."""
    if isinstance(data, list | tuple):
        return _of_list(data) if has_unit(data) or has_unit(data[-1:]) else (data, None)
    if is_xarray(data):
        if is_quantity(inner := getattr(data, "data", None)):
            return split(inner)
        name = getattr(data, "attrs", {}).get("units")
        return data, Unit(name.strip()) if isinstance(name, str) and name.strip() else None
    if is_pandas(data) and hasattr(getattr(data, "dtype", None), "units"):
        return split(data.array.quantity)
    if not is_quantity(data):
        return data, None
    unit = data.unit if hasattr(type(data), "unit") else data.units
    return _bare(data), _described(data.__class__, unit, str(unit))


def has_unit(data: Any) -> bool:
    """Whether it is a quantity, or a list that begins with one."""
    return is_quantity(data[0] if isinstance(data, list | tuple) and data else data)


def _of_list(entries: Any) -> tuple[list[Any], Unit | None]:
    pairs = list(map(split, entries))
    unit = next(own for _, own in pairs if own)
    lines = [unit.line_from(own, "an entry of the output") for _, own in pairs]
    return [values * factor + offset for (values, _), (factor, offset) in zip(pairs, lines, strict=True)], unit


def _bare(quantity: Any) -> Any:
    return quantity.magnitude if hasattr(type(quantity), "magnitude") else quantity.value


@lru_cache(maxsize=256)
def _described(kind: Any, unit: Any, name: str) -> Unit:
    """A unit may call itself equal to one of another name."""
    ends = [kind(value, unit) for value in (0.0, 1.0)]
    to_base = next(method for method in ("to_base_units", "decompose", "in_mks") if hasattr(kind, method))
    zero, one = (getattr(end, to_base)() for end in ends)
    base = one.unit if hasattr(kind, "unit") else one.units
    short = format(unit, "~P") if to_base == "to_base_units" else name
    return Unit(short, str(base) or "1", float(_bare(one) - _bare(zero)), float(_bare(zero)))
