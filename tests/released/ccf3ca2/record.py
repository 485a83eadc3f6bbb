"""Writes the fixtures in data/ with the uqflow of release ccf3ca2. They are never written by a later one.

From the root of a checkout of that release, with this folder copied into its tests/released:
python -m tests.released.ccf3ca2.record
"""

import csv
import json
import os
import sqlite3
import warnings
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

import uqflow as uq
from tests.released import interface
from tests.released.ccf3ca2 import programs

DATA = Path(__file__).parent / "data"


def write(name, data):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in data.items())
    (DATA / name).write_text(f"{{\n{lines}\n}}\n")


def fill_in(table, rows=None):
    """Give the outputs of the first `rows` of a table of runs by hand."""
    with open(table, newline="") as file:
        runs = list(csv.DictReader(file))
    for run in runs[:rows]:
        outputs = programs.beam(float(run["load"]), float(run["modulus"]), run["grade"])
        run |= {"stress": outputs["stress"]} | {f"sag[{k}]": float(sag) for k, sag in enumerate(outputs["sag"])}
    with open(table, "w", newline="") as file:
        writer = csv.DictWriter(file, list(runs[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(runs)


def figures(outcome):
    """The counts, which must be met exactly, and the numbers. The points of a result stand by a weighted sum."""
    outcome = getattr(outcome, "indices", outcome)
    if isinstance(outcome, uq.Result):
        inputs = outcome.samples()[0]
        numbers = outcome.value, outcome.stderr, np.cos(np.arange(len(inputs))) @ inputs
    elif isinstance(outcome, uq.Comparison):
        numbers = [row.cost for row in outcome.rows], [row.stderr for row in outcome.rows], outcome.best_index
    else:
        numbers = outcome.first, outcome.total, outcome.total_stderr
    return {"evaluations": outcome.evaluations, "numbers": np.concatenate([np.ravel(one) for one in numbers]).tolist()}


def forget_paths(store):
    """Tracebacks, fingerprints and the models' rows name the folder of the checkout."""
    with closing(sqlite3.connect(store, isolation_level=None)) as connection:
        for table, column in [("failures", "traceback"), ("models", "fingerprint"), ("models", "folder")]:
            connection.execute(f"UPDATE {table} SET {column} = replace({column}, ?, '.')", (str(Path.cwd()),))
        connection.execute("VACUUM")


def record_programs():
    write("signatures.json", interface.signatures())
    write("flags.json", interface.flags())
    runs = programs.named_runs() | programs.automatic_runs()
    write("seeded.json", {name: figures(run(seed=3)) for name, run in runs.items()})


def record_data():
    expected = {"few runs": figures(programs.few_runs(DATA / "few-runs-finished.uqdb"))}
    os.environ["BREAK_DOWN"] = "1"
    with suppress(uq.ModelError):
        programs.few_runs(DATA / "few-runs-unfinished.uqdb")
    del os.environ["BREAK_DOWN"]
    # The first table is read, and of the second three rows are filled in but not yet read.
    for rows in (None, 3):
        try:
            programs.by_hand(DATA / "by-hand-unfinished")
        except uq.RunsNeeded as needed:
            fill_in(needed.path, rows)
    expected["by hand"] = figures(uq.Auto(programs.beams()).run(budget=20, seed=1))
    for store in DATA.rglob("*.uqdb"):
        forget_paths(store)

    attributes = {}
    for name, outcome in programs.outcomes().items():
        outcome.save(DATA / f"saved-{name}.json")
        attributes[name] = interface.public_names(outcome)
        if isinstance(outcome, uq.Result):
            point = outcome.samples()[0].mean(axis=0).round()
            expected[name] = {
                "point": point.tolist(),
                "predicted": np.ravel(outcome.surrogate(point)).tolist(),
                "median": np.ravel(outcome.estimate("median").value).tolist(),
            }
    write("attributes.json", attributes)
    write("stored.json", expected)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record_programs()
    record_data()
