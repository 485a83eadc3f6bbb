"""Disturb runs in many ways. Each must end with the undisturbed answer, or with a message that names the cause.

python -m studies.faults [--runs 100] [KIND ...]
"""

from __future__ import annotations

import argparse
import errno
import importlib.util
import io
import logging
import multiprocessing
import os
import random
import re
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from typing import Any
from unittest import mock

import dask
import numpy as np
import psutil
from distributed import Client, LocalCluster

import uqflow as uq
from studies import killing
from studies.common import print_header, print_row

ANSWER, MESSAGE = "undisturbed answer", "message with the cause"
KINDS: dict[str, Callable[[int], str]] = {}
# These kinds start and lose several workers in every run, so they get a third as many runs as the others.
SLOW = re.compile("killed|leak|memory|crashes|lifetime")
_shared, _HOME = ExitStack(), Path.cwd()


def kind(trial: Callable[[int], str]) -> Callable[[int], str]:
    """A trial takes a seed, runs in an empty folder, and returns how the run ended. It raises if that was wrongly."""
    KINDS[trial.__name__] = trial
    return trial


class Uniform:
    """Spares the workers SciPy's distributions, which take most of their time to start."""

    def ppf(self, u: np.ndarray) -> np.ndarray:
        return u


def run(*models: Any, seed: int, samples: int = 24, **options: Any) -> uq.Result:
    listed = [model if isinstance(model, uq.Model) else uq.Model(model, 1, name="solver") for model in models]
    hierarchy = uq.Hierarchy(listed, uq.Inputs([Uniform()]))
    return uq.MC(hierarchy).run(samples=samples, seed=seed, progress=False, **options)


def undisturbed(result: uq.Result, *, factor: float = 1, saying: str = "") -> str:
    """Every solver here returns its input, times a factor."""
    expected = run(lambda x: factor * x[0], seed=result.seed, samples=sum(result.evaluations.values()))
    assert (result.value, result.stderr) == (expected.value, expected.stderr), f"{result.value}, not {expected.value}"
    assert re.search(saying, " ".join(result.warnings)), f"it does not say {saying!r}"
    return ANSWER


def stopped(action: Callable[[], Any], cause: str) -> str:
    try:
        action()
    except RuntimeError as error:
        assert re.search(cause, str(error)), str(error)
        return MESSAGE
    raise AssertionError("it gave an answer")


@contextmanager
def cluster(workers: int = 1, threads: int = 1, **options: Any) -> Iterator[Client]:
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False, "distributed.deploy.lost-worker-timeout": "1s"}),
        LocalCluster(n_workers=workers, threads_per_worker=threads, **loopback, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@cache
def shared_cluster(workers: int = 1, threads: int = 1, **options: Any) -> Client:
    with chdir(_HOME):  # a trial's folder does not last
        return _shared.enter_context(cluster(workers, threads, **options))


@cache
def calm_trial() -> tuple[killing.Cluster, dict[str, Any]]:
    site = _shared.enter_context(killing.running_cluster())
    return site, killing.trial(site, 1, None)[0]


@kind
def killed_workers_and_driver(seed: int) -> str:
    site, expected = calm_trial()
    result, _, workers, drivers = killing.trial(site, 1, random.Random(seed))
    assert workers and drivers and all(result[key] == expected[key] for key in ("value", "stderr", "evaluations"))
    return ANSWER


# What a model shares on a worker


@kind
def work_array_among_threads(seed: int) -> str:
    work = np.zeros(1)

    def solve(x: np.ndarray) -> float:
        work[:] = x
        time.sleep(0.01)
        return work[0]

    return undisturbed(run(solve, seed=seed, client=shared_cluster(1, 2)))


@kind
def change_of_directory_among_threads(seed: int) -> str:
    def solve(x: np.ndarray) -> float:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            Path("deck").write_text(str(x[0]))
            time.sleep(0.01)
            return float(Path("deck").read_text())

    return undisturbed(run(solve, seed=seed, client=shared_cluster(1, 2)))


@kind
def one_scratch_file_for_all(seed: int) -> str:
    deck = Path("deck").resolve()

    def solve(x: np.ndarray) -> float:
        deck.write_text(str(x[0]))
        time.sleep(0.01)
        return float(deck.read_text())

    return undisturbed(run(solve, seed=seed, client=shared_cluster(1, 2) if seed % 2 else shared_cluster(2)))


@kind
def held_generator(seed: int) -> str:
    rng, draws = np.random.default_rng(seed), Path("draws").resolve()

    def solve(x: np.ndarray) -> float:
        with draws.open("a") as log:
            log.write(f"{rng.random()}\n")
        time.sleep(0.01)
        return x[0]

    result = run(solve, seed=seed, client=shared_cluster(2))
    assert len(set(draws.read_text().split())) == 24
    return undisturbed(result)


@kind
def solver_that_starts_processes(seed: int) -> str:
    def solve(x: np.ndarray) -> float:
        with multiprocessing.get_context("fork").Pool(1) as pool:
            return pool.apply(abs, [x[0]])

    return undisturbed(run(solve, seed=seed, samples=6, client=shared_cluster(2)))


@kind
def solver_that_needs_the_main_thread(seed: int) -> str:
    def solve(x: np.ndarray) -> float:
        signal.signal(signal.SIGALRM, signal.SIG_IGN)
        return x[0]

    return undisturbed(run(solve, seed=seed, client=shared_cluster(2)))


@kind
def change_of_directory_in_the_driver(seed: int) -> str:
    elsewhere = Path("case").resolve()
    elsewhere.mkdir()
    results = [run(lambda x: os.chdir(elsewhere) or x[0], seed=seed, store="s.uqdb") for _ in range(2)]
    assert results[1].recalled == 24 and not list(elsewhere.iterdir())
    return undisturbed(results[1])


# What would make a run wait


@kind
def leak(seed: int) -> str:
    kept = []

    def solve(x: np.ndarray) -> float:
        kept.append(np.ones(10**6))
        time.sleep(0.03)
        return x[0]

    return undisturbed(run(solve, seed=seed, samples=60, client=shared_cluster(memory_limit="400MB")), saying="memory")


@kind
def leak_that_pauses_the_worker(seed: int) -> str:
    """The memory is out of the model's reach, as that of a compiled library is."""

    def solve(x: np.ndarray) -> float:
        in_worker = threading.current_thread() is not threading.main_thread()
        if in_worker and (room := 340e6 - psutil.Process().memory_info().rss) > 0:
            vars(sys).setdefault("leaked", []).append(np.ones(int(room / 8)))
            time.sleep(0.5)
        return x[0]

    return undisturbed(run(solve, seed=seed, client=shared_cluster(memory_limit="400MB")), saying="memory")


@kind
def over_the_memory_limit(seed: int) -> str:
    def solve(x: np.ndarray) -> float:
        mesh = np.ones(55 * 10**6)
        time.sleep(0.4)
        return mesh[0] * x[0]

    result = run(solve, seed=seed, samples=3, client=shared_cluster(memory_limit="400MB"))
    return undisturbed(result, saying="more memory than a worker's limit")


@kind
def crashes_that_make_dask_close_the_worker(seed: int) -> str:
    """The cluster's lost-worker-timeout is one second, so it closes the worker while that restarts."""
    crashes = Path("crashes").resolve()

    def solve(x: np.ndarray) -> float:
        with crashes.open("a") as log:
            log.write(".")
        if crashes.stat().st_size in (3, 4 + seed % 3):
            os.kill(os.getpid(), signal.SIGSEGV)
        return x[0]

    with dask.config.set({"distributed.deploy.lost-worker-timeout": "100ms"}):
        return undisturbed(run(solve, seed=seed, client=shared_cluster(1)))


@kind
def evaluation_longer_than_a_workers_lifetime(seed: int) -> str:
    with cluster(lifetime="2s", lifetime_stagger="0s", lifetime_restart=True) as client:
        return stopped(lambda: run(lambda x: time.sleep(4) or x[0], seed=seed, client=client), "lifetime")


@kind
def workers_on_another_python(seed: int) -> str:
    client, own = shared_cluster(2), tuple(sys.version_info)
    client.run(lambda: setattr(sys, "real_version", sys.version_info) or setattr(sys, "version_info", (3, own[1] + 1)))
    try:
        return stopped(lambda: run(lambda x: x[0], seed=seed, client=client), rf"Python 3\.{own[1] + 1}, but")
    finally:
        client.run(lambda: setattr(sys, "version_info", sys.real_version))


@kind
def no_workers_for_a_while(seed: int) -> str:
    with cluster(0, processes=False, protocol="tcp://") as client, redirect_stderr(io.StringIO()) as said:

        def scale_once_told() -> None:
            while "waiting for workers" not in said.getvalue():
                time.sleep(0.1)
            client.cluster.scale(1)

        threading.Thread(target=scale_once_told, daemon=True).start()
        return undisturbed(run(lambda x: x[0], seed=seed, client=client))


# What happens to a store between two runs


def loaded(path: Path, name: str) -> Callable[[np.ndarray], float]:
    """A function from one of the user's files."""
    spec = importlib.util.spec_from_file_location(path.stem, path.resolve())
    sys.modules[path.stem] = module = importlib.util.module_from_spec(spec)
    exec(compile(path.read_text(), spec.origin, "exec"), vars(module))
    return getattr(module, name)


@kind
def edited_data_file(seed: int) -> str:
    load = Path("load.txt").resolve()
    for factor, samples in [(1.0, 24), (1.1, 48)]:
        load.write_text(str(factor))
        options = {"samples": samples, "store": "s.uqdb", "client": shared_cluster(2) if seed % 2 else None}
        result = run(lambda x: float(load.read_text()) * x[0], seed=seed, **options)
    return undisturbed(result, factor=1.1)


@kind
def cheap_model_added_or_dropped(seed: int) -> str:
    models = [uq.Model(lambda x: 0.9 * x[0], 1, name="cheap"), uq.Model(lambda x: x[0], 9, name="truth")]
    first, second = (run(*models[skipped:], seed=seed, store="s.uqdb") for skipped in (seed % 2, 1 - seed % 2))
    assert (second.recalled, second.value) == (24, first.value)
    return ANSWER


@kind
def renamed_function(seed: int) -> str:
    for name in ("solve", "deflection"):
        Path("beam.py").write_text(f"def {name}(x):\n    return x[0]\n")
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            result = run(uq.Model(loaded(Path("beam.py"), name), 1), seed=seed, store="s.uqdb")
    assert result.recalled == 24 or any("24" in str(one.message) and "adopt" in str(one.message) for one in said)
    return undisturbed(result)


@kind
def moved_folder(seed: int) -> str:
    Path("here").mkdir()
    Path("here/load.txt").write_text("1.0")
    source = "import pathlib\nLOAD = pathlib.Path(__file__).with_name('load.txt')\n"
    Path("here/beam.py").write_text(source + "def solve(x):\n    return float(LOAD.read_text()) * x[0]\n")
    run(loaded(Path("here/beam.py"), "solve"), seed=seed, store="here/s.uqdb")
    Path("here").rename("there")
    result = run(loaded(Path("there/beam.py"), "solve"), seed=seed, store="there/s.uqdb")
    assert result.recalled == 24
    return undisturbed(result)


@kind
def file_system_without_locks(seed: int) -> str:
    with mock.patch("fcntl.lockf", side_effect=OSError((errno.ENOLCK, errno.ENOSYS)[seed % 2], "no locks")):
        results = [run(lambda x: x[0], seed=seed, store="s.uqdb") for _ in range(2)]
    assert results[1].recalled == 24
    return undisturbed(results[1])


def ending(name: str, seed: int) -> str:
    with tempfile.TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return KINDS[name](seed)
        except Exception as error:
            print(f"{name}, seed {seed}: {type(error).__name__}: {error}", file=sys.stderr)
            return "wrong"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=100, help="in all, dealt to the kinds in turn")
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"any of {', '.join(KINDS)}; all by default")
    options = parser.parse_args()
    names, total = options.kinds or list(KINDS), Counter()
    if unknown := set(names) - KINDS.keys():
        parser.error(f"unknown kinds {sorted(unknown)}")

    turns = names + [name for name in names if not SLOW.search(name)] * 2
    print_header("kind", "runs", ANSWER, MESSAGE, "wrong", "seconds a run")
    with _shared:
        for name, runs in Counter(islice(cycle(turns), options.runs)).items():
            started = time.perf_counter()
            endings = Counter(ending(name, seed) for seed in range(runs))
            total += endings
            seconds = (time.perf_counter() - started) / runs
            print_row(
                name.replace("_", " "), runs, *(endings[end] for end in (ANSWER, MESSAGE, "wrong")), f"{seconds:.0f}"
            )
    print(f"\n{total[ANSWER] + total[MESSAGE]} of {options.runs} runs ended as they should:", end=" ")
    print(f"{total[ANSWER]} with the undisturbed answer, to the last bit, and {total[MESSAGE]} with the cause.")
    sys.exit(total["wrong"] > 0)


if __name__ == "__main__":
    main()
