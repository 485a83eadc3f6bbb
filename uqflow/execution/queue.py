"""`uq.Queue`: the description of a batch queue."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._util.checks import listing, whole_number
from ..problem import Hierarchy, Model

if TYPE_CHECKING:
    from .jobs import Jobs

SYSTEMS = ("slurm", "pbs")


class Queue:
    """A `client` that submits one job for each run. The jobs outlive your script, and the same call collects them.

    It needs a `store`, and `pip install 'uqflow[queue]'`. Time in the queue is neither cost nor part of a timeout.

    Parameters
    ----------
    system : "slurm" or "pbs"
    folder : str or path
        Each run gets a directory here until the store has it. The compute nodes must see it.
    options : str, optional
        Flags of `sbatch` or `qsub` for every job, such as "--partition=compute --time=2:00:00".
    models : dict or list, optional
        The names of the models that run as jobs, each with further flags if it is a dict. The default is all.
    max_jobs : int
        The most that are queued or running at once.
    wait : bool
        `False` submits what it can and raises `RunsNeeded`, until a call finds the study finished.
    client : optional
        Where the other models run. The default is that of any run.

    Examples
    --------
    >>> import tempfile
    >>> import uqflow as uq
    >>> with tempfile.TemporaryDirectory() as jobs:
    ...     uq.Queue("slurm", jobs, "--time=2:00:00", models={"fine": "--cpus-per-task=32"}).flags_of("fine")
    ['--time=2:00:00', '--cpus-per-task=32']
    """

    def __init__(
        self,
        system: str,
        folder: str | os.PathLike[str],
        options: str = "",
        *,
        models: Mapping[str, str] | Iterable[str] | None = None,
        max_jobs: int = 100,
        wait: bool = True,
        client: Any = None,
    ) -> None:
        if str(system).lower() not in SYSTEMS:
            raise ValueError(f"the queue's system must be 'slurm' or 'pbs', got {system!r}")
        if not isinstance(folder, str | os.PathLike):
            raise TypeError(f"folder must be the path of a directory, such as 'jobs'; got {folder!r}")
        self.system, self.folder = system.lower(), Path(folder).expanduser().absolute()
        if self.folder.is_file():
            raise ValueError(f"{self.folder} is a file; give a folder, in which the files of the jobs are kept")
        self.max_jobs, self.wait, self.client = whole_number("max_jobs", max_jobs, least=1), wait, client
        self._flags = _split(options)
        if isinstance(models, str):
            models = [models]
        given = models if isinstance(models, Mapping) else dict.fromkeys(models or (), "")
        self.folder.mkdir(parents=True, exist_ok=True)
        self._own_flags = None if models is None else {name: _split(own) for name, own in given.items()}

    def __repr__(self) -> str:
        return f"Queue({self.system!r}, {str(self.folder)!r})"

    def flags_of(self, model: str) -> list[str]:
        """Those with which the jobs of the model of this name are submitted."""
        return self._flags + (self._own_flags or {}).get(model, [])

    def _takes(self, model: Model) -> bool:
        return self._own_flags is None or model.name in self._own_flags

    def _jobs(self, hierarchy: Hierarchy) -> Jobs:
        from .jobs import Jobs

        names = [model.name for model in hierarchy.pool]
        if (unknown := [name for name in self._own_flags or () if name not in names]) and hierarchy.max_level is None:
            raise ValueError(f"the queue names the model {unknown[0]!r}, but the hierarchy has {listing(names)}")
        return Jobs(self)


def _split(options: object) -> list[str]:
    if not isinstance(options, str):
        raise TypeError(f"a job's options are the queue's own flags in one string, such as '--mem=8G'; got {options!r}")
    try:
        flags = shlex.split(options)
    except ValueError as error:
        raise ValueError(f"the options {options!r} cannot be split into words ({error}); check their quotes") from None
    if flags and not flags[0].startswith("-"):
        raise ValueError(f"a job's options are the queue's own flags, such as '--mem=8G'; got {options!r}")
    return flags
