"""`uqflow status`, `uqflow export` and `uqflow adopt`."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

from ...reporting.document import as_text
from ...store import adoption
from ...store.database import reading
from ...store.export import Export
from ...store.reading import read_status
from ...store.schema import FORMAT_VERSION
from ...study.store_status import describe_status


def status(options: Namespace) -> None:
    found = read_status(options.store)
    print(
        json.dumps({"format_version": FORMAT_VERSION, **asdict(found)}, indent=2)
        if options.json
        else as_text(describe_status(found))
    )


def export(options: Namespace) -> None:
    named = options.file or options.output
    target = None if named in (None, "-") else Path(named)
    kind = options.format or (target.suffix[1:].lower() if target else "csv")
    if kind not in ("csv", "npz"):
        raise ValueError(f"the format of {target} is unknown; end its name in .csv or .npz, or pass --format")
    with reading(options.store) as (path, connection):
        if target and target.exists() and target.samefile(path):
            raise ValueError(f"{target} is the store itself; export to another file")
        table, replaces = Export(connection), target is not None and target.exists()
        if target is None:
            _ = table.write_csv(sys.stdout) if kind == "csv" else table.write_npz(sys.stdout.buffer)
            return
        if kind == "csv":
            # Spreadsheets read names beyond ASCII correctly only after a byte-order mark.
            with target.open("w", encoding="utf-8" if table.is_ascii else "utf-8-sig", newline="") as file:
                total = table.write_csv(file)
        else:
            with target.open("wb") as binary:
                total = table.write_npz(binary)
    print(f"Wrote {total:,} evaluations to {target}{', replacing the file that was there' * replaces}.")


def adopt(options: Namespace) -> None:
    if options.old_name and len(options.models) > 1:
        raise ValueError("--from names the earlier self of one model; adopt them one at a time")
    for name in options.models:
        runs, old_name = adoption.adopt(options.store, name, options.old_name)
        earlier = "the one before" if old_name == name else repr(old_name)
        print(f"The newest code of model {name!r} now has the {runs:,} runs of {earlier}.")
