"""Solvers whose limits are known, as functions of the mesh's cells n and two uncertain inputs a and b, both near 1."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import special, stats

import uqflow as uq

INPUTS = uq.Inputs({"a": stats.lognorm(0.2), "b": stats.uniform(0.7, 0.6)})


@dataclass(frozen=True)
class Solver:
    name: str
    order: str
    solve: Callable
    limit: Callable
    cells: tuple[int, ...] = (4, 8, 16, 32)

    def hierarchy(self, meshes: int) -> uq.Hierarchy:
        cells = self.cells[:meshes]
        models = [
            uq.Model(partial(self.solve, n), (n / cells[-1]) ** 2, mesh_size=1 / n, name=str(n), vectorized=True)
            for n in cells
        ]
        return uq.Hierarchy(models, INPUTS)


def runge_kutta(order, rate, n, a, b):
    """Of y' = rate a y, for which each step is the Taylor polynomial."""
    return np.real(b * sum((rate * a / n) ** k / special.factorial(k) for k in range(order + 1)) ** n)


def logistic_by_heun(n, a, b):
    y = b / 10
    for _ in range(n):
        slope = 3 * a * y * (1 - y)
        ahead = y + slope / n
        y = y + (slope + 3 * a * ahead * (1 - ahead)) / (2 * n)
    return y


def singular_by_midpoints(n, a, b):
    x = (np.arange(n)[:, None] + 0.5) / n
    return (b * np.exp(-a * x) / np.sqrt(x)).mean(axis=0)


def root_by_trapezoids(n, a, b):
    x = np.linspace(0, 1, n + 1)[:, None]
    return np.trapezoid(a * np.sqrt(x) + b * x**2, dx=1 / n, axis=0)


def wave_by_simpson(n, a, b):
    x, weights = np.linspace(0, 1, 2 * n + 1)[:, None], np.r_[1, np.resize([4, 2], 2 * n - 1), 1] / (6 * n)
    return b * (weights @ np.sin(3 * a * x))


def alternating_series(n, a, b):
    k = np.arange(n)[:, None]
    return b * ((-1.0) ** k / (k + a)).sum(axis=0)


def jump_by_midpoints(n, a, b):
    """The cells straddle the jump, now on one side and now on the other."""
    x = (np.arange(n)[:, None] + 0.5) / n
    return (b * np.exp(a * x) * (x < 1 / 3)).mean(axis=0)


def smeared_front(n, a, b):
    """The upwind scheme at half the largest step turns a step into a binomial distribution function."""
    cells = np.arange(-2 * n, 2 * n)[:, None]
    return a + b * np.square(stats.binom.cdf(cells + n, 2 * n, 0.5) - (cells >= 0)).sum(axis=0) / n


def fin_by_differences(n, a, b):
    """The middle of u'' = 9 a u between ends at b, from the roots of the difference equation."""
    return b / np.cosh(n / 2 * np.arccosh(1 + 9 * a / (2 * n**2)))


@cache
def finite_elements(kind: str, n: int) -> float:
    """Under a unit load: the integral of a membrane's deflection, or the middle of a simply supported plate."""
    import skfem
    from skfem.helpers import dd, ddot
    from skfem.models.poisson import laplace, unit_load

    square = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
    if kind == "plate":
        basis = skfem.Basis(square, skfem.ElementTriMorley())
        matrix = skfem.BilinearForm(lambda u, v, _: ddot(dd(u), dd(v))).assemble(basis)
        u = skfem.solve(*skfem.condense(matrix, unit_load.assemble(basis), D=basis.get_dofs().all("u")))
        return float(u[basis.nodal_dofs[0, np.abs(square.p - 0.5).sum(axis=0).argmin()]])
    mesh = skfem.MeshTri.init_lshaped().refined(int(np.log2(n))) if kind == "corner" else square
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    load = unit_load.assemble(basis)
    return float(load @ skfem.solve(*skfem.condense(laplace.assemble(basis), load, D=basis.get_dofs())))


def loaded(kind, n, a, b):
    return 100 * b / a * finite_elements(kind, n)


def stepped(name, order, rate, **options):
    solve = partial(runge_kutta, order, rate)
    return Solver(name, str(order), solve, lambda a, b: np.real(b * np.exp(rate * a)), **options)


SOLVERS = [
    Solver("singular integral", "½", singular_by_midpoints, lambda a, b: b * np.sqrt(np.pi / a) * special.erf(a**0.5)),
    Solver("smeared front", "½", smeared_front, lambda a, b: a, (8, 16, 32, 64)),
    stepped("decay, Euler", 1, -1.5),
    Solver("root, trapezoids", "1½", root_by_trapezoids, lambda a, b: (2 * a + b) / 3, (5, 8, 14, 20)),
    Solver("logistic, Heun", "2", logistic_by_heun, lambda a, b: 1 / (1 + (10 / b - 1) * np.exp(-3 * a))),
    Solver("fin, differences", "2", fin_by_differences, lambda a, b: b / np.cosh(1.5 * a**0.5), (4, 6, 10, 14)),
    stepped("growth, Kutta", 3, 2, cells=(3, 6, 9, 15)),
    stepped("oscillator, Runge–Kutta", 4, 4j - 0.3),
    Solver("wave, Simpson", "4", wave_by_simpson, lambda a, b: b * (1 - np.cos(3 * a)) / (3 * a), (2, 4, 8, 16)),
    Solver(
        "alternating series",
        "1, changing sign",
        alternating_series,
        lambda a, b: b * (special.digamma((a + 1) / 2) - special.digamma(a / 2)) / 2,
        (5, 10, 21, 40),
    ),
    Solver("jump between cells", "1, changing sign", jump_by_midpoints, lambda a, b: b * np.expm1(a / 3) / a),
    # The limits of the square and the plate are sums of Fourier series. The corner's agrees to six digits with
    # a fit of the orders 4/3, 2 and 8/3 to meshes of up to 128 cells.
    Solver("membrane (scikit-fem)", "2", partial(loaded, "square"), lambda a, b: 3.5144253739 * b / a),
    Solver("corner (scikit-fem)", "1⅓", partial(loaded, "corner"), lambda a, b: 21.40758036 * b / a),
    Solver("plate (scikit-fem)", "2", partial(loaded, "plate"), lambda a, b: 0.40623526607 * b / a),
]
