from ..tuning import MOST_TRUTHS as MOST_TRUTHS
