"""Predicting what each estimator would cost, from a pilot."""

from .compare import compare
from .plan import plan
from .result import Comparison

__all__ = ["Comparison", "compare", "plan"]
