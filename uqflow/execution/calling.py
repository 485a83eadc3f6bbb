"""Calling one model on some points, and telling its failures from its outputs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._util.types import Floats
from ..errors import Failure, OutputShapeError
from ..problem import Model
from .faults import ModelFault, describe_exception

Generators = Callable[[int], np.random.Generator]

_PLAIN_NUMBERS = (float, np.float64, int)


@dataclass(frozen=True)
class FailurePolicy:
    """After `retries` more attempts at a failing point, `skip` it or stop."""

    skip: bool = False
    retries: int = 0


@dataclass
class Calls:
    """One model's work on a run of samples. `values` is `(outputs, samples)`, once the first output is known.

    The first `done` samples were attempted. Those in `failures` (by position) hold NaN.
    """

    model: Model
    function: Callable[..., Any]
    samples: int
    policy: FailurePolicy
    values: Floats | None = None
    done: int = 0
    failures: dict[int, Failure] = field(default_factory=dict)

    @property
    def stopped(self) -> bool:
        return bool(self.failures) and not self.policy.skip

    def evaluate(self, points: Floats, generator: Generators, remake: Callable[[], Floats] | None = None) -> None:
        """Evaluate the next `(n, d)` points. They are left unchanged, unless `remake` can make them again.

        `generator(position)` serves stochastic models.
        """
        if self.model.vectorized and not self.model.stochastic:
            self._all_at_once(points, generator, remake)
            return
        while len(points) and not self.stopped:
            before = self.done
            reason = None if self.model.stochastic or self.values is None else self._until_trouble(points)
            if self.done - before < len(points):
                self._carefully(points[self.done - before], generator, reason)
            points = points[self.done - before :]

    def _until_trouble(self, points: Floats) -> tuple[str, str] | None:
        """The fast loop of a scalar model. Returns the failure that ended it early, if any."""
        assert self.values is not None
        function, finite, width = self.function, math.isfinite, len(self.values)
        results: list[Any] = []
        try:
            for point in points.copy():
                try:
                    value = function(point)
                except (Exception, SystemExit) as error:
                    return self._explain(error)
                if not (width == 1 and type(value) in _PLAIN_NUMBERS and finite(value)):
                    row = self._shaped(value, lambda: points[len(results)], 1)[:, 0]
                    if not np.isfinite(row).all():
                        return _not_finite(row)
                    value = row[0] if width == 1 else row.copy()  # a model may reuse its output array
                results.append(value)
        finally:
            self._record(np.array(results, dtype=float).reshape(-1, width).T)
        return None

    def _all_at_once(self, points: Floats, generator: Generators, remake: Callable[[], Floats] | None = None) -> None:
        if len(points) == 1:
            self._carefully(points[0], generator, None)
            return
        start, original = self.done, remake or (lambda: points)
        try:
            returned = self.function(np.ascontiguousarray(points) if remake else points.copy())
        except (Exception, SystemExit) as error:
            # Halving finds the points at fault, so that the others are not lost with them.
            reason, trace = self._explain(error)
            too_many = isinstance(error, MemoryError) or (isinstance(error, ModelFault) and error.slow)
            for half in np.array_split(original(), 2):
                if not self.stopped:
                    self._all_at_once(half, generator)
            if not self.failures and not too_many and self.policy == FailurePolicy():
                self.done = start
                self._fail(original()[0], f"{reason} (in a call on {len(points)} points from this one on)", trace)
            return
        values = self._shaped(returned, lambda: original()[0], len(points))
        finite = np.isfinite(values)
        if not finite.all():
            points, values = original(), values.copy()  # a retry may overwrite the model's output array
            for position in np.flatnonzero(~finite.all(axis=0)):
                self._record(values[:, self.done - start : position])
                self._carefully(points[position], generator, _not_finite(values[:, position]))
                if self.stopped:
                    return
        self._record(values[:, self.done - start :])

    def _carefully(self, point: Floats, generator: Generators, reason: tuple[str, str] | None) -> None:
        """Evaluate one point, with the retries allowed. `reason` is that of a first attempt already made."""
        for _ in range(self.policy.retries + (reason is None)):
            arguments: list[Any] = [point[None].copy() if self.model.vectorized else point.copy()]
            if self.model.stochastic:
                arguments.append(generator(self.done))
            try:
                returned = self.function(*arguments)
            except (Exception, SystemExit) as error:
                reason = self._explain(error)
                continue
            values = self._shaped(returned, lambda: point, 1)
            if np.isfinite(values).all():
                self._record(values)
                return
            reason = _not_finite(values[:, 0])
        assert reason is not None
        self._fail(point, *reason)

    def _record(self, values: Floats) -> None:
        if self.values is None:
            self.values = np.empty((len(values), self.samples))
            self.values[:, : self.done] = np.nan
        self.values[:, self.done : self.done + values.shape[1]] = values
        self.done += values.shape[1]

    def _fail(self, point: Floats, reason: str, trace: str) -> None:
        self.failures[self.done] = Failure(self.model.name, tuple(point.tolist()), reason, trace)
        if self.values is not None:
            self.values[:, self.done] = np.nan
        self.done += 1

    def _explain(self, error: BaseException) -> tuple[str, str]:
        reason, trace = describe_exception(error)
        if reason.startswith("TypeError") and "positional argument" in reason and trace.count("\n") == 1:
            calls = (
                "function(x, rng), since stochastic=True"
                if self.model.stochastic
                else "function(x), unless stochastic=True"
            )
            return f"{reason} (a model is called as {calls}; x holds all inputs in one array, in their order)", trace
        if reason.startswith("IndexError: only integers"):
            return f"{reason} (x is an array of the inputs in their order, not a dict; write a, b = x)", trace
        signs = ("IndexError", "AxisError", "to unpack", "arrays can be converted", "truth value of an array")
        return reason + (f" ({self._convention()})" if any(sign in reason for sign in signs) else ""), trace

    def _convention(self) -> str:
        if self.model.vectorized:
            return "a vectorized model maps (n, d) to (n,) or (n, q); if it takes one point, drop vectorized=True"
        return "a model maps one point, (d,), to a number or (q,); if it takes (n, d), pass vectorized=True"

    def _shaped(self, returned: Any, first_point: Callable[[], Floats], n: int) -> Floats:
        """What the model returned for n points, as `(outputs, n)`."""

        def refuse(problem: str) -> OutputShapeError:
            return OutputShapeError(Failure(self.model.name, tuple(first_point().tolist()), problem))

        try:
            masked = type(returned) is not np.ndarray and hasattr(returned, "filled")
            array = np.asarray(returned.astype(float).filled(np.nan) if masked else returned)
            if returned is None or array.dtype.kind not in "biufO":
                raise TypeError
            array = array.astype(float, copy=False)
        except (TypeError, ValueError):
            raise refuse(f"it returned {repr(returned)[:80]}; it must return real numbers") from None
        if self.model.vectorized:
            fits = array.ndim <= 2 and (array.shape[:1] == (n,) or (n == 1 and array.ndim < 2))
        else:
            fits = array.ndim <= 1
        if not fits or not array.size:
            given = f"{n} point{'s' * (n > 1)}"
            raise refuse(f"its output has the shape {array.shape} for {given}; {self._convention()}")
        values = array.reshape(n, -1).T
        if self.model.outputs is not None and len(values) != len(self.model.outputs):
            raise refuse(
                f"its output has the shape {array.shape}, but outputs= names {len(self.model.outputs)}; "
                f"return one value per name ({self._convention()})"
            )
        if self.values is not None and len(values) != len(self.values):
            raise refuse(changed_width(len(self.values), len(values)) + f" ({self._convention()})")
        return values


def changed_width(before: int, now: int) -> str:
    return f"its output changed shape, from {before} values a point to {now}; always return the same number of outputs"


def _not_finite(row: Floats) -> tuple[str, str]:
    kind = "NaN" if np.isnan(row).any() else "infinity"
    return f"it returned {kind}" + (
        f" among {row.tolist()}" if 1 < len(row) <= 8 else f" ({row[0]})" * (len(row) == 1)
    ), ""
