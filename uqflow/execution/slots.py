"""A slot's own copy of a model: set up once, called by one thread at a time, and moved to a process if it must be."""

from __future__ import annotations

import os
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.types import Floats
from ..errors import Failure, ModelError
from ..introspection.generators import HeldGenerators
from ..introspection.opened_files import OpenedFiles, watching
from ..introspection.pickling import Unpacked, pack, shipped_modules
from ..introspection.reachable import reachable
from ..introspection.sharing import SharedStateMonitor, needs_process
from ..problem.keywords import Keywords
from ..problem.model import Factory, Model, NoFunction
from ..problem.returned import Part, parts_of
from .faults import describe_exception

if TYPE_CHECKING:
    from .isolation import Child

# A model may draw noise at some points only.
_CALLS_TO_TELL = 4


@dataclass(frozen=True)
class Site:
    """Where a slot is. `threads` run models in its process, whose `memory_limit` is in bytes; zero for none.

    A slot `among_others` has copies elsewhere. One `in_driver` shares the process of the user's own program.
    """

    among_others: bool = False
    threads: int = 1
    memory_limit: int = 0
    in_driver: bool = True


class Slot:
    """`function` is `None` until the model is set up, and whenever it runs in a `child` process.

    The slot is `cold` until a call has succeeded, since the first may build a mesh or compile.
    """

    def __init__(self, model: Model, site: Site, parcel: bytes | None = None) -> None:
        self.model, self.site, self._parcel = model, site, parcel
        self.function: Callable[..., Any] | None = None
        self.keywords: Keywords | None = None
        self.child: Child | None = None
        self.cold = True
        self.succeeded = 0
        watched = site.among_others and model.isolate is not False
        self.monitor = SharedStateMonitor(model.name, threaded=site.threads > 1) if watched else None
        self._opened: OpenedFiles | None = None
        self._generators = HeldGenerators()
        self._directory: str | None = None
        self._error_handling: Any = {}

    @classmethod
    def of(cls, model: Model, site: Site, parcel: bytes | None = None, unpacked: Unpacked | None = None) -> Slot:
        """A slot that is isolated from the start if the model asks for that, or shows that it needs it."""
        slot = cls(model, site, parcel)
        if model.isolate or (model.timeout and not getattr(model.function, "enforces_timeout", False)):
            slot.isolate(asked=True)
        elif unpacked is not None and model.isolate is None:
            threaded = site.threads > 1
            # Files that are imported late are imported once for all threads.
            if (threaded and unpacked.imports_late) or needs_process(reachable(model.function), threaded=threaded):
                slot.isolate()
        return slot

    @property
    def may_move(self) -> bool:
        return self.child is None and self.model.isolate is None

    def isolate(self, *, asked: bool = False) -> None:
        """From now on, call the model in a process of its own. The copy in this process is let go."""
        from .isolation import Child

        if self.child is None:
            self.child = Child(self.model, self._parcel or _packed(self.model), self.site, asked=asked)
            self.model = copy(self.model)
            object.__setattr__(self.model, "function", NoFunction())
            self.function, self.monitor, self._generators, self.cold = None, None, HeldGenerators(), True

    def close(self) -> None:
        if self.child is not None:
            self.child.stop()

    @contextmanager
    def entered(self, opened: OpenedFiles | None) -> Iterator[None]:
        """Calls are made in this block. The model keeps its own working directory and NumPy error handling."""
        self._opened = opened
        if self.child is not None:
            yield
            return
        home = _working_directory()
        with watching(opened), np.errstate(**self._error_handling):
            try:
                if self._directory is not None:
                    with suppress(OSError):
                        os.chdir(self._directory)
                with self.monitor.watching() if self.monitor else nullcontext():
                    yield
            finally:
                self._error_handling, self._directory = np.geterr(), None
                if self.site.threads == 1 and home is not None and (left := _working_directory()) != home:
                    self._directory = left
                    os.chdir(home)

    def set_up(self) -> None:
        if self.child is not None:
            self.child.start(self._opened)
        elif self.function is None:
            function = self._made() if isinstance(self.model.function, Factory) else self.model.function
            self.keywords = self.model._keywords_of(function)
            self.function = (
                self.keywords.adapted(function, stochastic=self.model.stochastic) if self.keywords else function
            )
            self._part_generators()

    def _made(self) -> Callable[..., Any]:
        remedy = "Mend the factory. It takes no arguments, and returns the function that takes the inputs."
        try:
            function = self.model._code()
        except (Exception, SystemExit) as error:
            reason, trace = describe_exception(error)
            raise ModelError(Failure(self.model.name, (), f"its factory failed: {reason}", trace), remedy) from None
        if not callable(function):
            raise ModelError(Failure(self.model.name, (), f"its factory returned {function!r:.80}"), remedy)
        return function

    def _part_generators(self) -> None:
        if self.site.among_others:
            self._generators.reseed(reachable(self.function, *shipped_modules()))
            if not self.site.in_driver:  # a script that seeds these does so again in every worker
                np.random.seed()  # noqa: NPY002
                random.seed()

    def call(self, points: Floats, rng: np.random.Generator | None) -> list[Part]:
        """The outputs at `(n, d)` points, which may be overwritten. Only a vectorized model takes more than one."""
        if self.child is not None:
            try:
                return self.child.call(points, rng, self._opened)
            finally:
                self.cold = self.child.cold
        assert self.function is not None
        model, keywords = self.model, self.keywords
        if keywords is None or model._inputs is None:
            arguments: tuple[Any, ...] = (points if model.vectorized else points[0],)
        elif model.vectorized:
            arguments = keywords.together(model._inputs, points)
        else:
            arguments = next(keywords.each(model._inputs, points))
        try:
            returned = self.function(*arguments, *[rng] * model.stochastic)
        finally:
            if self.monitor:
                self.monitor.release()
        parts = parts_of(returned, model.outputs, len(points) if model.vectorized else None)
        self.succeeded += not self.cold
        if self.cold and all(np.isfinite(part.values).any() for part in parts):
            self.cold, self.succeeded = False, 1
            self._generators.end_first_call()
            self._part_generators()  # those that the first call has made
        return parts

    @cached_property
    def remarks(self) -> set[str]:
        """On what the model has returned."""
        return set()

    def findings(self) -> set[str]:
        """What the user should be told of the model's calls so far."""
        if self.child is not None:
            return self.child.findings | self.remarks
        found = self.remarks.union(self.monitor.findings if self.monitor else ())
        if self.succeeded >= _CALLS_TO_TELL and self._generators.only_first_call_drew():
            found.add(
                f"model '{self.model.name}' drew from a random generator that it holds in its first call only, as if "
                "to build something fixed. Each slot drew other numbers, so the slots may have run different models; "
                "make and seed that generator inside the function, or build what is fixed beforehand"
            )
        return found


def _working_directory() -> str | None:
    try:
        return os.getcwd()
    except OSError:  # a model may have removed it
        return None


def _packed(model: Model) -> bytes:
    try:
        return pack(model, "it").data
    except TypeError as error:
        why = "has a timeout, so it runs" if model.timeout else "has to run"
        raise TypeError(
            f"model '{model.name}' {why} in a process of its own, but it cannot be sent there ({error.__cause__}); "
            "create open files, locks and connections inside the function, or use Model.from_factory"
        ) from None
