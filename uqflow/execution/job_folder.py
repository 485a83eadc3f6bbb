"""The directory of one run in a queue, which is all that its driver and its job share. The job runs this file.

    task     the packed `Job`                       by the driver, before it submits
    id       the id that the queue gave             by the driver, after that
    started  a link whose target is the job's id    by the job, so that a run which was submitted twice is made once
    result   the versions and the `BatchResult`     by the job, in one step

Whoever is killed, and whenever, these files say what is left to do.
"""

from __future__ import annotations

import os
import pickle
import shlex
import shutil
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .._util.logs import log_tail
from .scheduler import QUEUE_LOG
from .task import BatchResult
from .worker import Host, Missing, run_job, versions

FORMAT_VERSION = 1
_LOG, _TAIL_LINES = "run.log", 8


@dataclass(frozen=True)
class JobFolder:
    path: Path

    def prepare(self, task: bytes, directives: Sequence[str]) -> Path:
        """Returns the job's script. Only its owner may write here, since both sides unpickle what they find."""
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._write("task", task)
        command = shlex.join([sys.executable, "-P", "-u", "-m", __name__, str(self.path)])
        log = shlex.quote(str(self.path / _LOG))
        lines = [
            "#!/bin/sh",
            *directives,
            f"exec >>{log} 2>&1",
            f"cd {shlex.quote(os.getcwd())}",
            f"exec {command}",
            "",
        ]
        self._write("job.sh", os.fsencode("\n".join(lines)))
        return self.path / "job.sh"

    def note_id(self, job: str) -> None:
        self._write("id", job.encode())

    @property
    def job(self) -> str:
        """The id of the job that has begun the run, or else of the last to be submitted; empty if there is none."""
        with suppress(OSError):
            return os.readlink(self.path / "started")
        with suppress(OSError):
            return (self.path / "id").read_text()
        return ""

    @property
    def has_result(self) -> bool:
        with suppress(FileNotFoundError):
            return "result" in os.listdir(self.path)  # NFS remembers for a while that a name did not exist
        return False

    def result(self) -> BatchResult:
        try:
            with (self.path / "result").open("rb") as file:
                version, made_by = pickle.load(file)
                if version != FORMAT_VERSION:
                    raise ValueError(f"it was made by uqflow {made_by['uqflow']}")
                return pickle.load(file)
        except Exception as error:
            raise RuntimeError(
                f"the result in {self.path} cannot be read ({error}); collect it with the uqflow that submitted it, or "
                "delete that directory to have the run made again"
            ) from None

    def set_aside(self) -> JobFolder:
        """Keep its files under another name, so that the run can be made anew."""
        aside = tempfile.mkdtemp(prefix=f"failed-{self.job}-", dir=self.path.parent)
        return JobFolder(self.path.rename(aside))

    def remove(self) -> None:
        """If that is cut short, the store has the run, and nobody looks here again."""
        shutil.rmtree(self.path, ignore_errors=True)

    def logs(self) -> str:
        """Where they are, and how they end."""
        tails = (log_tail(log, f"Its log {log}", _TAIL_LINES) for log in (self.path / _LOG, self.path / QUEUE_LOG))
        return "\n".join(filter(None, tails)) or f"It has logged nothing in {self.path}."

    def run(self) -> None:
        """On the compute node."""
        job = (os.environ.get("SLURM_JOB_ID") or os.environ["PBS_JOBID"]).partition(".")[0]
        with suppress(FileExistsError):
            (self.path / "started").symlink_to(job)
        if self.job != job or self.has_result:  # a job that the queue has restarted keeps its id
            return
        tempfile.tempdir = str(self.path)  # a program's files are then on the shared disk, and beside the log
        outcome = run_job((self.path / "task").read_bytes(), (), Host(os.uname().nodename))
        assert not isinstance(outcome, Missing)
        self._write("result", pickle.dumps((FORMAT_VERSION, versions())) + pickle.dumps(outcome))

    def _write(self, name: str, data: bytes) -> None:
        draft = self.path / f".{name}"
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path / name)


if __name__ == "__main__":
    JobFolder(Path(sys.argv[1])).run()
