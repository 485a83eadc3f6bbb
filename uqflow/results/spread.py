"""What the plots show of one output's distribution."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .. import schema
from .._util.json import saved_as
from .._util.types import Floats
from ..errors import UQWarning
from ..statistics import Quantile
from .answers import Answer

if TYPE_CHECKING:
    from .result import Result

_STEPS = 120
_BINS = [bins for bins in range(6, 41) if _STEPS % bins == 0]


@saved_as(schema.SpreadForm)
@dataclass(frozen=True, eq=False)
class Spread:
    """The 5% and 95% `quantiles` and, for a number, its distribution function at evenly spaced `thresholds`."""

    quantiles: Answer
    thresholds: Floats | None = None
    cdf: Answer | None = None

    @property
    def is_rough(self) -> bool:
        """Whether a quantile lies beyond what the runs resolve."""
        return not np.isfinite(self.quantiles.stderr).all()

    def error_band(self) -> tuple[Floats, Floats]:
        """The 95% intervals of the distribution function, widened where they must be so that neither end falls."""
        assert self.cdf is not None
        low, high = np.clip(self.cdf.interval(), 0, 1)
        return np.minimum.accumulate(low[::-1])[::-1], np.maximum.accumulate(high)

    def histogram(self) -> tuple[Floats, Floats]:
        """The density in each bin, and their edges. There are as many bins as the distribution function can resolve."""
        assert self.thresholds is not None and self.cdf is not None
        shares, errors = self.cdf.value, self.cdf.stderr
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            random_samples = (shares * (1 - shares) / errors**2)[(shares > 0.05) & (shares < 0.95)]
        # Rice's rule, for the number of random samples that would give these errors.
        wanted = 2 * np.cbrt(np.median(random_samples)) if len(random_samples) else 0
        step = _STEPS // max([_BINS[0], *(bins for bins in _BINS if bins <= wanted)])
        edges = self.thresholds[::step]
        return np.diff(shares[::step]) / np.diff(edges), edges


def spread_of(result: Result) -> Spread | None:
    """For a result of one output; `None` if it kept too little. What the runs do not resolve shows in the errors."""
    if result.distribution is None:
        return result.spreads.get(result.layout.names[0])
    with warnings.catch_warnings(action="ignore", category=UQWarning):
        if result.layout.size > 1:
            return Spread(result.estimate(Quantile([0.05, 0.95])))
        quantiles = result.estimate(Quantile([0.002, 0.05, 0.95, 0.998]))
        least, low, high, most = quantiles.value
        if high > low:  # a long tail must not squeeze the bulk into one bin
            least, most = max(least, low - 1.5 * (high - low)), min(most, high + 1.5 * (high - low))
        band = Answer.named("5% and 95% quantiles", quantiles._changed(lambda values: values[1:3]), (2,))
        margin = 0.001 * (most - least)  # a value that many runs share may be the least
        thresholds = np.linspace(least - margin, most + margin, _STEPS + 1)
        if not (np.diff(thresholds) > 0).all():
            return Spread(band)
        return Spread(band, thresholds, result.cdf(thresholds))
