"""Functions fitted to a model's runs, which stand in for it at no cost."""
