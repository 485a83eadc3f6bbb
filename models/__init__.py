"""Ready hierarchies, most with known answers.

`HIERARCHIES` maps the names that the command line accepts to functions that build them. `EXACT` holds, under the same
names, the mean and variance of each truth at the default options; Darcy flow and the circuit have none. For the
one-model test functions, `exact(hierarchy)` gives the moments and the Sobol' indices at any options.
"""

from collections.abc import Callable

from uqflow import Hierarchy

from . import (
    _additive,
    _heat,
    _high_dimensional,
    _kinked,
    _kucherenko,
    _option,
    _polynomials,
    _skewed,
    _smooth,
    _textbook,
)
from ._additive import additive
from ._circuit import circuit
from ._darcy import darcy
from ._exact import Exact, exact
from ._heat import heat
from ._high_dimensional import high_dimensional
from ._ishigami import ishigami
from ._kinked import kinked
from ._kucherenko import g_function, kucherenko
from ._option import option, option_levels
from ._path_integral import path_integral
from ._polynomials import monomial, tunable
from ._skewed import skewed
from ._smooth import smooth
from ._textbook import chi_square, normal, step, torus

__all__ = [
    "EXACT",
    "HIERARCHIES",
    "Exact",
    "additive",
    "chi_square",
    "circuit",
    "darcy",
    "exact",
    "g_function",
    "heat",
    "high_dimensional",
    "ishigami",
    "kinked",
    "kucherenko",
    "monomial",
    "normal",
    "option",
    "option_levels",
    "path_integral",
    "skewed",
    "smooth",
    "step",
    "torus",
    "tunable",
]

_TEST_FUNCTIONS: dict[str, Callable[[], Hierarchy]] = {
    "ishigami": ishigami,
    "g-function": g_function,
    **{name.lower(): _kucherenko.builder(name) for name in _kucherenko.FUNCTIONS},
    "path-integral": path_integral,
    "soft-torus": torus,
    "hard-torus": _textbook.hard_torus,
    "chi-square": chi_square,
    "normal": normal,
    "step": step,
}

HIERARCHIES: dict[str, Callable[[], Hierarchy]] = {
    "darcy": darcy,
    "circuit": circuit,
    "option": option,
    "option-levels": option_levels,
    "heat": heat,
    "heat-plate": _heat.heat_plate,
    "monomial": monomial,
    "tunable": tunable,
    "smooth": smooth,
    "skewed": skewed,
    "kinked": kinked,
    "additive": additive,
    "high-dimensional": high_dimensional,
    **_TEST_FUNCTIONS,
}

EXACT: dict[str, Exact] = {
    "option": _option.OPTION,
    "option-levels": _option.OPTION_LEVELS,
    "heat": _heat.limit(2),
    "heat-plate": _heat.limit(3),
    "monomial": _polynomials.MONOMIAL,
    "tunable": _polynomials.TUNABLE,
    "smooth": _smooth.SMOOTH,
    "skewed": _skewed.SKEWED,
    "kinked": _kinked.KINKED,
    "additive": _additive.ADDITIVE,
    "high-dimensional": _high_dimensional.HIGH_DIMENSIONAL,
    **{name: exact(build()) for name, build in _TEST_FUNCTIONS.items()},
}
