"""Runs that the user makes: handing them out, being told their outputs, and folders of tables that do both."""

from .by_hand import ByHand

__all__ = ["ByHand"]
