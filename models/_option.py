"""A European call on a stock that follows dS = r S dt + σ S dW for one year, as in Giles (2008)."""

from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.special import ndtr

import uqflow as uq
from uqflow.samplers import brownian_path

from ._arguments import check_choice, check_count
from ._exact import Exact

Scheme = Literal["milstein", "euler"]
Path = Literal["bridge", "pca", "steps"]

SPOT = 100.0
STRIKE = 100.0
RATE = 0.05
VOLATILITY = 0.2

SCHEMES = ("milstein", "euler")
PATHS = ("bridge", "pca", "steps")
FINEST_LEVEL = 12

# Paths are simulated this many numbers at a time, so that the temporaries stay in cache.
BLOCK = 2**16


def option(*, scheme: Scheme = "milstein", path: Path = "bridge", levels: int = 6) -> uq.Hierarchy:
    """The discounted payoff after 1, 2, 4, … time steps, `levels` models in all. A model costs its number of steps.

    There is one standard normal input for each step of the finest model. With `path="bridge"` or "pca" they come in
    order of importance and a model reads only as many as it has steps. With `path="steps"` they come in order of time.
    The truth is the finest model, whose mean is not quite the Black–Scholes price: see `option_levels` for that.

    Examples
    --------
    >>> from uqflow_models import option
    >>> [model.cost for model in option(levels=4).models]
    [1.0, 2.0, 4.0, 8.0]
    """
    check_choice("scheme", scheme, SCHEMES)
    check_choice("path", path, PATHS)
    check_count("levels", levels, 1, FINEST_LEVEL + 1)
    return uq.Hierarchy([_model(level, scheme, path) for level in range(levels)], _inputs(levels - 1))


def option_levels(*, scheme: Scheme = "milstein", max_level: int = 9) -> uq.Hierarchy:
    """The open-ended form of `option`, on Brownian-bridge paths. Its limit is the Black–Scholes price.

    Level l takes 2^l steps, and there is an input for each step of `max_level`.

    Examples
    --------
    >>> import uqflow as uq
    >>> from uqflow_models import EXACT, option_levels
    >>> result = uq.MLMC(option_levels(), sampler="sobol").run(tolerance=0.05, seed=0)
    >>> abs(result.value - EXACT["option-levels"].mean) < 0.15
    True
    """
    check_choice("scheme", scheme, SCHEMES)
    check_count("max_level", max_level, 0, FINEST_LEVEL)
    make_model = partial(_model, scheme=scheme, path="bridge")
    return uq.Hierarchy.from_levels(make_model, _inputs(max_level), max_level=max_level)


def discounted_payoff(normals: NDArray[np.float64], steps: int, scheme: Scheme, path: Path) -> NDArray[np.float64]:
    prices = np.empty(len(normals))
    rows = max(1, BLOCK // steps)
    for start in range(0, len(normals), rows):
        block = slice(start, start + rows)
        increments = brownian_path(normals[block], steps, construction=path, increments=True)
        prices[block] = _final_price(increments.T, scheme)
    return np.exp(-RATE) * np.maximum(prices - STRIKE, 0)


def _final_price(increments: NDArray[np.float64], scheme: Scheme) -> NDArray[np.float64]:
    # Either scheme multiplies the price by a polynomial in the increment, so time needs no loop.
    step = 1 / len(increments)
    if scheme == "euler":
        growth = VOLATILITY * increments
        growth += 1 + RATE * step
    else:
        growth = VOLATILITY**2 / 2 * increments
        growth += VOLATILITY
        growth *= increments
        growth += 1 + (RATE - VOLATILITY**2 / 2) * step
    return SPOT * growth.prod(axis=0)


def _model(level: int, scheme: Scheme, path: Path) -> uq.Model:
    steps = 2**level
    return uq.Model(
        partial(discounted_payoff, steps=steps, scheme=scheme, path=path),
        steps,
        name=f"{scheme}-{steps}",
        vectorized=True,
        dimension=None if path == "steps" else steps,
    )


def _inputs(finest_level: int) -> uq.Inputs:
    return uq.Inputs([stats.norm()] * 2**finest_level)


def _black_scholes() -> Exact:
    # E[S^k; S > K] for k = 0, 1, 2, with log S normal.
    k = np.arange(3)
    log_median = np.log(SPOT) + RATE - VOLATILITY**2 / 2
    moments = np.exp(k * log_median + (k * VOLATILITY) ** 2 / 2)
    partial_moments = moments * ndtr((log_median - np.log(STRIKE)) / VOLATILITY + k * VOLATILITY)
    mean = float(np.exp(-RATE) * partial_moments @ [-STRIKE, 1, 0])
    mean_square = float(np.exp(-2 * RATE) * partial_moments @ [STRIKE**2, -2 * STRIKE, 1])
    return Exact(mean, mean_square - mean**2, bounded=False)


OPTION_LEVELS = _black_scholes()

# For the default 32 Milstein steps. The price is a product of independent factors, so its Mellin transform is a power
# of one factor's; the tests invert it.
OPTION = Exact(mean=10.436422148485, variance=215.9359758501, bounded=False)
