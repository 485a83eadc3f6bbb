"""Unlike problems for few runs of the truth, split before any tuning: `TUNING` set the factors, `HELD_OUT` is reported.

The named functions are the usual test functions of the surrogate literature. The others are drawn from families, most
of them after Genz (1984), with a cheap model of a given quality. The truth costs 1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import stats

import uqflow as uq
from studies.common import cached

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Problem:
    """`cheap` lists (function, cost), cheapest first. `noise` has a mean of zero, and is added to the truth."""

    name: str
    marginals: list
    truth: Function
    cheap: tuple[tuple[Function, float], ...] = ()
    smooth: bool = True
    noise: float = 0

    @cached_property
    def inputs(self) -> uq.Inputs:
        return uq.Inputs(self.marginals)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.truth(x) + self.noise * 2**0.5 * np.sin(1e5 * np.sin(1e4 * x.sum(axis=1)))

    @cached_property
    def hierarchy(self) -> uq.Hierarchy:
        listed = [*self.cheap, (self, 1)]
        models = [uq.Model(f, cost, name=f"model {k}", vectorized=True) for k, (f, cost) in enumerate(listed)]
        return uq.Hierarchy(models, self.inputs)

    def population(self, points: int = 2**18) -> np.ndarray:
        return self.inputs.transform(uq.Sobol().points(points, len(self.marginals), seed=2**40))

    def _on_eighths(self, function: Function) -> np.ndarray:
        """Its values on the eighths of a large net, a row for each."""
        return function(self.population(2**20 if len(self.marginals) <= 12 else 2**18)).reshape(8, -1)

    @cached_property
    def _reference(self) -> np.ndarray:
        return self._on_eighths(self.truth).mean(axis=1)

    @property
    def mean(self) -> float:
        return float(self._reference.mean())

    @cached_property
    def references(self) -> dict[str, list[float]]:
        """The mean, the std and the 95% quantile, each with the standard error of that reference itself."""

        def compute() -> dict[str, list[float]]:
            values, quantile = self._on_eighths(self), partial(np.quantile, q=0.95)
            return {
                "mean": [self.mean, stats.sem(self._reference)],
                "std": [values.std(), stats.sem(values.std(axis=1))],
                "quantile": [quantile(values), stats.sem(quantile(values, axis=1))],
            }

        return cached(self.key, compute)

    @cached_property
    def key(self) -> str:
        """Tells two draws of one family apart, also where both are mostly zero."""
        return f"{self.name}, {np.square(self(self.population(2**12))).mean():.8g}"


def box(*bounds: tuple[float, float]) -> list:
    return [stats.uniform(low, high - low) for low, high in bounds]


def cube(d: int) -> list:
    return [stats.uniform()] * d


def forrester(x, a=1, b=0, c=0):
    return a * (6 * x[:, 0] - 2) ** 2 * np.sin(12 * x[:, 0] - 4) + b * (x[:, 0] - 0.5) + c


def branin(x, shift=0):
    a, b = x.T + shift
    return (b - 5.1 / 4 / np.pi**2 * a**2 + 5 / np.pi * a - 6) ** 2 + 10 * (1 - 1 / 8 / np.pi) * np.cos(a) + 10


def currin(x):
    a, b = x.T
    ratio = (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)
    return (1 - np.exp(-0.5 / np.maximum(b, 1e-9))) * ratio


def blurred_currin(x):
    return np.mean([currin(x + np.array([a, b])) for a in (-0.05, 0.05) for b in (-0.05, 0.05)], axis=0)


def park(x):
    a, b, c, d = x.T
    return (np.sqrt(a**2 + (b + c**2) * d) - a) / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))


def rough_park(x):
    return (1 + np.sin(x[:, 0]) / 10) * park(x) - 2 * x[:, 0] + x[:, 1] ** 2 + x[:, 2] ** 2 + 0.5


def borehole(x, a=2 * np.pi, b=1):
    well, radius, upper, head, lower, base, length, conductivity = x.T
    log = np.log(radius / well)
    return a * upper * (head - base) / log / (b + 2 * length * upper / (log * well**2 * conductivity) + upper / lower)


def circuit(x):
    b1, b2, feedback, c1, c2, gain = x.T
    load = gain * (c2 + 9)
    total = load + feedback
    return ((12 * b2 / (b1 + b2) + 0.74) * load + 11.35 * feedback + 0.74 * feedback * load / c1) / total


def piston(x):
    mass, area, volume, spring, pressure, ambient, gas = x.T
    force, energy = pressure * area + 19.62 * mass - spring * volume / area, pressure * volume * ambient / gas
    final = area / 2 / spring * (np.sqrt(force**2 + 4 * spring * energy) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * energy / final**2))


def wing(x, power=0.758, paint=1):
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, coat = x.T
    cos = np.cos(np.radians(sweep))
    shape = (aspect / cos**2) ** 0.6 * pressure**0.006 * taper**0.04 * (100 * thickness / cos) ** -0.3
    return 0.036 * area**power * fuel**0.0035 * shape * (load * gross) ** 0.49 + paint * area * coat


def ishigami(x, a=7, b=0.1):
    return np.sin(x[:, 0]) * (1 + b * x[:, 2] ** 4) + a * np.sin(x[:, 1]) ** 2


def friedman(x):
    return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


def column(x, axial=1):
    width, depth, strength, moment, force = x.T
    return 1 - 4 * moment / (width * depth**2 * strength) - axial * (force / (width * depth * strength)) ** 2


def arm(x):
    return np.abs((x[:, 4:] * np.exp(1j * np.cumsum(x[:, :4], axis=1))).sum(axis=1))


def beam(x, cells):
    s = (np.arange(cells) + 0.5) / cells
    return np.mean((1 - s) ** 2 / (1 - x[:, 1:] * s) ** 3, axis=1) / x[:, 0]


def power(x, n, angle):
    return np.sqrt(2 * n + 1) * (np.cos(angle) * x[:, 0] ** n + np.sin(angle) * x[:, 1] ** n)


BOREHOLE = box(
    (0.05, 0.15), (100, 5e4), (63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12045)
)
CIRCUIT = box((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
PISTON = box((30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 11e4), (290, 296), (340, 360))
WING = box(
    (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08)
)
COLUMN = [*box((5, 15), (15, 25)), stats.lognorm(0.1, scale=5), stats.norm(2000, 400), stats.norm(500, 100)]

# Each maps standardized inputs z, unit weights w and offsets c to an output. The second entry says if it is smooth.
FAMILIES = {
    "wave": (lambda z, w, c: np.cos(3 * c[0] + 1.3 * z @ w), True),
    "bump": (lambda z, w, c: np.exp(-np.square(z - c) @ w**2 / 2), True),
    "mild": (lambda z, w, c: z @ w + 0.2 * (z @ w[::-1]) ** 2 + 0.3 * np.sin(z + c) @ np.abs(w), True),
    "skewed": (lambda z, w, c: np.exp(0.5 * z @ w) + 0.1 * z[:, 0] * z[:, -1], True),
    "lognormal": (lambda z, w, c: np.exp(0.9 * z @ w), True),
    "saturating": (lambda z, w, c: np.tanh(np.exp(0.7 * z @ w) / 4), True),
    "squares": (lambda z, w, c: np.sqrt(1 + np.square(z - c) @ w**2), True),
    "peak": (lambda z, w, c: 1 / (1 + 8 * np.square(z - c) @ w**2), False),
    "tent": (lambda z, w, c: np.exp(-np.abs(z - c) @ w**2), False),
    "payoff": (lambda z, w, c: np.maximum(np.exp(0.3 * z @ w) - 1.05, 0), False),
    "step": (lambda z, w, c: (z @ w > c[0] / 2) + 0.3 * z @ w[::-1], False),
    "corner": (lambda z, w, c: (z[:, 0] < 0.7) * (z[:, -1] < 0.9) * np.exp(0.4 * z @ w), False),
    "event": (lambda z, w, c: 1.0 * (z @ w + 0.2 * z[:, 0] ** 2 > 0.8), False),
}


def drawn(family: str, d: int, marginal: str, cheap: str, seed: int, noise: float = 0) -> Problem:
    rng, (formula, smooth) = np.random.default_rng(seed), FAMILIES[family]
    weights = rng.normal(size=d) * np.arange(1.0, d + 1) ** -rng.choice([0, 0.7, 1.5])
    weights, offsets, other = weights / np.linalg.norm(weights), rng.uniform(-1, 1, d), rng.normal(size=d) / d**0.5
    distribution = {"uniform": stats.uniform(-(3**0.5), 12**0.5), "normal": stats.norm()}[marginal]

    def truth(z):
        return formula(z, weights, offsets)

    spread = truth(distribution.rvs((4096, d), random_state=rng)).std()

    def coarse(error):
        return lambda z: (
            (1 + error) * formula(z, weights + error * other, offsets) + error * spread * np.sin(z @ other[::-1] + 1)
        )

    models = {
        "none": (),
        "exact": ((coarse(0.002), 0.05),),
        "good": ((coarse(0.1), 0.02),),
        "ladder": ((coarse(0.3), 1 / 256), (coarse(0.08), 1 / 32), (coarse(0.02), 1 / 6)),
        "poor": ((coarse(0.6), 0.1),),
        "useless": ((lambda z: np.sin(2 * z @ other) + z[:, 0] ** 2, 0.1),),
        "misleading": ((lambda z: np.where(z @ other < 1, truth(z), truth(z) - 2 * spread * (z @ other - 1)), 0.02),),
    }[cheap]
    name = f"{'noisy ' * bool(noise)}{family}, {d} {marginal}, {cheap}"
    return Problem(
        name, [distribution] * d, truth, models, smooth and not noise and cheap != "misleading", noise * spread
    )


def _family_members(listed: str, first_seed: int) -> list[Problem]:
    rows = [row.split() for row in listed.split(";")]
    return [
        drawn(family, int(d), marginal, cheap, first_seed + k, *map(float, noise))
        for k, (family, d, marginal, cheap, *noise) in enumerate(rows)
    ]


TUNING = [
    Problem("Forrester", cube(1), forrester, ((partial(forrester, a=0.5, b=10, c=-5), 0.1),)),
    Problem("Currin", cube(2), currin, ((blurred_currin, 0.1),)),
    Problem("borehole", BOREHOLE, borehole, ((partial(borehole, a=5, b=1.5), 0.05),)),
    Problem("circuit", CIRCUIT, circuit),
    Problem("Ishigami", box(*[(-np.pi, np.pi)] * 3), ishigami, ((partial(ishigami, a=6, b=0.05), 0.05),)),
    Problem("short column", COLUMN, column, ((partial(column, axial=0), 0.05),)),
    Problem(
        "tunable",
        box((-1, 1), (-1, 1)),
        partial(power, n=5, angle=np.pi / 2),
        ((partial(power, n=1, angle=np.pi / 6), 0.01), (partial(power, n=3, angle=np.pi / 3), 0.1)),
    ),
    *_family_members(
        "wave 4 uniform good; wave 20 normal ladder; bump 3 normal none; bump 10 uniform poor; mild 50 normal useless;"
        "mild 8 normal misleading; mild 100 uniform good; skewed 10 normal none; skewed 30 normal exact;"
        "lognormal 5 normal useless; saturating 4 normal none; squares 12 normal none; peak 2 uniform good;"
        "peak 6 uniform none; tent 5 uniform ladder; payoff 16 normal ladder; payoff 3 normal none;"
        "step 2 uniform none; step 8 normal good; corner 4 uniform useless; event 3 normal exact;"
        "mild 5 uniform good 0.2; wave 2 uniform none 0.05; tent 40 uniform none",
        first_seed=100,
    ),
]

HELD_OUT = [
    Problem("Branin", box((-5, 10), (0, 15)), branin, ((partial(branin, shift=-0.7), 0.1),)),
    Problem("Park", cube(4), park, ((rough_park, 0.05),)),
    Problem("piston", PISTON, piston),
    Problem("wing weight", WING, wing, ((partial(wing, power=0.9, paint=0), 0.02),)),
    Problem("Friedman", cube(10), friedman),
    Problem("robot arm", box(*[(0, 2 * np.pi)] * 4, *[(0, 1)] * 4), arm, smooth=False),
    Problem(
        "tapered beam",
        [stats.lognorm(0.2), stats.uniform(0, 0.6)],
        partial(beam, cells=32),
        ((partial(beam, cells=2), 1 / 16), (partial(beam, cells=8), 1 / 4)),
    ),
    *_family_members(
        "wave 1 normal none; wave 7 normal poor; wave 60 uniform exact; bump 2 uniform misleading;"
        "bump 6 normal ladder; mild 3 uniform useless; mild 25 normal none; skewed 10 normal good;"
        "skewed 4 uniform ladder; skewed 100 normal none; lognormal 8 normal none; saturating 6 normal good;"
        "squares 5 uniform exact; peak 3 normal none; peak 10 uniform good; tent 1 uniform none;"
        "tent 8 normal poor; payoff 6 normal good; payoff 30 normal useless; step 4 uniform ladder;"
        "step 15 uniform misleading; corner 2 normal none; event 5 uniform none; skewed 6 normal none 0.1;"
        "bump 4 uniform good 0.3",
        first_seed=1200,
    ),
]
