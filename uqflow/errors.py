"""The errors and the warning that uqflow defines, and the wording of their remedies.

A remedy often names an option, which is an argument in Python and a flag on the command line. Add it to the text
with `+`, and each reader sees the spelling that they can type::

    raise ValueError("the budget is too small; raise it, or pass " + option("pilot"))
"""

from __future__ import annotations

import sys
import traceback
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from ._util.text import printable

_SHOWN_INPUTS = 12
_NOT_THE_USERS = ("uqflow", "contextlib", "functools")
_PLACEHOLDERS = {"pilot": "N", "retries": "N", "max_jobs": "N", "store": "FILE"}


class Message(str):
    """Text for a Python user, which also carries its wording for the `command_line`.

    `+` and `str()` keep both. Anything else, such as an f-string, gives the Python wording alone.
    """

    command_line: str

    def __new__(cls, python: str, command_line: str) -> Message:
        message = super().__new__(cls, python)
        message.command_line = command_line
        return message

    def __add__(self, other: str) -> Message:
        return Message("".join([self, other]), self.command_line + for_command_line(other))

    def __radd__(self, other: str) -> Message:
        return Message("".join([other, self]), for_command_line(other) + self.command_line)

    def __str__(self) -> str:
        return self

    def __reduce__(self) -> tuple[type[Message], tuple[str, str]]:
        return Message, ("".join(self), self.command_line)


def option(name: str, value: object = None) -> Message:
    """An argument that is also a flag: `on_failure='skip'` in Python is `--on-failure skip` on the command line."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return Message(f"{name}=", f"{flag} {_PLACEHOLDERS.get(name, '')}".rstrip())
    return Message(f"{name}={value!r}", flag if value is True else f"{flag} {value}")


def for_command_line(said: object) -> str:
    """The text of an error, a warning or a message, with flags in place of arguments."""
    text = str(said)
    return text.command_line if isinstance(text, Message) else text


class UQWarning(UserWarning):
    """A result may be wrong, or its error bar too small. Its text is also kept in `Result.warnings`.

    Examples
    --------
    To stop at the first warning, make it an error:

    >>> import warnings
    >>> import uqflow as uq
    >>> from uqflow_models import normal
    >>> with warnings.catch_warnings(action="error", category=uq.UQWarning):
    ...     uq.MC(normal(), statistic="P(>6)").run(samples=100, seed=1)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    uqflow.errors.UQWarning: the event was never seen in 100 runs of the truth...
    """


def warn_of(texts: Iterable[str], category: type[UQWarning] = UQWarning) -> None:
    """Issue each as a warning from the user's own line, however deep inside uqflow it arose."""
    callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
    ours = sum(1 for _ in takewhile(lambda module: module.partition(".")[0] in _NOT_THE_USERS, callers))
    for text in texts:
        warnings.warn(printable(text), category, stacklevel=ours + 1)


@dataclass(frozen=True)
class Failure:
    """One evaluation that gave no usable output.

    `input` is what the model was called with, `reason` what went wrong, and `traceback` the model's own, if it raised.
    """

    model: str
    input: tuple[float, ...]
    reason: str
    traceback: str = ""

    def __str__(self) -> str:
        shown = ", ".join(repr(value) for value in self.input[:_SHOWN_INPUTS])
        if len(self.input) > _SHOWN_INPUTS:
            shown += f", ... {len(self.input)} values in all"
        return f"model '{self.model}' failed{f' at input [{shown}]' if shown else ''}: {self.reason}"


class ModelError(RuntimeError):
    """A model raised an exception or returned something unusable.

    `model` is its name, `input` the point at which it failed, and `traceback` the text of the original traceback.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> model = uq.Model(lambda x: 1 / 0, cost=1, name="solver")
    >>> try:
    ...     uq.MC(uq.Hierarchy([model], uq.Inputs([stats.norm()]))).run(samples=10)
    ... except uq.ModelError as error:
    ...     print(error.model, len(error.input), "ZeroDivisionError" in error.traceback)
    solver 1 True
    """

    def __init__(self, failure: Failure, remedy: str = "") -> None:
        super().__init__(failure, remedy)
        self.model = failure.model
        self.input = failure.input
        self.traceback = failure.traceback

    def __str__(self) -> str:
        failure, remedy = self.args
        cause = printable(f"{failure}\n{failure.traceback}".rstrip(), lines=True)
        return cause + "\n" + printable(remedy, lines=True) if remedy else cause


class OutputShapeError(ModelError, ValueError):
    """A model's output has the wrong shape or type: a fault in its declaration, which no failure policy skips."""


class RunsNeeded(RuntimeError):
    """A run waits for outputs by hand, or for the jobs of a `Queue` that does not `wait`. The message says what to do.

    `path` is the table of their inputs, or the folder of the jobs. `runs` is their number, by model name.

    Examples
    --------
    >>> import tempfile
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> hierarchy = uq.Hierarchy([uq.Model(None, cost=1, name="rig")], uq.Inputs([stats.norm()]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     try:
    ...         uq.MC(hierarchy).run(samples=10, client=uq.ByHand(folder), store=f"{folder}/runs.uqdb")
    ...     except uq.RunsNeeded as needed:
    ...         print(needed.runs, needed.path.name)
    {'rig': 10} runs-001.csv
    """

    def __init__(self, message: str, path: Path, runs: dict[str, int]) -> None:
        super().__init__(message, path, runs)
        self.path, self.runs = path, runs

    def __str__(self) -> str:
        return str(self.args[0])


class RunsPending(Exception):
    """Ends a call whose round waits for the runs that it has handed out. A user never sees it."""


class NoAnswer(ValueError):
    """Too few of a study's runs have arrived for an estimate."""


class StoreError(OSError, ValueError):
    """A store cannot be opened or written. What it held is left intact."""
