"""Plain sums of the features of every entry of a large field. They are far cheaper than `Moments`.

For each statistic and output, with x_ifm feature f of model m at sample i, and M the finest model,

    sums[p, f, m]        = Σ_(i in part p) x_ifm
    products[f, m, g, n] = Σ_i u_ifm u_ign          u_ifm = x_ifm - x_ifM,  but u_ifM = x_ifM

Taking each cheaper model less the finest keeps the digits of models that nearly agree.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._util.types import Floats

_VALUES_AT_ONCE = 2**17


@dataclass(frozen=True)
class FieldSums:
    """`sums` is `(parts, features, models, statistics, outputs)`.

    `products` is `(features, models, features, models, statistics, outputs)`, over all parts.
    """

    sums: Floats
    products: Floats

    @classmethod
    def empty(cls, parts: int, features: int, models: int, statistics: int, outputs: int) -> FieldSums:
        estimands = statistics, outputs
        return cls(np.zeros((parts, features, models, *estimands)), np.zeros((*[features, models] * 2, *estimands)))

    def fill(self, outputs: slice, features: Floats, membership: Floats) -> None:
        """Sum these outputs' `(estimands, features, models, samples)` by the `(parts, samples)` flags.

        The features are overwritten. Those of samples in no part must be zero.
        """
        features = np.moveaxis(features, 0, -1)
        sums, products = self.sums[..., outputs], self.products[..., outputs]
        sums[:] = np.moveaxis(membership @ features, 2, 0).reshape(sums.shape)
        features[:, :-1] -= features[:, -1:]
        pairs = list(np.ndindex(features.shape[:2]))
        for position, one in enumerate(pairs):
            for other in pairs[position:]:
                product = np.einsum("ne,ne->e", features[one], features[other]).reshape(sums.shape[-2:])
                products[*one, *other] = products[*other, *one] = product

    def add(self, other: FieldSums, first_part: int) -> None:
        self.sums[first_part : first_part + len(other.sums)] += other.sums
        self.products[:] += other.products

    def with_parts(self, parts: int) -> FieldSums:
        more = [(0, parts - len(self.sums))] + [(0, 0)] * 4
        return self if parts == len(self.sums) else FieldSums(np.pad(self.sums, more), self.products)

    def of_models(self, columns: list[int]) -> FieldSums:
        """A copy. The finest model must stay."""
        return FieldSums(self.sums[:, :, columns], self.products[:, columns][:, :, :, columns])

    def select(self, outputs: slice) -> FieldSums:
        return FieldSums(self.sums[..., outputs], self.products[..., outputs])


def pieces(outputs: int, values_each: int, most: int = _VALUES_AT_ONCE) -> Iterator[slice]:
    """Stretches of outputs of about `most` values, by default few enough to stay in the cache."""
    step = max(most // values_each, 16)
    return (slice(start, min(start + step, outputs)) for start in range(0, outputs, step))
