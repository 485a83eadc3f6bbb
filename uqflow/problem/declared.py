"""What a value in `Inputs` declares: a constant, a distribution or a vector of distributions."""

from __future__ import annotations

import math
import os
from collections import Counter
from dataclasses import dataclass
from enum import Enum
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from .._util.checks import refuse_unit
from .._util.types import Floats
from .choice import Choice, Constant
from .design import DesignVariable
from .empirical import Empirical
from .foreign import adapted, of_joint
from .kernel_density import KernelDensity
from .marginals import inverse_cdf, quantiles
from .shares import Shares

# Irrational, so that no continuous distribution has whole numbers at all of these quantiles.
PROBE = np.sqrt([0.02, 0.13, 0.3, 0.6, 0.9])


@dataclass(frozen=True, eq=False)
class DeclaredInput:
    """An input as its `elements`, each with a one-dimensional distribution. `shape` is `()` for a scalar.

    The elements of a multivariate normal have a `correlation`. Those of a kernel density in several dimensions, and
    of shares, are independent normal scores, which `kernels` maps to the vector. The element of a `design` variable
    only spreads the runs.
    """

    elements: tuple[Any, ...]
    shape: tuple[int, ...] = ()
    correlation: Floats | None = None
    kernels: KernelDensity | Shares | None = None
    design: DesignVariable | None = None


def declared(name: str, value: Any) -> DeclaredInput:
    """Understands what the user wrote for the input `name`, or says what is wrong with it."""
    if isinstance(value, DeclaredInput):
        return value
    if isinstance(value, DesignVariable):
        return DeclaredInput((value._spread(),), design=value)
    refuse_unit(f"input '{name}'", value)
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
        value = value.item()
    if isinstance(value, Real | str | os.PathLike | Enum):
        if value != value:
            raise ValueError(f"input '{name}' is NaN; give it a number or a distribution")
        return DeclaredInput((Constant(value),))
    if isinstance(value, list | tuple) and value and all(inverse_cdf(entry) or adapted(entry) for entry in value):
        return _listed(name, value)
    if inverse_cdf(value) is None and hasattr(value, "getMarginal") and value.getDimension() > 1:
        marginals, correlation = of_joint(name, value)
        return DeclaredInput(marginals, (len(marginals),), correlation)
    value = value if inverse_cdf(value) else adapted(value) or value
    if isinstance(value, KernelDensity) or inverse_cdf(value) is None:
        return _without_quantiles(name, value)
    shape = _shape_of(name, value)
    return DeclaredInput((value,) if math.prod(shape) == 1 else _elements(name, value, shape), shape)


def is_whole(distribution: Any) -> bool:
    """Whether its values are whole numbers."""
    if isinstance(distribution, Empirical):
        values = distribution.values
    else:
        listed = getattr(getattr(distribution, "dist", distribution), "xk", ())
        values = np.append(listed, quantiles(distribution, PROBE))
    return bool((np.abs(values) < 2**45).all() and (values % 1 == 0).all())


def _shape_of(name: str, distribution: Any) -> tuple[int, ...]:
    """The shape of its parameters. It is also where a distribution shows that it works."""
    quantile = inverse_cdf(distribution)
    try:
        with np.errstate(all="ignore"):
            single = np.shape(quantile(PROBE[:1].copy()))
            shape = single if math.prod(single) != 1 else _single_shape(distribution)
            levels = PROBE.reshape(-1, *[1] * len(shape))
            values = np.asarray(quantile(levels.copy()), dtype=float)
    except Exception as error:
        raise TypeError(
            f"the quantiles of input '{name}' cannot be computed ({type(error).__name__}: {error}); give the "
            "distribution its parameters, as in stats.lognorm(0.3). Its ppf or icdf must accept an array"
        ) from error
    if values.shape != (len(PROBE), *shape) or not values.size:
        raise ValueError(f"the ppf or icdf of input '{name}' must return one number for each probability it is given")
    if not np.isfinite(values).all():
        raise ValueError(
            f"input '{name}' has quantiles that are not finite; check its parameters (a scale must be > 0)"
        )
    return shape


def _single_shape(distribution: Any) -> tuple[int, ...]:
    """One number is a scalar, unless SciPy was given a list of one."""
    return np.shape(distribution.support()[0]) if _is_scipys(distribution) else ()


def _is_scipys(distribution: Any) -> bool:
    return type(distribution).__module__.startswith("scipy.stats")


def _listed(name: str, distributions: Any) -> DeclaredInput:
    parts = [declared(f"{name}[{index}]", entry) for index, entry in enumerate(distributions)]
    if any(part.shape or isinstance(part.elements[0], Choice) for part in parts):
        raise TypeError(f"input '{name}' is a list that holds a vector or a Choice; make each an input of its own")
    return DeclaredInput(tuple(part.elements[0] for part in parts), (len(parts),))


def _elements(name: str, distribution: Any, shape: tuple[int, ...]) -> tuple[Any, ...]:
    """Scalar distributions in place of one with array parameters."""
    from scipy import stats  # slow to import, and as a rule already loaded by whoever made the distribution

    named: dict[str, Any] = {}
    if isinstance(distribution, stats.Normal):
        family, ordered = stats.norm, (distribution.mu, distribution.sigma)
    elif isinstance(distribution, stats.Uniform):
        family, ordered = stats.uniform, (distribution.a, distribution.b - distribution.a)
    elif _is_scipys(distribution) and hasattr(distribution, "kwds"):
        family, ordered, named = distribution.dist, distribution.args, distribution.kwds
    else:
        return tuple(Element(distribution, index) for index in np.ndindex(shape))

    @cache  # freezing is slow, and elements are often alike
    def frozen(*parameters: float) -> Any:
        return family(*parameters[: len(ordered)], **dict(zip(named, parameters[len(ordered) :], strict=True)))

    parameters = _aligned(name, [*ordered, *named.values()])
    return tuple(map(frozen, *(np.broadcast_to(parameter, shape).ravel().tolist() for parameter in parameters)))


def _aligned(name: str, parameters: list[Any]) -> list[Any]:
    """Parameters that are Series, in the order of the first. SciPy would pair them by position."""
    labelled = [list(one.index) for one in parameters if hasattr(one, "loc")]
    if all(labels == labelled[0] for labels in labelled):
        return parameters
    if any(Counter(labels) != Counter(set(labelled[0])) for labels in labelled):
        raise ValueError(f"the parameters of input '{name}' have different labels, {labelled}; give each the same")
    return [one.loc[labelled[0]] if hasattr(one, "loc") else one for one in parameters]


@dataclass(frozen=True, eq=False)
class Element:
    """One element of a distribution with array parameters that cannot be taken apart."""

    distribution: Any
    index: tuple[int, ...]

    def __getattr__(self, name: str) -> Any:
        if name not in ("ppf", "icdf", "cdf", "ccdf", "sf", "logpdf", "logpmf"):
            raise AttributeError(name)
        method = getattr(self.distribution, name)
        return lambda x: method(np.reshape(x, np.shape(x) + (1,) * len(self.index)))[..., *self.index]


def _without_quantiles(name: str, value: Any) -> DeclaredInput:
    from scipy import stats

    if isinstance(value, stats.gaussian_kde | KernelDensity):
        density = value if isinstance(value, KernelDensity) else KernelDensity.of(value)
        if density.dimension == 1:
            return DeclaredInput((density,))
        return DeclaredInput((stats.norm(),) * density.dimension, (density.dimension,), kernels=density)
    if type(value).__name__ == "dirichlet_frozen":
        shares = Shares(np.array(value.alpha, dtype=float))
        return DeclaredInput((stats.norm(),) * shares.dimension, (shares.dimension,), kernels=shares)
    if type(value).__name__ == "multivariate_normal_frozen":
        return _multivariate_normal(name, np.array(value.mean, dtype=float), np.array(value.cov, dtype=float))
    if isinstance(value, list | tuple) and any(isinstance(entry, DesignVariable) for entry in value):
        raise TypeError(f"input '{name}' is a list that holds a DesignVariable; make each an input of its own")
    if isinstance(value, list | tuple | set | range) or hasattr(value, "__array__"):
        raise TypeError(
            f"input '{name}' is {repr(value)[:60]}, which could mean several things; write uq.Choice(values) for one "
            "of these values, uq.Empirical(values) for measurements, or stats.uniform(low, high - low) for a range. "
            "A fixed array goes to the function itself, with functools.partial"
        )
    raise TypeError(
        f"input '{name}' is {repr(value)[:80]}, which has no ppf or icdf method; give a number, a string, a uq.Choice, "
        "or a distribution such as stats.norm(0, 1), stats.multivariate_normal(mean, cov) or stats.gaussian_kde(data). "
        "Other dependent inputs are joined with correlation="
    )


def _multivariate_normal(name: str, mean: Floats, covariance: Floats) -> DeclaredInput:
    from scipy import stats

    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise ValueError(f"input '{name}' has a mean or a covariance that is not finite; check its parameters")
    spreads = np.sqrt(np.maximum(np.diag(covariance), 0))
    varies, normal = spreads > 0, cache(stats.norm)
    elements = [normal(*pair) if pair[1] else Constant(pair[0]) for pair in zip(mean, spreads, strict=True)]
    correlation = covariance[np.ix_(varies, varies)] / np.outer(spreads[varies], spreads[varies])
    if np.triu(correlation, 1).any() and not np.allclose(correlation, correlation.T, rtol=0, atol=1e-3):
        raise ValueError(f"the covariance of input '{name}' is not symmetric; fill in both triangles alike")
    lower = np.tril(correlation, -1)  # the triangle that SciPy reads
    return DeclaredInput(tuple(elements), mean.shape, lower + lower.T + np.eye(len(lower)) if lower.any() else None)
