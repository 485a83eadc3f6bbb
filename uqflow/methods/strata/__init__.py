"""Stratified sampling, and the laying out of its cells."""
