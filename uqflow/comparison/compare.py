"""Comparing every estimator under every sampler, from one pilot."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._util.checks import whole_number
from ..methods.sampling.sample_sizes import LEAST_SAMPLES
from ..problem import Hierarchy
from ..statistics import Mean
from ..statistics.parsing import StatisticsLike
from ..study.session import Settings
from .candidates import listed
from .question import Question
from .result import Comparison


def compare(
    hierarchy: Hierarchy,
    *,
    budget: float | None = None,
    tolerance: ArrayLike | Mapping[str, Any] | None = None,
    rtol: ArrayLike | Mapping[str, Any] | None = None,
    norm: Literal["max", "rms"] = "max",
    statistic: StatisticsLike = Mean(),  # noqa: B008 (immutable)
    estimators: Iterable[Any] | None = None,
    samplers: Iterable[Any] | None = None,
    verify: int = 0,
    pilot: int | None = None,
    seed: int | None = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
    on_failure: str = "raise",
    retries: int = 0,
    progress: bool | None = None,
) -> Comparison:
    """Predict what each estimator would cost, and how accurate it would be, under each sampler.

    The pilot is the first runs of `Auto`'s own study, which goes on from them. If a study has left runs in the `store`,
    those are the pilot, and no model is run. `Auto` is recommended unless the pilot shows another to be clearly better.
    The goal and the last five options are those of `Estimator.run`.

    Parameters
    ----------
    hierarchy : Hierarchy
        The models and their inputs.
    statistic : Statistic, str or list
        What to estimate. The goal holds for each of a list, and the rows show the error of the first.
    estimators, samplers : list, optional
        Classes, instances or names. The default is all that apply, under `Random`, `LatinHypercube`, `Sobol` and
        `Lattice`. Without `Auto`, or with open-ended levels, the winner reuses only part of the pilot.
    verify : int
        Also run each row this many times, and show the observed cost and spread beside the prediction.
    pilot : int, optional
        The runs of every model to make, under each sampler that the pilot tries. By default it grows with the study
        that it predicts, and costs less than that. From 64 up, it tries every sampler.

    Returns
    -------
    Comparison
        It prints as a ranking, with a range for each prediction. Its `best` is the winner, ready to run.

    Examples
    --------
    >>> import uqflow as uq
    >>> import uqflow_models
    >>> comparison = uq.compare(uqflow_models.tunable(), budget=100, estimators=["mc", "mfmc", "auto"], seed=0)
    >>> comparison.best_row.estimator, comparison.cost < 50
    ('Auto', True)
    >>> comparison.best.run(budget=100).seed  # it goes on from the pilot
    0
    """
    _check_one_hierarchy(hierarchy)
    question = Question(
        hierarchy,
        {"budget": budget, "tolerance": tolerance, "rtol": rtol} | ({"norm": norm} if norm != "max" else {}),
        statistic,
        listed("estimators", estimators),
        listed("samplers", samplers),
        whole_number("verify", verify, least=0),
        None if pilot is None else whole_number("pilot", pilot, least=LEAST_SAMPLES),
    )
    settings = Settings(
        seed=seed, client=client, store=store, on_failure=on_failure, retries=retries, progress=progress
    )
    return question.answer(settings)


def _check_one_hierarchy(hierarchy: object) -> None:
    if isinstance(hierarchy, Hierarchy):
        hierarchy._refuse_designs(
            "compare", "fix them as constants to rank the estimators, or run Auto to compare designs"
        )
        return
    several = hierarchy.values() if isinstance(hierarchy, Mapping) else hierarchy
    if isinstance(several, Collection) and any(isinstance(one, Hierarchy) for one in several):
        raise TypeError(
            "compare ranks the estimators of one hierarchy, and got a collection of them. To compare designs, make "
            "what differs between them a design variable of one hierarchy, with uq.DesignVariable([a, b]). "
            "To rank the estimators of each, call compare once for each"
        )
    raise TypeError(f"compare takes a uq.Hierarchy, got {hierarchy!r}; write uq.Hierarchy(models, inputs)")
