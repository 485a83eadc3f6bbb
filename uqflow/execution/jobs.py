"""Running batches of one run each as the jobs of a queue, and finding those that an earlier call has submitted."""

from __future__ import annotations

import time
import uuid
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._util.formatting import count
from .._util.telling import say
from ..errors import RunsNeeded, option
from ..introspection.pickling import Parcel
from ..placement.streams import Source
from ..problem import Model
from ..problem.external.program import Program
from .job_folder import JobFolder
from .queue import Queue
from .scheduler import Refused, Scheduler
from .task import Batch, BatchResult
from .worker import Job, Parcels

# The longer it has waited, the less often it looks: at the files, and at the queue, which serves many users.
_SHARE_OF_THE_WAIT, _FILE_SECONDS, _QUEUE_SECONDS = 0.05, (0.05, 5.0), (2.0, 60.0)
# A job that has left the queue is given this long for its result to show on a network disk.
_GRACE_SECONDS = 5.0
_MANY_JOBS, _MOST_IDS_SHOWN = 1000, 8

Ended = list[tuple[Batch, BatchResult]]


@dataclass(eq=False)
class _Flight:
    """Its job is `gone` since the queue has stopped listing it, and has been `lost` so many times."""

    batch: Batch
    model: Model
    parcels: tuple[Parcel, ...]
    folder: JobFolder
    is_submitted: bool
    gone: float | None = None
    lost: int = 0


class Jobs:
    def __init__(self, queue: Queue) -> None:
        self.queue, self.most, self.takes = queue, queue.max_jobs, queue._takes
        self.waiting_for = ""
        self._scheduler, self._parcels = Scheduler(queue.system), Parcels()
        self._flights: list[_Flight] = []
        self._collected: dict[int, JobFolder] = {}
        self._told: set[str] = set()
        self._heard = time.monotonic()
        self._looked = self._asked = -float("inf")

    def submit(self, batch: Batch, source: Source, models: Sequence[Model], priority: int) -> None:
        (model,) = models
        folder = JobFolder(self.queue.folder / f"run-{batch.request or uuid.uuid4().hex[:16]}")
        self._flights.append(_Flight(batch, model, self._parcels.of(source, models), folder, bool(folder.job)))
        self._looked = -float("inf")
        if self._flights[-1].is_submitted:  # by an earlier call, so it may be long gone
            self._asked = -float("inf")
        if len(self._flights) > _MANY_JOBS:
            self._tell(f"this round takes over {_MANY_JOBS:,} jobs; a quick model is better left out of the queue")

    def collect(self, *, wait: bool) -> Ended:
        """Raises `RunsNeeded` where it would wait for a queue that is not to be waited for."""
        if wait and self.queue.wait:
            time.sleep(max(self._looked + self._pause(*_FILE_SECONDS) - time.monotonic(), 0))
        elif not wait and time.monotonic() < self._looked + self._pause(*_FILE_SECONDS):
            return []
        if self._flights and time.monotonic() >= self._asked + self._pause(*_QUEUE_SECONDS):
            self._ask_the_queue()
        # What has ended is saved before more is submitted, since it may stop the study.
        ended = self.finished() or self._lost() or self._fill_the_queue()
        if ended:
            self._looked = -float("inf")
        elif wait and not self.queue.wait:
            self._leave()
        return ended

    def finished(self) -> Ended:
        self._looked = time.monotonic()
        done = [flight for flight in self._flights if flight.is_submitted and flight.folder.has_result]
        return [self._end(flight, self._result(flight)) for flight in done]

    def forget(self, batch: Batch) -> None:
        """The store has its run."""
        if folder := self._collected.pop(id(batch), None):
            folder.remove()

    def close(self) -> None:
        if jobs := [flight.folder.job for flight in self._flights if flight.is_submitted]:
            shown = " ".join(jobs[:_MOST_IDS_SHOWN]) + " ..." * (len(jobs) > _MOST_IDS_SHOWN)
            say(f"{count(len(jobs))} job(s) stay in the queue for the same call to collect ({shown})")

    def _pause(self, least: float, most: float) -> float:
        return min(max(_SHARE_OF_THE_WAIT * (time.monotonic() - self._heard), least), most)

    def _ask_the_queue(self) -> None:
        submitted, self._asked = [flight for flight in self._flights if flight.is_submitted], time.monotonic()
        try:
            listed = self._scheduler.jobs() if submitted else {}
        except Refused as error:
            self._tell(f"the queue does not answer ({error}); still waiting for the jobs")
            return
        jobs = [flight.folder.job for flight in submitted]
        for flight, job in zip(submitted, jobs, strict=True):
            flight.gone = None if job in listed else flight.gone or time.monotonic()
        queued = sum(not listed.get(job, True) for job in jobs)
        self.waiting_for = f"the queue to start {count(queued)} of {count(len(jobs))} job(s)" if queued else ""

    def _end(self, flight: _Flight, outcome: BatchResult) -> tuple[Batch, BatchResult]:
        self._flights.remove(flight)
        self._heard = time.monotonic()
        return flight.batch, outcome

    def _lost(self) -> Ended:
        lost = [flight for flight in self._flights if flight.gone and time.monotonic() > flight.gone + _GRACE_SECONDS]
        return [self._end(flight, BatchResult(error=error)) for flight in lost if (error := self._give_up(flight))]

    def _give_up(self, flight: _Flight) -> RuntimeError | None:
        """`None` if the run is to be submitted again."""
        job, aside = flight.folder.job, flight.folder.set_aside()
        flight.is_submitted, flight.gone, flight.lost = False, None, flight.lost + 1
        cause = f"job {job} of model '{flight.model.name}' has left the queue without a result"
        if flight.lost <= flight.batch.policy.retries:
            say(f"{cause}, and is submitted again; its files are in {aside.path}")
            return None
        # It is no failure to skip: that says nothing of the model at this point.
        remedy = (
            f"{cause}: it was cancelled, or ran out of time or memory, or its node failed. Give it what it needs, and "
            "make the same call again, which submits it anew; " + option("retries") + " does that at once. A model's "
            "own timeout, below the job's limit, makes a slow run a failure that can be skipped.\n"
        )
        return RuntimeError(remedy + aside.logs())

    def _result(self, flight: _Flight) -> BatchResult:
        batch, folder, job = flight.batch, flight.folder, flight.folder.job
        try:
            outcome = folder.result().moved_to(batch.pieces[0], batch.members[0])
        except RuntimeError as error:
            return BatchResult(error=error)
        if outcome.error is None and not any(one.runs.failures for one in outcome.finished):
            self._collected[id(batch)] = folder
            return outcome
        aside = folder.set_aside()
        note = f"It ran as job {job}. {aside.logs()}"
        if outcome.error is not None:
            outcome.error.add_note(note)
        for failures in (one.runs.failures for one in outcome.finished):
            for position, failure in failures.items():
                trace = failure.traceback.replace(str(folder.path), str(aside.path)).rstrip()
                failures[position] = replace(failure, traceback=f"{trace}\n{note}\n".lstrip())
        return outcome

    def _fill_the_queue(self) -> Ended:
        """Returns the job that it refuses, if any."""
        waiting = [flight for flight in self._flights if not flight.is_submitted]
        for flight in waiting[: max(self.most - len(self._flights) + len(waiting), 0)]:
            job = Job.of(uuid.uuid4().hex, flight.batch, flight.parcels, whole=True)
            if not isinstance(flight.model.function, Program):  # so that a crash is a failure of this run
                job = replace(job, suspects=frozenset(job.tokens[1:]))
            script = flight.folder.prepare(job.packed(), self._scheduler.directives)
            try:
                flight.folder.note_id(self._scheduler.submit(script, self.queue.flags_of(flight.model.name)))
            except Refused as error:
                problem = (
                    f"the queue has refused a job of model '{flight.model.name}', whose script is {script}. Mend its "
                    "options, or lower "
                    + option("max_jobs")
                    + " if there are too many, and make the same call again.\n"
                )
                return [self._end(flight, BatchResult(error=RuntimeError(problem + str(error))))]
            flight.is_submitted = True
        return []

    def _leave(self) -> None:
        """Unless a job may be lost, or checks a stored run, which no later call would look for."""
        if any(flight.gone or not flight.batch.request for flight in self._flights):
            time.sleep(_FILE_SECONDS[0])
            return
        runs = Counter(flight.model.name for flight in self._flights)
        submitted = sum(flight.is_submitted for flight in self._flights)
        listed = ", ".join(f"{count(number)} of {name}" for name, number in runs.items())
        later = f" Of those, {count(submitted)} are submitted so far." * (submitted < len(self._flights))
        self._flights.clear()
        message = f"Waiting for runs in the queue: {listed}.{later} Make the same call again to collect them."
        raise RunsNeeded(message, self.queue.folder, dict(runs))

    def _tell(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            say(text)
