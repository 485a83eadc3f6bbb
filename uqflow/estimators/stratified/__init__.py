"""Stratified sampling and its cells."""

from .estimator import Stratified

__all__ = ["Stratified"]
