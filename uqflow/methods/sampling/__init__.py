"""The method of the named estimators: a weighted sum of the means of groups of models."""
