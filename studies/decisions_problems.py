"""Design problems whose answers a large net gives to far below any error that is measured.

Each has a "cost" to minimize, and a "load" whose chance of passing zero is limited. Most are the usual test problems of
reliability-based and robust design, with ranges and spreads of our own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from scipy import optimize, stats

import uqflow as uq
from studies.common import cached

N, LN, U, G = stats.norm, lambda s, m: stats.lognorm(s, scale=m), lambda a, b: stats.uniform(a, b - a), stats.gumbel_r


@dataclass(frozen=True)
class Problem:
    """With `cheap`, a model of a twentieth of the cost has every input and both outputs a few percent off."""

    name: str
    function: Callable[..., tuple]
    ranges: dict
    marginals: dict
    limit: float = 0.01
    objective: str = "mean+2std"
    cheap: bool = False
    points: int = 2**16

    def outputs(self, **inputs):
        return dict(zip(("cost", "load"), np.broadcast_arrays(*self.function(**inputs)), strict=True))

    def rough(self, **inputs):
        first = next(iter(self.marginals))
        wave = np.sin(2 * (inputs[first] - self.marginals[first].median()) / self.marginals[first].std())
        moved = self.outputs(
            **{name: value * (1 + 0.03 * (-1) ** at) for at, (name, value) in enumerate(inputs.items())}
        )
        return {name: value * (1.04 + 0.01 * wave) for name, value in moved.items()}

    @property
    def models(self) -> list[uq.Model]:
        options = {"vectorized": True, "keywords": True}
        cheap = [uq.Model(self.rough, 0.05, name="cheap", **options)] * self.cheap
        return [*cheap, uq.Model(self.outputs, 1, name="truth", **options)]

    def hierarchy(self, **fixed) -> uq.Hierarchy:
        variables = {name: uq.DesignVariable(*ends) for name, ends in self.ranges.items()}
        return uq.Hierarchy(self.models, uq.Inputs(variables | self.marginals | fixed))

    def design(self, shares) -> dict:
        return {name: float(a + u * (b - a)) for (name, (a, b)), u in zip(self.ranges.items(), shares, strict=True)}

    def sample(self, design: dict, points: int | None = None, **changed) -> dict:
        """The outputs on a large net."""
        marginals = self.marginals | changed
        x = uq.Inputs(marginals).transform(_net(points or self.points, len(marginals)))
        return self.outputs(**design, **dict(zip(marginals, x.T, strict=True)))

    @cached_property
    def optimum(self) -> float:
        """The least objective within the constraint."""

        def compute() -> float:
            @cache
            def both(*shares):
                found = self.sample(self.design(np.clip(shares, 0, 1)), self.points // 4)
                return statistic(self.objective, found["cost"]), np.quantile(found["load"], 1 - self.limit)

            starts = sorted(_net(256, len(self.ranges)), key=lambda u: (max(both(*u)[1], 0), both(*u)[0]))[:6]
            unit, spread = np.std([both(*u) for u in _net(256, len(self.ranges))], axis=0)
            options = {"method": "SLSQP", "bounds": [(0, 1)] * len(self.ranges), "options": {"eps": 1e-3, "ftol": 1e-9}}
            holds = {"type": "ineq", "fun": lambda u: -both(*u)[1] / spread}
            ends = [optimize.minimize(lambda u: both(*u)[0] / unit, u, constraints=holds, **options).x for u in starts]
            return min(both(*u)[0] for u in ends if both(*u)[1] < 1e-4 * spread)

        return cached(f"optimum of {self.name}", compute)


@cache
def _net(points, d):
    return uq.Sobol().points(points, d, seed=10**6)


def statistic(name: str, y: np.ndarray) -> float:
    of = {"mean": np.mean, "std": np.std, "mean+2std": lambda y: y.mean() + 2 * y.std()}
    of |= {"quantile(0.95)": partial(np.quantile, q=0.95), "P(>0)": lambda y: np.mean(y > 0)}
    return float(of[name](y))


def cantilever(w, t, x, y, strength, modulus):
    return w * t * (1 + 1e-9 * modulus), 600 * y / (w * t**2) + 600 * x / (w**2 * t) - strength


def column(b, h, force, moment, strength):
    return b * h * (1 + force / 2e4), 4 * moment / (b * h**2 * strength) + (force / (b * h * strength)) ** 2 - 1


def camel(a, b, u, v, w):
    x, y = a + u, b + v
    return 4 + (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2 + 0.3 * x + w, x + y * (1 + w) - 1


def stock(first, second, demand, other, price):
    short = np.maximum(demand - first, 0) + np.maximum(other - second, 0)
    return first + 1.3 * second + price * short, demand + other - first - second - 4


def damper(mass, tuning, damping, frequency, force, own):
    r, f = frequency, tuning
    top = (f**2 - r**2) ** 2 + (2 * damping * r * f) ** 2
    real = (1 - r**2) * (f**2 - r**2) - mass * f**2 * r**2 - 4 * own * damping * f * r**2
    imaginary = 2 * damping * r * f * (1 - r**2 - mass * r**2) + 2 * own * r * (f**2 - r**2)
    motion = force * np.sqrt(top / (real**2 + imaginary**2))
    return motion + 12 * mass, motion - 5


def ridge(a, b, c, u, v, w, z):
    return 5 + (a - 0.3 + u) ** 2 + 2 * (b - 0.6 * a + v) ** 2 + np.exp(c * w) - c, np.exp(u + z) * (
        c + 0.5
    ) + v - a - b - 1


TUNING = [
    Problem(
        "cantilever",
        cantilever,
        {"w": (1.5, 4), "t": (2, 5)},
        {"x": N(500, 100), "y": N(1000, 100), "strength": N(4e4, 2e3), "modulus": N(2.9e7, 1.45e6)},
        0.00135,
    ),
    Problem(
        "short column",
        column,
        {"b": (5, 15), "h": (15, 25)},
        {"force": N(500, 100), "moment": N(2000, 400), "strength": LN(0.1, 5)},
        0.006,
        cheap=True,
    ),
    Problem(
        "camel", camel, {"a": (-1.5, 1.5), "b": (-1, 1)}, {"u": N(0, 0.08), "v": N(0, 0.05), "w": U(-0.1, 0.1)}, 0.05
    ),
    Problem(
        "two stocks",
        stock,
        {"first": (5, 20), "second": (3, 15)},
        {"demand": LN(0.25, 10), "other": G(6, 1.2), "price": U(2, 4)},
        0.02,
        "mean",
        cheap=True,
    ),
    Problem(
        "mass damper",
        damper,
        {"mass": (0.03, 0.2), "tuning": (0.75, 1.05), "damping": (0.1, 0.35)},
        {"frequency": N(1, 0.06), "force": LN(0.1, 1), "own": U(0.02, 0.05)},
        0.02,
        "mean",
    ),
    Problem(
        "ridge",
        ridge,
        {"a": (0, 1.5), "b": (0, 1.5), "c": (0, 2)},
        {"u": N(0, 0.15), "v": N(0, 0.1), "w": U(0.3, 0.7), "z": G(0, 0.15)},
        cheap=True,
    ),
]


def truss(area, span, force, angle, strength, density):
    length = np.sqrt(1 + span**2)
    stress = force * length / (2 * area) * (np.cos(angle) + np.abs(np.sin(angle)) / span)
    return density * area * length, stress - strength


def tube(diameter, wall, force, modulus, length, strength):
    crushing = force / (np.pi * diameter * wall * strength)
    buckling = 8 * force * length**2 / (np.pi**3 * modulus * diameter * wall * (diameter**2 + wall**2))
    return 9.82 * diameter * wall * length / 250 + 2 * diameter, np.maximum(crushing, buckling) - 1


def crescent(a, b, u, v):
    x, y = a + u, b + v
    return x + y, np.maximum(1 - x**2 * y / 20, 1 - (x + y - 5) ** 2 / 30 - (x - y - 12) ** 2 / 120)


def vessel(radius, wall, length, pressure, strength, rust, price):
    volume = np.pi * radius**2 * (length + 4 * radius / 3)
    steel = 2 * np.pi * radius * wall * (length + 2 * radius)
    return price * steel + 6 / volume + 0.02 * length, pressure * radius / (wall - rust) - strength


def branin(a, b, u, v, w):
    x, y = a + u, b + v
    value = (y - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6) ** 2 + 9.6 * np.cos(x) + 10
    return 60 + value + 2 * x * w, y + 0.5 * x * w - 9


def reactor(time, heat, rate, energy, feed):
    first, second = rate * np.exp(energy * heat), 0.15 * np.exp(1.6 * energy * heat)
    product = feed * time * first / (1 + first * time) / (1 + second * time)
    return 2 - product + 0.03 * time, 1 / (1 + first * time) - 0.25


def channel(width, slope, wall, flow, friction, silt, price):
    level = (flow / (friction * width * np.sqrt(slope))) ** 0.6
    return price * (width / 40 + 250 * slope) + wall**2 / 6, level + silt - wall


def spring(wire, coil, turns, force, shear, tolerance):
    d = wire * (1 + tolerance)
    index = coil / d
    stress = 8 * force * coil / (np.pi * d**3) * (1 + 0.5 / index)
    travel = 8 * force * coil**3 * turns / (shear * d**4)
    return d**2 * coil * (turns + 2) / 1000 + 60 / travel, stress - 700


HELD_OUT = [
    Problem(
        "two bars",
        truss,
        {"area": (0.5, 3), "span": (0.2, 1.6)},
        {"force": G(200, 25), "angle": N(0.25, 0.08), "strength": LN(0.07, 250), "density": U(0.95, 1.05)},
        0.005,
        cheap=True,
    ),
    Problem(
        "tubular column",
        tube,
        {"diameter": (4, 10), "wall": (0.2, 0.8)},
        {"force": N(2500, 200), "modulus": LN(0.06, 8.5e5), "length": U(240, 260), "strength": LN(0.08, 500)},
    ),
    Problem("crescent", crescent, {"a": (2, 6), "b": (2, 6)}, {"u": N(0, 0.3), "v": N(0, 0.3)}, 0.00135, "mean"),
    Problem(
        "pressure vessel",
        vessel,
        {"radius": (0.6, 1.6), "wall": (0.02, 0.08), "length": (2, 8)},
        {"pressure": G(5, 0.4), "strength": N(240, 15), "rust": U(0, 0.003), "price": LN(0.05, 1)},
        0.001,
        cheap=True,
    ),
    Problem("Branin", branin, {"a": (-5, 10), "b": (0, 15)}, {"u": N(0, 0.3), "v": N(0, 0.4), "w": U(0.8, 1.2)}, 0.05),
    Problem(
        "reactor",
        reactor,
        {"time": (0.5, 6), "heat": (-0.5, 1)},
        {"rate": LN(0.2, 1.5), "energy": N(1, 0.1), "feed": stats.triang(0.5, 0.9, 0.2)},
        0.02,
        "quantile(0.95)",
        cheap=True,
    ),
    Problem(
        "flood channel",
        channel,
        {"width": (100, 400), "slope": (0.001, 0.01), "wall": (2, 8)},
        {
            "flow": G(1013, 300),
            "friction": stats.truncnorm(-2, 3, 30, 5),
            "silt": stats.triang(0.5, 0, 1),
            "price": U(0.9, 1.1),
        },
        0.01,
        "mean",
    ),
    Problem(
        "coil spring",
        spring,
        {"wire": (3, 7), "coil": (20, 60), "turns": (4, 14)},
        {"force": LN(0.12, 450), "shear": N(8e4, 3e3), "tolerance": U(-0.02, 0.02)},
        0.01,
    ),
]


def _slab(depth, beam, load, modulus, creep, fixity, cells=8):
    from examples import floor_slab

    found = floor_slab.slab(cells, depth, beam, load, modulus, creep, fixity)
    return found["concrete"], found["deflection"] - floor_slab.LIMIT


@cache
def _sky(hours):
    import pandas
    import pvlib

    site = pvlib.location.Location(40, -4, altitude=650)
    days = pandas.date_range("2030-01-15", periods=12, freq="30D", tz="UTC")
    times = pandas.DatetimeIndex(
        [day + pandas.Timedelta(hours=hour) for day in days for hour in np.arange(4.5, 20, hours)]
    )
    sun, clear = site.get_solarposition(times), site.get_clearsky(times)
    return [np.asarray(column) for column in (sun.apparent_zenith, sun.azimuth, clear.dni, clear.ghi, clear.dhi)]


def _plant(tilt, inverter, clouds, albedo, air, soiling, hours=1):
    """The price of a kWh, and the share of the energy that the inverter clips beyond 3%."""
    import pvlib

    zenith, azimuth, direct, _, diffuse = _sky(hours)
    direct, diffuse = direct * (1 - clouds), diffuse * (1 + 2 * clouds)
    total = direct * np.cos(np.radians(zenith)).clip(0) + diffuse
    light = pvlib.irradiance.get_total_irradiance(tilt, 180, zenith, azimuth, direct, total, diffuse, albedo=albedo)
    light = np.nan_to_num(light["poa_global"]) * (1 - soiling)
    power = pvlib.pvsystem.pvwatts_dc(light, pvlib.temperature.faiman(light, air), 1, -0.004)
    energy = pvlib.inverter.pvwatts(power, inverter).sum()
    return 100 * (1 + 0.4 * inverter) / (energy * hours), 0.97 - energy / pvlib.inverter.pvwatts(power, 1.2).sum()


@dataclass(frozen=True)
class Simulator(Problem):
    """Its cheap model has the `coarse` options."""

    coarse: tuple = ()

    def outputs(self, **inputs):
        return dict(zip(("cost", "load"), np.vectorize(self.function)(**inputs), strict=True))

    def rough(self, **inputs):
        return self.outputs(**inputs, **dict([self.coarse]))


SIMULATORS = [
    Simulator(
        "slab (scikit-fem)",
        _slab,
        {"depth": (0.14, 0.26), "beam": (0.4, 0.9)},
        {"load": G(2.5, 0.8), "modulus": LN(0.15, 30), "creep": U(1.5, 2.5), "fixity": LN(0.5, 2)},
        0.05,
        "mean",
        True,
        2**12,
        ("cells", 2),
    ),
    Simulator(
        "solar plant (pvlib)",
        _plant,
        {"tilt": (10, 55), "inverter": (0.5, 1)},
        {"clouds": stats.beta(6, 18), "albedo": U(0.15, 0.3), "air": N(17, 2), "soiling": stats.triang(0.3, 0, 0.08)},
        0.05,
        "mean+2std",
        True,
        2**12,
        ("hours", 4),
    ),
]
