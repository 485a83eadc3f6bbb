"""Samplers map a seed and an index to a point of the unit cube. The tools beside them build, judge and use points."""

from ._coerce import as_sampler as as_sampler
from ._coerce import read_rule
from .antithetic import Antithetic
from .base import Sampler
from .construction import cbc, korobov, worst_case_error
from .digital_net import DigitalNet
from .halton import Halton, Hammersley
from .latin import LatinHypercube, double_latin
from .lattice import Lattice
from .paths import brownian_path
from .quality import discrepancy, has_property_a
from .random import Random
from .sobol import Sobol

__all__ = [
    "Antithetic",
    "DigitalNet",
    "Halton",
    "Hammersley",
    "LatinHypercube",
    "Lattice",
    "Random",
    "Sampler",
    "Sobol",
    "brownian_path",
    "cbc",
    "discrepancy",
    "double_latin",
    "has_property_a",
    "korobov",
    "read_rule",
    "worst_case_error",
]
