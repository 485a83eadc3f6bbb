"""Mergeable summaries of the models' outputs."""
