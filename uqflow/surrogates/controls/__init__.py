"""Fitted functions whose means are known exactly, and which therefore serve as control variates for many runs.

Each fitter takes runs and their `Folds`, and gives a function for each replicate that was fitted without it. So a poor
fit costs accuracy and brings no bias through its coefficients.

- `smooth.fit_smooth`: the means of several models, for `Auto`. Its functions are smooth, which nets integrate best.
- `choice.cross_fitted`: the partial variances of one output, by an `Expansion` or a `Ridge`.
- `series.fit_series`: the partial covariances of many outputs.

The last two are tabulated on a `Basis`, which suits kinks and discrete inputs. `python -m studies.sensitivity_controls`
sets all three to the same task.
"""
