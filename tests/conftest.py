"""Dask clusters on loopback, and the settings of property tests."""

import gc
import logging
import os
import sys
from contextlib import contextmanager

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # read when NumPy loads

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("quick")


def pytest_collection_finish():
    """Every full collection of garbage would otherwise go through all the tests and their modules."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True, scope="module")
def _forget_users_files(tmp_path_factory):
    """Several test files write a beam.py and load it, and must not meet each other's."""
    path, base = sys.path[:], str(tmp_path_factory.getbasetemp())
    yield
    sys.path[:] = path
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(base):
            del sys.modules[name]


@contextmanager
def _client(workers, *, processes=True):
    import dask
    from distributed import Client, LocalCluster

    with (
        dask.config.set({"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=processes,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="session")
def one_worker():
    with _client(1) as client:
        yield client


@pytest.fixture(scope="session")
def two_workers():
    with _client(2) as client:
        yield client


@pytest.fixture(scope="session")
def threads():
    """Three workers inside this process."""
    with _client(3, processes=False) as client:
        yield client
