"""Models that the user runs by hand."""

from .by_hand import ByHand

__all__ = ["ByHand"]
