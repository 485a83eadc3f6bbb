"""Finding `{{name}}` and `{{name:format}}` in text, and writing values in their place."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

Value = int | float | str | tuple[Any, ...]

_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")


class Placeholders:
    """The placeholders between `delimiters`. Misspelt names are found too, so that they can be refused.

    The `vectors` may have an index, as in `{{thickness[2]}}`.
    """

    def __init__(self, delimiters: tuple[str, str], names: Iterable[str], vectors: Collection[str] = ()) -> None:
        opening, closing = map(re.escape, delimiters)
        # Nested lists such as {{1, 2}, {a, b}} belong to the solver, so commas, quotes and braces rule a name out.
        inside = rf"(?:(?!{opening}|{closing})[^{{}}\n,:;\"'{re.escape(delimiters[0][-1])}])"
        indexed = [rf"{re.escape(vector)}(?:\[[\d, ]+\])?" for vector in vectors]
        name = "|".join([*indexed, *map(re.escape, names), rf"{inside}*?\b[^\W\d]{inside}*?"])
        self._pattern = re.compile(rf"{opening}[ \t]*({name})[ \t]*(?::({inside}*?))?[ \t]*{closing}")
        self._vectors = vectors

    def find(self, text: str) -> Iterator[tuple[str, re.Match[str]]]:
        """The name of each placeholder, and where it stands."""
        return ((self._name(match), match) for match in self._pattern.finditer(text))

    def fill(self, text: str, values: Mapping[str, Value]) -> str:
        """Placeholders that have no value stay as they are."""
        return self.substitute(text, values, field)

    def substitute(self, text: str, values: Mapping[str, Value], write: Callable[[re.Match[str], Value], str]) -> str:
        return self._pattern.sub(
            lambda match: write(match, values[name]) if (name := self._name(match)) in values else match[0], text
        )

    def words(self, argument: str, values: Mapping[str, Value]) -> list[str]:
        """An argument that is nothing but a vector becomes one for each element."""
        match = self._pattern.fullmatch(argument)
        if match and isinstance(vector := values.get(match[1]), tuple):
            return [field(match, element) for element in vector]
        return [self.fill(argument, values)]

    def _name(self, match: re.Match[str]) -> str:
        vector, bracket, index = match[1].rpartition("[")
        return vector + bracket + index.replace(" ", "") if vector in self._vectors else match[1]


def written(value: Value) -> str:
    """The shortest text that reads back exactly. A float always has a point, which Fortran and YAML rely on."""
    text = str(value)
    return text.replace("e", ".0e") if isinstance(value, float) and "." not in text else text


def field(match: re.Match[str], value: Value) -> str:
    """A value in its placeholder's format. The elements of a vector are set apart by spaces."""
    if isinstance(value, tuple):
        return " ".join(field(match, element) for element in value)
    if not match[2]:
        return written(value)
    try:
        text = format(value, match[2])
    except ValueError:
        raise ValueError(f"{match[0]} cannot format {value!r}; give a Python format such as 12.5e, or none") from None
    width = _WIDTH.match(match[2])
    if width and width[1] and len(text) > int(width[1]):
        raise ValueError(f"{text} does not fit the columns of {match[0]}; widen the field or lower its precision")
    return text
