"""Helpers that know nothing of uncertainty quantification."""
