"""Filling in the placeholders of a shell command, so that text arrives as it is.

Text that the shell might act on never enters the command. It goes into a variable of the environment, and the command
refers to that in the way that suits the quotation marks around the placeholder.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

from .placeholders import Placeholders, Value, field

_HARMLESS = re.compile(r"[\w@%+=:,./-]+", re.ASCII)
_HERE_DOCUMENT = re.compile(r"""<<(-?)[ \t]*((?:'[^']*'|"[^"]*"|[^\s|&;<>()'"])+)""")
_MARK = "\0"
_BARE, _LITERAL, _EXPANDED = "", "literal document", "expanded document"
_CLOSING = {"'": "'", '"': '"', "`": "`", "(": ")", "$(": ")", "$((": "))", "arithmetic (": ")", "#": "\n"}
_REFERENCES = {"'": """'"${%s}"'""", '"': "${%s}", _EXPANDED: "${%s}"}


def shell_line(line: str, placeholders: Placeholders, values: Mapping[str, Value]) -> tuple[str, dict[str, str]]:
    """The command, and the variables that it needs."""
    found = [(match, values[name]) for name, match in placeholders.find(line) if name in values]
    masked = placeholders.substitute(line, values, lambda match, value: _MARK)
    filled, *pieces = masked.split(_MARK)
    variables: dict[str, str] = {}
    for (match, value), quoting, piece in zip(found, _quotings(masked), pieces, strict=True):
        text = field(match, value)
        as_it_is = quoting in (_LITERAL, "$((", "arithmetic (") or isinstance(value, tuple)
        if not (as_it_is or _HARMLESS.fullmatch(text)):
            name = f"UQFLOW_TEXT_{len(variables)}"
            variables[name], text = text, _REFERENCES.get(quoting, '"${%s}"') % name
        filled += text + piece
    return filled, variables


def _quotings(line: str, outermost: str = _BARE) -> list[str]:
    """The innermost construct that is open at each mark."""
    found, opened, at = [], [outermost], 0
    documents: list[re.Match[str]] = []
    while at < len(line):
        inside, character, step = opened[-1], line[at], 1
        in_code = inside in (_BARE, "`", "(", "$(")
        if character == _MARK:
            found.append(inside)
        elif inside in _CLOSING and line.startswith(_CLOSING[inside], at):
            step = 0 if inside == "#" else len(_CLOSING[inside])
            opened.pop()
        elif inside in ("'", "#", _LITERAL):
            pass
        elif character == "\\":
            step += line[at + 1 : at + 2] != _MARK
        elif opening := next((one for one in ("$((", "$(", "`") if line.startswith(one, at)), None):
            opened.append(opening)
            step = len(opening)
        elif character == "(" and inside in ("$((", "arithmetic ("):
            opened.append("arithmetic (")
        elif in_code and (character in "'\"(" or (character == "#" and line[at - 1 : at] in " \t\n;&|(")):
            opened.append(character)
        elif in_code and (document := _HERE_DOCUMENT.match(line, at)):
            documents.append(document)
            step = 2
        elif in_code and character == "\n" and documents:
            body, step = _document(line, at, documents[0])
            found += _quotings(body, _LITERAL if re.search(r"""['"\\]""", documents.pop(0)[2]) else _EXPANDED)
        at += step
    return found


def _document(line: str, start: int, opening: re.Match[str]) -> tuple[str, int]:
    """The text of a here-document that begins after the line end at `start`, and its length with its last line."""
    indent, word = r"\t*" * bool(opening[1]), re.sub(r"""['"\\]""", "", opening[2])
    end = re.compile(rf"\n{indent}{re.escape(word)}(?=\n|\Z)|\Z").search(line, start)
    assert end is not None
    return line[start : end.start()], end.end() - start
