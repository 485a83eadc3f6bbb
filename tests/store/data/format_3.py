"""Wrote format-3/, a study whose second round is partly told: python -m tests.store.data.format_3

Neither may change: they stand for a user's old store, and for the jobs that were still in her queue.
"""

import json
from pathlib import Path

import uqflow as uq
from tests.released.ccf3ca2.programs import beam, beams
from tests.released.ccf3ca2.record import forget_paths

FOLDER = Path(__file__).with_name("format-3")
GOAL = {"tolerance": {"stress": 0.1}}


def study(store):
    return uq.Study(uq.MLMC(beams(None), pilot=8), store=store, seed=1)


if __name__ == "__main__":
    written = study(FOLDER / "runs.uqdb")
    for run in written.ask(**GOAL):
        written.tell(run.id, beam(**run.inputs))
    told, failed, *queued = written.ask(**GOAL)
    written.tell(told.id, beam(**told.inputs))
    written.tell(failed.id, float("nan"))
    forget_paths(FOLDER / "runs.uqdb")
    (FOLDER / "queued.json").write_text(json.dumps({run.id: run.inputs for run in queued}, indent=0))
