"""Products of orthonormal polynomials in independent inputs. Every one but the constant has a mean of exactly zero.

A unit-cube coordinate u becomes x = 2u - 1, or x = tanh(Φ⁻¹(u)/3) if its input is `tailed`. Then

    p_0 = 1          b_{k+1} p_{k+1}(x) = x p_k(x) - b_k p_{k-1}(x)          table[k, j] = p_k(x_j)
    term_t = Π_j p_{α_tj}(x_j)                                               for `(terms, inputs)` degrees α

The `steps` are Legendre's b_k = k/√(4k² - 1), or come from Stieltjes's procedure if the input is tailed.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._util.types import Floats, Integers

# Polynomials in a normal score z run wild where no sample has been. Those in tanh(z/3) are alike where samples are
# likely, and level off beyond.
_SATURATION = 3.0


def tabulate(points: Floats, tailed: NDArray[np.bool_], degree: int) -> Floats:
    """`(degree + 1, inputs, samples)` from unit-cube points `(samples, inputs)`."""
    x = np.multiply(points.T, 2, order="C") - 1
    x[tailed] = np.tanh(special.ndtri(points.T[tailed]) / _SATURATION)
    return _recur(x, tailed, degree)


def tabulate_standardized(x: Floats, tailed: NDArray[np.bool_], degree: int) -> Floats:
    """The same from uniform and normal variables of mean zero and variance one."""
    return _recur(np.where(tailed, np.tanh(x / _SATURATION), x / 3**0.5).T, tailed, degree)


def _recur(x: Floats, tailed: NDArray[np.bool_], degree: int) -> Floats:
    k = np.arange(1, degree + 1)[:, None]
    steps = np.where(tailed, _tailed_steps(degree)[:, None], k / np.sqrt(4 * k * k - 1))[..., None]
    table = np.empty((degree + 1, *x.shape))
    table[0], table[1] = 1, x / steps[0]
    for n in range(1, degree):
        table[n + 1] = (x * table[n] - steps[n - 1] * table[n - 1]) / steps[n]
    return table


@cache
def _tailed_steps(degree: int) -> Floats:
    """The recurrence by Stieltjes's procedure. The trapezoidal rule is exact to rounding on such integrands."""
    z = np.linspace(-12, 12, 481)
    weights, x = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum(), np.tanh(z / _SATURATION)
    before, current, steps = np.zeros_like(z), np.ones_like(z), [0.0]
    for _ in range(degree):
        following = x * current - steps[-1] * before
        steps.append(np.sqrt(weights @ following**2))
        before, current = current, following / steps[-1]
    return np.array(steps[1:])


def evaluate(table: Floats, degrees: Integers) -> Floats:
    """The `(terms, samples)` products with these `(terms, inputs)` degrees."""
    order = np.argsort(degrees == 0, axis=1, kind="stable")
    used = np.take_along_axis(degrees, order, axis=1)
    values = table[used[:, 0], order[:, 0]]
    for position in range(1, int(np.count_nonzero(degrees, axis=1).max())):
        terms = np.flatnonzero(used[:, position])
        values[terms] *= table[used[terms, position], order[terms, position]]
    return values


def likeliest(log_weights: Floats, count: int) -> Integers:
    """The `count` terms, the constant first, with the largest sums of `log_weights[input, degree]`, which are <= 0."""
    inputs, width = log_weights.shape
    scores, degrees = np.zeros(1), np.zeros((1, inputs), dtype=int)
    for column in np.argsort(-log_weights[:, 1], kind="stable"):
        if len(scores) == count and log_weights[column, 1] < scores[-1]:
            break
        candidates = (scores[:, None] + log_weights[column]).ravel()
        best = np.argsort(-candidates, kind="stable")[:count]
        scores, degrees = candidates[best], degrees[best // width]
        degrees[:, column] = best % width
    return degrees
