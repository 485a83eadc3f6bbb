"""How well a Dask cluster is used. Everything runs on loopback; sleeping models stand in for many cores.

python -m studies.cluster [speedup] [busy] [batching] [memory]
"""

from __future__ import annotations

import io
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import uqflow as uq
from studies.common import interleaved, local_client, print_header, print_row, processes, seconds
from uqflow_models import darcy

RELEASES = ("9f11ca7", "ccf3ca2")


def speedup() -> None:
    estimator = uq.MLMC(darcy())
    with local_client(1) as one, local_client(2) as two:
        for client in (one, two):
            estimator.run(budget=2000, seed=0, client=client, progress=False)
        ratio, _ = interleaved(
            *(lambda c=c: estimator.run(budget=10_000, seed=1, client=c, progress=False) for c in (one, two)), rounds=3
        )
    print_row("MLMC on Darcy flow, time on one worker over time on two", f"{ratio:.2f}")


def busy() -> None:
    """Beside the releases, from this repository's history."""
    root = Path(__file__).parent.parent
    with tempfile.TemporaryDirectory() as folder:
        homes = {"now": root} | {release: Path(folder, release) for release in RELEASES}
        for release in RELEASES:
            archive = subprocess.run(["git", "archive", release, "uqflow"], cwd=root, capture_output=True, check=True)
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(homes[release], filter="data")
            (homes[release] / "studies").mkdir()
            (homes[release] / "studies" / "sleeping.py").symlink_to(root / "studies" / "sleeping.py")
        for case in ((32, 1, 20), (256, 4, 50), (1000, 16, 60)):
            for name, home in homes.items():
                command = [sys.executable, "-W", "ignore", "-m", "studies.sleeping", *map(str, case)]
                variables = os.environ | {"PYTHONPATH": str(home)}
                done = subprocess.run(command, cwd=home, env=variables, stdout=subprocess.PIPE, text=True, check=True)
                print_row(
                    f"{case[0]} slots, models of {5 * case[1]} to {300 * case[1]} ms, {name}", done.stdout.strip()
                )


def product(x: np.ndarray) -> float:
    return x[0] * x[1]


def batching() -> None:
    estimator = uq.MC(uq.Hierarchy([uq.Model(product, 1)], uq.Inputs([stats.uniform()] * 2)))
    points, samples = list(np.random.default_rng(0).random((2000, 2))), 2_000_000
    with local_client(2) as client:
        estimator.run(samples=1000, client=client, progress=False)
        each = seconds(lambda: client.gather(client.map(product, points, pure=False))) / len(points)
        ours = seconds(lambda: estimator.run(samples=samples, client=client, progress=False)) / samples
    print_row(
        f"a trivial scalar model, one task per sample ({each * 1e3:.1f} ms) over ours ({ours * 1e6:.2f} µs)",
        f"{each / ours:,.0f}",
    )


def driver_megabytes(samples: int) -> float:
    hierarchy = uq.Hierarchy([uq.Model(lambda x: x[:, 0] * x[:, 1], 1, vectorized=True)], uq.Inputs([stats.norm()] * 2))
    with local_client(2) as client:
        uq.MC(hierarchy).run(samples=samples, client=client, progress=False)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def memory() -> None:
    for power in (7, 8):
        with processes(1) as pool:
            peak = pool.submit(driver_megabytes, 10**power).result()
        print_row(f"the driver's peak memory, scheduler included, at 10^{power} samples", f"{peak:.0f} MB")


def main() -> None:
    parts = {part.__name__: part for part in (speedup, busy, batching, memory)}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"unknown parts {sorted(unknown)}; choose from {', '.join(parts)}")
    print_header("measure", "value")
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
