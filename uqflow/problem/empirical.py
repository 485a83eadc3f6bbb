"""An input that is distributed like a set of measurements."""

from __future__ import annotations

import hashlib
import os

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import refuse_unit
from .._util.types import Floats
from ..errors import warn_of
from ..tables.reading import read_table
from ..tables.samples import samples_of


class Empirical:
    """The distribution that takes each of `values` with the same probability, and no value between or beyond them.

    Parameters
    ----------
    values
        The measurements. One that occurs twice is twice as likely. The attribute `values` keeps them, sorted.

    Examples
    --------
    >>> import uqflow as uq
    >>> uq.Empirical([3.0, 1.0, 3.0, 7.0]).ppf([0.1, 0.5, 0.7, 0.9])
    array([1., 3., 3., 7.])
    """

    def __init__(self, values: ArrayLike) -> None:
        refuse_unit("the data of Empirical", values)
        if isinstance(values, str | os.PathLike):
            raise TypeError(f"Empirical takes numbers; for a file, write Empirical.from_table({values!r}, column)")
        try:
            if np.iscomplexobj(values) or np.asarray(values).dtype.kind in "mM":
                raise TypeError
            data: Floats = np.ma.asarray(values, dtype=float).filled(np.nan)
        except (TypeError, ValueError):
            raise TypeError(f"Empirical takes a list or an array of real numbers, got {repr(values)[:80]}") from None
        if data.ndim == 0 or not data.size or data.size != len(data):
            raise ValueError(f"Empirical takes one column of at least one measurement, got the shape {data.shape}")
        data = data.ravel()
        for index in np.flatnonzero(~np.isfinite(data))[:1]:
            raise ValueError(
                f"the measurement at index {index} is {'missing (NaN)' if np.isnan(data[index]) else 'infinite'}; "
                "correct it or remove it"
            )
        self.values = np.sort(data)
        self.values.flags.writeable = False

    @classmethod
    def from_table(
        cls,
        path: str | os.PathLike[str],
        column: str | int | None = None,
        *,
        sheet: str | None = None,
        decimal: str | None = None,
    ) -> Empirical:
        """The distribution of a column of a text table or a workbook, which is read now.

        `column` is a name, or a number counted from 1; a table with one column of numbers needs none. `sheet` and
        `decimal` ("." or ",") are needed only where the file leaves them in doubt.
        """
        by_name = isinstance(column, str)
        table = read_table(path, sheet=sheet, decimal=decimal, wanted=[str(column)] * by_name)
        if column is None and len(table.numeric) > 1:
            raise ValueError(
                f"{table.source} has several columns of numbers; name one of {table.listing(table.numeric)}"
            )
        samples = samples_of(table, table.numeric if column is None else [table.find(column)], by_name=by_name)
        warn_of(samples.warnings)
        return cls(samples.values)

    def ppf(self, q: ArrayLike) -> Floats:
        """The least value at which the distribution function reaches `q`; NaN outside [0, 1]."""
        levels, count = np.asarray(q, dtype=float), len(self.values)
        inside = (levels >= 0) & (levels <= 1)
        ranks = np.ceil(np.where(inside, levels, 0) * count).astype(np.int64)
        ranks -= (ranks - 1) / count >= levels  # the product may have been rounded up past a step
        return np.where(inside, self.values[np.maximum(ranks - 1, 0)], np.nan)[()]

    def cdf(self, x: ArrayLike) -> Floats:
        """The share of the values that are at most `x`."""
        return np.searchsorted(self.values, np.asarray(x, dtype=float), side="right") / len(self.values)

    def pmf(self, x: ArrayLike) -> Floats:
        """The share of the values that equal `x`."""
        return self.cdf(x) - np.searchsorted(self.values, np.asarray(x, dtype=float)) / len(self.values)

    def _digest(self) -> bytes:
        """For a store, whose few probes of a distribution would miss a change to one measurement."""
        return hashlib.blake2b((self.values + 0.0).astype("<f8").tobytes(), digest_size=16).digest()

    def __repr__(self) -> str:
        return f"Empirical({len(self.values)} values from {self.values[0]:g} to {self.values[-1]:g})"
