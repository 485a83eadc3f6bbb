"""The models of one problem, from the cheapest to the truth."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import cache

from .._util.checks import listing, whole_number
from ..errors import UQWarning
from . import known_runs
from .design import Design
from .external.program import Program
from .inputs import Inputs
from .keywords import misleading_parameter
from .model import Factory, Model, NoFunction, default_name


class Hierarchy:
    """Models of one quantity and the inputs they share.

    Parameters
    ----------
    models
        Cheapest first. The last is the truth, whose statistic is estimated.
    inputs
        The uncertain inputs.
    low_fidelity
        The same levels with cheaper physics, paired with `models` from the coarsest level up.

    Models that share a name are told apart by their position, as in `solve[0]` and `solve[1]`.

    Examples
    --------
    >>> import numpy as np, uqflow as uq
    >>> from scipy import stats
    >>> series = uq.Model(lambda x: 1 + x[0] + x[0] ** 2 / 2, cost=1, name="series")
    >>> exact = uq.Model(lambda x: np.exp(x[0]), cost=100, name="exact")
    >>> uq.Hierarchy([series, exact], uq.Inputs([stats.uniform()])).truth
    Model('exact', cost=100.0)
    """

    max_level: int | None = None
    """The finest level that an open-ended hierarchy may reach; `None` for a fixed one."""
    _make_model: Callable[[int], Model]

    def __init__(self, models: Iterable[Model], inputs: Inputs, *, low_fidelity: Iterable[Model] = ()) -> None:
        fine, cheap = _as_models("models", models), _as_models("low_fidelity", low_fidelity)
        if not fine:
            raise ValueError("a hierarchy needs at least one model; list them cheapest first, with the truth last")
        if not isinstance(inputs, Inputs):
            raise TypeError(f"inputs must be a uq.Inputs, got {type(inputs).__name__}; write uq.Inputs([...])")
        pool = tuple(_bound(model, inputs) for model in _with_distinct_names(cheap + fine))
        self.inputs = inputs
        self.low_fidelity, self.models = pool[: len(cheap)], pool[len(cheap) :]
        self._check()

    @classmethod
    def from_levels(cls, make_model: Callable[[int], Model], inputs: Inputs, *, max_level: int) -> Hierarchy:
        """An open-ended hierarchy, whose truth is the limit of `make_model(level)` for level 0, 1, 2, ...

        A run adds levels, up to `max_level`, as its estimate of the discretization bias demands.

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
        max_level = whole_number("max_level", max_level, least=0)
        # Two differences are the fewest that show a rate, so every run needs the first three levels.
        return cls._open(cache(make_model), inputs, min(2, max_level), max_level)

    @classmethod
    def _open(cls, make_model: Callable[[int], Model], inputs: Inputs, finest: int, max_level: int) -> Hierarchy:
        models: list[Model] = []
        for level in range(finest + 1):
            model = make_model(level)
            if not isinstance(model, Model):
                raise TypeError(f"make_model({level}) returned {model!r}; it must return a uq.Model")
            # A level's name must not change when later levels arrive.
            if model.name == default_name(model.function):
                model = replace(model, name=f"level {level}")
            elif any(model.name == earlier.name for earlier in models):
                model = replace(model, name=f"{model.name}[{level}]")
            models.append(model)
        hierarchy = cls(models, inputs)
        hierarchy.max_level, hierarchy._make_model = max_level, make_model
        return hierarchy

    def _up_to(self, level: int) -> Hierarchy:
        """This open-ended hierarchy with its models built up to `level`. Those that it has stay the same objects."""
        assert self.max_level is not None
        finer = self._open(self._make_model, self.inputs, min(level, self.max_level), self.max_level)
        finer.models = (*self.models, *finer.models[len(self.models) :])[: len(finer.models)]
        return finer

    def _alone(self, model: Model) -> Hierarchy:
        """With just one of its models, which stays the same object."""
        alone = copy(self)
        alone.low_fidelity, alone.models, alone.max_level = (), (model,), None
        return alone

    def _at(self, design: Design) -> Hierarchy:
        """With the design variables as constants. Its models stay the same objects."""
        fixed = copy(self)
        fixed.inputs = self.inputs._changed(design)
        return fixed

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
        return {len(self.pool) - 1: 1.0}

    @property
    def _truth(self) -> int:
        """The number of the finest model that has a weight."""
        return max(self._weights)

    def _check(self) -> None:
        timed = [model.name for model in self.pool if model.cost is None]
        if 0 < len(timed) < len(self.pool):
            raise ValueError(
                f"declared and timed costs are mixed: {', '.join(map(repr, timed))} would be timed in seconds while "
                "the others declare a cost; declare a cost for all models, or for none"
            )
        self._check_output_names()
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
