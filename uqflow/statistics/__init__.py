"""What can be estimated."""

from .base import Mean, MeanPlusStd, Std, Variance
from .events import Probability, Quantile

__all__ = ["Mean", "MeanPlusStd", "Probability", "Quantile", "Std", "Variance"]
