"""Reports as lines and tables, shown as plain text or as HTML. Users' names are only ever text in them."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from rich.cells import cell_len

from .._util.text import printable

_WRAPPER = textwrap.TextWrapper(100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


@dataclass(frozen=True)
class TextTable:
    """The first `labels` columns are aligned left, and the others right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1

    def text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in [self.header, *self.rows]]
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width if title else "" for title, width in zip(self.header, widths, strict=True)])

        def padded(cell: str, column: int) -> str:
            padding = " " * (widths[column] - cell_len(cell))
            return cell + padding if column < self.labels else padding + cell

        return "\n".join("  ".join(map(padded, row, range(len(row)))).rstrip() for row in rows)

    def html(self) -> str:
        styles = []
        for column, cells in enumerate(zip(self.header, *self.rows, strict=True)):
            laid_out = any("  " in f" {cell}" for cell in cells)  # with spaces, which line up only in such a font
            side = "left" if column < self.labels else "right"
            styles.append(f"text-align:{side}" + ";font-family:monospace;white-space:pre" * laid_out)

        def line(tag: str, cells: Sequence[str]) -> str:
            pairs = zip(cells, styles, strict=True)
            return "".join(f'<{tag} style="{style}">{escaped(cell)}</{tag}>' for cell, style in pairs)

        body = "".join(f"<tr>{line('td', row)}</tr>" for row in self.rows)
        return f"<table><thead><tr>{line('th', self.header)}</tr></thead><tbody>{body}</tbody></table>"


Document = Sequence[TextTable | Sequence[str]]
"""Tables, and paragraphs given as lists of lines."""


def escaped(text: str) -> str:
    return html.escape(printable(text))


def as_text(document: Document) -> str:
    def paragraph(lines: Sequence[str]) -> str:
        return "\n".join(_WRAPPER.fill(printable(line)) for line in lines)

    return "\n\n".join(part.text() if isinstance(part, TextTable) else paragraph(part) for part in document if part)


def as_html(document: Document) -> str:
    return "\n".join(
        part.html() if isinstance(part, TextTable) else f"<p>{'<br>'.join(map(escaped, part))}</p>"
        for part in document
        if part
    )
