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
