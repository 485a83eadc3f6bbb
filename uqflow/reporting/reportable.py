"""What every outcome can do: print itself, save and load, plot, and fill a page.

A new outcome is a frozen dataclass that names its kind and says how it prints::

    @saved_as(schema.IndicesForm)
    @dataclass(frozen=True, eq=False, repr=False)
    class Indices(Reportable, kind="sobol_indices"):
        first: Floats
        outputs: tuple[str, ...]
        warnings: list[str]
        seed: int

        def _document(self) -> Document: ...
        def _pictures(self) -> dict[str, Picture]:
            return {"indices": Picture(partial(draw_indices, self), "A caption.", rows=len(self.first))}

- `saving.HOMES` lists each kind with the module whose import defines its class.
- `schema` has the keys under which its fields are saved. A field whose name starts with `_` is not saved, and needs a
  default.
- `outputs`, `warnings` and `seed` are used if they exist. `call=` (see `provenance.call_text`) says how to repeat it.
- `_answer` and `_advice` give the sentences at the top of the page.
- `session.publish(outcome)`, after the `Session`'s block, saves it in the run's store for `uqflow report`.
- A command gets `--json` and `--report` from `arguments.shared.add_output` and `commands.running.execute` or `show`.
"""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from .. import schema
from .._util.files import write_whole
from .._util.json import LONGEST_LIST, Encoder, as_json, saved_as
from ..errors import Failure, Message
from .axes import Gallery, Picture, new_axes, with_fonts
from .document import Document, as_html, as_text
from .provenance import versions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_KEPT_LIST = 100
CLASSES: dict[str, type[Reportable]] = {}
_OTHER_FORMATS = {
    ".png .pdf .svg .jpg .jpeg .eps": "For a picture, use .plot().figure.savefig(path) in Python",
    ".csv .tsv .dat .xlsx .xls .npz .npy": "For a table of the runs, use `uqflow export STORE`",
    ".py .pkl .pickle .docx": "Choose another name",
}

# Here, since the command's help imports the errors and must not wait for NumPy.
saved_as(schema.FailureForm)(Failure)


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
    _with_flags: dict[str, str] = field(default_factory=dict)

    _kind: ClassVar[str]

    def __post_init__(self) -> None:
        """Users get the warnings as plain strings. Their wording for the command line is kept beside them."""
        if worded := [text for text in getattr(self, "warnings", ()) if isinstance(text, Message)]:
            self._with_flags.update({"".join(text): text.command_line for text in worded})
            object.__setattr__(self, "warnings", ["".join(text) for text in vars(self)["warnings"]])

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            cls._kind, CLASSES[kind] = kind, cls

    def to_dict(self) -> dict[str, Any]:
        """Plain lists, numbers and strings, ready for JSON. NaN and infinity are `None`; see "non_finite".

        It is what `save` writes, except that a result leaves out its runs if they take more than a megabyte.
        """
        return self._abridged()._data(Encoder(listed=("value", "stderr", "interval")))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that `uq.load` reads back or, if the name ends in .html, a self-contained page with the plots."""
        check_suffix(path)
        if Path(path).suffix.lower() in (".html", ".htm"):
            from .page import page

            write_whole(path, page([(self, "")]))
        else:
            write_whole(path, as_json(self._data(Encoder())))

    def plot(self, ax: Axes | None = None, *, kind: str | None = None, output: int | str | None = None) -> Axes:
        """Draw with Matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made, which may hold several panels.
        kind : str, optional
            One of the kinds of plot that the class lists. The default is the first.
        output : str or int, optional
            An output's name or index. The default is the first.

        Returns
        -------
        matplotlib.axes.Axes
            Those of the first panel. Their `.figure` has any others.
        """
        pictures, index = self._pictures_of(output)
        leading = [picture for picture in pictures.values() if picture.leads and kind is None and ax is None]
        kind = next(iter(pictures), "") if kind is None else kind
        if kind not in pictures:
            choices = f"choose from {', '.join(map(repr, pictures))}" if pictures else "it has none"
            raise ValueError(f"there is no plot of the kind {kind!r}; {choices}")
        if ax is not None and not hasattr(ax, "set_xlabel"):
            raise TypeError(f"ax must be one Matplotlib Axes, got {ax!r:.60}; to choose a picture, write kind=...")
        chosen = leading or [pictures[kind]]
        panels = new_axes(chosen) if ax is None else [ax]
        for picture, panel in zip(chosen, panels, strict=True):
            picture.draw(panel, index)
            with_fonts(panel)
        return panels[0]

    def __repr__(self) -> str:
        return as_text(self._document())

    def _repr_html_(self) -> str:
        return as_html(self._document())

    def _data(self, encoder: Encoder, longest: int = LONGEST_LIST) -> dict[str, Any]:
        heading = {"format_version": schema.FORMAT_VERSION, "outcome": self._kind}
        return heading | encoder.encode(self, (), longest) | {"non_finite": encoder.gaps, "arrays": encoder.arrays}

    def _json(self) -> str:
        """What a store keeps, which only `uqflow report` reads."""
        return as_json(self._abridged()._data(Encoder(terse=True), _LONGEST_KEPT_LIST))

    def _abridged(self) -> Self:
        """A copy without whatever is too bulky to print or to keep in a store."""
        return self

    @classmethod
    def _migrated(cls, data: dict[str, Any], version: int) -> dict[str, Any]:
        """Saved data of that format version, in the present format."""
        return data

    def _loaded(self) -> Reportable:
        """What the user gets of one that was read back."""
        return self

    def _for_command_line(self) -> Self:
        """A copy whose warnings name flags, not arguments."""
        if not self._with_flags:
            return self
        worded: dict[str, Any] = {"warnings": [self._with_flags.get(text, text) for text in vars(self)["warnings"]]}
        return replace(self, **worded)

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

    def _pictures_of(self, output: int | str | None) -> tuple[dict[str, Picture], int]:
        """The pictures of an output as the user names it, and the index to draw them with."""
        return self._pictures(), 0 if output is None else self._output_index(output)

    def _gallery(self) -> list[Gallery]:
        """The plots of the page."""
        return [Gallery.of_outputs("Plots", self._pictures(), len(getattr(self, "outputs", ())) or 1)]

    def _details(self) -> Document:
        """The tables of the page."""
        return self._document()

    def _findings(self) -> Document:
        """Tables that belong beside the answer."""
        return []

    def _sections(self) -> list[tuple[str, Document]]:
        """Tables that the page has between the findings and the method, with their headings."""
        return []

    def _answer(self) -> list[str]:
        return []

    def _advice(self) -> list[str]:
        return []

    def _failure_text(self, failure: Failure) -> str:
        return str(failure)
