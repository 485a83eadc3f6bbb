"""Talking to Slurm or PBS. The commands, and the reading of what they print, are pysqa's."""

from __future__ import annotations

import getpass
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

QUEUE_LOG = "queue.log"
_TYPES = {"slurm": "SLURM", "pbs": "TORQUE"}
_DIRECTIVES = {
    "slurm": ["#SBATCH --job-name=uqflow", f"#SBATCH --output={QUEUE_LOG}"],
    "pbs": ["#PBS -N uqflow", "#PBS -V", "#PBS -j oe", f"#PBS -o {QUEUE_LOG}"],
}
_ANSWER_SECONDS = 120


class Refused(Exception):
    """A command has failed, and this is what it printed."""


class Scheduler:
    def __init__(self, system: str) -> None:
        try:
            from pysqa.base.core import get_queue_commands
        except ImportError:
            raise RuntimeError("a queue needs the package pysqa; run: pip install 'uqflow[queue]'") from None
        self.directives, self._commands = _DIRECTIVES[system], get_queue_commands(_TYPES[system])
        self._only_own = ["--user", getpass.getuser()] if system == "slurm" else []
        if shutil.which(submitter := self._commands.submit_job_command[0]) is None:
            raise RuntimeError(f"{submitter} was not found; run this on a node of the cluster that can submit jobs")

    def submit(self, script: Path, flags: Sequence[str]) -> str:
        """Returns the job's id."""
        printed = _run([*self._commands.submit_job_command, *flags, script.name], script.parent)
        try:
            return str(self._commands.get_job_id_from_output(printed.strip().rsplit(";", 1)[0]))
        except (ValueError, IndexError):
            raise Refused(f"it printed no job's id, but {printed!r:.200}") from None

    def jobs(self) -> dict[str, bool]:
        """By id, whether each job that it still lists is running."""
        try:
            table = self._commands.convert_queue_status(_run(self._commands.get_queue_status_command + self._only_own))
        except ValueError as error:
            raise Refused(f"its list of jobs cannot be read: {error}") from None
        return {str(job): status == "running" for job, status in zip(table["jobid"], table["status"], strict=True)}


def _run(command: Sequence[str], directory: Path | None = None) -> str:
    try:
        done = subprocess.run(
            command, cwd=directory, capture_output=True, text=True, errors="replace", timeout=_ANSWER_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Refused(str(error)) from None
    if done.returncode:
        raise Refused(f"`{shlex.join(command)}` said: {(done.stderr or done.stdout).strip() or done.returncode}")
    return done.stdout
