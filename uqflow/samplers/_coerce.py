"""Whatever a user passes as ``sampler=``, turned into a `Sampler`."""

import inspect
import os
import re
from collections.abc import Callable
from typing import Any

from ._foreign import ScipySampler, UserSampler
from ._rule_files import RuleFile
from .antithetic import Antithetic
from .base import Sampler
from .digital_net import DigitalNet
from .halton import Halton, Hammersley
from .latin import LatinHypercube
from .lattice import Lattice
from .random import Random
from .sobol import Sobol

_NAMED: dict[str, type[Sampler]] = {
    "random": Random,
    "lhs": LatinHypercube,
    "latinhypercube": LatinHypercube,
    "sobol": Sobol,
    "lattice": Lattice,
    "halton": Halton,
    "hammersley": Hammersley,
    "antithetic": Antithetic,
}
_WITH_ARGUMENT: dict[str, Callable[[Any], Sampler]] = {
    "lattice": Lattice,
    "net": DigitalNet,
    "digitalnet": DigitalNet,
    "antithetic": Antithetic,
}


def read_rule(path: str | os.PathLike[str], **options: Any) -> Lattice | DigitalNet:
    """Return the `Lattice` or `DigitalNet` of a published text file, with these options.

    These formats are read. Those of polynomials (``plattice``, ``sobol``, ``soboljk``) are refused; export them as
    ``dnet``. A file with no header holds a lattice if it has one row, or one or two columns.

    - A plain vector, with one component a line or all on one. Give its size as ``n``.
    - Kuo's lattices, with the dimension's number and its component on each line. Give ``n``.
    - ``lattice`` of LDData and LatNet Builder: the dimensions, n, and then one component a line.
    - Plain matrices, as in Nuyens' Magic Point Shop: one a line, with an integer for each column. Give ``bit_order``.
    - ``dnet`` of LDData: the base 2, the dimensions, the columns or points, the rows, and then one matrix a line.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from uqflow.samplers import read_rule
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "vector.txt")
    ...     _ = path.write_text("1 433 229")
    ...     read_rule(path, n=1024).name
    'Lattice[2^10]'
    """
    return Lattice(path, **options) if RuleFile(path).holds_lattice else DigitalNet(path, **options)


def _named(text: str) -> Sampler:
    name, _, argument = text.partition(":")
    name = re.sub(r"[-_ ']", "", name.lower())
    if argument and name in _WITH_ARGUMENT:
        return _WITH_ARGUMENT[name](argument.strip())
    if argument or name not in _NAMED:
        raise ValueError(
            f"There is no sampler named {text!r}. Choose from {', '.join(_NAMED)}, lattice:FILE, net:FILE and "
            "antithetic:NAME."
        )
    return _NAMED[name]()


def as_sampler(obj: object) -> Sampler:
    """Return ``obj`` as a `Sampler`.

    It may be a sampler, a sampler's class or name, an object with ``points(n, d, *, seed, start)``, or a
    `scipy.stats.qmc` engine class. The last two are tried out by `Sampler.check_dimension`, since they may work in
    only one dimension. An unknown name raises ValueError, and anything else TypeError.
    """
    # A user's subclass that overrides `points` is wrapped below, or estimators would silently bypass the override.
    if isinstance(obj, Sampler) and type(obj).points is Sampler.points:
        return obj
    if isinstance(obj, str):
        return _named(obj)
    if isinstance(obj, type) and issubclass(obj, Sampler) and not inspect.isabstract(obj):
        return as_sampler(obj())
    if callable(getattr(obj, "points", None)):
        if isinstance(obj, type):
            raise TypeError(f"The sampler {obj.__name__} is a class. Pass an instance of it: {obj.__name__}(…).")
        return UserSampler(
            source=obj, randomize=getattr(obj, "randomize", True), replicates=getattr(obj, "replicates", None)
        )

    from scipy.stats.qmc import QMCEngine  # slow to import, and workers seldom need it

    if isinstance(obj, type) and issubclass(obj, QMCEngine) and not inspect.isabstract(obj):
        return ScipySampler(source=obj)
    if isinstance(obj, QMCEngine):
        raise TypeError(
            "A SciPy engine instance has a fixed dimension and seed, and an estimator must choose both. "
            f"Pass the class itself: sampler={type(obj).__name__}, with no parentheses."
        )
    raise TypeError(
        f"{obj!r} is not a sampler. Pass Random(), LatinHypercube(), Sobol() or Lattice(), a scipy.stats.qmc engine "
        "class, or an object with a method points(n, d, *, seed, start)."
    )
