"""How busy a cluster's slots are over one run of sleeping models. It runs under every release.

python -m studies.sleeping SLOTS STRETCH SECONDS
"""

from __future__ import annotations

import sys
import time
from dataclasses import dataclass

import dask
import numpy as np
from distributed import Client, LocalCluster
from scipy import stats

import uqflow as uq


@dataclass(frozen=True)
class Sleeper:
    """Level `level` of a made-up solver, which takes between `shortest` and `longest` seconds."""

    level: int
    shortest: float
    longest: float

    def __call__(self, x: np.ndarray) -> float:
        time.sleep(self.shortest + (self.longest - self.shortest) * x[1])
        return x[0] + np.sin(7 * x[0] + self.level) * 0.3**self.level


def sleepers(stretch: float) -> uq.Hierarchy:
    spans = np.array([[0.005, 0.015], [0.03, 0.07], [0.15, 0.3]]) * stretch
    models = [uq.Model(Sleeper(level, *span)) for level, span in enumerate(spans)]
    return uq.Hierarchy(models, uq.Inputs([stats.uniform()] * 2))


def main(slots: int, stretch: int, length: int) -> None:
    """Costs are timed, so a run's cost is the time spent in the models. This process holds the scheduler too."""
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=2, threads_per_worker=slots // 2, **settings) as cluster,
        Client(cluster) as client,
    ):
        uq.MC(sleepers(0.01)).run(samples=slots, client=client, progress=False)  # the workers import uqflow
        tasks, started = cluster.scheduler.n_tasks, time.process_time()
        result = uq.MLMC(sleepers(stretch)).run(budget=0.93 * slots * length, seed=0, client=client, progress=False)
        tasks, used = cluster.scheduler.n_tasks - tasks, time.process_time() - started
    print(
        f"{result.cost / slots / result.seconds:.0%} busy over {result.seconds:.0f} s; "
        f"{tasks:,} tasks took {used:.0f} s of the driver's core"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
