"""An external program, ngspice, in a study that is killed on its way and then resumed."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

import uqflow as uq

BUDGET = 40


def ngspice(steps, cost):
    """The capacitor's voltage after 1 ms. uqflow fills the netlist's {{placeholders}}, and reads the printed label."""
    return uq.Command(
        "ngspice --no-spiceinit --batch circuit.cir",
        cost=cost,
        templates=[Path(__file__).with_name("circuit.cir")],
        constants={"step": 1e-3 / steps},
        labels=["voltage"],
        name=f"{steps} steps",
        timeout=60,
    )


parts = {
    "resistance": stats.uniform(9, 2),
    "inductance": stats.uniform(9.5e-3, 1e-3),
    "capacitance": stats.uniform(95e-9, 10e-9),
}
hierarchy = uq.Hierarchy([ngspice(500, cost=0.1), ngspice(32_000, cost=1)], uq.Inputs(parts))


def start_and_kill(store):
    """Start the study from the command line, and kill it without warning once 35 runs are saved."""
    uqflow = [sys.executable, "-m", "uqflow"]
    options = f"--budget {BUDGET} --seed 0 --workers 0".split()
    with subprocess.Popen([*uqflow, "run", __file__, *options, "--store", store]) as study:
        saved = 0
        while saved < 35 and study.poll() is None:
            time.sleep(0.2)
            status = subprocess.run([*uqflow, "status", store, "--json"], capture_output=True)
            models = json.loads(status.stdout)["models"] if status.returncode == 0 else []  # or no store yet
            saved = sum(model["evaluations"] for model in models)
        study.kill()


def exact_voltages():
    """This circuit has a closed form, so we can check the answer."""
    resistance, inductance, capacitance = hierarchy.inputs.transform(uq.Sobol().points(2**18, 3, seed=0)).T
    decay = 1e-3 * resistance / (2 * inductance)
    angle = np.sqrt(1e-6 / (inductance * capacitance) - decay**2)
    return 1 - np.exp(-decay) * (np.cos(angle) + decay / angle * np.sin(angle))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "circuit.uqdb")
        start_and_kill(store)
        result = uq.Auto(hierarchy).run(budget=BUDGET, seed=0, store=store)  # the same study, so it goes on
    print(result)
    result.plot().figure.savefig("circuit.png")

    # How good was that? Repeat it undisturbed, and compare with the closed form.
    values = [uq.Auto(hierarchy).run(budget=BUDGET, seed=seed).value for seed in range(4)]
    exact = exact_voltages()
    error, plain_error = np.sqrt(np.mean((values - exact.mean()) ** 2)), exact.std() / np.sqrt(BUDGET)
    print(f"\n{result.recalled} of {sum(result.evaluations.values())} runs had been saved before the kill.")
    print(f"The resumed study gives {result.value:.8f} V, and an undisturbed one {values[0]:.8f} V.")
    print(f"Over 4 seeds, the mean is off by {error:.2g} V, root mean square.")
    print(f"Plain sampling of the truth: {plain_error:.2g} V. uqflow has {plain_error / error:.0f} times less error.")
