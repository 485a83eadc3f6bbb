"""The arguments that say where models run."""

from __future__ import annotations

from argparse import ArgumentParser


def add_placement(parser: ArgumentParser) -> None:
    cluster = parser.add_argument_group("where the models run")
    where = cluster.add_mutually_exclusive_group()
    where.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask scheduler, such as tcp://host:8786")
    where.add_argument(
        "--scheduler-file", metavar="FILE", help="the file in which a Dask scheduler has written its address"
    )
    where.add_argument(
        "--workers", type=int, metavar="N", help="local workers to start (default: one per core; 0: none)"
    )
    cluster.add_argument(
        "--by-hand",
        metavar="FOLDER",
        help="write the runs that are needed to a table in this folder, and read their outputs from it; "
        "the exit status is 3 until all are there",
    )
    queue = parser.add_argument_group("a batch queue, with one job for each run")
    queue.add_argument("--queue", choices=("slurm", "pbs"), help="submit the runs to this system")
    queue.add_argument("--jobs", metavar="FOLDER", help="for their files, on a disk that the nodes see (default: jobs)")
    queue.add_argument("--job-options", metavar="FLAGS", help="for every job, as in --job-options='--time=2:00:00'")
    queue.add_argument(
        "--job-model",
        action="append",
        metavar="NAME[:FLAGS]",
        help="a model that runs as jobs, with any flags of its own, as in 'fine:--mem=64G'; may be repeated "
        "(default: all models)",
    )
    queue.add_argument("--max-jobs", type=int, metavar="N", help="the most in the queue at once (default: 100)")
    queue.add_argument(
        "--no-wait", action="store_true", help="submit, and end with the status 3; the same command collects them later"
    )
