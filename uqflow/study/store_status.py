"""The tables of a store's status."""

from __future__ import annotations

import time

from .._util.formatting import amount, count, duration
from ..reporting.document import Document, TextTable
from ..store.reading import Status

_MOST_RUNS_SHOWN = 10


def describe_status(status: Status) -> Document:
    revised = {model.name for model in status.models if model.revision > 1}
    models = [
        [
            model.name + f" (revision {model.revision})" * (model.name in revised),
            *map(count, (model.evaluations, model.failures)),
            duration(model.seconds),
        ]
        for model in status.models
    ]
    runs = [
        [
            str(run.number),
            time.strftime("%Y-%m-%d %H:%M", time.localtime(run.started)),
            run.state,
            run.title + " (verifying)" * run.verifies,
            str(run.seed),
            amount(run.progress["spent"]) + " s" * run.progress["timed"],
            run.progress["estimate"],
        ]
        for run in status.runs[-_MOST_RUNS_SHOWN:]
    ]
    total = sum(model.evaluations for model in status.models)
    document: list[TextTable | list[str]] = [
        [f"{status.path} holds {count(total)} finished evaluations."],
        TextTable(["model", "evaluations", "failed", "run time"], models),
        TextTable(["no.", "started", "state", "run", "seed", "cost", "estimate"], runs, labels=4),
    ]
    if status.pending:
        pending = ", ".join(f"{count(runs)} of {name}" for name, runs in status.pending.items())
        document.append([f"Pending, by hand or in a queue: {pending}."])
    if status.runs and (last := status.runs[-1]).state != "finished":
        rounds = [[name, *map(count, counts)] for name, *counts in last.progress["models"] if counts[1]]
        document += [
            [f"The last run ({last.state}) saved {duration(time.time() - last.updated)} ago. Up to its latest round:"],
            TextTable(["model", "done", "ordered", "failed"], rounds),
        ]
    return document
