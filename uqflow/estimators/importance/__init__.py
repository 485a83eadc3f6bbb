"""Importance sampling and its proposals."""

from .estimator import ImportanceSampling

__all__ = ["ImportanceSampling"]
