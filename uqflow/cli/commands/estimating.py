"""`uqflow run` and `uqflow compare`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ...comparison import compare as compare_estimators
from ...estimators import Auto
from ...estimators.registry import as_factory
from ...methods.goal import Goal
from ...samplers import as_sampler
from ...statistics.parsing import as_statistic
from .questions import check_questions
from .running import execute
from .targets import load_target


def run(options: Namespace) -> None:
    limits = goal_of(options) | {"norm": options.norm}

    def prepare() -> Callable[..., Any]:
        factory = as_factory(options.estimator)
        chosen = {"statistic": _statistic(options), "sampler": options.sampler, "pilot": options.pilot}
        estimator = factory(load_target(options.target), **chosen)
        if options.no_barriers:
            if not isinstance(estimator, Auto):
                raise ValueError(f"--no-barriers is an option of the estimator auto, and not of {estimator.name}")
            estimator = replace(estimator, barriers=False)
        estimator._checked_for(Goal.of(**limits, samples=None))
        check_questions(options, estimator.hierarchy.inputs)
        return partial(estimator.run, **limits)

    execute(options, prepare)


def compare(options: Namespace) -> None:
    limits = goal_of(options) | {"norm": options.norm}

    def prepare() -> Callable[..., Any]:
        comparing = partial(
            compare_estimators,
            load_target(options.target),
            statistic=_statistic(options),
            estimators=options.estimator and [as_factory(name) for name in options.estimator],
            samplers=options.sampler and [as_sampler(name) for name in options.sampler],
            verify=options.verify,
            pilot=options.pilot,
            **limits,
        )
        return (lambda **running: comparing(**running).full()) if options.full else comparing

    execute(options, prepare)


def _statistic(options: Namespace) -> Any:
    statistics = [as_statistic(name) for name in options.statistic or ["mean"]]
    return statistics if len(statistics) > 1 else statistics[0]


def goal_of(options: Namespace) -> dict[str, Any]:
    """The goal's flags, checked, as keyword arguments."""
    limits = {name: getattr(options, name) for name in ("budget", "tolerance", "rtol")}
    if all(limit is None for limit in limits.values()):
        raise ValueError("there is no goal; give --budget (the total cost), --tolerance (the standard error) or --rtol")
    Goal.of(**limits, norm="max", samples=None)
    return {name: one[0] if isinstance(one, list) and len(one) == 1 else one for name, one in limits.items()}
