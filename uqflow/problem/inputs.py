"""The inputs of a problem."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._util.checks import listing
from .._util.types import Floats, Mask
from .choice import Choice, Constant
from .copula import KINDS, normal_correlation, triangular_factor
from .correlation import read_correlation
from .declared import DeclaredInput, declared, is_whole
from .design import DesignVariable
from .layout import InputColumns, InputLayout
from .marginals import INSIDE, Transform, compile_marginals
from .portable import PortableInputs


class Inputs:
    """The inputs of the models: random or constant, independent or joined by a Gaussian copula.

    Parameters
    ----------
    marginals
        A dict from names to inputs, or a list. Each is a distribution (anything with `ppf` or `icdf`, a
        `stats.gaussian_kde`, or one of OpenTURNS), a `Choice`, a `DesignVariable`, or a number or a string that stays
        constant. A distribution with array parameters or in several dimensions, such as `stats.multivariate_normal`
        and `stats.dirichlet`, is a vector.
    correlation
        A matrix in the order of the inputs, a table labelled with their names, or pairs such as `{("a", "b"): 0.9}`.
        It may be singular, or off by rounding. The elements of a vector are named as in `"thickness[0]"`.
    correlation_kind
        What `correlation` measures: `"normal"` (the inputs' normal scores), `"spearman"` (their ranks) or `"pearson"`
        (their values).

    Attributes
    ----------
    names
        The inputs' names, in order.
    dimension
        The number of the sampler's coordinates: one for each random number, and none for a constant.
    correlation
        The correlation of those coordinates' normal scores, or `None`.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> inputs = uq.Inputs({"load": stats.norm(1, 0.1), "span": 5.0, "depths": stats.uniform([2, 6], 4)})
    >>> inputs.dimension
    3
    >>> inputs.transform([[0.5, 0.25, 0.75]])
    array([[1., 5., 3., 9.]])
    """

    def __init__(
        self, marginals: Mapping[str, Any] | Iterable[Any], *, correlation: Any = None, correlation_kind: str = "normal"
    ) -> None:
        given = _by_name(marginals)
        kind = str(correlation_kind).lower()
        if kind not in KINDS:
            raise ValueError(f"correlation_kind must be one of {', '.join(map(repr, KINDS))}; got {correlation_kind!r}")
        self._declare(given)
        matrix = None
        if correlation is not None:
            matrix = read_correlation(correlation, self._layout, named=_is_labelled(marginals))
        self._join(self._with_vectors(matrix, kind))

    @classmethod
    def _of(cls, parts: Mapping[str, DeclaredInput], correlation: Floats | None) -> Inputs:
        """From inputs that are understood already, and the valid correlation of their coordinates' normal scores."""
        inputs = cls.__new__(cls)
        inputs._declare(parts)
        inputs._join(None if correlation is None else np.array(correlation, dtype=float))
        return inputs

    def _declare(self, given: Mapping[str, Any]) -> None:
        self.names, self.marginals = tuple(given), tuple(given.values())
        distinct = {id(value): (name, value) for name, value in reversed(list(given.items()))}
        understood = {key: declared(name, value) for key, (name, value) in reversed(distinct.items())}
        self._parts = {name: understood[id(value)] for name, value in given.items()}
        self._is_certain = all(isinstance(one, Constant) for part in self._parts.values() for one in part.elements)
        if self._is_certain:  # a sampler needs a coordinate, which a choice of one value has
            name, first = next(iter(self._parts.items()))
            self._parts[name] = replace(first, elements=(Choice(first.elements[0].values), *first.elements[1:]))
        self._layout = _layout_of(self._parts)
        elements = (element for part in self._parts.values() for element in part.elements)
        self._marginals = tuple(element for element in elements if not isinstance(element, Constant))

    def _with_vectors(self, matrix: Floats | None, kind: str) -> Floats | None:
        """The correlation of all normal scores: what was asked for, and what multivariate normals bring."""
        labels, asked = self._coordinates, matrix
        if asked is not None:
            for name in (name for name, part in self._parts.items() if part.kernels is not None):
                if np.count_nonzero(asked[list(self._groups[name])]) > len(self._groups[name]):
                    raise ValueError(
                        f"'{name}' is a joint density, which sets its own dependence; leave it out of correlation=, or "
                        "fit a kernel density to the other input's measurements too"
                    )
            for name in self._design:
                if np.count_nonzero(asked[self._groups[name][0]]) > 1:
                    raise ValueError(f"'{name}' is a design variable, which is not drawn; leave it out of correlation=")
            matrix = asked.copy()
        for name, part in self._parts.items():
            if part.correlation is not None:
                matrix = np.eye(self.dimension) if matrix is None else matrix
                block = np.ix_(self._groups[name], self._groups[name])
                own = 6 / np.pi * np.arcsin(part.correlation / 2) if kind == "spearman" else part.correlation
                if ((matrix[block] != 0) & (np.abs(matrix[block] - own) > 0.01)).any():
                    raise ValueError(
                        f"correlation= contradicts the covariance of '{name}'; leave out the pairs of its own elements"
                    )
                matrix[block] = own
        if matrix is None:
            return None
        return normal_correlation(matrix, "normal" if asked is None else kind, self._marginals, labels)

    def _join(self, correlation: Floats | None) -> None:
        self.correlation = correlation
        if correlation is not None:
            correlation.flags.writeable = False
        cholesky = None if correlation is None else triangular_factor(correlation)
        kernels = [(self._groups[name][0], part.kernels) for name, part in self._parts.items() if part.kernels]
        constants = self._layout if self._width > self.dimension else None
        self._transform = Transform(compile_marginals(self._marginals), cholesky, tuple(kernels), constants)

    @property
    def dimension(self) -> int:
        return len(self._marginals)

    def __len__(self) -> int:
        return len(self.names)

    def transform(self, u: ArrayLike) -> Floats:
        """Map unit-cube points, `(n, dimension)` or `(dimension,)`, to the arrays that models get.

        Constants and the elements of vectors stand in their places. What is not a number stands as its position among
        the values of its `Choice`.
        """
        points = np.array(u, dtype=float, order="C")
        if points.ndim not in (1, 2) or points.shape[-1] != self.dimension:
            raise ValueError(
                f"expected points of shape (n, {self.dimension}), a column per random number, got {points.shape}"
            )
        if not ((points >= 0) & (points <= 1)).all():
            raise ValueError("points must lie in the unit cube; pass probabilities between 0 and 1")
        if self.correlation is not None:
            np.clip(points, *INSIDE, out=points)  # an infinite normal score would turn the others into NaN
        with np.errstate(divide="ignore"):
            return self._transform(np.atleast_2d(points)).reshape(*points.shape[:-1], self._width)

    def __repr__(self) -> str:
        names = self.names if len(self.names) <= 6 else (*self.names[:3], "...", self.names[-1])
        return f"Inputs({', '.join(names)}{'' if self.correlation is None else '; correlated'})"

    # Designs, and other distributions.

    @cached_property
    def _design(self) -> dict[str, DesignVariable]:
        return {name: part.design for name, part in self._parts.items() if part.design}

    def _is_fixed(self, name: str) -> bool:
        return self._is_certain or name not in self._groups

    def _changed(self, changes: Mapping[str, Any]) -> Inputs:
        """With other marginals or values for some of them, under the same correlation of normal scores."""
        if unknown := [name for name in changes if name not in self._parts]:
            raise ValueError(f"there is no input {listing(unknown)}; the inputs are {listing(self.names)}")
        other = Inputs.__new__(Inputs)
        other._declare(self._parts | dict(changes))
        self._check_alike(other)
        matrix = None
        if self.correlation is not None:
            joint = {
                name for name in changes if other._parts[name].correlation is not None or other._parts[name].kernels
            }
            own = {other._coordinates[at] for name in joint for at in other._groups[name]}
            new, old = other._shared_coordinates(self, apart_from=own)
            matrix = np.eye(other.dimension)
            matrix[np.ix_(new, new)] = self.correlation[np.ix_(old, old)]
        other._join(other._with_vectors(matrix, "normal"))
        return other

    def _in_order_of(self, other: Inputs) -> Inputs:
        if set(self.names) != set(other.names):
            raise ValueError(f"these inputs are {listing(self.names)}, but the study's are {listing(other.names)}")
        ordered = Inputs._of({name: self._parts[name] for name in other.names}, None)
        other._check_alike(ordered)
        if self.correlation is not None:
            order = ordered._shared_coordinates(self)[1]
            ordered._join(self.correlation[np.ix_(order, order)])
        return ordered

    def _check_alike(self, other: Inputs) -> None:
        """Whether a model could take the one's values in place of the other's."""
        for own, new in zip(self._layout.slots, other._layout.slots, strict=True):
            if own.columns != new.columns or own.coded != new.coded:
                kind = f"a vector of the shape {own.shape}" if own.shape else "a Choice" if own.coded else "one number"
                raise ValueError(f"input '{own.name}' was {kind} in the runs; give it values of that kind")

    def _shared_coordinates(self, other: Inputs, apart_from: Collection[str] = ()) -> tuple[list[int], list[int]]:
        """The coordinates that both have: their numbers here, and in the other."""
        theirs = {name: at for at, name in enumerate(other._coordinates) if name not in apart_from}
        own = [at for at, name in enumerate(self._coordinates) if name in theirs]
        return own, [theirs[self._coordinates[at]] for at in own]

    def _set(self, x: Floats, design: Mapping[str, Any]) -> Floats:
        """Overwrite the design in `(n, width)` inputs."""
        for slot in self._layout.slots:
            if slot.name in design and slot.start < x.shape[1]:
                value = design[slot.name]
                x[:, slot.start] = slot.choice.values.index(value) if slot.choice and slot.coded else value
        return x

    # The columns of the matrix that `transform` returns.

    @property
    def _width(self) -> int:
        return len(self._layout.fixed)

    @property
    def _columns(self) -> tuple[str, ...]:
        return self._layout.columns

    @cached_property
    def _categorical(self) -> Mask:
        """Which columns hold positions of values that have no order."""
        return np.array([slot.coded for slot in self._layout.slots for _ in range(slot.start, slot.stop)])

    def _decoded(self, x: Floats) -> dict[str, NDArray[Any]]:
        return self._layout.decoded(x)

    def _encoded(self, table: Any, width: int | None = None) -> Floats:
        return self._layout.encoded(table, width)

    # The coordinates of the unit cube.

    @cached_property
    def _coordinates(self) -> tuple[str, ...]:
        """The name of each."""
        return tuple(self._columns[column] for column in self._layout.random)

    @cached_property
    def _groups(self) -> dict[str, tuple[int, ...]]:
        """The coordinates of each random input."""
        edges = np.searchsorted(self._layout.random, [(slot.start, slot.stop) for slot in self._layout.slots]).tolist()
        return {name: tuple(range(*ends)) for name, ends in zip(self.names, edges, strict=True) if ends[0] < ends[1]}

    def _dimension_for(self, width: int | None) -> int:
        """The coordinates that the first `width` columns need, which is what a model with that `dimension=` reads."""
        return self.dimension if width is None else max(int(np.searchsorted(self._layout.random, width)), 1)

    @cached_property
    def _dependent(self) -> Mask | None:
        """Which pairs of coordinates give values that depend on each other, if any can."""
        if self.correlation is None and not self._transform.kernels:
            return None
        pairs = np.eye(self.dimension, dtype=bool) if self.correlation is None else self.correlation != 0
        for start, density in self._transform.kernels:
            pairs[start : start + density.dimension, start : start + density.dimension] = True
        return pairs

    @cached_property
    def _tailed(self) -> Mask:
        """Along which coordinates the inputs are smoother in normal scores than in probabilities: long tails."""
        levels = np.outer([1e-6, 1e-4, 0.25, 0.75, 1 - 1e-4, 1 - 1e-6], np.ones(self.dimension))
        lower, _, bulk, _, upper = np.diff(Transform(self._transform.columns)(levels), axis=0)
        joined = False if self._dependent is None else self._dependent.sum(axis=0) > 1
        return (np.maximum(lower, upper) > 0.05 * bulk) | joined

    # For stores and saved results.

    def _digest(self, fingerprint: Callable[[Any], object] = repr) -> bytes:
        """What probes of `transform` cannot tell: every measurement, and the values behind a choice's codes.

        `fingerprint` describes a value that is neither text nor a number.
        """
        digests = []
        for part in self._parts.values():
            if part.design:
                digests.append(b"a list of designs" if part.design.values else b"a range of designs")
            for one in () if part.design else (*part.elements, part.kernels):
                if isinstance(one, Choice):
                    values = [v if isinstance(v, str | int | float | None) else fingerprint(v) for v in one.values]
                    described = ascii((values, one.p.round(12).tolist()))
                    digests.append(hashlib.blake2b(described.encode(), digest_size=16).digest())
                elif one is not None and hasattr(one, "_digest"):
                    digests.append(one._digest())
        return b"".join(digests)

    def _portable(self) -> PortableInputs:
        return self._saved

    @cached_property
    def _saved(self) -> PortableInputs:
        return PortableInputs.of(self._parts, self.correlation)


def _is_labelled(marginals: Any) -> bool:
    """A dict is, and so is a Series whose index holds names."""
    return isinstance(marginals, Mapping) or (
        hasattr(marginals, "items") and all(isinstance(name, str) for name, _ in marginals.items())
    )


def _by_name(marginals: Any) -> dict[str, Any]:
    if isinstance(marginals, str) or not isinstance(marginals, Iterable):
        raise TypeError(
            f"Inputs takes a dict or a list of distributions, got {marginals!r}; "
            "write, for example, Inputs([stats.norm(0, 1)])"
        )
    if isinstance(marginals, set | frozenset):
        raise TypeError("Inputs was given a set, which has no order; put the distributions in a list or a dict")
    if _is_labelled(marginals):
        pairs = [(str(name), value) for name, value in marginals.items()]  # type: ignore[attr-defined]
    else:
        pairs = [(f"x{index}", value) for index, value in enumerate(marginals)]
    if not pairs:
        raise ValueError("Inputs is empty; give at least one distribution")
    _check_distinct(name for name, _ in pairs)
    return dict(pairs)


def _layout_of(parts: Mapping[str, DeclaredInput]) -> InputLayout:
    distinct = {id(element): element for part in parts.values() for element in part.elements}
    whole = {
        key: all(isinstance(value, int) for value in one.values) if isinstance(one, Choice) else is_whole(one)
        for key, one in distinct.items()
    }
    slots = []
    fixed: list[float] = []
    for name, part in parts.items():
        choice = part.elements[0] if isinstance(part.elements[0], Choice) and not part.shape else None
        slots.append(InputColumns(name, len(fixed), part.shape, all(whole[id(one)] for one in part.elements), choice))
        fixed += [one._codes[0] if isinstance(one, Constant) else np.nan for one in part.elements]
    layout = InputLayout(tuple(slots), np.array(fixed))
    if len(fixed) > len(slots):
        _check_distinct(layout.columns)
    return layout


def _check_distinct(names: Iterable[str]) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise ValueError(f"two inputs are called '{name}'; rename one")
