"""From one output's runs to shares of its variance, estimated once by each replicate.

Each model of a chain is corrected by its own surrogate, whose indices are exact, and by the next model, which is
cheaper and has more samples, as in MFMC. Neither correction brings a bias, however poor it is.

Let t(f) be the `(terms, samples)` of the formula, `linearized` as t_i - S'_i t_V: t_V is the term of the variance, and
S' the `rough` indices. For model f_m with the surrogate g_m, and with means over its samples in replicate r,

    C_m = mean t(f_m) - β (mean t(g_m) - E t(g_m)) - γ mean z - α (mean t(f_{m+1}) - C_{m+1})

where z is the second control of `_of_surrogate`, and α, β, γ are fitted to the other replicates. With the linearization
undone, the truth's C_0 holds each replicate's mean μ_r, mean square Q_r and partial variances P_r. Then

    variances    V_r = Q_r - μ (2 μ_r - μ) + stderr(μ)²,   with μ = mean μ_r
    value        S = mean P_r / V,   with V = mean V_r
    replicated   S_r = S + (P_r - S V_r) / V
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from .._util.types import Floats, Integers
from ..surrogates.controls.basis import AVERAGED
from .control_variates import Sums
from .pick_freeze import as_seen
from .rarity import least_errors
from .samples import Samples

_ROUGH_POINTS, _CLEARLY_WORSE = 64, 2


@dataclass(frozen=True)
class IndexEstimates:
    """`replicated` is `(replicates, indices)`: its mean is the estimate, and its rows scatter as independent ones do.

    `variances` has each replicate's estimate of the output's variance, in units of the truth's scale. For each model
    of the chain, `scatter` is what a sample adds to the indices' summed variance, and `scatter_alone` what it would
    add without the next model. `plain_scatter` is the truth's, with no correction at all. No standard error is
    below `least_error`, whatever the replicates show.
    """

    replicated: Floats
    variances: Floats
    scatter: Floats
    scatter_alone: Floats
    plain_scatter: float
    least_error: Floats | float = 0.0

    @property
    def value(self) -> Floats:
        return self.replicated.mean(axis=0)

    @property
    def stderr(self) -> Floats:
        return np.maximum(stderr_of(self.replicated), self.least_error)


def stderr_of(replicated: Floats) -> Floats:
    return replicated.std(axis=0, ddof=1) / np.sqrt(len(replicated))


def from_variances(truth: Samples, replicated: Floats, plain: IndexEstimates) -> IndexEstimates:
    """The `plain` estimates, with better `(replicates, 1 + indices)` partial variances in place of their own."""
    better = _shares(truth, np.pad(replicated, ((0, 0), (1, 0))), np.ones((2, 1)), 1)
    return replace(plain, replicated=better.replicated, variances=better.variances)


def estimate(chain: list[Samples]) -> IndexEstimates:
    truth = chain[0]
    if not truth.experiment.paired:
        return _shares(truth, _from_expansion(truth), np.ones((2, 1)), 1)
    rough = rough_shares(truth)
    differences = [(own, _summed(own, cheaper, rough)) for own, cheaper in zip(chain, [*chain[1:], None], strict=True)]
    plain = float(differences[0][1].scatter(differences[0][1].weights([]))[2:].sum())
    any_rough = any(one.basis.rough for own in chain for one in own.surrogates)
    left, most = tuning.LEFT_IF_ROUGH if any_rough else tuning.LEFT_IN_PLACE
    shares = _shares(truth, *_corrected(differences, rough, 1 - left), plain)
    if any(own.surrogates for own in chain):
        # What is left in place is known. Under heavy tails it is often more than its scatter shows, and then is cut.
        full, _ = _corrected(differences, rough, 1)
        known, shown = shares.value - _shares(truth, full, np.ones((2, 1)), 1).value, most * shares.stderr
        shares = replace(shares, replicated=shares.replicated - known + np.clip(known, -shown, shown))
    least, scatter = least_errors(chain) / (abs(shares.variances.mean()) or 1), shares.scatter.copy()
    least[~shares.replicated.std(axis=0).astype(bool) & (shares.value == 1)] = 0  # a set that holds every input
    if len(chain) > 1:  # or a truth whose few samples all agree with the next model would get no more
        scatter[0] = max(scatter[0], least @ least * truth.valid.sum())
    return replace(shares, scatter=scatter, least_error=least)


def _corrected(differences: list[tuple[Samples, Sums]], rough: Floats, most: float) -> tuple[Floats, Floats]:
    """The `(replicates, terms)` means, and each model's scatter with and without the next one.

    `most` bounds the weight of the surrogates.
    """
    means, scatters = np.zeros(0), []
    for own, sums in reversed(differences):
        cheaper, bounds = bool(means.size), []
        known: list[Floats] = [np.zeros((len(own.valid), own.formula.size))]
        if own.surrogates:
            known += [linearized(own.exact.T.copy(), rough).T, known[0]]
            bounds += [(0.0, most), (0.0, 1.0)]
        known += [means] * cheaper
        onward, deviations = (
            [(-tuning.MOST_CHEAP_WEIGHT, tuning.MOST_CHEAP_WEIGHT)] * cheaper,
            sums.means() - np.stack(known, axis=-1),
        )
        weights, without = sums.weights([*bounds, *onward]), sums.weights([*[(0, 0)] * len(bounds), *onward])
        # Regression weighs errors as random points would have them. Whether a net has less, only the replicates know.
        spread, spread_without = (np.vecdot(one, deviations)[:, 2:].var(axis=0).sum() for one in (weights, without))
        weights = without if spread > _CLEARLY_WORSE * spread_without else weights
        means = np.vecdot(weights, deviations)
        scatters.append(
            [sums.scatter(one)[2:].sum() for one in (weights, sums.weights(bounds) if cheaper else weights)]
        )
    return linearized(means.T, -rough).T, np.array(scatters[::-1]).T


def rough_shares(truth: Samples) -> Floats:
    sums = sum(truth.formula.terms(truth.values[:, r, kept]).sum(axis=1) for r, kept in truth.chunks(_ROUGH_POINTS))
    return np.clip(np.asarray(sums)[2:] / (np.asarray(sums)[1] or 1), 0, 1)


def linearized(terms: Floats, shares: Floats) -> Floats:
    """`(terms, samples)` less their `shares` of the variance: what moves a ratio, and so what controls must follow."""
    terms[2:] -= shares[:, None] * terms[1]
    return terms


def _summed(own: Samples, cheaper: Samples | None, rough: Floats) -> Sums:
    formula = own.formula
    sums = Sums.empty(len(own.valid), formula.size, 1 + 2 * bool(own.surrogates) + bool(cheaper))
    for replicate, kept in own.chunks():
        values = own.values[:, replicate, kept]
        features = [linearized(formula.terms(values), rough)]
        if own.surrogates:
            fitted, needless = _of_surrogate(own, replicate, kept, values)
            features += [linearized(fitted, rough), needless]
        if cheaper:
            features.append(linearized(formula.terms(cheaper.values[:, replicate, kept]), rough))
        sums.add(replicate, features)
    return sums


def _of_surrogate(own: Samples, replicate: int, kept: Integers, values: Floats) -> tuple[Floats, Floats]:
    """The terms of the surrogate g, and a second control, whose mean is zero.

    With r = f − g, a first-order term of f is those of g and r plus cross terms, whose mean is 2 E[r g_u] with g_u
    the part of g in that set of inputs. The product of the changes in r and g_u has the same mean, without the noise
    of all the other inputs. The second control is the difference between the two.
    """
    formula, surrogate, (a, b) = own.formula, own.surrogates[replicate], own.cells(replicate, kept)
    fitted, sets = surrogate(a, b, formula.swaps[:, :-1]), formula.sets[:, :-1]
    rest, first = values - fitted, slice(2, 2 + len(sets))
    change = rest[first] - rest[0]
    if formula.second_order:
        change = (change + rest[1] - rest[first.stop :]) / 2
    crossed = formula.first(values) - formula.first(fitted) - formula.first(rest)
    needless = np.zeros((formula.size, len(kept)))
    needless[first] = crossed - change * (surrogate.parts(b, sets) - surrogate.parts(a, sets))
    return formula.terms(fitted), needless


def _from_expansion(truth: Samples) -> Floats:
    """The means of the terms from one matrix alone.

    With r = f − g, a partial variance of f is that of g, plus 2 E[r g_u] with g_u that part of g, plus that of r.
    The last is left out, and is at most the variance of r.
    """
    formula = truth.formula
    sums, sets, (i, j) = Sums.empty(len(truth.valid), formula.size, 1), formula.sets, formula.pairs
    if not truth.surrogates:
        return sums.sums[..., 0]
    whole_or_others, own = np.vstack([formula.swaps[:1], sets])[:, :-1], np.vstack([sets, sets[i] | sets[j]])[:, :-1]
    for replicate, kept in truth.chunks():
        surrogate, (a, _) = truth.surrogates[replicate], truth.cells(replicate, kept)
        (whole,), others = np.split(surrogate(a, np.full_like(a, AVERAGED), whole_or_others), [1])
        first, both = np.split(surrogate.parts(a, own) - surrogate.mean, [len(sets)])
        rest = truth.values[0, replicate, kept] - whole
        linear = np.vstack([whole + rest / 2, first, whole - others, both - first[i] - first[j]])
        sums.add(replicate, [np.vstack([rest, 2 * rest * linear])])
    return truth.exact + sums.means()[..., 0]


def _shares(truth: Samples, means: Floats, scatters: Floats, plain: float) -> IndexEstimates:
    """Ratios of the `(replicates, terms)` means, by the delta method."""
    formula, centre = truth.formula, means[:, 0].mean()
    # The square of an estimated mean is too large by its variance.
    squared = centre * (2 * means[:, :1] - centre) - stderr_of(means[:, 0]) ** 2
    variances, parts = means[:, 1:2] - squared, means[:, 2:].copy()
    if formula.original:
        parts[:, : len(formula.sets)] -= squared
    if variance := variances.mean():
        ratios = parts.mean(axis=0) / variance
        parts = ratios + (parts - ratios * variances) / variance
        # A set that holds all that the truth depends on explains everything, and one that holds none of it nothing.
        hierarchy = truth.experiment.hierarchy
        parts[:, np.flatnonzero(np.tile(~as_seen(hierarchy, ~formula.sets).any(axis=1), 2))] = 1
        parts[:, np.flatnonzero(np.tile(~as_seen(hierarchy, formula.sets).any(axis=1), 2))] = 0
    return IndexEstimates(parts, variances[:, 0], scatters[0], scatters[1], plain)
