"""The empirical factors of the surrogates. All were set on the tuning problems of `python -m studies.few_runs`."""

TYPICAL_RELEVANCE = 0.15
SHARED_SPREAD = 1.2
OWN_SPREAD = 1.6
TYPICAL_NUGGET = 1e-4
NUGGET_SPREAD = 5.0
OPTIMISM = 1.0
SHARPNESS = 3
TERM_PRICE = 2.0
LOG_GAIN = 1.0
MATERN = 1
CHAOS = 1
LIN = 0.3
QUAD = 0.3
ROUND = 1.0
LOG_WIN = 3.0
SHRINKAGE = 1.5
RESIDUAL_TRUST = 4.0
INTERACTION = 0.8
MOST_WEIGHT = 0.35
JITTER = 0.2
FADING = 0.3
ROUGH = 0.1
