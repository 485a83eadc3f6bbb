"""One simulation of the hierarchy."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

from .._util.checks import per_output, positive_number, whole_number


class NoFunction:
    """Stands for the function of a model that is only ever run by hand."""

    def __call__(self, *_: Any) -> None:
        raise TypeError("this model has no function; it is run by hand, with client=uq.ByHand(folder)")

    def fingerprint(self, of_function: object) -> str:
        return "by hand"


@dataclass(frozen=True, eq=False)
class Model:
    """A function of the inputs, with what the estimators need to know about it.

    Parameters
    ----------
    function
        Maps a `(d,)` array to a number or to `(q,)` outputs. It may write into its argument. `None` declares a model
        that is run by hand (see `ByHand`), which needs a `cost` and a `name`.
    cost
        The cost of one evaluation, in any unit that all models share. `None` measures seconds.
    name
        Shown in tables and errors. The default is the function's own.
    vectorized
        The function maps `(n, d)` to `(n,)` or `(n, q)`.
    outputs
        The names of the outputs.
    dimension
        Pass only the first `dimension` inputs.
    mean
        The exact mean, if known, one number per output. `ControlVariate` and `Auto` use it.
    stochastic
        The function is called as `function(x, rng)`, with a NumPy generator that starts alike for all models at one
        sample. If it is vectorized, it gets one row at a time.
    version
        Change it when the outputs change for a reason that a store cannot see, such as an edited data file.
    timeout
        Seconds after which a call is stopped and counts as a failure. The function then runs in a process of its own.
    resources
        The Dask worker resources that an evaluation takes, such as `{"GPU": 1}`.
    """

    function: Callable[..., Any]
    cost: float | None = None
    _: KW_ONLY
    name: str = None  # type: ignore[assignment]  # always a string once constructed
    vectorized: bool = False
    outputs: Sequence[str] | None = None
    dimension: int | None = None
    mean: float | Sequence[float] | None = None
    stochastic: bool = False
    version: str | int | None = None
    timeout: float | None = None
    resources: Mapping[str, float] | None = None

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
            count = len(per_output(f"the mean of model '{self.name}'", self.mean))
            if self.outputs is not None and count not in (1, len(self.outputs)):
                raise ValueError(
                    f"model '{self.name}' has {len(self.outputs)} outputs but {count} means; give one mean per output"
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
    if isinstance(function, partial):
        simple = int | float | str
        bound = [str(value) for value in function.args if isinstance(value, simple)]
        bound += [f"{key}={value}" for key, value in function.keywords.items() if isinstance(value, simple)]
        arguments = ", ".join(bound)
        return default_name(function.func) + (f"({arguments})" if 0 < len(arguments) <= 30 else "")
    name = getattr(function, "__name__", type(function).__name__)
    return "model" if name == "<lambda>" else name
