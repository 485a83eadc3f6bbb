"""Runs the Python of a page of the manual, from top to bottom, and finds what each block prints and draws.

    python -m tests.pages [PAGE ...]    # writes that into the pages; this is `make pages`

A `text` block straight after a `python` block is what it prints, and a picture after either is what it draws.
For a picture that is shown elsewhere, `<!-- draws (images/name.png) -->` stands in its place.
A block whose first line is a comment such as `# fin.py` is also saved under that name.
A block after the line `<!-- not run: why -->` is left out.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import matplotlib
from matplotlib import pyplot as plt
from PIL import Image

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

BLOCK = re.compile(
    r"(?P<skipped><!-- not run: [^\n]+ -->\n+)?"
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<printed>.*?)^```\n)?"
    r"(?:\n(?:!\[[^\n]*\]|<!-- draws )\((?P<picture>[^)]+)\))?",
    flags=re.DOTALL | re.MULTILINE,
)
NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(?<!,)(?:\.\d+)?(?:e[-+]?\d+)?")
ELAPSED = re.compile(r"\bin [\d.]+ (?:ms|s|min)\b")


@dataclass
class Step:
    """A block, what it did, and the page's variables."""

    block: re.Match
    printed: str
    figure: plt.Figure | None
    names: dict


def run(page):
    """The steps of a page, run in the current directory."""
    matplotlib.use("agg")
    steps, names = [], {"__name__": "__main__"}
    text = page.read_text(encoding="utf-8")
    sys.path.insert(0, os.getcwd())
    try:
        for block in BLOCK.finditer(text):
            if block["skipped"]:
                continue
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(_compiled(block, page), names)
            steps.append(Step(block, printed.getvalue(), plt.gcf() if plt.get_fignums() else None, names))
            plt.close("all")
    finally:
        sys.path.remove(os.getcwd())
    return steps


def _compiled(block, page):
    """As the file that it names, whose source a store reads; or else so that a traceback gives the page's line."""
    if named := re.match(r"# (\w+\.py)\n", block["code"]):
        file = Path(named[1]).resolve()
        file.write_text(block["code"], encoding="utf-8")
        return compile(block["code"], file, "exec")
    lines_before = block.string.count("\n", 0, block.start("code"))
    return compile("\n" * lines_before + block["code"], page, "exec")


def reads_the_same(shown, printed):
    """The same words, and nearly the same numbers: a fit ends a little elsewhere on a machine that rounds otherwise."""
    shown, printed = ELAPSED.sub("", shown), ELAPSED.sub("", printed)
    if words(shown) != words(printed):
        return False
    return all(map(_close, NUMBER.findall(shown), NUMBER.findall(printed)))


def words(text):
    return re.sub(r"[\s─]+", "", NUMBER.sub("#", text))


def _close(shown, printed):
    """An estimate must agree to 5%. An error bar, which has two digits, or a count may differ by half."""
    digits, _, exponent = shown.partition("e")
    is_estimate = "." in digits and len(digits.replace(".", "").lstrip("-0")) > 2
    expected, found = float(shown.replace(",", "")), float(printed.replace(",", ""))
    rounding = 1.01 * 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2])) if "." in digits else 0
    return abs(found - expected) <= max((0.05 if is_estimate else 0.5) * abs(expected), rounding)


def save_small(picture, path):
    """A PNG with few colours, which takes half the space."""
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def refresh(page):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        steps = run(page)
    text = page.read_text(encoding="utf-8")
    for step in reversed(steps):
        if step.block["printed"] is not None:
            start, end = step.block.span("printed")
            text = text[:start] + re.sub(r" +\n", "\n", step.printed) + text[end:]
        if step.block["picture"] and step.figure:
            step.figure.savefig(drawn := io.BytesIO(), dpi=100)
            save_small(drawn, page.parent / step.block["picture"])
    page.write_text(text, encoding="utf-8")


def shows_output(page):
    blocks = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return any(not block["skipped"] and (block["printed"] is not None or block["picture"]) for block in blocks)


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or filter(shows_output, PAGES):
        print(page.relative_to(ROOT), flush=True)
        refresh(page)
