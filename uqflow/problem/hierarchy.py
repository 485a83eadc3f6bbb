"""The models of one problem, from the cheapest to the truth."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import Any

from .._util.checks import listing, whole_number
from ..errors import UQWarning
from . import known_runs, meshes
from .design import Design
from .external.program import Program
from .inputs import Inputs
from .keywords import misleading_parameter
from .meshes import Index
from .model import Factory, Model, NoFunction, default_name


class Hierarchy:
    """Models of one quantity and the inputs they share.

    Models that share a name are told apart by their position, as in `solve[0]` and `solve[1]`.

    Parameters
    ----------
    models
        Cheapest first. The last is the truth, whose statistic is estimated.
    inputs
        The uncertain inputs.
    low_fidelity
        The same levels with cheaper physics, paired with `models` from the coarsest level up.

    Examples
    --------
    >>> import numpy as np, uqflow as uq
    >>> from scipy import stats
    >>> series = uq.Model(lambda x: 1 + x[0] + x[0] ** 2 / 2, cost=1, name="series")
    >>> exact = uq.Model(lambda x: np.exp(x[0]), cost=100, name="exact")
    >>> uq.Hierarchy([series, exact], uq.Inputs([stats.uniform()])).truth
    Model('exact', cost=100.0)
    """

    max_level: int | Index | None = None
    """The finest level that an open-ended hierarchy may reach, or that of each direction; `None` for a fixed one."""
    _indices: tuple[Index, ...] = ()
    _make_model: Callable[[Any], Model]
    _made: dict[Any, Model]

    def __init__(self, models: Iterable[Model], inputs: Inputs, *, low_fidelity: Iterable[Model] = ()) -> None:
        fine, cheap = _as_models("models", models), _as_models("low_fidelity", low_fidelity)
        if not fine:
            raise ValueError("a hierarchy needs at least one model; list them cheapest first, with the truth last")
        self.inputs = _checked_inputs(inputs)
        pool = tuple(_bound(model, inputs) for model in _with_distinct_names(cheap + fine))
        self.low_fidelity, self.models = pool[: len(cheap)], pool[len(cheap) :]
        self._check()

    @classmethod
    def from_levels(
        cls, make_model: Callable[[Any], Model], inputs: Inputs, *, max_level: int | Sequence[int]
    ) -> Hierarchy:
        """An open-ended hierarchy, whose truth is the limit of `make_model(level)` for level 0, 1, 2, ...

        A run adds levels, up to `max_level`, as its estimate of the discretization bias demands. If `max_level` is a
        tuple, `make_model` gets one too, with a level for each direction of refinement, such as space and time. `MIMC`
        and `Auto` refine those apart, and the other estimators together. A direction whose `max_level` is 0 stays as it
        is, error and all. Unless the models have a `mesh_size`, each level is taken to halve the step.

        Examples
        --------
        >>> import uqflow as uq
        >>> from scipy import stats
        >>> def euler(level):
        ...     return uq.Model(lambda x: (1 + x[0] / 2**level) ** 2**level, cost=2**level)
        >>> uq.Hierarchy.from_levels(euler, uq.Inputs([stats.uniform()]), max_level=10).models
        (Model('level 0', cost=1.0), Model('level 1', cost=2.0), Model('level 2', cost=4.0))
        """
        if not callable(make_model):
            raise TypeError(f"make_model must be a function from a level to a uq.Model, got {make_model!r}")
        hierarchy = cls.__new__(cls)
        hierarchy.inputs, hierarchy.low_fidelity, hierarchy.max_level = (
            _checked_inputs(inputs),
            (),
            _checked_most(max_level),
        )
        hierarchy._make_model, hierarchy._made = make_model, {}
        # Two differences are the fewest that show a rate, so every run needs the first three levels.
        return hierarchy._up_to(2)

    def _up_to(self, level: int) -> Hierarchy:
        """This open-ended hierarchy with its models built up to `level`. Several directions are refined together."""
        return self._of_levels([self._diagonal(own) for own in range(min(level, self._last_level) + 1)])

    def _over(self, indices: Sequence[Index]) -> Hierarchy:
        """The same with the models of a set of indices, whose mixed differences stand for the truth."""
        over = self._of_levels(indices)
        over._indices = tuple(indices)
        return over

    def _begun(self, *, by_index: bool) -> Hierarchy:
        """With several directions of refinement, an estimator takes either a set of indices or their diagonal."""
        if not isinstance(self.max_level, tuple) or by_index == bool(self._indices):
            return self
        return self._over(meshes.first_indices(self.max_level)) if by_index else self._up_to(2)

    def _grown_as(self, other: Hierarchy) -> Hierarchy:
        return self._over(other._indices) if other._indices else self._up_to(other._truth)

    def _of_levels(self, levels: Sequence[Any]) -> Hierarchy:
        """A level's model is made once, and stays the same object."""
        other, is_new = copy(self), False
        for level in (level for level in levels if level not in self._made):
            self._made[level], is_new = self._model_of(level), True
        other.models, other._indices = tuple(self._made[level] for level in levels), ()
        if is_new:
            other._check()
        return other

    def _model_of(self, level: Any) -> Model:
        model = self._make_model(level)
        if not isinstance(model, Model):
            raise TypeError(f"make_model({level}) returned {model!r}; it must return a uq.Model")
        # A level's name must not change when later levels arrive.
        if model.name == default_name(model.function):
            model = replace(model, name=f"level {level}")
        elif any(model.name == earlier.name for earlier in self._made.values()):
            model = replace(model, name=f"{model.name}[{str(level).strip('()')}]")
        return _bound(model, self.inputs)

    def _diagonal(self, level: int) -> Any:
        return tuple(min(level, most) for most in self.max_level) if isinstance(self.max_level, tuple) else level

    @property
    def _last_level(self) -> int:
        """A diagonal ends with its shortest direction, whose bias further levels would hide."""
        assert self.max_level is not None
        return min(filter(None, self.max_level), default=0) if isinstance(self.max_level, tuple) else self.max_level

    @property
    def _is_at_max_level(self) -> bool:
        """In any direction."""
        if self._indices and isinstance(self.max_level, tuple) and any(self.max_level):
            return any(
                0 < most == level for index in self._indices for level, most in zip(index, self.max_level, strict=True)
            )
        return self.max_level is not None and self._truth == self._last_level

    @property
    def _mesh_sizes(self) -> tuple[float, ...]:
        """For each model of the pool; 0 if it is no mesh of the truth's solver. Levels without sizes halve theirs."""
        sizes = [model.mesh_size or 0.0 for model in self.models]
        falls = all(sizes) and all(coarser > finer for coarser, finer in pairwise(sizes))
        if self.max_level is not None and not (falls or self._indices):
            sizes = [0.5**level for level in range(len(sizes))]
        return (*[0.0] * len(self.low_fidelity), *sizes)

    def _alone(self, model: Model) -> Hierarchy:
        """With just one of its models, which stays the same object."""
        alone = copy(self)
        alone.low_fidelity, alone.models, alone.max_level, alone._indices = (), (model,), None, ()
        return alone

    def _at(self, design: Design) -> Hierarchy:
        """With the design variables as constants. Its models stay the same objects."""
        fixed = copy(self)
        fixed.inputs = self.inputs._changed(design)
        if self.max_level is not None:  # its further levels are made for the inputs that have the design variables
            fixed._model_of = self._model_of  # type: ignore[method-assign]
        return fixed

    def _refuse_open_ended(self, caller: str) -> None:
        if self.max_level is not None:
            raise ValueError(
                f"{caller} needs a fixed truth, and an open-ended hierarchy has none; list the levels to use, as in "
                "uq.Hierarchy([make_model(level) for level in range(4)], inputs)"
            )

    def _refuse_designs(self, caller: str, remedy: str) -> None:
        if names := self.inputs._design:
            raise ValueError(f"{caller} serves one design, but the inputs leave {listing(names)} to choose; {remedy}")

    @property
    def pool(self) -> tuple[Model, ...]:
        """Every model: `low_fidelity`, then `models`. The indices in an allocation refer to this order."""
        return self.low_fidelity + self.models

    @property
    def truth(self) -> Model:
        return self.models[-1]

    @property
    def _weights(self) -> dict[int, float]:
        """What is estimated, as weights on the models of the pool. An unbiased design's weights add up to these."""
        return meshes.combination(self._indices) if self._indices else {len(self.pool) - 1: 1.0}

    @property
    def _truth(self) -> int:
        """The number of the finest model, or of the last in a set of indices."""
        return len(self.pool) - 1

    def _check(self) -> None:
        timed = [model.name for model in self.pool if model.cost is None]
        if 0 < len(timed) < len(self.pool):
            raise ValueError(
                f"declared and timed costs are mixed: {', '.join(map(repr, timed))} would be timed in seconds while "
                "the others declare a cost; declare a cost for all models, or for none"
            )
        if self.inputs._is_certain and not self.truth.stochastic:
            raise ValueError(
                f"all the inputs ({', '.join(self.inputs.names):.200}) are constants; give one a distribution, or pass "
                "stochastic=True to a model that draws random numbers"
            )
        self._check_output_names()
        if not isinstance(self.max_level, tuple):
            meshes.check_sizes(self.models)
        for text in self._warnings_of_parameters():
            warnings.warn(text, UQWarning, stacklevel=3)
        if (self.models[0].cost or 0) > (self.truth.cost or 0):
            warnings.warn(
                f"the last model, '{self.truth.name}', is taken as the truth but costs less than the first; "
                "if that is not meant, order the models cheapest first",
                UQWarning,
                stacklevel=3,
            )

    def _check_output_names(self) -> None:
        """Outputs are matched by name. Models may also call them differently, if they keep them in one order."""
        named = [(model.name, list(model.outputs)) for model in self.pool if model.outputs is not None]
        for name, outputs in named:
            reference_name, reference = named[-1]
            moved = any(own != other and own in reference for own, other in zip(outputs, reference, strict=False))
            if set(outputs) != set(reference) and (moved or len(outputs) != len(reference)):
                raise ValueError(
                    f"model '{name}' has the outputs {outputs} but '{reference_name}' has {reference}; "
                    "every model must return the same outputs"
                )

    def _warnings_of_parameters(self) -> Iterator[str]:
        unused = list(self.inputs._groups)
        for model in self.pool:
            keywords = None if isinstance(model.function, Factory) else model._keywords_of(model.function)
            unused = [name for name in unused if keywords and name not in keywords.names]
            is_guess = keywords is None and model.keywords is None and model.dimension != 1
            if is_guess and (first := misleading_parameter(model.function, self.inputs.names)):
                yield (
                    f"model '{model.name}' gets all the inputs in one array, as its parameter {first!r}; pass "
                    "keywords=True to give it the inputs by name, or keywords=False if the array is meant"
                )
        if unused:
            yield (
                f"no model has a parameter for the input{'s' * (len(unused) > 1)} {listing(unused)}, which therefore "
                "changes nothing; if that is not meant, name a parameter after it"
            )

    def __repr__(self) -> str:
        extra = f", low_fidelity={list(self.low_fidelity)}" if self.low_fidelity else ""
        extra += "" if self.max_level is None else f", max_level={self.max_level}"
        return f"Hierarchy({list(self.models)}, {self.inputs}{extra})"


def _checked_inputs(inputs: Inputs) -> Inputs:
    if not isinstance(inputs, Inputs):
        raise TypeError(f"inputs must be a uq.Inputs, got {type(inputs).__name__}; write uq.Inputs([...])")
    return inputs


def _checked_most(max_level: Any) -> int | Index:
    if not isinstance(max_level, tuple | list):
        return whole_number("max_level", max_level, least=0)
    if not max_level:
        raise ValueError("max_level is empty; give the finest level of each direction, such as (4, 6)")
    return tuple(whole_number("max_level", most, least=0) for most in max_level)


def _as_models(argument: str, models: Iterable[Model]) -> tuple[Model, ...]:
    if not isinstance(models, Iterable):
        raise TypeError(f"{argument} must be a list of uq.Model, got {models!r}; put a single model in a list too")
    listed = tuple(models)
    for model in listed:
        if not isinstance(model, Model):
            raise TypeError(
                f"{argument} holds {model!r}, which is not a model; wrap it as uq.Model(function, cost=...)"
            )
    return listed


def _bound(model: Model, inputs: Inputs) -> Model:
    """Programs, parameters and known runs refer to the inputs by name, and this is where they first meet them."""
    if (model.dimension or 0) > inputs._width:
        raise ValueError(
            f"model '{model.name}' has dimension={model.dimension}, but there are only {inputs._width} inputs; "
            "lower its dimension or add inputs"
        )
    if model.mean is not None and inputs._design:
        raise ValueError(
            f"model '{model.name}' declares one mean, but its mean depends on {listing(inputs._design)}, which you "
            "choose; leave out mean="
        )
    if model.known_runs is not None:
        known_runs.check(model, inputs)
    if isinstance(model.function, Program):
        return replace(model, function=model.function.bound(model, inputs))
    if isinstance(model.function, NoFunction):
        return model
    bound = copy(model)
    object.__setattr__(bound, "_inputs", inputs._layout)
    by_keyword = isinstance(model.function, Factory) or bound._keywords_of(model.function) is not None
    return bound if by_keyword or model._inputs is not None else model


def _with_distinct_names(models: tuple[Model, ...]) -> tuple[Model, ...]:
    uses = Counter(model.name for model in models)
    if len(uses) == len(models):
        return models
    return _with_distinct_names(
        tuple(
            model if uses[model.name] == 1 else replace(model, name=f"{model.name}[{index}]")
            for index, model in enumerate(models)
        )
    )
