"""Which sample sizes are valid under a sampler."""

from __future__ import annotations

from dataclasses import dataclass

from ... import tuning
from ...accumulators.accumulator import SampleSize
from ...samplers import Sampler

LEAST_SAMPLES = 2
"""With fewer, a group has no sample variance."""


def least_to_fit(models: int) -> int:
    """The fewest samples from which the weights of this many models can be fitted with a fold left out."""
    return models + 4 if models > 1 else LEAST_SAMPLES


@dataclass(frozen=True)
class ValidSizes:
    """Any count under random sampling; otherwise `replicates` to `most_replicates` randomizations of 2^m points."""

    sampler: Sampler
    replicates: int = 1
    most_replicates: int = 1

    @classmethod
    def of(cls, sampler: Sampler, preferred: int, most_samples: float = float("inf")) -> ValidSizes:
        """Use the sampler's own number of replicates, or else the `preferred` one if `most_samples` allow it."""
        if sampler.independent:
            return cls(sampler)
        if sampler.replicates is not None:
            return cls(sampler, sampler.replicates, sampler.replicates)
        replicates = int(max(min(preferred, most_samples), LEAST_SAMPLES))
        return cls(sampler, replicates, 2 * replicates - 1)

    @property
    def margin(self) -> float:
        """The share of the allowed variance to aim at, so that a study seldom needs another round to get there.

        Every further look at a noisy error bar is another chance to stop on one that is too small.
        """
        return tuning.RANDOM_AIM if self.sampler.independent else tuning.REPLICATED_AIM

    @property
    def least(self) -> SampleSize:
        return SampleSize(1, LEAST_SAMPLES) if self.sampler.independent else SampleSize(self.replicates, 1)

    def at_most(self, samples: float, held: SampleSize | None = None, *, fine: bool = False) -> SampleSize:
        """The largest valid size within `samples` that contains `held`, or the least one if there is none.

        More than the usual replicates are used only if `fine`, since later doublings would have to keep them.
        """
        held = held if held and held.samples else self.least
        if self.sampler.independent:
            return SampleSize(1, max(int(samples), held.points))
        points = 2 ** max(int(samples // held.replicates).bit_length() - 1, 0)
        points = min(max(points, held.points), 2**self.top_octave)
        replicates = min(int(samples // points), self.most_replicates) if fine else 0
        return SampleSize(max(replicates, held.replicates), points)

    def at_least(self, samples: float, held: SampleSize) -> SampleSize:
        size = self.at_most(samples, held)
        return size if size.samples >= samples else self.at_most(2 * size.samples, held)

    @property
    def top_octave(self) -> int:
        return min(self.sampler.max_points.bit_length() - 1, 52)
