"""What every outcome can do: print itself, save and load, plot, and fill a page.

A new outcome is a frozen dataclass that names its kind and says how it prints::

    @dataclass(frozen=True, eq=False, repr=False)
    class Indices(Outcome, kind="sobol_indices"):
        first: Floats
        outputs: tuple[str, ...]
        warnings: list[str]
        seed: int

        def _document(self) -> Document: ...
        def _pictures(self) -> dict[str, Picture]:
            return {"indices": Picture(partial(draw_indices, self), "A caption.", rows=len(self.first))}

- `saving.HOMES` lists each kind with the package whose import defines its class.
- Fields are saved and rebuilt by their annotations, whose names must exist at run time: numbers, strings, arrays
  (`Floats`, or `Any` for a float or an array), other dataclasses, and lists, tuples, `dict[str, ...]` and `... | None`
  of those. A field added after a release needs a default. One whose name starts with `_` is not saved, and needs one.
- `outputs`, `warnings` and `seed` are used if they exist. `call=` (see `origin.call_text`) says how to repeat it.
- `_answer` and `_advice` give the sentences at the top of the page.
- `campaign.keep(outcome)`, after the `open_campaign` block, saves it in the run's store for `uqflow report`.
- A command gets `--json` and `--report` from `arguments.shared.add_output` and `commands.running.execute` or `show`.
"""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from .._util.files import write_whole
from .._util.json import Gaps, plain
from ..errors import for_command_line
from .axes import Picture, new_axes, with_fonts
from .document import Document, as_html, as_text
from .provenance import versions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
CLASSES: dict[str, type[Reportable]] = {}
_OTHER_FORMATS = {
    ".png .pdf .svg .jpg .jpeg .eps": "For a picture, use .plot().figure.savefig(path) in Python",
    ".csv .tsv .dat .xlsx .xls .npz .npy": "For a table of the runs, use `uqflow export STORE`",
    ".py .pkl .pickle .docx": "Choose another name",
}


def check_suffix(path: str | os.PathLike[str]) -> None:
    """Such a name would mislead, or replace one of the user's own files."""
    for suffixes, remedy in _OTHER_FORMATS.items():
        if Path(path).suffix.lower() in suffixes.split():
            raise ValueError(f"{path} names another format; a page ends in .html and saved data in .json. {remedy}")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reportable:
    """`call` is the Python that repeats it, and `versions` those of the packages that made it."""

    call: str = ""
    versions: dict[str, str] = field(default_factory=versions)

    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            cls._kind, CLASSES[kind] = kind, cls

    def to_dict(self) -> dict[str, Any]:
        """Plain lists, numbers and strings, ready for JSON. NaN and infinity are `None`; see "non_finite"."""
        gaps: Gaps = {}
        return {"format_version": FORMAT_VERSION, "outcome": self._kind, **plain(self, gaps), "non_finite": gaps}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that `uq.load` reads back or, if the name ends in .html, a self-contained page with the plots."""
        check_suffix(path)
        if Path(path).suffix.lower() in (".html", ".htm"):
            from .page import page

            write_whole(path, page([(self, "")]))
        else:
            write_whole(path, self._json() + "\n")

    def plot(self, ax: Axes | None = None, *, kind: str | None = None, output: int | str = 0) -> Axes:
        """Draw on Matplotlib axes, by default those of a new figure, and return them.

        `kind` chooses among the pictures that the class lists, and `output` is an output's name or index.
        """
        pictures = self._pictures()
        kind = next(iter(pictures), "") if kind is None else kind
        if kind not in pictures:
            choices = f"choose from {', '.join(map(repr, pictures))}" if pictures else "it has none"
            raise ValueError(f"this {self._title.lower()} has no plot of the kind {kind!r}; {choices}")
        index = self._output_index(output)
        if ax is None:
            ax = new_axes(pictures[kind].size)
        elif not hasattr(ax, "set_xlabel"):
            raise TypeError(f"ax must be one Matplotlib Axes, got {ax!r:.60}; to choose a picture, write kind=...")
        pictures[kind].draw(ax, index)
        return with_fonts(ax)

    def __repr__(self) -> str:
        return as_text(self._document())

    def _repr_html_(self) -> str:
        return as_html(self._document())

    def _json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def _for_command_line(self) -> Self:
        """A copy whose warnings name flags, not arguments."""
        worded: dict[str, Any] = {"warnings": [for_command_line(text) for text in getattr(self, "warnings", ())]}
        return replace(self, **worded) if worded["warnings"] else self

    def _output_index(self, output: int | str) -> int:
        names = list(getattr(self, "outputs", None) or ["y0"])
        if output in names:
            return names.index(output)
        if hasattr(output, "__index__") and -len(names) <= int(output) < len(names):
            return int(output) % len(names)
        raise ValueError(f"there is no output {output!r}; give an index below {len(names)} or one of {names!r:.200}")

    @property
    def _title(self) -> str:
        return self._kind.replace("_", " ").capitalize()

    def _document(self) -> Document:
        raise NotImplementedError

    def _pictures(self) -> dict[str, Picture]:
        """Those that this outcome has the data for, by kind. The first is the default."""
        return {}

    def _answer(self) -> list[str]:
        return []

    def _advice(self) -> list[str]:
        return []
