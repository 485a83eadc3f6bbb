"""Asking for models to be run by hand."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class ByHand:
    """Pass this as a run's `client`, with a `store`, to run models yourself or on a machine that Dask cannot reach.

    When outputs are lacking, the run writes their inputs to a table in `folder` and raises `RunsNeeded`. Fill in the
    outputs and make the same call again, until it returns the result that a live run would have given.

    Parameters
    ----------
    folder
        Holds the tables. It is made if it does not exist, and stays where it is if the working directory changes.
    models
        The names of the models to run by hand, besides those without a function. The default is just those without
        one or, if there are none, all.
    client
        Where the other models run, as in `Estimator.run`.

    Examples
    --------
    >>> import tempfile
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> hierarchy = uq.Hierarchy([uq.Model(None, cost=1, name="fem")], uq.Inputs({"load": stats.norm(10, 1)}))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     try:
    ...         uq.MC(hierarchy).run(samples=20, client=uq.ByHand(folder), store=f"{folder}/runs.uqdb")
    ...     except uq.RunsNeeded as needed:
    ...         print(needed.runs, needed.path.read_text().splitlines()[0])
    {'fem': 20} id,model,load,output
    """

    folder: Path
    _: KW_ONLY
    models: Sequence[str] | None = None
    client: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.folder, str | os.PathLike):
            raise TypeError(f"ByHand takes the path of a folder for its tables, got {self.folder!r}")
        object.__setattr__(self, "models", names_of(self.models))
        object.__setattr__(self, "folder", Path(self.folder).expanduser().absolute())
        if self.folder.is_file():
            raise ValueError(f"{self.folder} is a file; give a folder, in which the tables of runs are kept")
        self.folder.mkdir(parents=True, exist_ok=True)


def names_of(models: Any) -> tuple[str, ...] | None:
    """From one model or several, each by its name or as itself."""
    if models is None:
        return None
    several = models if isinstance(models, Iterable) and not isinstance(models, str) else [models]
    return tuple(str(getattr(model, "name", model)) for model in several)
