"""What can be estimated."""

from .base import Statistic
from .moments import Covariance, Kurtosis, Mean, MeanPlusStd, Skewness, Std, Variance
from .probability import Probability
from .quantile import CVaR, Quantile
from .weighted_sample import of_sample as of_sample

__all__ = [
    "CVaR",
    "Covariance",
    "Kurtosis",
    "Mean",
    "MeanPlusStd",
    "Probability",
    "Quantile",
    "Skewness",
    "Statistic",
    "Std",
    "Variance",
]
