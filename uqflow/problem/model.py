"""One simulation of the hierarchy."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._util.checks import listing, per_output, positive_number, whole_number
from ..errors import Message
from .keywords import Keywords, keywords_of, required_parameters
from .known_runs import given_runs
from .layout import InputLayout
from .misfit import Misfit
from .returned import is_labelled, parts_of
from .units import has_unit

BY_HAND = Message("client=uq.ByHand(folder)", "--by-hand FOLDER")


class NoFunction:
    """Stands for the function of a model that is only ever run by hand."""

    def __call__(self, *_: Any) -> None:
        raise TypeError("this model has no function; it is run by hand, with " + BY_HAND)

    def fingerprint(self, of_function: object) -> str:
        return "by hand"


class Factory:
    """Stands for a function that `make` returns. A run makes its own; the one made here only serves trial calls."""

    def __init__(self, make: Callable[[], Callable[..., Any]]) -> None:
        self.make = make

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if "made" not in vars(self):
            self.made = self.make()
        return self.made(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return Factory, (self.make,)


@dataclass(frozen=True, eq=False)
class Model:
    """A function of the inputs, with what the estimators need to know about it.

    Parameters
    ----------
    function
        Takes the inputs by name, or as one `(d,)` array, which it may write into. It returns a number, an array of any
        shape, or a dict, Series, DataFrame or xarray object of numbers and arrays. `None` declares a model that is run
        by hand (see `ByHand`), which needs a `cost` and a `name`.
    cost
        The cost of one evaluation, in any unit that all models share. `None` measures seconds, without the set-up
        that a first call may do.
    name
        Shown in tables and errors. The default is the function's own.
    vectorized
        The function takes n points at once, as an `(n, d)` array or as an array of n values for each name. The first
        axis of each output is that of the points.
    keywords
        `True` calls `function(**inputs)`, with those inputs that it has parameters for. `False` passes one array.
        `None` calls by keyword if the first parameter and at least one more are named after inputs.
    outputs
        The names of the outputs. They pick from labelled outputs, and name the entries of others.
    dimension
        Pass only the first so many numbers. Constants and each element of a vector count.
    mean
        The exact mean, if known, one number per output or a dict by name. `ControlVariate` and `Auto` use it, and
        warn if the runs contradict it.
    stochastic
        The function also gets `rng`, a NumPy generator that starts alike for all models at one sample. If it is
        vectorized, it gets one row at a time.
    version
        Change it when the outputs change for a reason that a store cannot see, such as a rebuilt library.
    timeout
        Seconds after which a call is stopped and counts as a failure. The function then runs in a process of its own.
    resources
        The Dask worker resources that an evaluation takes, such as `{"GPU": 1}`.
    isolate
        `True` gives the function a process of its own for each slot that evaluates it. `None` does so when it turns
        out to need one. `False` keeps it in the worker's process, and never makes its calls wait for each other.
    known_runs
        Runs made earlier, at any points: `(inputs, outputs)`, or a table with a column for each input and output (a
        path, a DataFrame or a dict of columns). They inform the surrogate, and are not taken for a random sample.
    mesh_size
        The step of its mesh, in any unit that the models share. With it, results give the error of the finest mesh.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> def beam(load, length):
    ...     return {"moment": load * length, "shear": load}
    >>> inputs = uq.Inputs({"length": 2.0, "load": stats.norm(10, 1)})
    >>> hierarchy = uq.Hierarchy([uq.Model(beam, cost=1)], inputs)
    >>> uq.MC(hierarchy, sampler="sobol").run(samples=1024, seed=0).value.round(1)
    array([20., 10.])
    """

    function: Callable[..., Any]
    cost: float | None = None
    _: KW_ONLY
    name: str = None  # type: ignore[assignment]  # always a string once constructed
    vectorized: bool = False
    keywords: bool | None = None
    outputs: Sequence[str] | None = None
    dimension: int | None = None
    mean: float | Sequence[float] | Mapping[str, Any] | None = None
    stochastic: bool = False
    version: str | int | None = None
    timeout: float | None = None
    resources: Mapping[str, float] | None = None
    isolate: bool | None = None
    known_runs: Any = None
    mesh_size: float | None = None
    _inputs: InputLayout | None = field(default=None, init=False)
    """Set by a hierarchy, for a model that may be called by keyword."""

    @classmethod
    def from_factory(cls, make: Callable[[], Callable[..., Any]], cost: float | None = None, **options: Any) -> Model:
        """A model whose function is built where it runs, for solvers that cannot be pickled or are slow to set up.

        Parameters
        ----------
        make
            Takes no arguments and returns the function. A run calls it once for each slot that evaluates the model,
            and times that as set-up. What it returns is never pickled.
        cost, **options
            As for `Model`. The default name is that of `make`.

        Examples
        --------
        >>> import uqflow as uq
        >>> from scipy import sparse
        >>> def spring():
        ...     factors = sparse.linalg.splu(sparse.csc_array([[2.0, -1.0], [-1.0, 2.0]]))  # cannot be pickled
        ...     return factors.solve
        >>> uq.Model.from_factory(spring, cost=1)
        Model('spring', cost=1.0)
        """
        if not callable(make):
            raise TypeError(f"from_factory takes a function that returns the model's function, got {make!r}")
        if required := required_parameters(make):
            raise TypeError(
                f"from_factory calls {default_name(make)} without arguments, but it needs {required[0]!r}; bind that "
                "with functools.partial, or use Model(...) if this is the model's function itself"
            )
        return cls(Factory(make), cost, **options)

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        if self.function is None:
            if self.cost is None or self.name is None:
                raise TypeError(
                    "a model without a function is run by hand, and needs a cost and a name; "
                    "write, for example, Model(None, cost=8, name='fine')"
                )
            store("function", NoFunction())
        if not callable(self.function):
            raise TypeError(f"Model takes a function of the inputs as its first argument, got {self.function!r}")
        store("name", default_name(self.function) if self.name is None else str(self.name))
        if self.cost is not None:
            store("cost", positive_number(f"the cost of model '{self.name}'", self.cost))
        if self.mesh_size is not None:
            store("mesh_size", positive_number(f"the mesh_size of model '{self.name}'", self.mesh_size))
        if self.dimension is not None:
            store("dimension", whole_number(f"the dimension of model '{self.name}'", self.dimension, least=1))
        if self.timeout is not None:
            store("timeout", positive_number(f"the timeout of model '{self.name}'", self.timeout))
        if self.resources is not None:
            if not isinstance(self.resources, Mapping):
                raise TypeError(f"resources takes a dict such as {{'GPU': 1}}, got {self.resources!r}")
            store("resources", {str(key): positive_number(f"resource {key!r}", n) for key, n in self.resources.items()})
        if self.outputs is not None:
            store("outputs", self._checked_outputs(self.outputs))
        if self.mean is not None:
            self._check_mean()
        for option in ("keywords", "isolate"):
            if getattr(self, option) not in (None, True, False):
                raise TypeError(f"{option} takes True, False, or None to let uqflow see; got {getattr(self, option)!r}")
        if self.known_runs is not None:
            store("known_runs", given_runs(self.known_runs))

    def _require_function(self) -> None:
        if isinstance(self.function, NoFunction):
            both = Message(f"--by-hand FOLDER on the command line, or {BY_HAND}", BY_HAND.command_line)
            by_study = Message(", or use Study.ask and Study.tell", "")
            raise ValueError(
                f"model '{self.name}' has no function, so it has to be run by hand; pass " + both + by_study
            )

    @property
    def _code(self) -> Callable[..., Any]:
        """What the user wrote: the function, or its factory."""
        return self.function.make if isinstance(self.function, Factory) else self.function

    def _keywords_of(self, function: Callable[..., Any]) -> Keywords | None:
        """How the function, or one that the factory made, takes the inputs; `None` for one array."""
        if self._inputs is None:
            return None
        names = [slot.name for slot in self._inputs.slots if self.dimension is None or slot.start < self.dimension]
        try:
            return keywords_of(function, names, self.keywords, stochastic=self.stochastic)
        except TypeError as error:
            raise TypeError(f"model '{self.name}' is called by keyword, and {error}") from None

    def _check_mean(self) -> None:
        title = f"the mean of model '{self.name}'"
        try:
            if not (is_labelled(self.mean) or has_unit(self.mean)) and np.ndim(np.array(self.mean, dtype=object)) < 2:
                per_output(title, self.mean)
            parts = parts_of(self.mean)
        except Misfit as misfit:
            raise TypeError(f"{misfit.about(title)}; give the mean as the model returns its outputs") from None
        if not all(np.isfinite(part.values).all() for part in parts):
            raise ValueError(f"{title} must be finite, got {self.mean!r:.80}")
        if self.outputs is None:
            return
        if parts[0].name is not None and len(parts) + len(self.outputs) > 2:
            if (labels := [part.name for part in parts]) and set(labels) != set(self.outputs):
                raise ValueError(f"{title} is labelled {listing(labels)}; label it {listing(self.outputs)}")
        elif len(self.outputs) > 1 and (shape := parts[0].values.shape[1:]) and shape[0] != len(self.outputs):
            raise ValueError(
                f"model '{self.name}' has {len(self.outputs)} outputs but {shape[0]} means; give one mean per output"
            )

    def _checked_outputs(self, outputs: Sequence[str]) -> tuple[str, ...]:
        if not hasattr(outputs, "__iter__"):
            raise TypeError(f"outputs takes the outputs' names, such as ['stress', 'weight'], got {outputs!r}")
        names = (outputs,) if isinstance(outputs, str) else tuple(str(name) for name in outputs)
        if not names or len(set(names)) < len(names):
            raise ValueError(f"the outputs of model '{self.name}' need one distinct name each, got {list(names)}")
        return names

    def __repr__(self) -> str:
        return f"Model({self.name!r}, cost={self.cost})"


def default_name(function: Callable[..., Any]) -> str:
    if isinstance(function, Factory):
        return default_name(function.make)
    if isinstance(function, partial):
        simple = int | float | str
        bound = [str(value) for value in function.args if isinstance(value, simple)]
        bound += [f"{key}={value}" for key, value in function.keywords.items() if isinstance(value, simple)]
        arguments = ", ".join(bound)
        return default_name(function.func) + (f"({arguments})" if 0 < len(arguments) <= 30 else "")
    name = getattr(function, "__name__", type(function).__name__)
    return "model" if name == "<lambda>" else name
