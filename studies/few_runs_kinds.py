"""The kinds of output that mislead a few runs, as randomized families: tails, skew, peaks, and mass at one value.

`suite` joins them to the problems of `few_runs_problems`. A draw other than 0 gives new members of every family.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from studies.few_runs_problems import HELD_OUT, TUNING, Function, Problem

MARGINALS = {"uniform": stats.uniform(-(3**0.5), 12**0.5), "normal": stats.norm()}


class Draw:
    """The random parts of one member: unit weights `w`, offsets `c`, and two more directions."""

    def __init__(self, d: int, marginal: str, seed: int) -> None:
        self.rng = rng = np.random.default_rng(seed)
        self.sample = MARGINALS[marginal].rvs((2**16, d), random_state=rng)
        self.w = _unit(rng.normal(size=d) * np.arange(1.0, d + 1) ** -rng.choice([0, 0.7]))
        self.c, self.other = rng.uniform(-0.7, 0.7, d), _unit(rng.normal(size=d))
        self.axis = np.eye(d)[rng.integers(d)] * rng.choice([-1, 1])
        self.diagonal = _unit(rng.choice([-1.0, 1.0], d) * (np.arange(d) < 4) + 0.3 * self.w)

    def past(self, direction: np.ndarray, share: float) -> Function:
        """How far a point lies beyond the plane that this share of the inputs pass."""
        limit = np.quantile(self.sample @ direction, 1 - share)
        return lambda z: z @ direction - limit


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def _body(z: np.ndarray, w: np.ndarray) -> np.ndarray:
    return z @ w + 0.1 * (z @ w[::-1]) ** 2 + 0.1 * np.sin(z[:, 0] + z[:, -1])


def _cliff(draw: Draw, direction: np.ndarray) -> Callable:
    past, slope = draw.past(direction, draw.rng.uniform(1 / 200, 1 / 100)), draw.rng.uniform(5, 20)
    return lambda z, w: _body(z, w) - slope * np.maximum(past(z), 0)


def _trip(draw: Draw, direction: np.ndarray) -> Callable:
    past, height = draw.past(direction, 1 / 100), draw.rng.uniform(2, 6)
    return lambda z, w: _body(z, w) + height * (past(z) > 0)


def _overflow(draw: Draw) -> Callable:
    limit = np.quantile(_body(draw.sample, draw.w), draw.rng.uniform(0.8, 0.97))
    return lambda z, w: np.maximum(_body(z, w) - limit, 0)


def _ackley(z: np.ndarray) -> np.ndarray:
    return -20 * np.exp(-0.6 * np.sqrt(np.mean(z**2, axis=1))) - np.exp(np.mean(np.cos(6 * z), axis=1))


# Each makes a function of standardized inputs z and weights w. The second entry says if it is smooth.
KINDS: dict[str, tuple[Callable[[Draw], Callable], bool]] = {
    "cliff": (lambda draw: _cliff(draw, draw.axis), False),
    "slant": (lambda draw: _cliff(draw, draw.diagonal), False),
    "buckle": (lambda draw: _cliff(draw, draw.w), False),
    "trip": (lambda draw: _trip(draw, draw.axis), False),
    "slanted-trip": (lambda draw: _trip(draw, draw.diagonal), False),
    "leaning": (lambda draw: lambda z, w: np.exp(0.3 * z @ w) + 0.05 * np.square(z) @ w**2, True),
    "ratio": (lambda draw: lambda z, w: (3 + 0.4 * z @ w) ** 2 / np.exp(0.25 * z @ draw.other), True),
    "ackley": (lambda draw: lambda z, w: _ackley(z * (1 + w) - draw.c / 3), False),
    "product": (lambda draw: lambda z, w: np.prod(1 / (1 + 2 * np.abs(w) * np.square(z - draw.c)), axis=1), False),
    "spike": (lambda draw: lambda z, w: np.exp(-1.5 * np.abs(z - draw.c) @ np.abs(w)), False),
    "overflow": (_overflow, False),
    "capped": (lambda draw: lambda z, w: np.minimum(_body(z, w), 0.6 + draw.c[0]), False),
    "count": (lambda draw: lambda z, w: np.floor(3 * np.exp(0.5 * z @ w)), False),
    "fraction": (lambda draw: lambda z, w: special.expit(2 + 2.5 * z @ w), True),
}


def member(kind: str, d: int, marginal: str, cheap: str, seed: int) -> Problem:
    """A cheap model that is `blind` lacks the truth's tail."""
    draw, (make, smooth) = Draw(d, marginal, seed), KINDS[kind]
    formula = make(draw)
    spread = formula(draw.sample, draw.w).std()

    def coarse(error: float, of: Callable = formula) -> Function:
        wave = 0 if kind in ("overflow", "capped", "count") else error * spread
        return lambda z: (1 + error) * of(z, draw.w + error * draw.other) + wave * np.sin(z @ draw.other[::-1] + 1)

    models = {
        "none": (),
        "good": ((coarse(0.1), 0.02),),
        "blind": ((coarse(0.05, _body), 0.02),),
        "ladder": ((coarse(0.3), 1 / 256), (coarse(0.08), 1 / 32), (coarse(0.02), 1 / 6)),
    }[cheap]
    marginals = [MARGINALS[marginal]] * d
    return Problem(f"{kind}, {d} {marginal}, {cheap}", marginals, lambda z: formula(z, draw.w), models, smooth)


_MEMBERS = {
    "tuning": "cliff 4 normal none; cliff 3 uniform blind; slant 4 normal none; buckle 6 normal blind;"
    "trip 5 normal none; slanted-trip 3 normal good; leaning 10 normal ladder; leaning 3 normal none;"
    "ratio 6 normal good; ackley 6 uniform none; product 6 uniform none; spike 4 normal good; spike 6 uniform none;"
    "overflow 2 normal good; overflow 5 normal none; capped 4 uniform none; count 3 normal none;"
    "fraction 5 normal none",
    "held-out": "cliff 3 normal good; cliff 6 normal none; slant 3 normal blind; buckle 4 normal none;"
    "trip 4 uniform none; slanted-trip 4 normal none; leaning 10 normal ladder; leaning 15 normal none;"
    "ratio 4 normal none; ackley 5 uniform good; product 4 normal none; spike 6 uniform none;"
    "overflow 3 normal none; overflow 4 uniform good; capped 6 normal good; count 5 uniform none;"
    "fraction 3 normal good",
}


def suite(part: str) -> list[Problem]:
    """The problems of the part "tuning" or "held-out"."""
    first = {"tuning": 300, "held-out": 1400}[part]
    rows = [row.split() for row in _MEMBERS[part].split(";")]
    kinds = [member(kind, int(d), marginal, cheap, first + k) for k, (kind, d, marginal, cheap) in enumerate(rows)]
    return [*(TUNING if part == "tuning" else HELD_OUT), *kinds]
