"""A real external solver: the ringing of a series RLC circuit, simulated by ngspice."""

from pathlib import Path

from scipy import stats

import uqflow as uq

from ._arguments import check_count

NETLIST = Path(__file__).with_name("_circuit.cir")
DURATION = 1e-3

# Measured milliseconds of CPU time for one evaluation, starting ngspice included, by the number of time steps.
COSTS = {125: 18.0, 500: 21.0, 2000: 30.0, 8000: 65.0, 32000: 225.0}


def circuit(*, levels: int = 4) -> uq.Hierarchy:
    """The capacitor's voltage 1 ms, or about five periods, after a step of 1 V. It needs `ngspice` on the PATH.

    The resistor has a tolerance of 10%, and the coil and the capacitor of 5%. The models take 125, 500, 2,000, …
    trapezoidal time steps, `levels` of them (at most 5). Costs are in milliseconds. The exact mean is 0.5192857793.

    Examples
    --------
    >>> from uqflow_models import circuit
    >>> round(circuit(levels=3).truth.function([10, 10e-3, 100e-9]), 2)  # volts, at the nominal values
    0.4
    """
    check_count("levels", levels, 1, len(COSTS))
    inputs = uq.Inputs(
        {
            "resistance": stats.uniform(9.0, 2.0),
            "inductance": stats.uniform(9.5e-3, 1e-3),
            "capacitance": stats.uniform(95e-9, 10e-9),
        }
    )
    models = [
        uq.Command(
            ["ngspice", "--no-spiceinit", "--batch", "circuit.cir"],
            COSTS[steps],
            templates={"circuit.cir": NETLIST},
            constants={"step": DURATION / steps, "duration": DURATION},
            labels=["voltage"],
            name=f"ngspice-{steps}",
            timeout=60,
        )
        for steps in list(COSTS)[:levels]
    ]
    return uq.Hierarchy(models, inputs)
