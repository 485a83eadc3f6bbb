"""The function behind `uq.Command`: one evaluation of an external program, in a directory of its own."""

from __future__ import annotations

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._util.encoding import encoding_of, plain_text
from ..._util.logs import log_tail
from ..._util.types import Floats
from ..declared import PROBE
from ..inputs import Inputs
from ..misfit import Misfit
from ..model import Model
from ..returned import is_labelled, parts_of
from . import dakota, submitting
from .files import File
from .numbering import evaluation_number
from .placeholders import Placeholders, Value, written
from .reading import read_all, read_labelled
from .shell import shell_line
from .variables import Variables

STDOUT, STDERR = "stdout.log", "stderr.log"
SEED = "seed"

_TAIL_LINES = 10


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """`uq.Command` describes the first fields. Those from `variables` on come from the hierarchy, through `bound`."""

    enforces_timeout: ClassVar[bool] = True

    title: str
    arguments: tuple[str, ...]
    shell: bool
    in_place: Mapping[str, str]
    templates: Mapping[str, File]
    files: Mapping[str, File]
    constants: Mapping[str, Value]
    delimiters: tuple[str, str]
    results: str
    labels: tuple[str, ...] | None
    parser: Callable[[str], Any] | None
    dakota: bool
    home: str
    study: str
    scratch: str | None

    variables: Variables = field(default_factory=Variables)
    outputs: Sequence[str] | None = None
    stochastic: bool = False
    timeout: float | None = None

    @property
    def __name__(self) -> str:
        return self.title

    def __repr__(self) -> str:
        return f"Command({list(self.arguments)})"

    def bound(self, model: Model, inputs: Inputs) -> Program:
        """This program as the function of `model`, knowing its inputs by name."""
        variables = Variables.of(inputs, model.dimension)
        program = replace(
            self, variables=variables, outputs=model.outputs, stochastic=model.stochastic, timeout=model.timeout
        )
        try:
            program._check_names(inputs.transform(np.full(inputs.dimension, PROBE[0]))[: model.dimension])
        except ValueError as error:
            raise ValueError(f"model '{model.name}': {error}") from None
        return program

    def __call__(self, x: ArrayLike, rng: np.random.Generator | None = None) -> Any:
        count = len(self.variables.names)
        if not count:
            raise TypeError(
                "a Command learns the names of its inputs from a uq.Hierarchy; "
                "put it in one, and call hierarchy.models[i].function"
            )
        point = np.asarray(x, dtype=float)
        if point.shape != (count,):
            raise ValueError(f"{self.title} takes one point of {count} inputs, got the shape {point.shape}")
        values = self._values(point, solver_seed(rng) if self.stochastic else 0)
        if self.scratch is not None:
            os.makedirs(self.scratch, exist_ok=True)
        request = submitting.request() if self.submits_jobs else ""
        directory = (
            self._directory_of(request) if request else Path(tempfile.mkdtemp(prefix="uqflow-", dir=self.scratch))
        )
        try:
            if request and submitting.has_begun(directory):
                submitting.rejoin(directory, self.timeout)
            else:
                directory.mkdir(mode=0o700, exist_ok=True)
                self._run(directory, values)
            outputs = self._read(directory)
        except Exception as error:
            if request:  # another attempt begins afresh
                directory = directory.rename(tempfile.mkdtemp(prefix="uqflow-", dir=self.scratch))
            kind = TimeoutError if isinstance(error, TimeoutError) else RuntimeError
            where = f"Its files are kept in {directory} on {os.uname().nodename}."
            raise kind("\n".join([f"{self.title}: {error}", where, *_log_tails(directory)])) from error.__cause__
        except BaseException:
            if not request:
                shutil.rmtree(directory, ignore_errors=True)
            raise
        if not request:
            shutil.rmtree(directory, ignore_errors=True)
        return outputs

    @cached_property
    def submits_jobs(self) -> bool:
        """Whether it hands its work to a batch queue. With a store, a run's directory then lasts until it is saved."""
        return submitting.is_submission(self.arguments)

    def forget(self, request: str) -> None:
        shutil.rmtree(self._directory_of(request), ignore_errors=True)

    def _directory_of(self, request: str) -> Path:
        return Path(self.scratch or tempfile.gettempdir(), f"uqflow-{request}")

    def fingerprint(self, of_function: Callable[[Any], Mapping[str, str]]) -> str:
        """A digest of all that determines the outputs. Files that are used in place count as they are now."""
        arguments = list(self.arguments)
        for word in sorted(self.in_place, key=len, reverse=True):  # a project may be moved as a whole
            arguments = [argument.replace(word, os.path.basename(word)) for argument in arguments]
        parts = [
            (arguments, self.shell, self.delimiters, self.dakota, self.stochastic),
            [_file_digest(path) for path in self.in_place.values()],
            [
                sorted((name, hashlib.sha256(file.data).hexdigest()) for name, file in files.items())
                for files in (self.templates, self.files)
            ],
            (self.variables.names, sorted(self.variables.discrete)),
            list(self.constants.items()) if self.dakota else sorted(self.constants.items()),
            (self.results, self.labels, self.outputs if self.dakota else len(self.outputs or "1")),
        ]
        if self.parser is not None:
            parts.append(sorted(of_function(self.parser).items()))
        return hashlib.sha256(ascii(parts).encode()).hexdigest()

    @cached_property
    def _placeholders(self) -> Placeholders:
        vectors = {slot.name: slot.columns for slot in self.variables.slots if slot.shape}
        scalars = {*self.variables.names, *self.constants}.difference(*vectors.values())
        return Placeholders(self.delimiters, sorted(scalars), set(vectors))

    def _values(self, point: Floats, seed: int) -> dict[str, Value]:
        return {**self.variables.values(point), **self.constants, **({SEED: seed} if self.stochastic else {})}

    def _check_names(self, point: Floats) -> None:
        values = self._values(point, seed=1)
        vectors = self.variables.vectors(values)
        names = [*self.variables.names, *vectors, *self.constants, *[SEED] * self.stochastic]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"{twice!r} is used twice among the inputs, the constants and the seed; rename one")
        used = self._used_names(vectors | values)
        opening, closing = self.delimiters
        if self.dakota:
            for name in [*names, *(self.outputs or ())]:
                if name.split() != [name]:
                    raise ValueError(f"Dakota's files cannot hold the name {name!r}; rename it without spaces")
        elif self.stochastic and SEED not in used:
            raise ValueError(f"it is stochastic, so pass {opening}{SEED}{closing} in an argument or a template")
        elif used.isdisjoint([*self.variables.random, *vectors, *[SEED] * self.stochastic]):
            example = min(self.variables.random or names, key=names.index)
            raise ValueError(
                f"no input reaches the program; write {opening}{example}{closing} in an argument or in a file "
                "listed in templates= (an f-string needs its braces doubled)"
            )

    def _used_names(self, values: Mapping[str, Value]) -> set[str]:
        """Refuses unknown names and unusable formats."""
        texts = {name: file.data.decode(encoding_of(file.data)) for name, file in self.templates.items()}
        used = set()
        for name, text in [*((None, argument) for argument in self.arguments), *texts.items()]:
            for placeholder, match in self._placeholders.find(text):
                if placeholder not in values:
                    line = text.count("\n", 0, match.start()) + 1
                    known = ", ".join(list(values)[:20]) + ", ..." * (len(values) > 20)
                    raise ValueError(
                        f"{match[0]} in {f'line {line} of {name}' if name else 'the command'} is not among its "
                        f"inputs and constants ({known}); correct the name, add it to constants=, or, if it is the "
                        "solver's own syntax, choose other delimiters="
                    )
                used.add(placeholder)
            self._placeholders.fill(text, values)
        return used

    def _run(self, directory: Path, values: Mapping[str, Value]) -> None:
        from . import processes  # psutil is slow to import

        for name, file in self.files.items():
            file.write(directory / name)
        named = self.variables.vectors(values) | dict(values)
        for name, template in self.templates.items():
            encoding = encoding_of(template.data)
            text = self._placeholders.fill(template.data.decode(encoding), named)
            replace(template, data=text.encode(encoding)).write(directory / name)
        (directory / self.results).parent.mkdir(parents=True, exist_ok=True)
        if self.shell:
            line, environment = shell_line(self.arguments[0], self._placeholders, named)
            arguments = ["/bin/sh", "-c", line]
        else:
            arguments = [word for argument in self.arguments for word in self._placeholders.words(argument, named)]
            environment = {}
        with ExitStack() as stack:
            if self.dakota:
                number = stack.enter_context(evaluation_number(self.study))
                request = dakota.parameters_file(values, self.variables.continuous, self.outputs, number)
                (directory / dakota.PARAMETERS).write_text(request, encoding="utf-8")
                environment |= dakota.environment(self.results, self.home)
            stdout, stderr = (stack.enter_context(open(directory / name, "ab")) for name in (STDOUT, STDERR))
            if self.submits_jobs:
                submitting.submit(arguments, directory, environment, (stdout, stderr), self.timeout)
            else:
                processes.run(arguments, directory, environment, (stdout, stderr), self.timeout, self.results)

    def _read(self, directory: Path) -> Any:
        try:
            text = plain_text((directory / self.results).read_bytes())
        except FileNotFoundError:
            raise RuntimeError(f"it wrote no {self.results}; set results= to the file that it writes") from None
        if self.dakota:
            text = dakota.function_values(text, self.results)
        if self.parser is not None:
            return self._parsed(self.parser, text)
        names = self.labels or self.outputs
        values = dakota.read_results(text, self.results, names, picked=bool(self.labels)) if self.dakota else None
        if values is None:
            values = (
                read_labelled(text, self.results, self.labels)
                if self.labels
                else read_all(text, self.results, self.outputs)
            )
        return values[0] if len(values) == 1 else np.array(values)

    def _parsed(self, parser: Callable[[str], Any], text: str) -> Any:
        try:
            returned = parser(text)
        except Exception as error:
            raise RuntimeError(f"the parser failed on {self.results} ({type(error).__name__}: {error})") from error
        try:
            parts = parts_of(returned, self.outputs)
            if not all(np.isfinite(part.values).all() for part in parts):
                raise Misfit("it must return finite numbers")
        except Misfit as misfit:
            raise ValueError(f"the parser returned {repr(returned)[:80]}; {misfit}") from None
        if is_labelled(returned):
            return returned
        outputs = np.asarray(returned, dtype=float)
        return outputs.item() if outputs.size == 1 else outputs


def submits_jobs(function: object) -> bool:
    return isinstance(function, Program) and function.submits_jobs


def solver_seed(rng: np.random.Generator | None) -> int:
    """Many solvers keep their seed in a signed 32-bit integer, and take zero to mean the clock."""
    return int(np.random.default_rng(rng).integers(1, 2**31))


def title_of(program: str, constants: Mapping[str, Value]) -> str:
    settings = ", ".join(f"{name}={written(value)}" for name, value in constants.items())
    return os.path.basename(program) + (f"({settings})" if 0 < len(settings) <= 30 else "")


def _file_digest(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def _log_tails(directory: Path) -> Iterator[str]:
    return filter(None, (log_tail(directory / name, name, _TAIL_LINES) for name in (STDOUT, STDERR)))
