"""The study: the one loop that runs models, and the calls by which a user drives it."""

from .study import Study

__all__ = ["Study"]
