"""Calling one model on some points, and telling its failures from its outputs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from .._util.checks import listing
from .._util.types import Floats
from ..errors import Failure, ModelError, OutputShapeError
from ..introspection.opened_files import OpenedFiles
from ..introspection.sharing import NeedsProcess, is_refusal
from ..problem import Model
from ..problem.external.submitting import time_before_restart
from ..problem.misfit import Misfit, WrongRows
from ..problem.outputs import OutputLayout
from ..problem.returned import Part, not_finite, parts_of
from .faults import ModelFault, describe_exception
from .slots import Slot

Generators = Callable[[int], np.random.Generator]

_PLAIN_NUMBERS = frozenset((float, np.float64, int))
# From this many outputs on, those of one sample lie together in memory, so that writing them is a plain copy.
WIDE = 64
_MOST_SHOWN = 30


@dataclass(frozen=True)
class FailurePolicy:
    """After `retries` more attempts at a failing point, `skip` it or stop."""

    skip: bool = False
    retries: int = 0


class _Fault(NamedTuple):
    """Why an attempt failed. It is a `misfit` if the model returned, but not its outputs."""

    reason: str
    trace: str = ""
    misfit: bool = False


@dataclass
class TimedCalls:
    """The samples up to `end` since the stretch before, and their time. If `cold`, that may include set-up."""

    end: int
    seconds: float
    cold: bool


def blank_outputs(shape: tuple[int, ...]) -> Floats:
    """An empty `(..., outputs, samples)` array."""
    return np.empty(shape) if shape[-2] < WIDE else np.empty((*shape[:-2], shape[-1], shape[-2])).swapaxes(-1, -2)


@dataclass
class Calls:
    """One model's work on a run of samples. `values` is `(outputs, samples)`, once the first output is known.

    The first `done` samples were attempted. Those in `failures` (by position) hold NaN. Outputs must fit the `layout`,
    which is that of the first if none is given. `generator(position)` serves stochastic models.
    """

    slot: Slot
    samples: int
    policy: FailurePolicy
    generator: Generators
    layout: OutputLayout | None = None
    opened: OpenedFiles | None = None
    values: Floats | None = None
    done: int = 0
    failures: dict[int, Failure] = field(default_factory=dict)
    misfits: set[int] = field(default_factory=set)
    stretches: list[TimedCalls] = field(default_factory=list)

    @property
    def model(self) -> Model:
        return self.slot.model

    @property
    def stopped(self) -> bool:
        return bool(self.failures) and not self.policy.skip

    def evaluate(self, points: Floats, remake: Callable[[], Floats] | None = None) -> None:
        """Evaluate the next `(n, d)` points. They are left unchanged, unless `remake` can make them again."""
        first, end = self.done, self.done + len(points)
        while True:
            try:
                with self.slot.entered(self.opened):
                    while self.done < end and not self.stopped:
                        self._timed_step(points[self.done - first :], remake)
                return
            except NeedsProcess:
                self.slot.isolate()
                points, remake = remake() if remake else points, None

    def _timed_step(self, points: Floats, remake: Callable[[], Floats] | None) -> None:
        before, cold, started = self.done, self.slot.cold, perf_counter()
        try:
            self._set_up()
            if self.model.vectorized and not self.model.stochastic:
                self._all_at_once(points, remake)
            elif cold or self.model.stochastic or self.layout is None or self.slot.function is None:
                self._carefully(points[0], None)
            elif fault := self._until_trouble(points):
                self._carefully(points[self.done - before], fault)
        finally:
            seconds = perf_counter() - started + time_before_restart()
            if self.stretches and self.stretches[-1].cold == cold:
                self.stretches[-1].end = self.done
                self.stretches[-1].seconds += seconds
            elif self.done > before:
                self.stretches.append(TimedCalls(self.done, seconds, cold))

    def _set_up(self) -> None:
        try:
            self.slot.set_up()
        except ModelError as error:
            if self.slot.may_move and is_refusal(error.traceback):
                raise NeedsProcess from None
            raise

    def _until_trouble(self, points: Floats) -> _Fault | None:
        """The fast loop of a model that takes one point at a time. Returns the fault that ended it early, if any."""
        slot, layout, finite = self.slot, self.layout, math.isfinite
        function, keywords, monitor = slot.function, slot.keywords, slot.monitor
        assert layout is not None and function is not None
        inputs = slot.model._inputs
        arguments: Any = keywords.each(inputs, points) if keywords and inputs else points.copy()
        is_number, named_numbers = layout.size == 1, _getter_of_numbers(layout)
        numbers: list[Any] = []
        start = self.done
        try:
            for argument in arguments:
                try:
                    value = function(*argument) if keywords else function(argument)
                except (Exception, SystemExit) as error:
                    return self._explain(error)
                finally:
                    if monitor is not None and monitor.busy:
                        monitor.release()
                if is_number and type(value) in _PLAIN_NUMBERS and finite(value):
                    numbers.append(value)
                elif named_numbers and type(value) is dict and (row := named_numbers(value)):
                    numbers.append(row)
                else:
                    self._record(numbers)
                    if fault := self._keep_returned(value):
                        return fault
        finally:
            self._record(numbers)
            slot.succeeded += self.done - start
        return None

    def _record(self, numbers: list[Any]) -> None:
        """Move the plain numbers that have gathered to their place."""
        if numbers:
            self._rows(len(numbers))[:] = np.array(numbers, dtype=float).reshape(len(numbers), -1)
            self.done += len(numbers)
            numbers.clear()

    def _keep_returned(self, value: Any) -> _Fault | None:
        assert self.layout is not None
        if type(value) in (list, tuple) and set(map(type, value)) <= _PLAIN_NUMBERS:
            value = np.array(value, dtype=float)
        is_plain = type(value) is np.ndarray and value.dtype.kind == "f" and value.shape == self.layout.plain_shape
        if is_plain and not self.layout.has_gaps and np.isfinite(value).all():
            self._rows(1)[0] = value.reshape(-1)
            self.done += 1
            return None
        try:
            return self._keep(parts_of(value, self.model.outputs))
        except Misfit as misfit:
            return self._explain(misfit)

    def _keep(self, parts: Sequence[Part]) -> _Fault | None:
        """Take one sample's outputs, unless they are not finite. Raises `Misfit` if they do not fit."""
        layout = self.layout or OutputLayout.of(parts)
        if (reason := not_finite(parts)) and not (
            layout.has_gaps and all(np.isfinite(one.values).any() for one in parts)
        ):
            return _Fault(reason)
        row = self._filled(layout, parts, np.empty((1, layout.size)))
        if reason and (reason := not_finite(layout.parts(row))):
            return _Fault(reason)
        self.layout = layout
        self._rows(1)[:] = row
        self.done += 1
        return None

    def _filled(self, layout: OutputLayout, parts: Sequence[Part], rows: Floats) -> Floats:
        layout.fill(parts, rows)
        layout.close(rows)
        for output, part in zip(layout.outputs, parts, strict=False):
            if moved := [
                name for pair in zip(output.axes, part.axes, strict=False) for name in pair[0].moved_in(pair[1])
            ]:
                self.slot.remarks.add(
                    f"the coordinate {listing(moved)} of model '{self.model.name}' differs from run to run, so the "
                    "entries were matched by their order, and it is shown as the first run had it. Interpolate to "
                    "fixed places or, if the same nodes move, return their places as an output"
                )
        return rows

    def _all_at_once(self, points: Floats, remake: Callable[[], Floats] | None = None) -> None:
        if len(points) == 1:
            self._carefully(points[0], None)
            return
        start, original = self.done, remake or (lambda: points)
        try:
            parts = self.slot.call(np.ascontiguousarray(points) if remake else points.copy(), None)
            self.layout = self.layout or OutputLayout.of(parts)
            rows = self._filled(self.layout, parts, self._rows(len(points)))
        except WrongRows as error:
            raise self._wrong_rows(original()[0], error) from None
        except (Exception, SystemExit) as error:
            # Halving finds the points at fault, so that the others are not lost with them.
            fault = self._explain(error)
            too_many = isinstance(error, MemoryError) or (isinstance(error, ModelFault) and error.slow)
            for half in np.array_split(original(), 2):
                if not self.stopped:
                    self._all_at_once(half)
            if not self.failures and not too_many and self.policy == FailurePolicy():
                self.done = start
                reason = f"{fault.reason} (in a call on {len(points)} points from this one on)"
                self._fail(original()[0], fault._replace(reason=reason))
            return
        if not (finite := np.isfinite(rows)).all():
            points = original()
            for position in np.flatnonzero(~finite.all(axis=1)).tolist():
                self.done = start + position
                self._carefully(points[position], _Fault(not_finite(self.layout.parts(rows[position : position + 1]))))
                if self.stopped:
                    return
        self.done = start + len(points)

    def _carefully(self, point: Floats, fault: _Fault | None) -> None:
        """Evaluate one point, with the retries allowed. `fault` is that of a first attempt already made."""
        for _ in range(self.policy.retries + (fault is None)):
            self._set_up()
            try:
                rng = self.generator(self.done) if self.model.stochastic else None
                fault = self._keep(self.slot.call(point[None].copy(), rng))
            except WrongRows as error:
                raise self._wrong_rows(point, error) from None
            except (Exception, SystemExit) as error:
                fault = self._explain(error)
            if fault is None:
                return
        assert fault is not None
        self._fail(point, fault)

    def _rows(self, count: int) -> Floats:
        """The `(count, outputs)` place of the next samples."""
        assert self.layout is not None
        if self.values is None:
            self.values = blank_outputs((self.layout.size, self.samples))
            self.values[:, : self.done] = np.nan
        return self.values[:, self.done : self.done + count].T

    def _fail(self, point: Floats, fault: _Fault) -> None:
        self.failures[self.done] = failure_at(self.model, point, fault.reason, fault.trace)
        if fault.misfit:
            self.misfits.add(self.done)
        if self.values is not None:
            self.values[:, self.done] = np.nan
        self.done += 1

    def _wrong_rows(self, point: Floats, error: WrongRows) -> OutputShapeError:
        return OutputShapeError(Failure(self.model.name, tuple(point.tolist()), f"{error}; {_convention(self.model)}"))

    def _explain(self, error: BaseException) -> _Fault:
        if isinstance(error, Misfit):
            return _Fault(str(error), misfit=True)
        reason, trace = describe_exception(error)
        if is_refusal(trace) and self.slot.child is None:
            if self.slot.may_move:
                raise NeedsProcess
            return _Fault(f"{reason} (it needs a process of its own; drop isolate=False)", trace)
        hint = _hint(self.model, reason, trace)
        return _Fault(f"{reason} ({hint})" if hint else reason, trace)


def failure_at(model: Model, point: Floats, reason: str, trace: str = "") -> Failure:
    """Where a model takes its inputs by name, the numbers alone would not tell the user how to repeat the call."""
    if model._inputs is not None and len(point) <= _MOST_SHOWN:
        arguments = ", ".join(f"{name}={value!r}" for name, value in model._inputs.keywords(point).items())
        trace = f"The inputs were {' '.join(arguments.split())}.\n{trace}"
    return Failure(model.name, tuple(point.tolist()), reason, trace)


def _getter_of_numbers(layout: OutputLayout) -> Callable[[dict[Any, Any]], tuple[float, ...] | None] | None:
    """For outputs that are all named numbers: a quick way to those in a dict, which gives `None` in any doubt."""
    if not layout.named or layout.size != len(layout.outputs):
        return None
    count, getter = layout.size, itemgetter(*layout.names)

    def numbers(returned: dict[Any, Any]) -> Any:
        try:
            row = getter(returned)
            total = sum(row) if count > 1 else row
        except Exception:
            return None
        return row if len(returned) == count and type(total) in _PLAIN_NUMBERS and math.isfinite(total) else None

    return numbers


def _hint(model: Model, reason: str, trace: str) -> str:
    """What an error says of how the model expects to be called, if anything."""
    if reason.startswith("TypeError") and "argument" in reason and trace.count("\n") == 1:
        calls = "function(x, rng), since stochastic=True" if model.stochastic else "function(x), unless stochastic=True"
        return (
            f"a model is called as {calls}; x holds all inputs in one array, in their order. To get them by name, "
            "name its parameters after them, and pass keywords=True"
        )
    if reason.startswith("IndexError: only integers"):
        return "x is an array of the inputs in their order, not a dict; write a, b = x, or name the parameters a, b"
    signs = ("IndexError", "AxisError", "to unpack", "arrays can be converted", "truth value of an array")
    return _convention(model) if any(sign in reason for sign in signs) else ""


def _convention(model: Model) -> str:
    if model.vectorized:
        return "a vectorized model maps n points to (n, ...), or a dict of such; if it takes one, drop vectorized=True"
    return "a model takes one point, as (d,) or by keyword; if it takes (n, d), pass vectorized=True"
