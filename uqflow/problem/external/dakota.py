"""Dakota's standard parameters and results files."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence

from ..._util.parse_numbers import NOT_FINITE, plain_number
from .placeholders import Value

PARAMETERS, RESULTS = "params.in", "results.out"

_FAILURE = re.compile(r"\A\s*fail|^[ \t]*fail[ \t]*$", re.IGNORECASE | re.MULTILINE)
_TORN_EXPONENT = re.compile(r"[ed][-+]\d+", re.IGNORECASE)
_DERIVATIVES = re.compile(r"(?<!\S)\[[-+\d\s.eEdD\[]*\]+(?:\s*\])?")


def parameters_file(
    variables: Mapping[str, Value], continuous: Sequence[str], outputs: Sequence[str] | None, number: int
) -> str:
    """A request for the values of all outputs. Reals have one digit more than Dakota writes, which makes them exact."""
    responses = outputs or ["response_fn_1"]
    positions = {name: position for position, name in enumerate(variables, 1)}
    rows: list[tuple[Value, str]] = [
        (len(variables), "variables"),
        *((f"{value:.16e}" if isinstance(value, float) else value, name) for name, value in variables.items()),
        (len(responses), "functions"),
        *((1, f"ASV_{count}:{name}") for count, name in enumerate(responses, 1)),
        (len(continuous), "derivative_variables"),
        *((positions[name], f"DVV_{count}:{name}") for count, name in enumerate(continuous, 1)),
        (0, "analysis_components"),
        (number, "eval_id"),
        (0, "metadata"),
    ]
    return "".join(f"{value:>43} {tag}\n" for value, tag in rows)


def environment(results: str, home: str) -> dict[str, str]:
    """The variables that Dakota sets for a driver, when it is started in `home`."""
    return {
        "DAKOTA_PARAMETERS_FILE": PARAMETERS,
        "DAKOTA_RESULTS_FILE": results,
        "PATH": os.pathsep.join([os.curdir, home, os.environ.get("PATH", os.defpath)]),
    }


def function_values(text: str, source: str) -> str:
    """A results file without the gradients and Hessians that some drivers write unasked."""
    if _FAILURE.search(text):
        raise RuntimeError(f"it reported FAIL in {source}")
    return _DERIVATIVES.sub(lambda match: "\n" * match[0].count("\n"), text)


def _labelled_values(text: str) -> list[tuple[float, str]] | None:
    """The values as Dakota reads them: each may be followed by one word of any kind. `None` if the text is not so."""
    found: list[tuple[float, str]] = []
    for line in text.split("\n"):
        after_value = False
        for word in line.split():
            if (value := plain_number(word)) is not None and math.isfinite(value):
                found.append((value, ""))
            elif after_value and value is None and not (NOT_FINITE.fullmatch(word) or _TORN_EXPONENT.fullmatch(word)):
                found[-1] = found[-1][0], word
            else:
                return None
            after_value = value is not None
    return found


def read_results(text: str, source: str, names: Sequence[str] | None, *, picked: bool) -> list[float] | None:
    """The values by their labels if those are the `names`, and else in order. `None` if they do not fit.

    If the names are `picked`, the text may hold further values.
    """
    found, wanted = _labelled_values(text) or [], list(names or [""])
    labels = [label for _, label in found]
    if (picked or len(found) == len(wanted)) and all(labels.count(name) == 1 for name in wanted):
        return [found[labels.index(name)][0] for name in wanted]
    if picked or len(found) != len(wanted):
        return None
    for position, (label, name) in enumerate(zip(labels, wanted, strict=True), 1):
        if label and label.lower() != name.lower() and label.lower() in map(str.lower, wanted):
            raise ValueError(
                f"{source} has {label!r} as its value {position}, at another position than outputs={wanted}; "
                "list the outputs in the order they are written, or label each with its name"
            )
    return [value for value, _ in found]
