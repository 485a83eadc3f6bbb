"""Writes the fixtures in data/ with the uqflow of release 9f11ca7. They are never written by a later one.

From the root of a checkout of that release, with this folder copied into its tests: python -m tests.released.record
"""

import csv
import json
import os
import re
import sqlite3
import warnings
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

import uqflow as uq
from tests.released import interface, programs

DATA = Path(__file__).parent / "data"
PAGES = ["problems", "estimators", "rare-events", "samplers", "own-data", "reports", "sensitivity", "tutorial"]


def write(name, data):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in data.items())
    (DATA / name).write_text(f"{{\n{lines}\n}}\n")


def fill_in(table, rows=None):
    """Give the outputs of the first `rows` of a table of runs by hand."""
    with open(table, newline="") as file:
        runs = list(csv.DictReader(file))
    for run in runs[:rows]:
        run["output"] = repr(float(programs.series(np.array([float(run["load"]), float(run["length"])]), 12)))
    with open(table, "w", newline="") as file:
        writer = csv.DictWriter(file, list(runs[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(runs)


def figures(outcome):
    values = outcome.value if isinstance(outcome, uq.Result) else outcome.total
    return {"value": np.asarray(values).tolist(), "evaluations": outcome.evaluations}


def forget_paths(store):
    """Tracebacks name the folder of the checkout."""
    with closing(sqlite3.connect(store, isolation_level=None)) as connection:
        connection.execute("UPDATE failures SET traceback = replace(traceback, ?, '')", (f"{Path.cwd()}/",))
        connection.execute("VACUUM")


def record_programs():
    write("signatures.json", interface.signatures())
    write("flags.json", interface.flags())
    texts = {page: Path(f"docs/{page}.md").read_text() for page in PAGES} | {"readme": Path("README.md").read_text()}
    write("manual.json", {page: re.findall(r"```python\n(.*?)```", text, re.DOTALL) for page, text in texts.items()})
    write("seeded.json", {name: figures(run()) for name, run in programs.seeded_runs().items()})


def record_data():
    expected = {}
    for name, run in programs.STORED_RUNS.items():
        expected[name] = figures(run(DATA / f"{name}-finished.uqdb"))
        os.environ["BREAK_DOWN"] = "1"
        with suppress(uq.ModelError):
            run(DATA / f"{name}-unfinished.uqdb")
        del os.environ["BREAK_DOWN"]
        forget_paths(DATA / f"{name}-unfinished.uqdb")
    for name, rows in [("finished", None), ("unfinished", 5)]:
        for _ in range(2):
            try:
                expected["by hand"] = figures(programs.by_hand(DATA / f"by-hand-{name}"))
            except uq.RunsNeeded as needed:
                if needed.path.name == "runs-001.csv":
                    fill_in(needed.path, rows)
    write("stored.json", expected)
    attributes = {}
    for name, outcome in programs.outcomes().items():
        (DATA / f"saved-{name}.json").write_text(json.dumps(outcome.to_dict()))
        attributes[name] = interface.public_names(outcome)
    write("attributes.json", attributes)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record_programs()
    record_data()
