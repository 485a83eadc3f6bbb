"""`Study`: an estimator's runs, which grow from call to call."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import whole_number
from .._util.formatting import with_error
from ..errors import NoAnswer, RunsNeeded, RunsPending, StoreError, warn_of
from ..execution.queue import Queue
from ..manual import telling
from ..manual.asking import WantedRun
from ..manual.by_hand import ByHand, names_of
from ..methods.goal import Goal
from ..methods.method import Method
from ..methods.summary import StudySummary
from ..methods.warnings import of_pending
from ..problem import Hierarchy
from ..record.record import Record
from ..reporting.provenance import call_text, source
from ..results.build import build_result
from ..results.result import Result
from ..samplers import Sampler
from ..statistics import Statistic
from ..store.database import locate
from ..store.memory import Memory, PilotRuns
from ..store.requests import note_estimate
from ..store.writer import amending
from .goals import goal_as_json, goal_from_json
from .session import Session, Settings

_NO_GOAL = (
    "this study has no goal yet; call ask or run first. Another estimator, seed, model, cost or input makes another "
    "study"
)


class Estimating(Protocol):
    """What a study needs of an estimator."""

    @property
    def hierarchy(self) -> Hierarchy: ...

    @property
    def name(self) -> str: ...

    @property
    def sampler(self) -> Sampler: ...

    @property
    def _statistics(self) -> tuple[Statistic, ...]: ...

    @property
    def _pilot_runs(self) -> PilotRuns | None: ...

    @property
    def _replays(self) -> bool: ...

    def _checked_for(self, goal: Goal) -> None: ...

    def _method_for(self, record: Record, goal: Goal) -> Method: ...


class Study:
    """The runs of an estimator, kept from one call to the next. Let it `run` the models, or `ask` and `tell`.

    Parameters
    ----------
    estimator : Estimator
        Such as `uq.Auto(hierarchy)`.
    store : str or path, optional
        The file that keeps the runs. A study with the same estimator, models, store and seed is the same study, in any
        process. The file is locked only during a call. Without one, the runs are kept in this object.
    seed : int, optional
        The default is that of the store's first study, or else a new one.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> inputs = uq.Inputs({"load": stats.norm(10, 1), "stiffness": stats.uniform(4, 2)})
    >>> study = uq.Study(uq.Auto(uq.Hierarchy([uq.Model(None, cost=1, name="rig")], inputs)), seed=0)
    >>> while runs := study.ask(budget=20):
    ...     for run in runs:
    ...         study.tell(run.id, run.inputs["load"] / run.inputs["stiffness"])
    >>> round(study.result().value, 1)
    2.0
    """

    def __init__(
        self, estimator: Estimating, *, store: str | os.PathLike[str] | None = None, seed: int | None = None
    ) -> None:
        if isinstance(estimator, type) or not hasattr(estimator, "_method"):
            raise TypeError(f"Study takes an estimator, such as uq.Auto(hierarchy); got {estimator!r:.60}")
        self.estimator = estimator
        self._path = None if store is None else locate(store, create=True)
        self._seed = None if seed is None else whole_number("seed", seed, least=0)
        self._memory: Memory | None = None
        self._has_file = self._last_call = False
        self._call = 0
        self._finished: Result | None = None

    def run(
        self,
        *,
        budget: float | None = None,
        tolerance: ArrayLike | Mapping[str, Any] | None = None,
        rtol: ArrayLike | Mapping[str, Any] | None = None,
        norm: Literal["max", "rms"] = "max",
        samples: int | Sequence[int] | None = None,
        client: Any = None,
        on_failure: str = "raise",
        retries: int = 0,
        progress: bool | None = None,
    ) -> Result:
        """Run the models until the goal is met. Runs that the study already has are not made again.

        The arguments are those of `Estimator.run`.
        """
        asked = {"budget": budget, "tolerance": tolerance, "rtol": rtol, "norm": norm, "samples": samples}
        try:
            result = self._pursue(asked, client=client, on_failure=on_failure, retries=retries, progress=progress)
        except RunsNeeded as needed:
            if isinstance(client, Queue) and (estimate := self._noted_so_far()):
                needed.args = f"{needed}\nThe answer so far is {estimate}.", *needed.args[1:]
            raise
        warn_of(result.warnings)
        return result

    def ask(
        self,
        *,
        budget: float | None = None,
        tolerance: ArrayLike | Mapping[str, Any] | None = None,
        rtol: ArrayLike | Mapping[str, Any] | None = None,
        norm: Literal["max", "rms"] = "max",
        samples: int | Sequence[int] | None = None,
        models: Iterable[str] | str | None = None,
        client: Any = None,
    ) -> list[WantedRun]:
        """The runs that the study wants now, those asked for before and not yet told among them.

        Each is in the store before it is handed out. The next round comes once all of this one have been told.

        Parameters
        ----------
        budget, tolerance, rtol, norm, samples
            The goal, as in `Estimator.run`.
        models : str or list of str, optional
            The models whose runs to hand out, besides those without a function. The default is just those without one
            or, if there are none, all. The others run during this call, and their failures are skipped.
        client : distributed.Client, optional
            Where the others run.

        Returns
        -------
        list
            Each run has an `.id`, the name of its `.model`, its `.inputs` as a dict by name and, for a stochastic
            model, a `.seed`. The list is empty once the goal is met.
        """
        if isinstance(client, ByHand):
            raise TypeError("ask hands out the runs itself, so its client is a Dask client; ByHand goes with run")
        asked = {"budget": budget, "tolerance": tolerance, "rtol": rtol, "norm": norm, "samples": samples}
        try:
            self._pursue(asked, asks=True, models=names_of(models), client=client, on_failure="skip")
        except RunsPending as pending:
            return pending.args[0]
        return []

    def tell(self, id: str, outputs: Any, *, replace: bool = False) -> None:
        """Give the outputs of a run, in any order and from any process. They are saved before this returns.

        Telling the same again changes nothing. An unknown id, outputs of the wrong shape, and other outputs for a run
        that has some raise ValueError, and change nothing either.

        Parameters
        ----------
        id : str
            That of a run which `ask` gave.
        outputs
            What the model would have returned for that point. NaN is a failure, which is skipped with a warning in
            the result. Outputs that are told later take its place.
        replace : bool
            Correct what was told before.
        """
        with amending(self._home()) as connection:
            telling.tell(connection, id, outputs, self.estimator.hierarchy.pool, replace=replace)
        self._finished = None

    def result(self) -> Result:
        """The answer for the goal that was last given to `ask` or `run`. It runs no model.

        While runs are pending it answers from those that have arrived, is not `converged`, and warns. It raises
        ValueError if they are too few for an error bar.
        """
        result = self._finished or self._replayed()
        warn_of(result.warnings)
        return result

    def __repr__(self) -> str:
        options = {"store": self._path and str(self._path), "seed": self._seed}
        return call_text("uq.Study", source(self.estimator), **options)

    def _pursue(self, asked: dict[str, Any], **options: Any) -> Result:
        """One call towards a goal."""
        estimator, goal = self.estimator, Goal.of(**asked)
        estimator._checked_for(goal)
        self._finished, home = None, self._home()
        settings = Settings(seed=self._seed, store=home, only_reads=not goal.budget, **options)
        with Session(estimator.hierarchy, settings, estimator._statistics) as session:
            session.begin(*describe_call(estimator, goal))
            self._has_file, self._call = True, session.store.run if session.store else 0
            call = session.call(f"{source(estimator)}.run", **asked | {"norm": "rms" if goal.rms else None})
            if session.store:
                session.store.set_goal(_described(estimator), session.record.seed, goal_as_json(goal, call))
            summary = session.run(estimator._method_for(session.record, goal).rounds())
        return self._concluded(summary, session, goal, call)

    def _noted_so_far(self) -> str:
        """The first value with its standard error, if there is one yet. The store's status then shows it."""
        try:
            result = self._replayed()
        except NoAnswer:
            return ""
        if result.by_design:
            return ""
        estimate = with_error(np.ravel(result.value)[0], np.ravel(result.stderr)[0])
        with amending(self._home()) as connection:
            note_estimate(connection, self._call, estimate)
        return estimate

    def _replayed(self) -> Result:
        estimator = self.estimator
        if self._path and not self._path.exists():
            raise ValueError(f"the store {self._path} does not exist, so {_NO_GOAL}")
        settings = Settings(seed=self._seed, store=self._home(), on_failure="skip", closed=True)
        with Session(estimator.hierarchy, settings, estimator._statistics) as session:
            record, store = session.record, session.store
            assert store is not None
            if (kept := store.resume(_described(estimator), record.seed)) is None:
                raise ValueError(_NO_GOAL)
            goal, call = goal_from_json(kept)
            try:
                summary = session.run(estimator._method_for(record, goal).rounds())
            except NoAnswer:
                raise NoAnswer(
                    "too few runs have arrived for an answer with an error bar; an average ends at its first "
                    "pending run, so tell those that ask lists first"
                ) from None
            if not record.pending:
                store.watch(session.snapshot)
        if record.pending:
            summary = replace(summary, converged=False, warnings=[of_pending(record), *summary.warnings])
        return self._concluded(summary, session, goal, call)

    def _concluded(self, summary: StudySummary, session: Session, goal: Goal, call: str) -> Result:
        estimator, record = self.estimator, session.record
        described = {"estimator": estimator.name, "sampler": estimator.sampler.name, "call": call}
        result = build_result(summary, record, goal, seconds=session.seconds, **described)
        if not record.pending:
            session.keep(result)
            # Another process may move a study on disk further. One in memory may have outgrown its room.
            self._finished = None if self._path else result
        return result

    def _home(self) -> Path | Memory | None:
        """Where the runs are kept. For a study's last call that need be nowhere."""
        if self._path and self._has_file and not self._path.exists():
            raise StoreError(f"the store {self._path} is gone; put it back, or open the study at its new path")
        if self._path or self._memory:
            return self._path or self._memory
        if pilot := self.estimator._pilot_runs:
            self._seed = pilot.claim_seed() if self._seed is None else self._seed
            self._memory = pilot.copy(fills=not self._last_call)
        elif not self._last_call:
            self._memory = Memory()
        return self._memory


def run_once(estimator: Estimating, *, store: Any, seed: int | None, **options: Any) -> Result:
    """The only call of a new study, which therefore keeps no runs in memory."""
    study = Study(estimator, store=store, seed=seed)
    study._last_call = True
    return study.run(**options)


def describe_call(estimator: Estimating, goal: Goal) -> tuple[str, str]:
    """The title and the options of a call to this goal. To a store, all calls that share them are starts of one."""
    # A call without a budget answers from all that there is by now, and so never repeats another.
    options = ascii((source(estimator), goal.samples)) + (
        "" if goal.budget and estimator._replays else secrets.token_hex()
    )
    return _title(estimator) + (f", to {goal}" if str(goal) else ""), options


def _title(estimator: Estimating) -> str:
    return ", ".join([f"{estimator.name} with {estimator.sampler.name}", *(one.name for one in estimator._statistics)])


def _described(estimator: Estimating) -> str:
    """What tells a study from others of the same problem and seed."""
    return ascii((_title(estimator), source(estimator)))
