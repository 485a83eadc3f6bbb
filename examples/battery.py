"""A battery's capacity and voltage band, from PyBaMM's three models."""

import os
from functools import partial

import numpy as np
import pandas as pd
from distributed import Client
from scipy import stats

import uqflow as uq

os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
TIMES = pd.Index(np.linspace(0, 2400, 41), name="time [s]")


def cell(physics):
    """Build a simulation once, and return the function that discharges it."""
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    values["Negative particle diffusivity [m2.s-1]"] = pybamm.InputParameter("anode")
    values["Positive particle diffusivity [m2.s-1]"] = pybamm.InputParameter("cathode")
    values["Negative electrode porosity"] = pybamm.InputParameter("porosity")
    values["Current function [A]"] = pybamm.InputParameter("current")
    simulation = pybamm.Simulation(getattr(pybamm.lithium_ion, physics)(), parameter_values=values)

    def discharge(**inputs):
        solution = simulation.solve([0, 5000], inputs=inputs)
        voltage = pd.Series(solution["Voltage [V]"](TIMES.to_numpy()), TIMES)
        return {"capacity": solution["Discharge capacity [A.h]"].entries[-1], "voltage": voltage}

    return discharge


diffusivities = {"anode": stats.lognorm(0.4, scale=3.3e-14), "cathode": stats.lognorm(0.3, scale=4e-15)}
inputs = uq.Inputs({**diffusivities, "porosity": stats.uniform(0.2, 0.1), "current": stats.uniform(4.5, 1)})
models = [uq.Model.from_factory(partial(cell, name), name=name, keywords=True) for name in ("SPM", "SPMe", "DFN")]
hierarchy = uq.Hierarchy(models, inputs)

if __name__ == "__main__":
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        run = partial(uq.Auto(hierarchy).run, on_failure="skip")  # once in a long while, DFN does not converge
        result = run(budget=3, seed=0)  # seconds of solving; set-up is timed apart
        print(result)
        result["voltage"].plot().figure.savefig("battery.png")

        # How good was that? Repeat it, and compare with a study of ten times the budget.
        results = [result] + [run(budget=3, seed=seed) for seed in (1, 2)]
        reference = run(budget=30, seed=3)
    runs = result.cost / result.costs["DFN"]
    print(f"\nThe budget buys {runs:.0f} runs of the truth. Over 3 seeds, the mean is off by, root mean square:")
    for name, unit in ("capacity", "A h"), ("voltage", "V"):
        error = np.sqrt(np.mean([(one[name].value - reference[name].value) ** 2 for one in results]))
        plain = np.sqrt(np.mean(reference[name].variance.value) / runs)
        print(
            f"{name}: {error:.2g} {unit}. Plain sampling: {plain:.2g}. uqflow has {plain / error:.0f} times less error."
        )
