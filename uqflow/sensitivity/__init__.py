"""Sobol' indices and effective dimensions."""

from .dimension import effective_dimension
from .indices import indices_of, sobol_indices

__all__ = ["effective_dimension", "indices_of", "sobol_indices"]
