"""The empirical factors of a comparison. `python -m studies.prediction --problems tuning` shows their effect."""

# The size of the pilot.
TRUSTED_GROWTH = 1.5
"""To a tolerance, Auto's rounds go on until the run is predicted to end within this factor of the next one."""
SHARE_OF_A_RUN = 0.4
"""A pilot grows only within this share of the run that it predicts, or of the budget."""
SHARE_FOR_OTHER_SAMPLERS = 0.05
"""Beside Auto's rounds, which its run uses again, this share of the run may go to samplers that it does not use."""

# The forecast of a run through surrogates.
RATE = 2.5
RUNS_THAT_IMPROVE_A_FIT = 256
LATE_RATE = 1.2
"""The variance of each link of a chain falls as its runs to the `RATE`, and beyond so many to the `LATE_RATE`."""
REAL_SHARE = 0.75
"""The real error is typically half of the stated one, so the prediction for a budget lies between the two."""
BEYOND_NEXT_ROUND = 1.2
"""A round that is expected to meet a tolerance often falls a little short, and a small one follows."""

# Standard deviations of the logarithm of a predicted variance.
DOUBT_OF_A_SAMPLE = 2.0
"""Over the root of the degrees of freedom. For normal outputs it would be the root of two."""
DOUBT_OF_A_CURVE = 0.3
DOUBT_PER_OCTAVE = 0.1
"""That of a measured convergence, and what each doubling of the points beyond those measured adds to it."""
DOUBT_OF_A_FORECAST = 1.0
"""That of a run through surrogates, and of a sampler that was only tried on a surrogate."""
