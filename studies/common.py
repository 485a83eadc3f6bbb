"""What the studies share: the problems, the estimators, repeated runs and tables."""

from __future__ import annotations

import json
import os
import re
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import uqflow as uq
from uqflow.estimators.registry import COMPARED
from uqflow_models import HIERARCHIES

PROBLEMS = ("smooth", "skewed", "kinked", "additive", "high-dimensional")
SAMPLERS = ("random", "lhs", "sobol", "lattice")


def _title(factory: Any) -> str:
    """As its results name it, such as "MLMC(optimal)"."""
    if isinstance(factory, partial):
        return f"{factory.func.__name__}({', '.join(factory.keywords.values())})"
    return factory.__name__


ESTIMATORS: dict[str, Callable[..., Any]] = {_title(factory): factory for factory in COMPARED}


def hierarchy_for(problem: str, estimator: str) -> uq.Hierarchy:
    """A shipped problem. For MLMF its two finest models are one ladder, and up to two cheaper ones the other."""
    hierarchy = HIERARCHIES[problem]()
    if estimator != "MLMF" or hierarchy.low_fidelity:
        return hierarchy
    return uq.Hierarchy(hierarchy.models[-2:], hierarchy.inputs, low_fidelity=hierarchy.models[:-2][-2:])


@dataclass(frozen=True)
class Trials:
    """Repeated runs, held against the exact value. Each array has an entry per seed."""

    errors: np.ndarray
    stderrs: np.ndarray
    covered: np.ndarray
    warned: np.ndarray
    costs: np.ndarray

    @classmethod
    def of(
        cls, results: Sequence[uq.Result], exact: float, part: str | None = None, estimates: Sequence[Any] = ()
    ) -> Trials:
        """`part` names one of the moments that come with a result, and `estimates` are later answers of each."""
        estimates = estimates or [getattr(result, part) if part else result for result in results]
        low, high = np.array([estimate.interval() for estimate in estimates]).T
        return cls(
            np.array([estimate.value for estimate in estimates]) - exact,
            np.array([estimate.stderr for estimate in estimates]),
            (low <= exact) & (exact <= high),
            np.array([bool(result.warnings) for result in results]),
            np.array([result.cost for result in results]),
        )

    @property
    def mse(self) -> float:
        return float(np.mean(self.errors**2))

    @property
    def ratio(self) -> float:
        """The stated standard error over the true one, both as root mean squares."""
        return float(np.sqrt(np.mean(self.stderrs**2) / self.mse))

    @property
    def bias(self) -> float:
        """The mean error, in units of the true standard error."""
        return float(self.errors.mean() / np.sqrt(self.mse))


def repeat(estimator: Any, seeds: Iterable[int], **goal: Any) -> list[uq.Result]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", uq.UQWarning)
        return [estimator.run(seed=seed, progress=False, **goal) for seed in seeds]


@contextmanager
def processes(count: int | None) -> Iterator[ProcessPoolExecutor]:
    """A pool whose processes use one thread each."""
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    with ProcessPoolExecutor(count, mp_context=get_context("spawn")) as pool:
        yield pool


@contextmanager
def local_client(workers: int, threads: int = 1) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),  # its sampling costs the workers time
        LocalCluster(n_workers=workers, threads_per_worker=threads, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def seconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def interleaved(first: Callable[[], object], second: Callable[[], object], *, rounds: int) -> tuple[float, float]:
    """The median of first's time over second's, and second's median time. Taking turns evens out a changing load."""
    times = np.array([(seconds(first), seconds(second)) for _ in range(rounds)])
    return float(np.median(times[:, 0] / times[:, 1])), float(np.median(times[:, 1]))


def print_row(*cells: object) -> None:
    """One line of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*titles: str) -> None:
    print_row(*titles)
    print("|" + "---|" * len(titles))


def cached(name: str, compute: Callable[[], Any]) -> Any:
    """A costly reference, kept as JSON under build/ from one run of a study to the next."""
    path = Path(__file__).parent.parent / "build" / "references" / (re.sub(r"[^\w.%-]+", "_", name) + ".json")
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(compute()))
    return json.loads(path.read_text())
