"""The problem whose runs are kept in format-2/. Neither may change: they stand for a user's old store and folder."""

import csv
from pathlib import Path

import numpy as np
from scipy import stats

import uqflow as uq

INPUTS = uq.Inputs({"steel": uq.Choice(["316L", "mild"]), "span": 2.0, "loads": stats.norm([1, 2], 0.1)})


def formula(steel, span, loads):
    factor = float(Path("factor.txt").read_text())
    return {"sag": factor * span * loads, "weight": len(steel) + loads[0]}


def run(*, with_rough):
    """In the folder. The store has met the hierarchy first without the rough model, and then with it."""
    models = [uq.Model(formula, 1), uq.Model(None, 20, name="fem", outputs=["weight", "sag"])]
    rough = uq.Model(lambda steel, span, loads: {"weight": 5.0, "sag": 2 * loads}, 0.1, name="rough")
    estimator = uq.MLMC(uq.Hierarchy([rough] * with_rough + models, INPUTS))
    return estimator.run(samples=[24] * with_rough + [12, 6], seed=1, client=uq.ByHand("."), store="runs.uqdb")


def fill_in(table):
    with open(table, newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        loads = np.array([float(row["loads[0]"]), float(row["loads[1]"])])
        row["weight"], row["sag[0]"], row["sag[1]"] = len(row["steel"]) + loads[0] ** 2, *(3.1 * loads).tolist()
    with open(table, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
