"""The objective and the constraints, and the form in which a search sees them.

A probability is flat wherever it is zero or one. So, with the margin m(y) inside its event, a search takes

    P ≤ α          as          the (1 - α) quantile of m ≤ 0
    P as the objective          as          logit E expit(m/h), with h a small share of the spread of m
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._util.types import Floats
from ...statistics import Probability, Quantile, Statistic, of_sample

_SMOOTHING, _LEAST_TAIL = 0.05, 1e-9


@dataclass(frozen=True)
class Criterion:
    """A statistic of one `entry` of the flat outputs: a constraint if it has `at_most`, and else the objective.

    The objective times its `sign` is to be least.
    """

    entry: int
    output: str
    statistic: Statistic
    at_most: float | None = None
    sign: int = 1

    @property
    def is_probability(self) -> bool:
        return isinstance(self.statistic, Probability)

    @property
    def event(self) -> Statistic:
        """What decides it: for a limit on the chance of passing one threshold, the quantile that must not pass."""
        statistic = self.statistic
        if self.at_most is None or not isinstance(statistic, Probability) or len(statistic._sides) > 1:
            return statistic
        return Quantile(1 - self._tail if statistic.sign > 0 else self._tail)

    def tightened(self, margin: float) -> Criterion:
        """A constraint with a lower limit. A probability keeps at least half of its own."""
        assert self.at_most is not None
        return replace(self, at_most=self.at_most - (min(margin, self.at_most / 2) if self.is_probability else margin))

    def score(self, values: Floats, weights: Floats) -> Floats:
        """Of each row of `(sets, points)` values. Less is better, and a constraint holds up to zero."""
        if not self.is_probability:
            return self.sign * of_sample(self.statistic, values, weights) - (self.at_most or 0)
        margins = np.asarray(self.statistic._margin(values))
        if self.at_most is not None:
            return of_sample(Quantile(1 - self._tail), margins, weights)
        steps = margins / (_SMOOTHING * margins[0].std() + 1e-9 * np.abs(margins[0]).max() + 1e-300)
        inside, outside = (special.logsumexp(special.log_expit(side * steps), axis=1, b=weights) for side in (1, -1))
        return self.sign * (inside - outside)

    @property
    def _tail(self) -> float:
        return float(np.clip(self.at_most or 0, _LEAST_TAIL, 1 - _LEAST_TAIL))
