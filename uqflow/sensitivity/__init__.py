"""Sobol' indices and effective dimensions: their methods, and what they return."""
