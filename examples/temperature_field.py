"""The temperature field of a circuit board, on three meshes, with scikit-fem."""

import itertools
from functools import partial

import numpy as np
import skfem
import xarray as xr
from scipy import stats
from scipy.interpolate import RectBivariateSpline
from skfem.models.poisson import laplace, mass

import uqflow as uq

MM = np.linspace(0, 100, 65)  # every mesh reports on this grid of 4,225 points
BUDGET = 40


def board(cells):
    """Mesh a square board once, and return the function that solves for its temperature."""
    nodes = np.linspace(0, 0.1, cells + 1)
    basis = skfem.Basis(skfem.MeshTri.init_tensor(nodes, nodes), skfem.ElementTriP1())
    conduction, convection = laplace.assemble(basis), mass.assemble(basis)
    clamped = basis.get_dofs(lambda x: x[0] == 0)  # the left edge is held at 20 °C
    x, y = basis.doflocs

    def temperature(conductivity, film, power, position):
        chip = power / (2 * np.pi * 0.01**2) * np.exp(-((x - position) ** 2 + (y - 0.06) ** 2) / (2 * 0.01**2))
        matrix = 0.0016 * conductivity * conduction + 2 * film * convection
        rise = skfem.solve(*skfem.condense(matrix, convection @ chip, D=clamped))
        field = RectBivariateSpline(1000 * nodes, 1000 * nodes, 20 + rise.reshape(cells + 1, -1).T, kx=1, ky=1)
        return xr.DataArray(field(MM, MM), {"y [mm]": MM, "x [mm]": MM}, name="temperature")

    return temperature


ranges = {"conductivity": (15, 45), "film": (5, 20), "power": (4, 6), "position": (0.045, 0.065)}
inputs = uq.Inputs({name: stats.uniform(low, high - low) for name, (low, high) in ranges.items()})
models = [uq.Model.from_factory(partial(board, n), cost=(n / 64) ** 2, name=f"{n} cells") for n in (8, 16, 64)]
hierarchy = uq.Hierarchy(models, inputs)


def exact_moments(truth):
    """By Gauss quadrature on 1,296 runs, which only a toy of this size can afford."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    points = inputs.transform(list(itertools.product((nodes + 1) / 2, repeat=4)))
    weights = np.prod(list(itertools.product(weights / 2, repeat=4)), axis=1)
    fields = np.array([truth(*point).values for point in points])
    mean = np.average(fields, axis=0, weights=weights)
    return mean, np.average((fields - mean) ** 2, axis=0, weights=weights)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


if __name__ == "__main__":
    result = uq.Auto(hierarchy).run(budget=BUDGET, seed=0)
    print(result)
    result.plot().figure.savefig("temperature_field.png")

    # How good was that? Repeat it, and compare with the exact mean.
    truth = board(64)
    exact, variance = exact_moments(truth)
    results = [result] + [uq.Auto(hierarchy).run(budget=BUDGET, seed=seed) for seed in range(1, 8)]
    nets = [inputs.transform(uq.Sobol().points(BUDGET, 4, seed=seed)) for seed in range(8)]
    error = rms([one.value - exact for one in results])
    net_runs = np.array([[truth(*point).values for point in net] for net in nets])
    net_error = min(rms(net_runs[:, :n].mean(axis=1) - exact) for n in (32, BUDGET))  # a power of two may do better
    plain_error = np.sqrt(variance.mean() / BUDGET)
    covered = [(low <= exact) & (exact <= high) for low, high in (one.interval() for one in results)]

    print(f"\nOver 8 seeds, the mean field is off by {error:.2g} °C, root mean square.")
    print(f"Off the clamped edge, {np.mean(np.array(covered)[:, :, 1:]):.1%} of the 95% intervals hold the exact mean.")
    print(
        f"One Sobol' net on the truth at the same cost: {net_error:.2g} °C, or {net_error / error:.0f} times as much."
    )
    print(f"Plain sampling of the truth: {plain_error:.2g} °C. uqflow has {plain_error / error:.0f} times less error.")
