"""One HTML page that needs nothing else: no script, and no font, style or image from elsewhere."""

from __future__ import annotations

import html
import io
import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from .axes import Gallery, Picture
from .document import Document, TextTable, as_html, escaped

if TYPE_CHECKING:
    from .reportable import Reportable

_MOST_FAILURES_LISTED = 10
_KEY = "On this page, ± is always one standard error. A 95% interval reaches about twice as far."

_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2329; background: white; max-width: 76em; margin: 2em auto;
  padding: 0 1.2em; overflow-wrap: anywhere; }
h1 { font-size: 1.1em; color: #5b6770; }
h2 { font-size: 1.6em; border-top: 2px solid #1c2329; padding-top: .5em; margin: 1.2em 0 .4em; }
h3 { font-size: 1.05em; margin: 1.4em 0 .3em; }
p, ul { margin: .5em 0; }
.answer { font-size: 1.2em; background: #eef5fa; border-left: 4px solid #0072b2; padding: .3em .9em; }
.warning { background: #fdf4e3; border-left: 4px solid #e69f00; padding: .3em .9em; }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(32em, 100%), 1fr)); gap: 1.5em 2em; }
figure { margin: 0; break-inside: avoid; }
figure svg { width: 100%; height: auto; }
figcaption, .key { font-size: .87em; color: #5b6770; }
.tables { overflow-x: auto; }
table { border-collapse: collapse; margin: .8em 0; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: .15em .7em; border-bottom: 1px solid #dfe3e6; white-space: pre; }
th { border-bottom-color: #1c2329; }
pre { background: #f4f5f6; padding: .6em .9em; white-space: pre-wrap; }
</style>
"""


def page(outcomes: Sequence[tuple[Reportable, str]], *, notices: Sequence[str] = (), store: Document = ()) -> str:
    """Each outcome comes with the command line that made it, or "". `notices` go first, and `store` last."""
    title = outcomes[0][0]._title if outcomes else "No result yet"
    parts = [_HEAD, f"<title>uqflow: {escaped(title)}</title>\n</head>\n<body>\n<h1>uqflow report</h1>"]
    parts += [_box("warning", notices)] * bool(notices)
    figures = itertools.count()
    for outcome, command in outcomes:
        parts += ["<section>", *_section(outcome, command, figures), "</section>"]
    parts += ["<h2>The store</h2>", _tables(store)] * bool(store)
    return "\n".join([*parts, "</body>\n</html>\n"])


def _section(outcome: Reportable, command: str, figures: Iterator[int]) -> Iterator[str]:
    yield f"<h2>{escaped(outcome._title)}</h2>"
    if answer := outcome._answer():
        yield _box("answer", answer) + f'<p class="key">{_KEY}</p>'
    texts = [f"{warning[:1].upper()}{warning[1:]}." for warning in getattr(outcome, "warnings", ())]
    failures = getattr(outcome, "failures", ())[:_MOST_FAILURES_LISTED]
    texts += [f"Skipped: {outcome._failure_text(failure)}" for failure in failures]
    if texts:
        yield "<h3>Warnings</h3>" + _box("warning", texts)
    galleries = outcome._gallery()
    yield from map(_tables, filter(None, [outcome._findings()]))
    for gallery in (one for one in galleries if one.leads):
        yield from _plots(gallery, figures)
    if advice := outcome._advice():
        yield "<h3>Recommendation</h3>" + as_html([[line] for line in advice])
    for heading, document in outcome._sections():
        yield from [f"<h3>{escaped(heading)}</h3>" + _tables(document)] * bool(document)
    for gallery in (one for one in galleries if not one.leads):
        yield from _plots(gallery, figures)
    details = [
        part if isinstance(part, TextTable) else [line for line in part if not line.startswith("Warning: ")]
        for part in outcome._details()
    ]
    yield "<h3>Details</h3>" + _tables(details)
    yield "<h3>To repeat it</h3>"
    seed = getattr(outcome, "seed", None)
    if command and seed is not None and "--seed" not in command:
        command += f" --seed {seed}"
    yield from (f"<pre>{escaped(line)}</pre>" for line in (command, outcome.call) if line)
    made = ", ".join(f"{name} {version}" for name, version in outcome.versions.items())
    timed = " Its costs were measured times, so a repeat may choose other counts." * getattr(outcome, "timed", False)
    yield as_html([[f"Seed {seed}. " * (seed is not None) + f"Made with {made}.{timed}"]])


def _box(kind: str, lines: Sequence[str]) -> str:
    return f'<div class="{kind}">{as_html([[line] for line in lines])}</div>'


def _tables(document: Document) -> str:
    return f'<div class="tables">{as_html(document)}</div>'


def _plots(gallery: Gallery, figures: Iterator[int]) -> Iterator[str]:
    if not gallery.plots:
        return
    yield f'<h3>{escaped(gallery.heading)}</h3><div class="plots">'
    for picture, output in gallery.plots:
        caption = f"<figcaption>{escaped(picture.caption)}</figcaption>" * (not output)
        yield f"<figure>{_svg(picture, output, next(figures))}{caption}</figure>"
    yield "</div>" + as_html([[gallery.note]] if gallery.note else [])


def _svg(picture: Picture, output: int, number: int) -> str:
    """Text stays text, which the browser sets in any script. The user's Matplotlib style plays no part."""
    from matplotlib import style
    from matplotlib.figure import Figure

    drawn = io.StringIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": str(number)}  # ids are hashes, and must differ on a page
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(picture.size, layout="constrained")
        try:
            picture.draw(figure.add_subplot(), output)
            figure.savefig(drawn, format="svg")
        except (ValueError, TypeError, LookupError, ArithmeticError) as error:  # the rest of the page still serves
            return _box("warning", [f"This plot could not be drawn: {error}"])
    body = drawn.getvalue().partition("</metadata>")[2]
    body = re.sub(r'<g id="[^"]*"', "<g", body)  # these are numbered afresh in each figure
    width, height = (72 * inches for inches in picture.size)
    return f'<svg viewBox="0 0 {width:g} {height:g}" role="img" aria-label="{html.escape(picture.caption)}">{body}'
