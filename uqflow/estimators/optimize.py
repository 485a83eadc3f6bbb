"""`optimize`: the best design under uncertainty."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util.checks import finite_number, listing
from ..methods.goal import Goal
from ..methods.optimization.criteria import Criterion
from ..methods.optimization.method import Optimization
from ..methods.surrogate.pilot import pilot_size
from ..problem import Hierarchy
from ..problem.outputs import OutputLayout
from ..reporting.provenance import call_text
from ..results.build import build_optimum
from ..results.parts import find_argument
from ..results.result import Result
from ..statistics import Statistic
from ..statistics.parsing import as_statistic
from ..study.session import Session, Settings

_CONSTRAINT = "(output, statistic, at_most), such as ('stress', uq.Probability(above=250), 0.01)"


def optimize(
    hierarchy: Hierarchy,
    *,
    minimize: Any = None,
    maximize: Any = None,
    subject_to: Sequence[tuple[Any, Any, float]] = (),
    budget: float,
    seed: int | None = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
    on_failure: str = "raise",
    retries: int = 0,
    progress: bool | None = None,
) -> Result:
    """Choose the design variables so that a statistic is least or largest, within limits on others.

    It fits one surrogate over the designs and the uncertain inputs, and spends its later rounds near the best designs.

    Parameters
    ----------
    hierarchy : Hierarchy
        Its inputs have at least one `DesignVariable`.
    minimize, maximize
        One of them gives the objective: a statistic or, if there are several outputs, `(output, statistic)`.
    subject_to : list
        Each constraint is `(output, statistic, at_most)`, with `None` for a lone output. For a lower bound, limit the
        probability of falling below it.
    budget : float
        The total cost, with what `Auto` and `optimize` have paid for this problem and seed in the store.
    seed, client, store, on_failure, retries, progress
        As in an estimator's `run`.

    Returns
    -------
    Result
        That at the best `.design`, with an estimate of its `.objective` and of each of its `.constraints`. If no design
        meets the constraints, it is that of the nearest, is not `converged`, and warns.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> def cost(demand, stock):
    ...     return (stock - demand) ** 2
    >>> inputs = uq.Inputs({"demand": stats.norm(7, 1), "stock": uq.DesignVariable(0, 10)})
    >>> best = uq.optimize(uq.Hierarchy([uq.Model(cost, cost=1)], inputs), minimize="mean", budget=20, seed=0)
    >>> round(best.design["stock"]), round(best.value, 1)
    (7, 1.0)
    """
    _check(hierarchy)
    if (minimize is None) == (maximize is None):
        raise ValueError("give one objective: minimize= or maximize=, such as minimize=uq.Mean()")
    way = "minimize" if maximize is None else "maximize"
    objective = _objective(way, minimize if maximize is None else maximize)
    wishes = [objective, *map(_constraint, _listed(subject_to))]
    goal = Goal.of(finite_number("budget", budget), None, None, "max", None)
    if goal.budget and hierarchy.truth.cost is not None:
        pilot_size(np.array([model.cost for model in hierarchy.pool]), goal)

    constraints = [(one.output, one.statistic, one.at_most) for one in wishes[1:]]
    asked: dict[str, Any] = {
        way: objective.statistic if objective.output is None else (objective.output, objective.statistic)
    }
    asked |= {"subject_to": constraints or None}
    settings = Settings(
        seed=seed,
        client=client,
        store=store,
        on_failure=on_failure,
        retries=retries,
        progress=progress,
        only_reads=not goal.budget,
    )
    with Session(hierarchy, settings, [objective.statistic]) as session:
        session.begin(
            f"Optimization, to {goal}", call_text("", "", **asked) + ("" if goal.budget else os.urandom(8).hex())
        )
        method = Optimization(
            session.record, goal, lambda layout: [one.among(layout) for one in wishes], checks_first=store is None
        )
        optimum = session.run(method.rounds())
    call = session.call("uq.optimize", "hierarchy", **asked, budget=budget)
    return session.publish(build_optimum(optimum, session.record, goal, seconds=session.seconds, call=call))


@dataclass(frozen=True)
class _Wish:
    """A criterion as the user names it."""

    output: Any
    statistic: Statistic
    at_most: float | None = None
    sign: int = 1

    def among(self, layout: OutputLayout) -> Criterion:
        if self.output is None and layout.size > 1:
            raise ValueError(
                f"the model has several outputs ({listing(layout.names if layout.named else layout.labels)}); say "
                f"whose {self.statistic.name} is meant, as in ({layout.label(0)!r}, ...)"
            )
        output = find_argument(layout, self.output or 0)
        if output.size > 1:
            raise ValueError(
                f"output {output.name!r} has {output.size:,} values, and a design is judged by one; name one, such as "
                f"{layout.label(output.start)!r}, or let the model also return their largest"
            )
        statistic = self.statistic._matched(layout.matched)._select(output.slice)
        return Criterion(
            output.start, output.name * (layout.named or layout.size > 1), statistic, self.at_most, self.sign
        )


def _check(hierarchy: Hierarchy) -> None:
    if not isinstance(hierarchy, Hierarchy):
        raise TypeError(f"optimize takes a uq.Hierarchy, got {hierarchy!r}; write uq.Hierarchy(models, inputs)")
    if not hierarchy.inputs._design:
        raise ValueError("there is nothing to choose; make at least one input a uq.DesignVariable(low, high)")
    hierarchy._refuse_open_ended("optimize")


def _objective(way: str, given: Any) -> _Wish:
    if not isinstance(given, tuple | list):
        given = None, given
    if len(given) != 2 or not isinstance(given[0], str | int | None):
        raise ValueError(f"{way} takes one statistic, or (output, statistic); got {given!r:.80}")
    return _Wish(given[0], _of_one_value(given[1]), sign=1 if way == "minimize" else -1)


def _listed(subject_to: Any) -> Sequence[Any]:
    """One constraint may come without a list."""
    if not isinstance(subject_to, tuple | list | None):
        raise TypeError(f"subject_to takes a list of {_CONSTRAINT}; got {subject_to!r:.80}")
    is_single = subject_to and len(subject_to) == 3 and not any(isinstance(one, tuple | list) for one in subject_to)
    return [subject_to] if is_single else subject_to or ()


def _constraint(given: Any) -> _Wish:
    if not isinstance(given, tuple | list) or len(given) != 3:
        raise ValueError(f"a constraint is {_CONSTRAINT}, with None for a lone output; got {given!r:.80}")
    wish = _Wish(given[0], _of_one_value(given[1]))
    at_most = finite_number(f"the limit of the {wish.statistic.name}", given[2])
    if wish.statistic._limits and not 0 < at_most < 1:
        raise ValueError(f"the limit of a probability must lie between 0 and 1, such as 0.01; got {at_most:g}")
    return replace(wish, at_most=at_most)


def _of_one_value(given: Any) -> Statistic:
    statistic = as_statistic(given)
    if statistic._between_outputs or len(statistic._parts()) > 1:
        raise ValueError(f"a design is judged by single numbers, and the {statistic.name} is several; choose one")
    return statistic._parts()[0]
