"""How thick should a floor slab be? From one campaign of runs to a design that can be signed off.

A square concrete slab rests on four edge beams, which act as springs. It is solved with scikit-fem on three meshes. We
choose the depths of the slab and of its beams. The live load, the concrete's stiffness, its creep and the fixity of the
edges are uncertain.
"""

from functools import cache, partial

import numpy as np
import skfem
from scipy import stats
from scipy.sparse.linalg import spsolve
from skfem.helpers import dd, ddot, dot, eye, grad, trace

import uqflow as uq

SPAN, BEAM_WIDTH, POISSON, WEIGHT, LIMIT = 7.0, 0.3, 0.2, 25.0, 28.0  # m, m, -, kN/m³, and span/250 in mm


@cache
def matrices(cells):
    """A quarter of the slab, with its middle at the origin: bending, the beams' sagging and twisting, and the load."""
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, SPAN / 2, cells + 1)] * 2)
    plate = skfem.Basis(mesh, skfem.ElementTriMorley())
    edges = plate.boundary(lambda x: np.isclose(x.max(axis=0), SPAN / 2))
    forms = (
        (plate, lambda u, v, _: ddot((1 - POISSON) * dd(u) + POISSON * eye(trace(dd(u)), 2), dd(v))),
        (edges, lambda u, v, _: u * v),
        (edges, lambda u, v, w: dot(grad(u), w.n) * dot(grad(v), w.n)),
    )
    free = plate.complement_dofs(plate.get_dofs(lambda x: np.isclose(x.min(axis=0), 0)).all("u_n"))
    parts = [skfem.BilinearForm(form).assemble(basis)[free][:, free].tocsc() for basis, form in forms]
    return *parts, skfem.LinearForm(lambda v, _: v).assemble(plate)[free]


def slab(cells, depth, beam, load, modulus, creep, fixity):
    bending, sagging, twisting, area = matrices(cells)
    stiffness = 1e6 * modulus / (1 + creep)
    beams = stiffness * BEAM_WIDTH * beam**3 / 12
    matrix = stiffness * depth**3 / 12 / (1 - POISSON**2) * bending
    matrix += beams * (np.pi / SPAN) ** 4 * sagging + beams * fixity / SPAN**2 * twisting
    deflections = spsolve(matrix, (load + WEIGHT * depth) * area)
    return {"deflection": 1000 * deflections[0], "concrete": SPAN**2 * depth + 4 * SPAN * BEAM_WIDTH * (beam - depth)}


inputs = uq.Inputs(
    {
        "depth": uq.DesignVariable(0.14, 0.26),
        "beam": uq.DesignVariable(0.4, 0.9),
        "load": stats.gumbel_r(2.5, 0.8),
        "modulus": stats.lognorm(0.15, scale=30),
        "creep": stats.uniform(1.5, 1),
        "fixity": stats.lognorm(0.5, scale=2),
    }
)
models = [uq.Model(partial(slab, cells), cost=(cells / 16) ** 2, name=f"{cells} cells") for cells in (4, 8, 16)]
hierarchy = uq.Hierarchy(models, inputs)
UNITS = {"depth": "m", "beam": "m", "load": "kN/m²", "modulus": "GPa", "deflection": "mm", "concrete": "m³"}

if __name__ == "__main__":
    # One campaign, over all designs.
    campaign = uq.Auto(hierarchy).run(budget=30, seed=0, store="floor_slab.uqdb").labelled(units=UNITS)
    print(campaign["deflection"])
    thicker = campaign["deflection"].difference({"depth": 0.21, "beam": 0.6}, {"depth": 0.2, "beam": 0.6})
    print(f"\nOne more centimetre changes the deflection by {thicker} mm.\n")

    # As much again, spent near the lightest slabs that exceed the limit at most once in a hundred.
    best = uq.optimize(
        hierarchy,
        minimize=("concrete", "mean"),
        subject_to=[("deflection", uq.Probability(above=LIMIT), 0.01)],
        budget=60,
        store="floor_slab.uqdb",
    ).labelled("Floor slab, 7 m span", units=UNITS, limit={"deflection": LIMIT})
    print(best)

    heavier = best["deflection"].what_if(load=stats.gumbel_r(2.75, 0.88))
    print(f"\nWith 10% more load, the chance of exceeding it is {heavier.estimate(uq.Probability(above=LIMIT))}.")
    best.save("floor_slab.html")
    best["deflection"].plot().figure.savefig("floor_slab.png")

    # A check, which is no part of the study: many runs of the finest mesh at that design.
    alone = uq.Model(partial(slab, 16, **best.design), cost=1, outputs=["deflection"])
    uncertain = uq.Inputs(dict(list(zip(inputs.names, inputs.marginals, strict=True))[2:]))
    estimator = uq.ImportanceSampling(uq.Hierarchy([alone], uncertain), statistic=f"P(>{LIMIT})", sampler="sobol")
    check, (chance,) = estimator.run(budget=4000, seed=0), best.constraints
    plain = np.sqrt(check.value * (1 - check.value) / best.cost)
    print(f"\nFor the cost of 60 runs: a slab of {best.design['depth']:.3f} m on beams of {best.design['beam']:.3f} m.")
    print(f"Its chance of exceeding the limit: {chance}. From 4,000 runs of that design: {check.statistics[0]}.")
    print(f"Plain sampling of it: ± {plain:.2g}. uqflow has {plain / chance.stderr:.0f} times less, by the error bars.")
