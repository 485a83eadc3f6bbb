"""`uq.Command`: checks the description of an external program and gathers what it needs."""

from __future__ import annotations

import os
import shlex
import subprocess
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

from ..._util.checks import finite_number
from ..model import Model
from .dakota import PARAMETERS, RESULTS
from .files import Locator, PathName, Sources, inner_name, read_sources
from .numbering import study_of
from .placeholders import Placeholders, Value, written
from .program import STDERR, STDOUT, Program, title_of

_SHELL_OPERATORS = {"|", "||", "&&", "&", ";", "<", ">", ">>", "2>", "2>&1"}


def Command(
    command: PathName | Sequence[PathName | float],
    cost: float | None = None,
    *,
    templates: Sources = (),
    files: Sources = (),
    constants: Mapping[str, Value] | None = None,
    delimiters: tuple[str, str] = ("{{", "}}"),
    results: PathName | None = None,
    labels: Sequence[str] | None = None,
    parser: Callable[[str], Any] | None = None,
    dakota: bool = False,
    shell: bool = False,
    scratch: PathName | None = None,
    name: str | None = None,
    outputs: Sequence[str] | None = None,
    dimension: int | None = None,
    mean: float | Sequence[float] | None = None,
    stochastic: bool = False,
    version: str | int | None = None,
    timeout: float | None = None,
    resources: Mapping[str, float] | None = None,
    mesh_size: float | None = None,
) -> Model:
    """A `Model` that runs an external program, each time in a new directory, which is kept if the program fails.

    The parameters that are not listed here are as in `Model`.

    Parameters
    ----------
    command
        The program and its arguments, as a list or as a string that is split as a shell would. Start it with
        `env NAME=value` to set a variable. `{{name}}` stands for an input or a constant, and `{{name:12.5e}}` gives it
        a format. `{{name[0]}}` is an element of a vector. Paths are relative to the current directory.
    templates, files
        Paths, which may have wildcards, or a dict from names in the evaluation's directory to paths. They are read now
        and travel with the model. Templates have their placeholders filled in.
    constants
        Further values for placeholders, such as this level's mesh size.
    delimiters
        What opens and closes a placeholder.
    results
        The file that the program writes; standard output by default. It must hold one number for each of `outputs`,
        or just one, unless `labels` or `parser` picks from it.
    labels
        The text that stands beside each output's value. These also name the outputs, unless `outputs` does.
    parser
        Maps the text of the results to the outputs, in any form that a model may return.
    dakota
        Call a Dakota analysis driver, as `command params.in results.out`.
    shell
        Run `command`, a string, with `/bin/sh`. A placeholder's text is neither split nor expanded.
    scratch
        Where the directories are made. The default is the worker's temporary directory; MPI jobs may need a shared one.
    stochastic
        Provide `{{seed}}`, an integer that all models share at one sample.
    timeout
        Seconds after which the program and all its descendants are killed.

    Examples
    --------
    >>> import uqflow as uq
    >>> uq.Command(["echo", "load = {{load}}"], cost=1, labels=["load"])
    Model('echo', cost=1.0)
    """
    if os.name != "posix":
        raise NotImplementedError("uq.Command needs a POSIX system; on Windows, use WSL")
    labels = _checked_labels(labels, parser, outputs)
    constants, delimiters = _checked_constants(constants), _checked_delimiters(delimiters)
    results = (RESULTS if dakota else STDOUT) if results is None else inner_name("results", results)
    fresh = {results, STDOUT, STDERR, *[PARAMETERS] * dakota}
    filled, copied = read_sources("templates", templates, fresh), read_sources("files", files, fresh)
    copied = {name: file for name, file in copied.items() if name not in filled}
    if stale := sorted(fresh & {*filled, *copied}):
        raise ValueError(
            f"{stale[0]} is written anew at each evaluation, and an old copy could pass for a result; "
            "leave it out of templates= and files="
        )

    placeholders = Placeholders(delimiters, constants)
    locator = Locator({*fresh, *filled, *copied}, lambda word: placeholders.fill(word, constants))
    words = _words(command, shell=shell)
    appended = [PARAMETERS, results] * dakota
    if shell:
        arguments = [f"{locator.shell_line(str(command).strip())} {shlex.join(appended)}".rstrip()]
    else:
        arguments = [locator.executable(words[0]), *map(locator.argument, words[1:]), *appended]
    script = words[1:] and words[1].endswith((".py", ".sh", ".jl", ".R", ".pl"))
    program = Program(
        title=title_of(words[1] if script else words[0], constants),
        arguments=tuple(arguments),
        shell=shell,
        in_place=locator.in_place,
        templates=filled,
        files=copied | locator.copies,
        constants=constants,
        delimiters=delimiters,
        results=results,
        labels=labels,
        parser=parser,
        dakota=dakota,
        home=os.getcwd(),
        study=study_of(os.getcwd()) if dakota else "",
        scratch=None if scratch is None else os.path.abspath(os.path.expanduser(scratch)),
    )
    return Model(
        program,
        cost,
        name=program.title if name is None else name,
        outputs=labels if outputs is None else outputs,
        dimension=dimension,
        mean=mean,
        stochastic=stochastic,
        version=version,
        timeout=timeout,
        resources=resources,
        mesh_size=mesh_size,
    )


def _words(command: object, *, shell: bool) -> list[str]:
    if shell and not isinstance(command, str):
        raise TypeError(f"with shell=True the command is one string, got {command!r}; join it, or drop shell=True")
    if isinstance(command, str):
        try:
            words = shlex.split(command, comments=shell)
        except ValueError as error:
            # A here-document or a nested command may hold a lone quotation mark, which only the shell can tell.
            if shell and not subprocess.run(["/bin/sh", "-n", "-c", command], capture_output=True).returncode:
                return command.split()
            raise ValueError(
                f"the command {command!r} cannot be split into words ({error}); check its quotes"
            ) from None
        if not shell and (operators := _SHELL_OPERATORS.intersection(shlex.split(command, posix=False))):
            raise ValueError(f"the command has {min(operators)!r}, which only a shell understands; pass shell=True")
    elif isinstance(command, os.PathLike):
        words = [os.fspath(command)]
    elif isinstance(command, Sequence):
        words = [written(_checked_value("an argument of the command", word)) for word in command]
    else:
        raise TypeError(f"Command takes a program and its arguments, got {command!r}; wrap a function in uq.Model")
    if not words:
        raise ValueError("the command is empty; give a program and its arguments, such as ['./solver', '{{load}}']")
    return words


def _checked_value(name: str, value: object) -> Value:
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    return finite_number(f"{name}, unless it is a string,", value)


def _checked_constants(constants: Mapping[str, Value] | None) -> dict[str, Value]:
    if constants is not None and not isinstance(constants, Mapping):
        raise TypeError(f"constants takes a dict such as {{'cells': 64}}, got {constants!r}")
    return {str(name): _checked_value(f"the constant {name!r}", value) for name, value in (constants or {}).items()}


def _checked_delimiters(delimiters: object) -> tuple[str, str]:
    match delimiters:
        case (str(opening), str(closing)) if opening.strip() and closing.strip():
            return opening, closing
    raise ValueError(f"delimiters takes two strings, such as ('<<', '>>'), got {delimiters!r}")


def _checked_labels(labels: object, parser: object, outputs: Sequence[str] | None) -> tuple[str, ...] | None:
    if parser is not None and not callable(parser):
        raise TypeError(f"parser must be a function from the results' text to the outputs, got {parser!r}")
    if labels is None:
        return None
    if parser is not None:
        raise ValueError("labels and parser are two ways to read the results; give one of them")
    listed = tuple(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else (labels,)
    ordered = not isinstance(labels, Mapping | set | frozenset)
    if not (ordered and listed and all(isinstance(label, str) and label.strip("=: ") for label in listed)):
        raise ValueError(f"labels takes a list of the texts beside the values, such as ['stress'], got {labels!r}")
    if outputs is not None and len(listed) != (1 if isinstance(outputs, str) else len(outputs)):
        raise ValueError(f"labels={labels!r} and outputs={outputs!r} differ in length; give one label per output")
    return tuple(map(str, listed))
