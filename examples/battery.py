"""A battery's capacity and voltage band, from PyBaMM's three models. Needs `pip install pybamm pandas`."""

from functools import partial

import numpy as np
import pandas as pd
import pybamm
from distributed import Client
from scipy import stats

import uqflow as uq

TIMES = pd.Index(np.linspace(0, 2400, 41), name="time [s]")


def cell(physics):
    """Build a simulation once, and return the function that discharges it."""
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
        result = uq.Auto(hierarchy).run(budget=3, seed=0)  # seconds of solving; set-up is timed apart
    print(result)
    result["voltage"].plot().figure.savefig("battery.png")
