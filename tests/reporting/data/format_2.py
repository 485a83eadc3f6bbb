"""Wrote the results of format 2 in this folder: python -m tests.reporting.data.format_2

Once that format is released they may not be written again.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import uqflow as uq

TIMES = pd.Index([1.0, 2.0, 4.0], name="time")


def creep(load, grade, length):
    return {"force": load, "sag": pd.Series(load * length * TIMES.to_numpy() + (grade == "soft"), TIMES)}


def rough_creep(load, grade, length):
    return creep(load + 0.1 * np.sin(load), grade, length)


if __name__ == "__main__":
    inputs = uq.Inputs({"load": stats.norm(10, 2), "grade": uq.Choice(["hard", "soft"]), "length": 3.0})
    hierarchy = uq.Hierarchy([uq.Model(rough_creep, 0.25), uq.Model(creep, 1)], inputs)
    for name, estimator, budget in (("sampled", uq.MFMC, 120), ("emulated", uq.Auto, 30)):
        result = estimator(hierarchy, statistic=["mean", "quantile(0.3, 0.7)"]).run(budget=budget, seed=1)
        result.save(Path(__file__).with_name(f"{name}-2.json"))
