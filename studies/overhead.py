"""What uqflow adds to the models' own time and memory. Times are ratios within one run.

python -m studies.overhead
"""

from __future__ import annotations

import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import special, stats

import uqflow as uq
from studies.common import interleaved, local_client, print_header, print_row, processes, seconds
from uqflow.accumulators.blocks import cut
from uqflow.execution.calling import FailurePolicy
from uqflow.execution.dispatch import Dispatcher
from uqflow.execution.executor import InProcess
from uqflow.placement.streams import Placement, Source, Stream
from uqflow.record.record import Record
from uqflow.record.request import Request

SAMPLES = 2**24
MODELS = {
    "exp(sum/4) of 4 normal inputs": (lambda x: np.exp(x.sum(axis=1) / 4), stats.norm(), special.ndtri),
    "sin(x0) + x1 x2 x3 of 4 uniform inputs": (
        lambda x: np.sin(x[:, 0]) + x[:, 1] * x[:, 2] * x[:, 3],
        stats.uniform(),
        None,
    ),
    "x0 x3 of 4 uniform inputs": (lambda x: x[:, 0] * x[:, 3], stats.uniform(), None),
}


def hierarchy_of(name: str) -> uq.Hierarchy:
    function, marginal, _ = MODELS[name]
    return uq.Hierarchy([uq.Model(function, 1, vectorized=True)], uq.Inputs([marginal] * 4))


def plain_loop(function: Callable, transform: Callable | None) -> np.ndarray:
    """The four power sums that a mean and a variance with their errors need, in cache-friendly chunks."""
    generator, sums = np.random.default_rng(0), np.zeros(4)
    for _ in range(SAMPLES // 2**16):
        points = generator.random((2**16, 4))
        values = function(transform(points) if transform else points)
        squares = values * values
        sums += values.sum(), squares.sum(), squares @ values, squares @ squares
    return sums


def against_numpy(name: str) -> tuple[float, float]:
    (function, _, transform), estimator = MODELS[name], uq.MC(hierarchy_of(name))
    return interleaved(
        lambda: estimator.run(samples=SAMPLES, seed=0, progress=False),
        lambda: plain_loop(function, transform),
        rounds=9,
    )


def peak_megabytes(samples: int) -> float:
    uq.MC(hierarchy_of("x0 x3 of 4 uniform inputs")).run(samples=samples, seed=0, progress=False)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def nap(x: np.ndarray) -> float:
    time.sleep(0.01)
    return x[0]


def store_costs(folder: Path) -> None:
    inputs = uq.Inputs([stats.norm()] * 4)
    slow, paths = uq.MC(uq.Hierarchy([uq.Model(nap, 1)], inputs)), (folder / f"{n}.uqdb" for n in range(99))
    ratio, _ = interleaved(
        lambda: slow.run(budget=500, store=next(paths), progress=False),
        lambda: slow.run(budget=500, progress=False),
        rounds=3,
    )
    print_row("500 runs of a 10 ms model, with a store over without", f"{ratio:.3f}")
    quick, path = uq.MC(uq.Hierarchy([uq.Model(lambda x: x[0], 1)], inputs)), folder / "million.uqdb"
    first, again = (seconds(lambda: quick.run(budget=10**6, store=path, progress=False)) for _ in range(2))
    print_row("10^6 evaluations of a scalar model, first run", f"{first:.1f} s")
    print_row("the same, resumed from the store", f"{again:.1f} s")
    print_row("the store's size, with 4 inputs", f"{path.stat().st_size / 1e6:.0f} MB")


def by_keyword(a: float, b: float, c: float, d: float) -> float:
    return a * b


def with_named_outputs(a: float, b: float, c: float, d: float) -> dict[str, float]:
    return {"area": a * b, "depth": c + d}


def keyword_models() -> None:
    inputs, samples = uq.Inputs(dict.fromkeys("abcd", stats.uniform())), 10**6
    columns = np.random.default_rng(0).random((4, 1000)).tolist()
    with local_client(2) as client:
        for function in (by_keyword, with_named_outputs):
            estimator = uq.MC(uq.Hierarchy([uq.Model(function, 1)], inputs))
            estimator.run(samples=1000, client=client, progress=False)
            ratio, ours = interleaved(
                lambda f=function: client.gather(client.map(f, *columns, pure=False)),
                lambda e=estimator: e.run(samples=samples, client=client, progress=False),
                rounds=3,
            )
            title = f"a trivial model {function.__name__.replace('_', ' ')} on two workers, one Dask task a sample"
            print_row(f"{title} over ours ({ours / samples * 1e6:.2f} µs)", f"{ratio * samples / 1000:,.0f}")


def dispatching_a_field(size: int, samples: int = 64) -> tuple[float, float]:
    """The time over that of calling the model and copying its outputs, and the memory added, in fields."""
    shape = np.linspace(0, 1, size)
    model = uq.Model(lambda x: {"peak": x[0], "field": x[0] * shape}, 1)
    hierarchy = uq.Hierarchy([model], uq.Inputs([stats.uniform()]))
    placement = Placement(Source(uq.Random(), hierarchy.inputs._transform), Stream(0, 0, 0, 1))

    def ours() -> None:
        dispatcher = Dispatcher(Record(hierarchy, 0), InProcess(), FailurePolicy(), None)
        blocks = cut(range(1), range(samples), 4)
        dispatcher.run([Request(placement, (0,), blocks, samples, only_to_store=True)])

    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    ratio, _ = interleaved(ours, lambda: [model.function([0.5])["field"].copy()[0] for _ in range(samples)], rounds=5)
    return ratio, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * 1024 / (8 * size)


def main() -> None:
    print_header("measure", "value")
    for name in MODELS:
        with processes(1) as pool:
            ratio, plain = pool.submit(against_numpy, name).result()
        print_row(
            f"2^24 samples of {name}, over a NumPy loop at {plain / SAMPLES * 1e9:.0f} ns a sample", f"{ratio:.2f}"
        )
    for power in (22, 24, 26):
        with processes(1) as pool:
            print_row(f"peak memory at 2^{power} samples", f"{pool.submit(peak_megabytes, 2**power).result():.0f} MB")
    keyword_models()
    for power in (5, 6):
        with processes(1) as pool:
            ratio, fields = pool.submit(dispatching_a_field, 10**power).result()
        print_row(f"dispatching 64 fields of 10^{power} values, over making and copying each once", f"{ratio:.1f}")
        print_row("the peak memory that this adds, in fields", f"{fields:.0f}")
    with tempfile.TemporaryDirectory() as folder:
        store_costs(Path(folder))


if __name__ == "__main__":
    main()
