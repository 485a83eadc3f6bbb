"""Importance sampling, and the fitting of its proposals."""
