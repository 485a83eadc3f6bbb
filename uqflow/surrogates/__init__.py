"""Surrogates: functions fitted to a model's runs, which predict it at no cost."""
