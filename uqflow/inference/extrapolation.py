"""The error of the finest mesh, from how a statistic changes between meshes (Richardson 1911).

Meshes of falling sizes h_0 … h_L give the `(L, entries)` steps d_l = Q_l - Q_(l-1), with standard errors e_l. If
Q(h) = Q(0) + c h^p, then the `shift` s = Q(0) - Q_L satisfies

    d_l = s b_l(p),   b_l(p) = (h_(l-1)^p - h_l^p)/h_L^p

The order p and s are fitted to the last three steps. Real ones follow this only up to terms of higher order, so each
has a misfit of a share of its size beside its error, and the coarser ones a larger misfit. The standard error of s is
its spread over the orders that fit. Three meshes always fit some order. The further that is from a multiple of ½, as
those of numerical methods are, the larger the share of s that is added to its error. Four meshes add half of what the
limit has moved since the first three.

Where no order fits, nothing is extrapolated. The bound is then `SAFETY` times the largest recent step, each shrunk to
the finest mesh at first order (Roache 1998; Eça and Hoekstra 2014).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from .. import schema, tuning
from .._util.json import saved_as
from .._util.types import Floats
from ..problem.meshes import MOST_MESHES

_ORDERS = np.geomspace(0.25, 6.5, 81)
_EXACT, _CLEAR, _ROUNDING = 0.002, 2.5, 1e-13
_UNUSUAL, _ENTRIES_AT_ONCE = 0.25, 2**11


class Verdict(IntEnum):
    """How the meshes converge, from the best to the worst. The first two are extrapolated."""

    STEADY = 0
    NOISY = 1
    TWO_MESHES = 2
    CHANGING_SIGN = 3
    NO_ORDER = 4
    NOT_SHRINKING = 5
    UNKNOWN = 6


@saved_as(schema.MeshErrorForm)
@dataclass(frozen=True, eq=False)
class MeshError:
    """The limit is the estimate plus the `shift`, which has this `stderr`. All have the shape of the estimate.

    `verdict` has `Verdict`s, and `order` the likeliest order whatever they say. Meshes of one direction keep their
    `sizes`, coarsest first, and the `steps` between them.
    """

    shift: Any
    stderr: Any
    order: Any
    verdict: Any
    sizes: tuple[float, ...] = ()
    steps: tuple[Any, ...] = ()
    step_errors: tuple[Any, ...] = ()

    @classmethod
    def unknown(cls, shape: tuple[int, ...]) -> MeshError:
        return cls(np.zeros(shape), np.full(shape, np.inf), np.ones(shape), np.full(shape, float(Verdict.UNKNOWN)))

    @property
    def bias(self) -> Any:
        """The size of the shift, or a bound where the meshes show no order."""
        bound = np.where(self.verdict == Verdict.UNKNOWN, np.nan, 2 * self.stderr)
        return np.abs(self.shift) + np.where(self.verdict <= Verdict.NOISY, 0, bound)

    @property
    def size(self) -> Floats:
        """The root mean square of what the bias may be."""
        return np.fmax(np.hypot(self.shift, self.stderr), self.bias)

    @property
    def least(self) -> Floats:
        """What `size` would at least be, were the steps measured more closely."""
        noisy = np.maximum(np.abs(self.shift) - 2 * self.stderr, 0)
        return np.where(self.verdict == Verdict.NOISY, noisy, self.size / 2)

    @property
    def ratio(self) -> Floats:
        """That of a geometric series of further steps which adds up as they do at this order."""
        return 1 / (1 + basis(np.array(self.sizes), self.order)[-1])

    def changed(self, change: Callable[[Any], Any]) -> MeshError:
        """With the same choice of entries from each of its arrays."""
        return self.joined([self], lambda arrays: change(arrays[0]))

    @staticmethod
    def joined(parts: Sequence[MeshError], join: Callable[[Sequence[Any]], Any]) -> MeshError:
        alike = len({one.sizes for one in parts}) == 1
        shift, stderr, order, verdict = (
            join([getattr(one, name) for one in parts]) for name in ("shift", "stderr", "order", "verdict")
        )
        steps, errors = (
            tuple(map(join, zip(*(getattr(one, name) for one in parts), strict=True))) if alike else ()
            for name in ("steps", "step_errors")
        )
        return MeshError(shift, stderr, order, verdict, parts[0].sizes * alike, steps, errors)

    def scaled(self, factor: Any) -> MeshError:
        with np.errstate(over="ignore", invalid="ignore"):
            return replace(
                self,
                shift=self.shift * factor,
                stderr=self.stderr * np.abs(factor),
                steps=tuple(step * factor for step in self.steps),
                step_errors=tuple(error * np.abs(factor) for error in self.step_errors),
            )

    def of_covariance(self) -> MeshError:
        """From that of the variances, which are extrapolated. Any other entry has their geometric mean as a bound."""
        diagonal, bounds = np.eye(len(self.shift), dtype=bool), np.sqrt(np.outer(self.size, self.size))
        beside = np.maximum(np.maximum.outer(self.verdict, self.verdict), Verdict.TWO_MESHES)
        on = partial(np.where, diagonal)
        return MeshError(on(self.shift, 0), on(self.stderr, bounds), on(self.order, 1), on(self.verdict, beside))

    def less(self, other: MeshError, share: Floats) -> MeshError:
        """That of the difference of two estimates, which has this `share` of the sampling error of either."""
        if self.steps and self.sizes == other.sizes:
            errors = share * np.maximum(self.step_errors, other.step_errors)
            return extrapolate(self.sizes, np.subtract(self.steps, other.steps), errors)
        verdict = np.maximum(self.verdict, other.verdict)
        return MeshError(self.shift - other.shift, self.stderr + other.stderr, self.order, verdict)


def extrapolate(sizes: Sequence[float], steps: Floats, errors: Floats, value: Floats | float = 0) -> MeshError:
    """From L + 1 sizes, coarsest first, and `(L, ...)` steps. They are rounded as the finest mesh's `value` is."""
    shape, sizes = steps.shape[1:], tuple(map(float, sizes[-MOST_MESHES:]))
    if len(sizes) < 2:
        return MeshError.unknown(shape)
    steps, errors = steps[1 - len(sizes) :], errors[1 - len(sizes) :]
    d, e = (own.reshape(len(own), -1) for own in (steps, errors + _ROUNDING * np.abs(np.nan_to_num(value))))
    known = np.isfinite(d).all(axis=0) & np.isfinite(e).all(axis=0)
    d, e = np.where(known, d, 0), np.where(known, e, 0)
    unit = (np.abs(d) + e).max(axis=0)
    d, e = d / np.maximum(unit, 1e-300), e / np.maximum(unit, 1e-300) + _ROUNDING
    chunks = (slice(start, start + _ENTRIES_AT_ONCE) for start in range(0, len(unit), _ENTRIES_AT_ONCE))
    shift, stderr, order, verdict = np.hstack(
        [_of_entries(np.divide(sizes, sizes[-1]), d[:, own], e[:, own]) for own in chunks]
    )
    found = shift * unit, np.where(known, stderr * unit, np.inf), order, np.where(known, verdict, Verdict.UNKNOWN)
    shift, stderr, order, verdict = (own.reshape(shape) for own in found)
    return MeshError(shift, stderr, order, verdict, sizes, tuple(steps), tuple(errors))


def basis(sizes: Floats, orders: Floats) -> Floats:
    """`(L, orders)`: b_l(p)."""
    return -np.diff((sizes[:, None] / sizes[-1]) ** orders, axis=0)


def _of_entries(sizes: Floats, d: Floats, e: Floats) -> Floats:
    """The shifts, their errors, the orders and the verdicts."""
    bound = tuning.SAFETY * ((np.abs(d) + e) / basis(sizes, np.ones(1)))[-2:].max(axis=0)
    if len(d) == 1:
        return np.array(np.broadcast_arrays(0.0, bound / 2, 1.0, Verdict.TWO_MESHES))
    order, shift = _likeliest(sizes, d, e)
    squares = _fits(sizes, d, e, tuning.MISFIT)[3].min(axis=0)
    # Steps that stray further than was assumed are taken to stray by that much.
    logs, shifts, variances, _ = _fits(
        sizes, d, e, tuning.MISFIT * np.sqrt(1 + 2 * squares.clip(max=tuning.MOST_MISFIT))
    )
    weights = np.exp(logs - logs.max(axis=0))
    variance = (weights * (np.square(shifts - shift) + variances)).sum(axis=0) / weights.sum(axis=0)
    variance += 2 * np.square(e[-1]) / basis(sizes, order)[-1]  # the last step's error is also the estimate's own
    if len(d) == 2:  # a last step that is small by chance, as before a change of sign, looks like a high order
        by_chance = tuning.CHANCE_OF_AN_ORDER * bound * np.clip(order / 2 - 1, 0, 1)
        unusual = np.minimum(np.abs(order - np.maximum(np.rint(2 * order), 1) / 2) / _UNUSUAL, 1) * (
            e[-1] < _UNUSUAL * np.abs(d[-1])
        )
        variance += np.square(tuning.DOUBT_OF_THREE_MESHES * unusual * shift) + np.square(by_chance)
    elif len(d) == 3:  # where the order drifts, so does the limit
        earlier = _likeliest(sizes[:-1], d[:-1], e[:-1])[1] - d[-1]
        variance += np.square(np.minimum(np.abs(earlier - shift), np.abs(shift)) / 2) * (
            e < _UNUSUAL**2 * np.abs(d)
        ).all(axis=0)

    clear = np.abs(d) > _CLEAR * e
    verdict = np.where(clear[-2:].all(axis=0), Verdict.STEADY, Verdict.NOISY)
    verdict[(squares > tuning.MOST_MISFIT) | ((order > _ORDERS[-3]) & clear[-2])] = Verdict.NO_ORDER
    verdict[(clear & (d > 0)).any(axis=0) & (clear & (d < 0)).any(axis=0)] = Verdict.CHANGING_SIGN
    slowest = basis(sizes, _ORDERS[2:3])[:, 0]
    stalls = (np.abs(d[-1]) - 2 * e[-1]) / slowest[-1] > (np.abs(d[:-1]) + 2 * e[:-1]).max(axis=0) / slowest[-2]
    verdict[stalls] = Verdict.NOT_SHRINKING
    bound *= np.where(stalls, tuning.SAFETY_IF_NOT_SHRINKING, 1)
    fits = verdict <= Verdict.NOISY
    return np.array([shift * fits, np.where(fits, np.sqrt(variance), bound / 2), np.where(fits, order, 1), verdict])


def _weights(sizes: Floats, d: Floats, e: Floats, misfit: Floats | float) -> Floats:
    """One over the variance of each step. None is taken to fit more closely than a later one."""
    growth = np.log2(sizes[:-1] / sizes[1:]) * tuning.MISFIT_GROWTH ** np.arange(len(d))[::-1]
    return 1 / (np.square(e) + np.square(misfit * growth[:, None] * np.maximum.accumulate(np.abs(d)[::-1])[::-1]))


def _fits(sizes: Floats, d: Floats, e: Floats, misfit: Floats | float) -> tuple[Floats, Floats, Floats, Floats]:
    """By `(orders, entries)`: the log posterior, the best s, its variance, and χ². The prior of d_L is flat."""
    b, weights = basis(sizes, _ORDERS), _weights(sizes, d, e, misfit)
    precisions = np.square(b).T @ weights
    shifts = b.T @ (weights * d) / precisions
    squares = (weights[:, None] * np.square(d[:, None] - b[..., None] * shifts)).sum(axis=0)
    prior = np.log(b[-1]) - np.square(np.log(_ORDERS / tuning.USUAL_ORDER) / tuning.ORDER_SPREAD) / 2
    return prior[:, None] - (np.log(precisions) + squares) / 2, shifts, 1 / precisions, squares


def _likeliest(sizes: Floats, d: Floats, e: Floats) -> tuple[Floats, Floats]:
    """The order and the shift that the last two steps give, as far as their errors allow. A parabola refines them."""
    misfits = np.full((len(d), 1), _EXACT)
    misfits[:-2] = tuning.MISFIT
    weights = np.vstack([_weights(sizes, d, e, own)[at] for at, own in enumerate(misfits)])
    e = weights**-0.5
    logs, entries = _fits(sizes, d, e, 0)[0], np.arange(d.shape[1])
    middle = logs.argmax(axis=0).clip(1, len(_ORDERS) - 2)
    before, at, after = (logs[middle + step, entries] for step in (-1, 0, 1))
    offset = np.clip((after - before) / np.maximum(2 * (2 * at - before - after), 1e-300), -1, 1)
    order = _ORDERS[middle] * (_ORDERS[1] / _ORDERS[0]) ** offset
    b = basis(sizes, order)
    return order, (weights * b * d).sum(axis=0) / (weights * b**2).sum(axis=0)
