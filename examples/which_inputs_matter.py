"""Which inputs decide the heat lost through a steel-framed wall, from runs made for its mean. By scikit-fem."""

import numpy as np
import skfem
from scipy import stats
from skfem.models.poisson import laplace, mass, unit_load

import uqflow as uq

BUDGET = 72


def wall():
    """Mesh half the space between two studs once, and return the function that gives the loss in W/m²."""
    along, through = np.r_[0, 0.001, np.geomspace(0.003, 0.3, 14)], np.linspace(0, 0.15, 16)
    mesh, element = skfem.MeshQuad.init_tensor(along, through), skfem.ElementQuad1()
    x, y = mesh.p[:, mesh.t].mean(axis=1)
    core = (y > 0.02) & (y < 0.12)
    regions = [y < 0.02, core & (x < 0.001), core & (x > 0.001), y > 0.12]
    layers = [laplace.assemble(skfem.Basis(mesh, element, elements=np.flatnonzero(cells))) for cells in regions]
    inside = skfem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(lambda x: x[1] == 0))
    outside = skfem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(lambda x: x[1] == 0.15))
    films, inner_area = [mass.assemble(inside), mass.assemble(outside)], unit_load.assemble(inside)

    def heat_loss(plaster, steel, wool, sheathing, inner_film, outer_film, difference):
        conductances = plaster, steel, wool, sheathing, inner_film, outer_film
        matrix = sum(value * part for value, part in zip(conductances, layers + films, strict=True))
        temperature = skfem.solve(matrix, inner_film * difference * inner_area)
        return inner_film * inner_area @ (difference - temperature) / 0.3

    return heat_loss


marginals = {
    "plaster": stats.uniform(0.15, 0.35),
    "steel": stats.uniform(15, 45),
    "wool": stats.lognorm(0.2, scale=0.038),
    "sheathing": stats.loguniform(0.03, 0.3),
    "inner_film": stats.uniform(5, 5),
    "outer_film": stats.lognorm(0.4, scale=25),
    "difference": stats.norm(20, 1.5),
}
hierarchy = uq.Hierarchy([uq.Model.from_factory(wall, cost=1)], uq.Inputs(marginals))


def by_plain_sampling(points, seed):
    """SciPy's total indices, which take nine runs for each point."""
    heat_loss = wall()

    def losses(x):
        return np.array([heat_loss(*point) for point in x.T])

    return stats.sobol_indices(func=losses, n=points, dists=list(marginals.values()), rng=seed).total_order


if __name__ == "__main__":
    result = uq.Auto(hierarchy).run(budget=BUDGET, seed=0)  # a study of the mean
    indices = result.sensitivity()  # no further run
    print(indices)
    indices.plot().figure.savefig("which_inputs_matter.png")

    # How good was that? Repeat it, and compare with SciPy's indices from 18,432 runs, whose own error counts too.
    reference = by_plain_sampling(2048, seed=0)
    ours = [uq.Auto(hierarchy).run(budget=BUDGET, seed=seed).sensitivity().total for seed in range(5)]
    plain = [by_plain_sampling(BUDGET // 9, seed) for seed in range(1, 21)]
    error, plain_error = (np.sqrt(np.mean((found - reference) ** 2)) for found in (ours, plain))
    print(f"\nOver 5 seeds, a total index is off by {error:.2g}, root mean square.")
    print(f"Plain sampling of the truth: {plain_error:.2g}. uqflow has {plain_error / error:.0f} times less error.")
