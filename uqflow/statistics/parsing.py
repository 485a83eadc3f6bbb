"""Statistics as users give them: by name, and several at once."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .base import Statistic
from .moments import Covariance, Kurtosis, Mean, MeanPlusStd, Skewness, Std, Variance
from .probability import Probability
from .quantile import CVaR, Quantile

StatisticsLike = Statistic | str | Sequence[Statistic | str]

_NAMED: dict[str, Statistic] = {
    one.name: one for one in (Mean(), Variance(), Std(), Skewness(), Kurtosis(), Covariance())
}
_NAMED["median"] = Quantile(0.5)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
CHOICES = (
    "'mean', 'variance', 'std', 'median', 'skewness', 'kurtosis', 'covariance' or, with any numbers, 'mean+3std', "
    "'P(>4)', 'P(<4)', 'P(1<y<4)', 'quantile(0.95)', 'quantile(0.05,0.5,0.95)', 'cvar(0.95)' or "
    "'cvar(0.05,lower)'"
)


def as_statistics(given: object) -> tuple[Statistic, ...]:
    if not isinstance(given, list | tuple):
        return (as_statistic(given),)
    if not given:
        raise ValueError("statistic is an empty list; give at least one, or leave it out for the mean")
    return tuple(map(as_statistic, given))


def from_name(name: str) -> Statistic | None:
    """The statistic that a saved answer is named after, if the name tells all."""
    if match := re.fullmatch(r"(.*)% (quantile|CVaR|lower CVaR)s?", name):
        p = [float(number) / 100 for number in match[1].split("%, ")]
        levels, tail = p if len(p) > 1 else p[0], "lower" if "lower" in match[2] else "upper"
        return Quantile(levels) if match[2] == "quantile" else CVaR(levels, tail)
    try:
        if name.startswith("probability "):
            sides = (side.partition(" ") for side in name.removeprefix("probability ").split(" and "))
            return Probability(**{side: list(map(float, numbers.split(", "))) for side, _, numbers in sides})
        return as_statistic(name)
    except (ValueError, TypeError):
        return None


def as_statistic(statistic: object) -> Statistic:
    if isinstance(statistic, Statistic):
        return statistic
    if isinstance(statistic, type) and issubclass(statistic, Statistic):
        written = "uq." * statistic.__module__.startswith("uqflow.") + statistic.__name__
        raise TypeError(f"statistic is the class {statistic.__name__}; call it, as in {written}(...)")
    if not isinstance(statistic, str):
        raise TypeError(f"statistic must be an object such as uq.Mean(), or {CHOICES}; got {statistic!r}")
    text = statistic.lower().replace(" ", "")
    if text in _NAMED:
        return _NAMED[text]
    if match := re.fullmatch(rf"mean([+-])({_NUMBER})?\*?std", text):
        return MeanPlusStd(float(match[1] + (match[2] or "1")))
    if match := re.fullmatch(rf"p(?:robability)?\(?y?(>|<|above=?|below=?)([+-]?{_NUMBER})\)?", text):
        return Probability(**{"above" if match[1][0] in ">a" else "below": float(match[2])})
    if match := re.fullmatch(rf"p(?:robability)?\(([+-]?{_NUMBER})<y<([+-]?{_NUMBER})\)", text):
        return Probability(above=float(match[1]), below=float(match[2]))
    if match := re.fullmatch(
        rf"cvar[(:=]?\[?({_NUMBER}(?:,{_NUMBER})*)\]?,(?:tail=)?['\"]?(upper|lower)['\"]?\)?", text
    ):
        probabilities = [float(number) for number in match[1].split(",")]
        return CVaR(probabilities if "," in match[1] else probabilities[0], match[2])
    if match := re.fullmatch(rf"(quantile|cvar)s?[(:=]?\[?({_NUMBER}(?:,{_NUMBER})*)\]?\)?", text):
        probabilities = [float(number) for number in match[2].split(",")]
        return (Quantile if match[1] == "quantile" else CVaR)(probabilities if "," in text else probabilities[0])
    raise ValueError(f"unknown statistic {statistic!r}; choose {CHOICES}")
