"""Fitting an `Expansion` by turns: the main effects, their coupling, then the strongest missing interactions.

The `(matrices, samples)` values y leave residuals, whose contrast r_m has the `scatter` s_m. Each step holds the s_m,
and lowers Σ_m |r_m|²/s_m in some of the parameters of

    g = mean + of_product + of_terms          of_product = (Π_i (1 + λ h_i) - 1)/λ          of_terms = Σ_t c_t φ_t

    fit_effects     of_product = (O_i - 1)/λ + O_i h_i is linear in h_i; O_i = Π_{j≠i} (1 + λ h_j) is `others`
    fit_coupling    Gauss-Newton steps in λ, and in a factor on of_product
    fit_terms       new φ = parent · function, by the largest (Σ φ r/s)²/Σ (parent r/s)², then all c_t together

Coefficients are `shrunk`. The misfit is Σ_m s_m, over its value for a constant g.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

import numpy as np

from ..._util.types import Floats, Integers
from .basis import WIDTH, Basis
from .expansion import MOST_FACTORS, NONE, Expansion, Products, coupled, factor
from .regression import FADING, TrainingData, contrasts, scatter, shrunk

_ROUNDS, _MOST_TERMS, _RUNS_PER_TERM, _MOST_PARENTS, _MOST_COMBINED = 10, 600, 5, 64, 5
# A product divided by this is a sum, as near as matters, and still has ten good digits.
_LEAST_COUPLING = 1e-5
_CLOSE_ENOUGH = 2e-5
_SEARCH_ROUNDS, _NO_MORE_TERMS = 5, 1e-6
# The factors of a strong product depend on one another, and must settle before terms are added.
_STRONG_SWEEPS = 3


def fit_expansion(basis: Basis, runs: TrainingData) -> Expansion:
    state = _Fit(basis, runs)
    best, least, lowest, stalled = state.expansion(), 1.0, 1.0, 0
    with np.errstate(all="ignore"):  # a product that overflows has a misfit that is not the least
        for turn in range(_ROUNDS):
            try:
                for _ in range(_STRONG_SWEEPS if state.strong else 1):
                    state.fit_effects()
                state.fit_coupling()
                # Terms would take over what the product is about to explain, and explain it less well.
                if turn and not (misfit := state.misfit()) < _CLOSE_ENOUGH and misfit > least / 3:
                    state.fit_terms()
            except np.linalg.LinAlgError:
                break
            misfit = state.misfit()
            stalled = 0 if misfit < 0.9 * least or not turn else stalled + 1
            least, expansion = min(least, misfit), state.expansion()
            if (score := misfit * max(expansion.variance / runs.values[:2].var(), 1) ** 2) < lowest:
                best, lowest = expansion, score
            if stalled == 2 or not _CLOSE_ENOUGH < misfit < np.inf:
                break
    return best


def find_terms(basis: Basis, runs: TrainingData) -> Integers:
    """The terms that a fit needs if it has no coupling: those of the main effects, and the interactions."""
    state, least = _Fit(basis, runs), 1.0
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(_SEARCH_ROUNDS):
            state.fit_effects()
            state.fit_terms()
            if not _NO_MORE_TERMS < (misfit := state.misfit()) < least / 1.5:
                break
            least = misfit
    functions = np.union1d(np.flatnonzero(state.effects), state.active * WIDTH)
    return np.vstack([np.pad(functions[:, None], ((0, 0), (0, MOST_FACTORS - 1)), constant_values=NONE), state.terms])


class _Fit:
    def __init__(self, basis: Basis, runs: TrainingData) -> None:
        a, values = runs.a, runs.values
        self.basis, self.a, self.b, self.swaps, self.values = basis, a, runs.b, runs.swaps, values
        self.whole, self.active = min(len(values), 2), runs.active
        self.tables = [basis.all_at(cells) for cells in (a, runs.b)[: self.whole]]
        self.mean, self.coupling = float(values[:2].mean()), _LEAST_COUPLING
        self.effects, self.curves = np.zeros((len(a), WIDTH)), np.zeros((2, *a.shape))
        self.terms, self.coefficients = np.zeros((0, MOST_FACTORS), dtype=int), np.zeros(0)
        self.of_product, self.of_terms = np.zeros_like(values), np.zeros_like(values)
        self.sizes = self.scatter()

    def expansion(self) -> Expansion:
        return Expansion(self.basis, self.mean, self.coupling, self.effects.copy(), self.terms, self.coefficients)

    @property
    def strong(self) -> bool:
        """Whether the product's interactions are about as large as its main effects, or larger."""
        return bool(self.coupling**2 * np.square(self.effects).sum() > 1)

    def residuals(self) -> Floats:
        return contrasts(self.values - self.mean - self.of_product - self.of_terms)

    def scatter(self) -> Floats:
        return scatter(self.residuals())

    def misfit(self) -> float:
        return float(self.scatter().sum() / self.sizes.sum())

    def fit_effects(self) -> None:
        """Each input's main effect in turn, with the others held.

        In a strong product, the mean and the size of the other factors are refitted with it, or they would take very
        many turns to settle.
        """
        weights = self.scatter() ** -0.5
        factors = factor(self.curves, self.coupling)
        products = factors.prod(axis=1)
        for i in self.active:
            others = products / factors[:, i]
            design, target = self._equations(i, factors, others, weights)
            gram, moments = design @ design.T, design @ target
            shared = np.linalg.solve(gram[:2, :2] + np.eye(2), np.column_stack([gram[:2, 2:], moments[:2]]))
            shared *= self.strong
            priors = self.sizes[max([self.whole - 1, *np.flatnonzero(self.swaps[:, i])])] * FADING
            gram, moments = gram[2:, 2:] - gram[2:, :2] @ shared[:, :-1], moments[2:] - gram[2:, :2] @ shared[:, -1]
            effect = shrunk(gram, moments, priors, gram.diagonal().max())[0]
            shift, growth = shared[:, -1] - shared[:, :-1] @ effect
            self._rescale(float(np.clip(1 + growth, 0.2, 5)))
            self.mean, self.effects[i] = self.mean + shift, effect
            self.curves[: self.whole, i] = [effect @ table[i] for table in self.tables]
            factors[:, i] = factor(self.curves[:, i], self.coupling)
            products = others * factors[:, i]
        self._update_product()

    def _equations(self, i: int, factors: Floats, others: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The regressors and their target. The rows are a constant, (O_i - 1)/λ, and O_i times input i's functions."""

        def rows(side: int, product: Floats) -> Floats:
            return np.vstack([np.ones_like(product), (product - 1) / self.coupling, self.tables[side][i] * product])

        blocks = {m: (rows(m, others[m]), self.values[m] - self.of_terms[m] - self.mean) for m in range(self.whole)}
        for m in map(int, 2 + np.flatnonzero(self.swaps[2:, i])):
            beside = self.swaps[m] & (np.arange(len(self.a)) != i)
            mixed = others[0] * (factors[1, beside] / factors[0, beside]).prod(axis=0)
            blocks[m] = rows(1, mixed) - blocks[0][0], self.values[m] - self.of_terms[m] - self.mean - blocks[0][1]
        # Errors grow with the product. Unweighted, the few samples at its peaks would decide every factor.
        calm = 1 / np.maximum(np.abs(others) * self.strong, 1)
        weighted = np.hstack([weights[m] * calm[int(m == 1)] * np.vstack(block) for m, block in blocks.items()])
        return weighted[:-1], weighted[-1] - weighted[1]

    def _rescale(self, scale: float) -> None:
        """Multiply the product by `scale`, and keep its factors."""
        self.effects, self.curves, self.coupling = scale * self.effects, scale * self.curves, self.coupling / scale

    def fit_coupling(self) -> None:
        weights = self.scatter()[:, None] ** -0.5
        target = (weights * contrasts(self.values - self.mean - self.of_terms)).ravel()

        def shape(coupling: float) -> Floats:
            return (weights * contrasts(coupled(self.curves[0], self.curves[1], self.swaps, coupling))).ravel()

        def explained(values: Floats) -> float:
            return float((values @ target) / np.sqrt(values @ values))

        now = shape(self.coupling)
        if not 0 < now @ target < np.inf:
            return
        for _ in range(2):
            design = np.array([now, (shape(self.coupling + 1e-3) - now) / 1e-3])
            scale, step = np.linalg.lstsq(design @ design.T, design @ target, rcond=1e-12)[0]
            for coupling in self.coupling + step / scale * np.array([1, 0.3, 0.1]):
                if abs(coupling) > _LEAST_COUPLING and explained(tried := shape(coupling)) > explained(now):
                    self.coupling, now = float(coupling), tried
                    break
        self._rescale(float(now @ target / (now @ now)))
        self._update_product()

    def _update_product(self) -> None:
        self.of_product = coupled(self.curves[0], self.curves[1], self.swaps, self.coupling)
        self.mean += self.residuals()[:2].mean()

    def fit_terms(self) -> None:
        """Add the interactions that the residuals point to, fit all together, and drop those that do not stand out."""
        terms = self._with_candidates()
        if not len(terms):
            return
        products, weights = Products.of(self.basis, terms, self.a, self.b), 1 / self.scatter()
        targets = contrasts(self.values - self.mean - self.of_product)
        gram, (moments, due) = np.zeros((len(terms), len(terms))), np.zeros((2, len(terms)))
        for (touched, rows), weight, target in zip(self._blocks(products), weights, targets, strict=True):
            gram[np.ix_(touched, touched)] += weight * (rows @ rows.T)
            moments[touched] += weight * (rows @ target)
            due[touched] += weight * len(target)
        priors = np.append(np.tile(np.sqrt(FADING), len(self.a)), 1)[terms].prod(axis=1) * self.sizes[0] / 10
        coefficients, kept = shrunk(gram, moments, priors, due, threshold=4)
        self.terms, self.coefficients = terms[kept], coefficients[kept]
        self.of_terms = products.sums(coefficients, self.swaps)

    def _blocks(self, products: Products) -> Iterator[tuple[Integers, Floats]]:
        """For each contrast, the terms that it sees, and their values in it."""
        yield np.arange(len(products.rows)), products.in_a
        for m, (touched, values) in enumerate(map(products.changed, self.swaps[1:]), start=1):
            yield touched, values if m == 1 else values - products.in_a[touched]

    def _with_candidates(self) -> Integers:
        """The terms in hand, and the products of a parent and one more function that best match the residuals."""
        room = min(_MOST_TERMS, self.values.size // _RUNS_PER_TERM) - len(self.terms)
        parents = self._parents()
        products = Products.of(self.basis, parents, self.a, self.b)
        matches, spreads = np.zeros((2, len(parents), len(self.a), WIDTH))
        for m, (swap, residual) in enumerate(zip(self.swaps, self.residuals() / self.scatter()[:, None], strict=True)):
            inputs = np.intersect1d(self.active, np.flatnonzero(swap)) if m > 1 else self.active
            values, (touched, new) = products.in_a.copy(), products.changed(swap)
            values[touched] = new
            sides = [(1, values, self.tables[min(m, 1)])] + [(-1, products.in_a, self.tables[0])] * (m > 1)
            for sign, parent, table in sides:
                left, right = parent * residual, table[inputs].reshape(-1, len(residual))
                matches[:, inputs] += sign * (left @ right.T).reshape(len(parents), -1, WIDTH)
                spreads[:, inputs] += np.square(left).sum(axis=1)[:, None, None]
        scores = np.square(matches) / (spreads + 1e-300) + 2 * np.log(FADING)
        for column in parents.T:
            scores[np.flatnonzero(column != NONE), column[column != NONE] // WIDTH] = 0
        best = np.argsort(-scores, axis=None, kind="stable")[: 2 * max(24, len(self.terms))]
        parent, function = np.divmod(best[scores.ravel()[best] > 6], len(self.a) * WIDTH)
        found = -np.sort(-np.column_stack([parents[parent, :-1], function]), axis=1)
        return _distinct([*self.terms.tolist(), *found.tolist()])[: len(self.terms) + max(room, 0)]

    def _parents(self) -> Integers:
        """The strongest terms less one factor or whole, and the leading functions of the inputs that fit worst."""
        strongest = self.terms[np.argsort(-np.abs(self.coefficients), kind="stable")[:_MOST_PARENTS]].tolist()
        shortened = [[*t[:k], *t[k + 1 :], NONE] for t in strongest for k in range(MOST_FACTORS) if t[k] != NONE]
        extensible = [term for term in strongest[: _MOST_PARENTS // 4] if term[-1] == NONE]
        unexplained = (self.scatter()[2:] / np.maximum(self.swaps[2:].sum(axis=1), 1)) @ self.swaps[2:]
        interest = (unexplained + 0.01 * np.square(self.effects).sum(axis=1) + 1e-12)[:, None] * FADING**2
        leading = np.argsort(-interest[:, :4], axis=None, kind="stable")[:_MOST_PARENTS]
        singles = [[i * WIDTH + k, *[NONE] * (MOST_FACTORS - 1)] for i, k in zip(*np.divmod(leading, 4), strict=True)]
        # An interaction of centred inputs has no trace in the lower orders to be found by.
        worst = np.sort(np.argsort(-interest[:, 0], kind="stable")[:_MOST_COMBINED])[::-1] * WIDTH
        combined = [[*some, *[NONE] * (MOST_FACTORS - k)] for k in (2, 3) for some in combinations(worst, k)]
        return _distinct([*singles, *combined, *extensible, *shortened])[: 2 * _MOST_PARENTS + len(combined)]


def _distinct(terms: list[list[int]]) -> Integers:
    return np.array(list(dict.fromkeys(map(tuple, terms))), dtype=int).reshape(-1, MOST_FACTORS)
