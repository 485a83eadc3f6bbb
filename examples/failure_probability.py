"""The chance that a bracket bends too far, about 1 in 10,000, from 200 runs of scikit-fem and a beam formula."""

import numpy as np
import skfem
from matplotlib import pyplot as plt
from scipy import stats
from scipy.interpolate import RectBivariateSpline
from skfem.models.elasticity import linear_elasticity, plane_stress

import uqflow as uq

LIMIT, BUDGET = 2.1, 200  # mm, and runs of the finite elements
SQUARE = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 11), np.linspace(-0.5, 0.5, 3))


def beam_formula(load, modulus, root, tip, length, thickness):
    """Takes the taper for an even depth, and leaves out shear."""
    return 4 * load * length**3 / (modulus * thickness * (0.75 * root + 0.25 * tip) ** 3)


def finite_elements(load, modulus, root, tip, length, thickness):
    """The deflection of a tapered plate, clamped at its root and loaded along its tip."""
    along, across = SQUARE.p
    mesh = skfem.MeshQuad(np.array([along * length, across * (root + (tip - root) * along)]), SQUARE.t)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad2()), intorder=4)
    stiffness = thickness * linear_elasticity(*plane_stress(modulus, 0.3)).assemble(basis)
    loaded = basis.get_dofs(lambda x: np.isclose(x[0], length)).all("u^2")
    force = basis.zeros()
    force[loaded] = load / len(loaded)
    clamped = basis.get_dofs(lambda x: np.isclose(x[0], 0))
    return skfem.solve(*skfem.condense(stiffness, force, D=clamped))[loaded].mean()


load = stats.gumbel_r(2000, 200)
inputs = uq.Inputs(
    {
        "load": load,
        "modulus": stats.lognorm(0.05, scale=70_000),
        "root": stats.norm(60, 1.5),
        "tip": stats.norm(25, 1.5),
        "length": stats.norm(200, 2),
        "thickness": stats.norm(8, 0.2),
    }
)
hierarchy = uq.Hierarchy([uq.Model(beam_formula, cost=0.01), uq.Model(finite_elements, cost=1)], inputs)
estimator = uq.Auto(hierarchy, statistic=uq.Probability(above=LIMIT))


def reference():
    """Here deflection = load / (modulus × thickness) × a function of two ratios, tabulated from 100 runs."""
    _, modulus, root, tip, length, thickness = inputs.transform(uq.Sobol().points(2**20, 6, seed=0)).T
    roots, tips = np.linspace(0.24, 0.36, 10), np.linspace(0.08, 0.17, 10)
    table = RectBivariateSpline(roots, tips, [[finite_elements(1, 1, a, b, 1, 1) for b in tips] for a in roots])
    failing_load = LIMIT * modulus * thickness / table.ev(root / length, tip / length)
    return load.sf(failing_load).mean()


if __name__ == "__main__":
    result = estimator.run(budget=BUDGET, seed=0)
    print(result)

    x, deflection = result.samples()
    fails, usual = deflection > LIMIT, inputs.transform(uq.Random().points(BUDGET, 6, seed=0))
    _, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    axes.plot(usual[:, 0], usual[:, 2], ".", color="silver", label="where plain sampling would run")
    axes.plot(x[~fails, 0], x[~fails, 2], "o", markersize=4, label="Auto's runs that held")
    axes.plot(x[fails, 0], x[fails, 2], "x", color="C3", label="Auto's runs that bent too far")
    axes.set(xlabel="load [N]", ylabel="depth at the root [mm]", title="The later runs go to where the bracket fails")
    axes.legend()
    axes.figure.savefig("failure_probability.png")

    # How good was that? Repeat it, and compare with the reference.
    exact = reference()
    values = [result.value] + [estimator.run(budget=BUDGET, seed=seed).value for seed in range(1, 5)]
    error = np.sqrt(np.mean((np.array(values) / exact - 1) ** 2))
    plain_error = np.sqrt((1 - exact) / (exact * BUDGET))
    print(f"\nThe reference is {exact:.3g}. Over 5 seeds, the estimate is off by {error:.1%}, root mean square.")
    print(f"Plain sampling of the truth: {plain_error:.0%}. uqflow has {plain_error / error:.0f} times less error.")
