"""The estimator classes."""

from .acv import ACV
from .auto import Auto
from .base import Estimator
from .control_variate import ControlVariate
from .importance_sampling import ImportanceSampling
from .mc import MC
from .mfmc import MFMC
from .mimc import MIMC
from .mlblue import MLBLUE
from .mlmc import MLMC
from .mlmf import MLMF
from .stratified_sampling import Stratified

__all__ = [
    "ACV",
    "MC",
    "MFMC",
    "MIMC",
    "MLBLUE",
    "MLMC",
    "MLMF",
    "Auto",
    "ControlVariate",
    "Estimator",
    "ImportanceSampling",
    "Stratified",
]
