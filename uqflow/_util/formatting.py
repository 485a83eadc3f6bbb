"""Numbers as people read them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

_TIME_UNITS = ((365 * 86400, "years"), (86400, "days"), (3600, "hours"), (60, "minutes"))


def to_precision(value: float, error: float) -> str:
    """`value`, to the second digit of its error."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.{12 if error == 0 else 6}g}"
    last = math.floor(math.log10(error)) - 1
    first = max(math.floor(math.log10(abs(value))) if value else last, last + 1)
    last = max(last, first - 16)
    if -5 < first < 12 and last <= 0:
        return f"{value:z.{-last}f}"
    if 0 <= first < 6 and error < 1e5:
        return f"{round(value, -last):z.0f}"
    return f"{value:z.{first - last}e}"


def error_text(error: float) -> str:
    return to_precision(error, error) if 1e-4 <= error < 1e5 else f"{error:.1e}" if error else "0"


def with_error(value: float, error: float) -> str:
    return f"{to_precision(value, error)} ± {error_text(error)}"


def interval_text(low: float, high: float, error: float) -> str:
    return f"[{to_precision(low, error)}, {to_precision(high, error)}]"


def amount(value: float) -> str:
    """A cost or a ratio, to about three digits."""
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"


def rough(value: float) -> str:
    """A prediction, whose digits beyond the third mean nothing."""
    return amount(float(f"{value:.3g}")) if value < 1e9 else f"{value:.2g}"


def count(value: float) -> str:
    return f"{value:,.0f}" if value < 1e9 else f"{value:.2g}"


def short_count(value: float) -> str:
    """A count in at most four characters, such as 320, 4.1k or 12M."""
    for size, suffix in ((1, ""), (1e3, "k"), (1e6, "M"), (1e9, "G"), (1e12, "T")):
        if value < 999.5 * size:
            return f"{value / size:.{1 if suffix and value < 9.95 * size else 0}f}{suffix}"
    return f"{value:.0e}"


def duration(seconds: float) -> str:
    for size, name in _TIME_UNITS:
        if seconds >= 2 * size:
            return f"{amount(seconds / size)} {name}"
    return f"{seconds:.1f} s" if seconds >= 0.1 else f"{seconds:.2g} s"


def figure(value: float) -> str:
    """A value whose error is not shown beside it, to four digits."""
    return f"{value:z.4g}" if abs(value) < 1e4 or abs(value) >= 1e6 else f"{value:.0f}"


def figures(values: Sequence[float]) -> list[str]:
    """Values that stand together, with enough digits to tell the first from the last."""
    gap, size = abs(values[-1] - values[0]), max(map(abs, values))
    if 0 < gap < size / 100:
        return [to_precision(value, gap / 10) for value in values]
    return [figure(value) for value in values]


def span_text(values: Any) -> str:
    known = values[values == values]  # all but NaN
    if not len(known):
        return "unknown"
    return "from {} to {}".format(*figures([known.min(), known.max()]))
