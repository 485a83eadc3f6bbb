"""The task that Dask workers run."""

from __future__ import annotations

import pickle
import threading
import traceback
from collections import OrderedDict
from dataclasses import dataclass

from .isolation import received
from .pickling import Unpacked, unpack
from .task import Batch, BatchResult, run_batch

_MOST_LOADED = 64
_loaded: OrderedDict[str, Unpacked] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True)
class Job:
    """A batch, the tokens of its source and its models, and those of their parcels that are small enough to include."""

    batch: Batch
    tokens: tuple[str, ...]
    parcels: dict[str, bytes]


@dataclass(frozen=True)
class Missing:
    """The worker at `address` lacks a large parcel, and has run nothing."""

    address: str


def work(pickled_job: bytes, *large: tuple[str, bytes]) -> BatchResult | Missing:
    job: Job = pickle.loads(pickled_job)
    parcels = job.parcels | dict(large)
    with _lock:
        if any(token not in _loaded and token not in parcels for token in job.tokens):
            from distributed import get_worker

            return Missing(get_worker().address)
        try:
            for token in job.tokens:
                if token not in _loaded:
                    _loaded[token] = unpack(parcels[token])
                    if token in job.tokens[1:]:
                        received[_loaded[token].thing] = parcels[token]
                _loaded.move_to_end(token)
        except (Exception, SystemExit):
            problem = (
                f"a worker could not load the models or inputs:\n{traceback.format_exc()}"
                "Install the packages they use on the workers, in the versions that this process has."
            )
            return BatchResult([], [], RuntimeError(problem))
        source, *models = (_loaded[token].ready() for token in job.tokens)
        while len(_loaded) > max(_MOST_LOADED, len(job.tokens)):
            _loaded.popitem(last=False)
    return run_batch(job.batch, source, models)
