"""Statistics given by name."""

from __future__ import annotations

import re

from .base import Mean, MeanPlusStd, Statistic, Std, Variance
from .events import Probability, Quantile

_NAMED = {"mean": Mean(), "variance": Variance(), "std": Std(), "median": Quantile(0.5)}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
CHOICES = "'mean', 'variance', 'std', 'median' or, with any number, 'mean+3std', 'P(>4)', 'P(<4)' or 'quantile(0.95)'"


def as_statistic(statistic: object) -> Statistic:
    if isinstance(statistic, Statistic):
        return statistic
    if isinstance(statistic, type) and issubclass(statistic, Statistic):
        raise TypeError(f"statistic is the class {statistic.__name__}; call it, as in uq.{statistic.__name__}(...)")
    if not isinstance(statistic, str):
        raise TypeError(f"statistic must be an object such as uq.Mean(), or {CHOICES}; got {statistic!r}")
    text = statistic.lower().replace(" ", "")
    if text in _NAMED:
        return _NAMED[text]
    if match := re.fullmatch(rf"mean([+-])({_NUMBER})?\*?std", text):
        return MeanPlusStd(float(match[1] + (match[2] or "1")))
    if match := re.fullmatch(rf"p(?:robability)?\(?(>|<|above=?|below=?)([+-]?{_NUMBER})\)?", text):
        return Probability(**{"above" if match[1][0] in ">a" else "below": float(match[2])})
    if match := re.fullmatch(rf"quantile[(:=]?({_NUMBER})\)?", text):
        return Quantile(float(match[1]))
    raise ValueError(f"unknown statistic {statistic!r}; choose {CHOICES}")
