"""The designs that a subclass of `Estimator` writes as plain lists and dicts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from .._util.checks import finite_number
from ..allocation.design import Design, best_linear, single
from ..methods.sampling.allocate import AllocationProblem, unsolved_plan

Groups = Sequence[Mapping[Any, float]] | Sequence[Sequence[int | str]]
"""A design: for each group either its models' weights, or just the models if the weights are to be fitted."""

_FORM = (
    "return a list of designs, each a list of groups such as [{0: -1, 1: 1}, {0: 1}], or [(0, 1), (0,)] to have the "
    "weights fitted"
)


def as_designs(given: Any, problem: AllocationProblem, estimator: str, models: Sequence[str]) -> list[Design]:
    if not _is_list(given):
        raise TypeError(f"{estimator}.designs returned {given!r:.60}; {_FORM}")
    if all(isinstance(design, Design) for design in given):
        return list(given)
    designs = [one if isinstance(one, Design) else _as_design(one, problem, estimator, models) for one in given]
    affordable = any(unsolved_plan(design, problem, cautious=False).affordable for design in designs)
    return designs if affordable else [*designs, single(problem.truth)]


def _as_design(groups: Any, problem: AllocationProblem, estimator: str, models: Sequence[str]) -> Design:
    weighted = _is_list(groups) and all(isinstance(group, Mapping) and group for group in groups)
    if not (weighted or (_is_list(groups) and all(map(_is_list, groups)))):
        raise TypeError(f"{estimator}.designs returned the design {groups!r:.60}; {_FORM}")
    numbered = [[_number(model, estimator, models) for model in group] for group in groups]
    if any(len(set(group)) < len(group) for group in numbered):
        raise ValueError(f"{estimator}.designs names a model twice in one group, in {groups!r:.60}; name it once")
    members, truth = tuple(tuple(sorted(group)) for group in numbered), problem.truth
    if not any(truth in group for group in members):
        raise ValueError(
            f"{estimator}.designs leaves the truth, model {truth}, out of {groups!r:.60}; add it to a group"
        )
    if not weighted:
        return best_linear(members, problem.weights)
    weights = {
        (index, model): finite_number("a weight", weight)
        for index, (own, group) in enumerate(zip(numbered, groups, strict=True))
        for model, weight in zip(own, group.values(), strict=True)
    }
    for model, name in enumerate(models):
        own = [weight for (_, other), weight in weights.items() if other == model]
        if abs(sum(own) - problem.weights.get(model, 0)) > 1e-12 * sum(map(abs, own)):
            raise ValueError(
                f"{estimator}.designs gives model '{name}' weights that add up to {sum(own):.12g}, which would bias "
                "the "
                "estimate; over all groups, the truth's must add up to 1 and every other model's to 0"
            )
    return Design(members, weights)


def _number(model: Any, estimator: str, models: Sequence[str]) -> int:
    if isinstance(model, str) and model in models:
        return models.index(model)
    if isinstance(model, Integral) and -len(models) <= int(model) < len(models):
        return int(model) % len(models)
    raise ValueError(
        f"{estimator}.designs names the model {model!r}; give a number from 0 to {len(models) - 1}, or one of the "
        f"names {', '.join(map(repr, models))}"
    )


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple | range) and len(given) > 0
