"""Estimation through surrogates, for budgets of few runs: one net, nested models, and a fit to all of it."""

from .distribution import EmulatedDistribution
from .surrogate import Surrogate, emulator_of

__all__ = ["EmulatedDistribution", "Surrogate", "emulator_of"]
