"""A Sphinx extension that lets the pages stay plain Markdown, by adding what only the site needs."""

import re

from sphinx.application import Sphinx

_PAGE = re.compile(r"^\| \[(.+?)\]\(([\w-]+)\.md\)", flags=re.MULTILINE)
_SCRIPT = re.compile(r"^The script is \[.+?\]\((\.\./examples/\w+\.py)\)\.$", flags=re.MULTILINE)


def sidebar(index: str) -> str:
    """A hidden table of contents for each section of the front page, from the links in its table."""
    trees = []
    for section in index.split("\n## ")[1:]:
        caption = section.splitlines()[0]
        entries = [f"{title} <{page}>" for title, page in _PAGE.findall(section)]
        if caption == "Reference":
            entries.insert(1, "reference/index")
        trees.append("\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```"]))
    return "\n\n".join(trees)


def extend(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += "\n" + sidebar(source[0])
    elif page == "gallery":
        source[0] = _SCRIPT.sub(r"\g<0>\n\n```{literalinclude} \1\n```", source[0])


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", extend)
    return {"parallel_read_safe": True}
