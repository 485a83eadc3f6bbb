"""The runs that have been asked for in a folder: the record of them, and the tables that list them."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from .._util.files import write_whole
from .._util.json import plain, rebuilt
from ..problem.outputs import OutputLayout
from ..tables.escaping import as_choice_cell, as_text_cell
from ..tables.names import plain_name

FORMAT_VERSION = 2
RECORD = "requests.json"
ID, MODEL, SEED = "id", "model", "seed"


@dataclass(frozen=True)
class RequestedRun:
    """One run of one model.

    `sample` names the model's revision, the stream and the position in it. `given` is what the model is to be run
    with, by column, and `outputs` are the columns for what it returns, which has this `layout` if it has names.
    """

    id: str
    model: str
    seed: int
    sample: str
    given: dict[str, float | str]
    outputs: Sequence[str] = ()
    layout: OutputLayout | None = None

    @property
    def place(self) -> int:
        """The number that stands for the finest model of its stream."""
        return int(self.sample.split()[-4])


def column_names(names: Iterable[str]) -> list[str]:
    """Names that stay apart from each other and from the fixed columns, whatever happens to their letter case."""
    taken, distinct = {ID, MODEL}, []
    for name in map(as_text_cell, names):
        while plain_name(name) in taken:
            name += "_"
        taken.add(plain_name(name))
        distinct.append(name)
    return distinct


def read_record(folder: Path) -> dict[str, RequestedRun]:
    path = folder / RECORD
    if not path.exists():
        return {}
    try:
        record = json.loads(path.read_bytes())
        if record["format_version"] <= FORMAT_VERSION:
            # In format 1 each request lists its output columns. Since format 2 requests share such a list.
            forms = [
                {
                    "outputs": form["outputs"],
                    "layout": rebuilt(OutputLayout, form["layout"]) if form["layout"] else None,
                }
                for form in record.get("forms", ())
            ]
            entries = ((forms[entry.pop("form")] if "form" in entry else {}) | entry for entry in record["requests"])
            return {entry["id"]: RequestedRun(**entry) for entry in entries}
    except (ValueError, TypeError, LookupError):
        raise ValueError(
            f"{path} is damaged, or is not uqflow's record of the runs that it has asked for; restore it from a copy, "
            "or use another folder"
        ) from None
    raise ValueError(f"{path} has the format version {record['format_version']}, which is too new; upgrade uqflow")


def write_record(folder: Path, requests: Iterable[RequestedRun]) -> None:
    forms: dict[tuple[tuple[str, ...], OutputLayout | None], int] = {}
    entries = []
    for request in requests:
        entry = vars(request).copy()
        form = tuple(entry.pop("outputs")), entry.pop("layout")
        entries.append(entry | {"form": forms.setdefault(form, len(forms))})
    listed = [{"outputs": outputs, "layout": plain(layout)} for outputs, layout in forms]
    write_whole(folder / RECORD, json.dumps({"format_version": FORMAT_VERSION, "forms": listed, "requests": entries}))


def write_table(folder: Path, requests: Sequence[RequestedRun]) -> Path:
    """A new file, with a row for each request. No file is ever written over."""
    given = list(dict.fromkeys(name for request in requests for name in request.given))
    outputs = list(dict.fromkeys(name for request in requests for name in request.outputs))
    rows = [[ID, MODEL, *given, *outputs]]
    for request in requests:
        values = [_as_cell(request.given.get(name, "")) for name in given]
        rows.append([request.id, as_text_cell(request.model), *values, *[""] * len(outputs)])
    # Spreadsheets read names beyond ASCII correctly only after a byte-order mark.
    is_ascii = all(cell.isascii() for row in rows for cell in row)
    names = (f"runs-{number:03}" for number in count(1))
    path = folder / f"{next(name for name in names if not any(folder.glob(f'{name}*')))}.csv"
    with path.open("x", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
    return path


def _as_cell(value: float | str) -> str:
    return as_choice_cell(value) if isinstance(value, str) else repr(value).removesuffix(".0")
