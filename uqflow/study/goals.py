"""A study's latest goal as its store keeps it, so that any later process can replay the study."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from .._util.json import plain, rebuilt
from ..methods.goal import Goal
from ..problem.misfit import Misfit
from ..problem.outputs import OutputLayout
from ..problem.returned import Parts, parts_of
from ..store.database import parsed


def goal_as_json(goal: Goal, call: str) -> str:
    """`call` is the Python that repeats the run."""
    limits = {"tolerance": _written(goal.tolerance), "rtol": _written(goal.rtol)}
    budget = goal.budget if np.isfinite(goal.budget) else None
    return json.dumps(
        {"budget": budget, **limits, "rms": goal.rms, "samples": plain(np.asarray(goal.samples)), "call": call}
    )


def goal_from_json(text: str) -> tuple[Goal, str]:
    kept = parsed(text)
    budget = np.inf if kept["budget"] is None else kept["budget"]
    return Goal(budget, _read(kept["tolerance"]), _read(kept["rtol"]), kept["samples"], kept["rms"]), kept["call"]


def _written(tolerance: Any) -> Any:
    """A list of numbers, or labelled ones with their layout."""
    if tolerance is None or (type(tolerance) is np.ndarray and tolerance.ndim == 1):
        return plain(tolerance)
    try:
        parts = parts_of(tolerance)
    except Misfit as misfit:
        raise ValueError(f"{misfit.about('a tolerance')}; give numbers, or a dict of them by output name") from None
    values = np.concatenate([part.values.ravel() for part in parts])
    return {"layout": plain(OutputLayout.of(parts)), "values": values.tolist()}


def _read(written: Any) -> Any:
    if not isinstance(written, dict):
        return written and np.array(written, dtype=float)
    return Parts(rebuilt(OutputLayout, written["layout"]).parts(np.array([written["values"]], dtype=float)))
