"""Estimation through surrogates, for budgets of few runs: one net, nested models, and a fit to all of it."""
