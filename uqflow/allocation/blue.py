"""The best linear unbiased estimator (Schaden and Ullmann 2020), and its best real-valued sample counts.

For each output, the correlation matrix is RᵀR, with R the `(rows, models)` `columns` and r the truth's column. The
truth has the variance s, its entry in `scales`. P_g, `(rows, rows)`, projects onto the columns of group g, which has
n_g samples. In the coordinates of R's rows, the information matrix Σ_g n_g C_g^-1 becomes

    Psi      = Σ_g n_g P_g          `information`
    z        = Psi^-1 r             `dual`
    V        = s rᵀz                `variances`
    -dV/dn_g = s |P_g z|²           `gains`

The rows that span models of known mean are left out of r and P_g. No covariance is ever inverted, so models that nearly
coincide need no special care.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._util.linalg import triangular
from .._util.types import Floats, Integers, Mask, Members
from .target import VarianceTarget

# Independent noise of this size in each model gives duplicate and constant models a direction of their own.
_JITTER = 1e-12
# Several outputs are merged by this norm of their ratios, a smooth approximation to the largest.
_NORM = 16
_MOST_SOLVED_AT_ONCE = 80


@dataclass(frozen=True)
class BlueProblem:
    """The models as unit `(outputs, rows, models)` columns, with the truth last and of variance `scales`.

    The first `known` rows span the models whose means are known.
    """

    columns: Floats
    scales: Floats
    costs: Floats
    known: int = 0

    @classmethod
    def of(cls, root: Floats, costs: Floats, known: Collection[int] = ()) -> BlueProblem:
        size = len(costs)
        norms = np.linalg.norm(root, axis=-2, keepdims=True)
        jitter = np.broadcast_to(_JITTER * np.eye(size), (len(root), size, size))
        rows = np.concatenate([root / np.where(norms > 0, norms, 1), jitter], axis=-2)
        # With the cheap models first, their huge counts leave the rows of the costly ones exactly untouched.
        order = sorted(range(size), key=lambda model: (model not in known, costs[model]))
        return cls(triangular(rows[..., order])[..., np.argsort(order)], norms[:, 0, -1] ** 2, costs, len(known))

    def pool(self, masks: Mask) -> CandidateGroups:
        """The groups that the rows of `(groups, models)` flags describe."""
        sizes = masks.sum(axis=1)
        members = np.argsort(np.where(masks, self.costs, np.inf), axis=1, kind="stable")[:, : sizes.max()]
        # The first k columns of Q span the first k columns given, whatever follows them.
        bases = np.linalg.qr(self.columns[..., members].transpose(2, 0, 1, 3))[0][..., self.known :, :]
        bases = bases * (np.arange(sizes.max()) < sizes[:, None])[:, None, None, :]
        return CandidateGroups(self, masks, bases @ bases.mT)


@dataclass(frozen=True)
class CandidateGroups:
    """Candidate groups, with the `(groups, outputs, rows, rows)` information in one sample of each."""

    problem: BlueProblem
    masks: Mask
    projectors: Floats

    @cached_property
    def costs(self) -> Floats:
        return self.masks @ self.problem.costs

    @property
    def groups(self) -> list[Members]:
        return [tuple(np.flatnonzero(mask).tolist()) for mask in self.masks]

    @property
    def truth(self) -> Floats:
        return self.problem.columns[:, self.problem.known :, -1:]

    def take(self, chosen: Integers | Mask) -> CandidateGroups:
        return replace(self, masks=self.masks[chosen], projectors=self.projectors[chosen])

    def information(self, counts: Floats) -> Floats:
        """Psi for `(..., groups)` counts. A ridge at the level of rounding error stands in for unsampled models."""
        rows = self.projectors.shape[-1]
        flat = (counts @ self.projectors.reshape(len(self.masks), -1)).reshape(*counts.shape[:-1], -1, rows * rows)
        flat[..., :: rows + 1] = flat[..., :: rows + 1] * (1 + 1e-14) + 1e-18 * counts.sum(axis=-1)[..., None, None]
        return flat.reshape(*flat.shape[:-1], rows, rows)

    def variances(self, counts: Floats) -> Floats:
        """The `(..., outputs)` variance, which is infinite without a sample of the truth."""
        sampled = (counts @ self.masks[:, -1] > 0)[..., None]
        duals = np.linalg.solve(self.information(np.where(sampled, counts, 1)), self.truth)
        return np.where(sampled, (duals * self.truth).sum(axis=(-2, -1)) * self.problem.scales, np.inf)

    def dual(self, counts: Floats) -> Floats:
        """z, as `(outputs, rows, 1)`."""
        return np.asarray(np.linalg.solve(self.information(counts), self.truth), dtype=float)

    def gains(self, dual: Floats) -> Floats:
        """`(outputs, groups)`: the rate -dV/dn_g at which each group's samples lower the variance."""
        return (np.square(self.projectors @ dual).sum(axis=(-2, -1)) * self.problem.scales).T


def as_masks(groups: Sequence[Collection[int]], models: int) -> Mask:
    return np.array([[model in group for model in range(models)] for group in groups])


def all_masks(models: int) -> Mask:
    return (np.arange(1, 2**models)[:, None] >> np.arange(models) & 1).astype(bool)


def distinct(masks: Mask) -> Mask:
    """The nonempty groups among `masks`, each once, in the order given."""
    masks = np.ascontiguousarray(masks[masks.any(axis=1)])
    return masks[np.sort(np.unique(masks.view(f"V{masks.shape[1]}"), return_index=True)[1])]


def optimize(
    pool: CandidateGroups,
    held: Floats,
    prices: Floats,
    target: VarianceTarget,
    precision: float,
    likely: Mask | None = None,
) -> Floats:
    """The best real counts above `held`. One more sample costs `prices`, and `target.budget` is what is left.

    A group whose price is infinite gets no more samples. The `likely` groups, from a similar problem, are tried first.
    """
    usable = np.flatnonzero(np.isfinite(prices))
    if len(usable) <= _MOST_SOLVED_AT_ONCE or len(target.variances) > 1:
        return _interior_point(pool, held, usable, prices, target, precision)
    # Few groups are in use at the optimum, so solve on some and bring in those that would pay.
    models = pool.masks.shape[1]
    by_size = usable[np.argsort(pool.masks[usable].sum(axis=1), kind="stable")]
    working = np.union1d(by_size[:models], by_size[-models:])
    margin, dropping_rounds = precision, 20
    if likely is not None:
        working, margin, dropping_rounds = np.union1d(working, usable[likely[usable]]), max(precision, 1e-3), 0
    for round_ in range(60):
        counts = _interior_point(pool, held, working, prices, target, precision)
        worth = pool.gains(pool.dual(counts))[0] / prices
        better = np.flatnonzero(worth > worth[working].max() * (1 + margin))
        if not len(better):
            break
        # Dropping groups can cycle, so it stops after a while.
        kept = working[np.argsort(-worth[working], kind="stable")[: 4 * models if round_ < dropping_rounds else None]]
        working = np.union1d(kept, better[np.argsort(-worth[better], kind="stable")[: 2 * models]])
    return counts


def _interior_point(
    pool: CandidateGroups, held: Floats, free: Integers, prices: Floats, target: VarianceTarget, precision: float
) -> Floats:
    """A primal-dual Newton method on the `free` groups' shares of the spending; the log of the variance is convex.

    At the optimum, the groups in use have the same worth (gain per price) and no other has more. For a tolerance,
    the spending is adjusted along the way.
    """
    own, prices, size = pool.take(free), prices[free], len(free)
    base, truth, units = pool.information(held), pool.truth, pool.problem.scales / target.variances
    shares, slacks = np.full(size, 1 / size), np.ones(size)
    most = target.budget
    spending = min(most, prices.sum() * units.max()) if target.sufficient else most
    least = 1e-9 * min(spending, prices.min())
    for _ in range(100):
        counts = spending * shares / prices
        inverse = np.linalg.inv(base + own.information(counts))
        dual = inverse @ truth
        variances = (dual * truth).sum(axis=(-2, -1))
        pulls = (own.projectors @ dual)[..., 0].transpose(1, 0, 2)
        slopes = np.square(pulls).sum(axis=-1) * counts / variances[:, None]
        ratios = variances * units
        emphasis = (ratios / ratios.max()) ** _NORM
        emphasis /= emphasis.sum()
        slope = emphasis @ slopes
        elasticity = slope.sum()
        if not elasticity > 1e-14:
            break
        gap = (slope / shares).max() / elasticity - 1
        previous = spending
        if target.sufficient:  # Newton's step on 1/V, which is nearly linear in the spending
            spending = min(max(spending * max(1 + (ratios.max() - 1) / elasticity, 0.1), least), most)
        if gap <= precision and abs(spending - previous) <= precision * spending:
            break

        pulls = pulls * (counts * np.sqrt(2 * emphasis / variances)[:, None])[..., None]
        hessian = (pulls @ inverse @ pulls.mT).sum(axis=0)
        if len(ratios) > 1:
            hessian += _NORM * (slopes - slope).T * emphasis @ (slopes - slope)
        hessian.flat[:: size + 1] += elasticity * shares * slacks
        # The barrier waits for the true gap, or the shares of unused models would drift off the central path.
        barrier = max(0.1 * shares @ slacks, min(0.1 * gap, shares @ slacks), 0.01 * precision) / size
        ascent, level = np.linalg.solve(hessian, np.array([slope + elasticity * barrier, shares]).T).T
        step = ascent - level * (shares @ ascent) / (shares @ level)
        slack_step = barrier / (shares * slacks) - 1 - step
        shares = shares * (1 + step * 0.9 / max(-step.min(), 0.9))
        slacks = slacks * (1 + slack_step * 0.99 / max(-slack_step.min(), 0.99))
        shares /= shares.sum()
    total = held.copy()
    total[free] += counts
    return total
