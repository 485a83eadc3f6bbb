"""A result at one design, or for other input distributions, from the runs that it has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.checks import listing
from ..errors import warn_of
from ..inference.estimate import for_user
from ..methods.designs import table_of
from ..methods.sampling.kept_samples import KeptSamples
from ..problem import Inputs
from ..problem.design import Design, DesignVariable, checked_design, design_text
from ..problem.outputs import LayoutByDesign
from ..statistics import Mean, Statistic, Std, Variance
from ..surrogates.distribution import SurrogateDistribution
from ..surrogates.surrogate import surrogates_of
from .answers import Answer, AtDesign
from .parts import diagnostics

if TYPE_CHECKING:
    from .result import Result


def at(result: Result, given: Mapping[str, Any]) -> Result:
    design = checked_design(result._variables, given)
    if design == result.design:
        return result
    moved = located(result, design)
    row = next((row for row in result.by_design if row.design == design), None)
    if row is None or (result.distribution and not result.entries_per_design):
        row, warnings = _answered(moved)
        warn_of(warnings)
        moved = replace(moved, warnings=list(dict.fromkeys([*moved.warnings, *warnings])))
    return _with_answers(moved, row)


def located(result: Result, design: Design, *, roughly: bool = False) -> Result:
    """It answers further questions for this design, but still has the answers that it had."""
    changes: dict[str, Any] = {"design": design, "objective": None, "constraints": [], "_found": {}}
    if result.objective:  # what was said of the best design does not hold for another
        changes |= {"converged": True, "warnings": [text for text in result.warnings if "constraint" not in text]}
    if each := result.entries_per_design:
        first = [row.design for row in result.by_design].index(design) * each + result.first_entry % each
        entries = slice(first, first + result.layout.size)
        own = _no_diagnostics(result) if result.design else diagnostics(result, entries, each * len(result.by_design))
        changes |= own | {"first_entry": first}
    elif isinstance(result.distribution, SurrogateDistribution):
        surrogates = result.distribution.surrogates.for_inputs(result._declared._changed(design))
        changes["distribution"] = (
            SurrogateDistribution.fixed(surrogates) if roughly else SurrogateDistribution(surrogates.refined_if_close())
        )
    return replace(result, **changes)


def difference(result: Result, a: Any, b: Any, statistic: Statistic) -> Answer:
    if statistic._between_outputs:
        raise ValueError(f"the {statistic.name} is a matrix; take it from .at(...).estimate for each design")
    designs = [checked_design(result._variables, design) for design in (a, b)]
    first, second = (located(result, design) for design in designs)
    distribution = first._distribution_for("a difference")
    flat = distribution.difference(statistic, first._entries, second.distribution, second._entries)
    name = f"{statistic.name} at {design_text(designs[0])} less that at {design_text(designs[1])}"
    return replace(Answer.of(statistic, flat, result.layout), name=name, key="", limits=None)


def what_if(result: Result, inputs: Inputs | Mapping[str, Any] | None, marginals: Mapping[str, Any]) -> Result:
    if not result._has_surrogate or result.inputs is None:
        raise result._refusal("an answer for other inputs")
    changed, design = _changed_inputs(result, inputs, marginals)
    names = result.inputs.differences(changed._portable())
    same_copula = np.array_equal(np.asarray(changed.correlation), np.asarray(result._declared.correlation))
    if same_copula and not names and changed._design.keys() == result._variables.keys():
        return at(result, design) if design else result
    moved = replace(
        _through_surrogates(result, changed),
        inputs=changed._portable(),
        changed=tuple(dict.fromkeys([*result.changed, *(names or ["their correlation"])])),
        objective=None,
        constraints=[],
        design={},
        _found={},
        **_no_diagnostics(result),
    )
    return _answered_anew(moved, design)


def of_statistics(result: Result, statistics: Sequence[Statistic]) -> Result:
    """As if the study had been asked for these."""
    whole = getattr(result, "_whole", result)
    asked = replace(whole, _asked=tuple(map(whole._matched, statistics)), objective=None, constraints=[])
    return _answered_anew(asked, whole.design)._shown()


def _answered_anew(result: Result, design: Design) -> Result:
    """For its table of designs, or for just this one."""
    if result.entries_per_design:
        each = [located(result, row.design) for row in result.by_design]
    elif variables := result.inputs and result._declared._design:
        each = [located(result, own) for own in ([design] if design else table_of(variables))]
    else:
        each = [result]
    rows, said = zip(*map(_answered, each), strict=True)
    warn_of(warnings := list(dict.fromkeys(text for own in said for text in own)))
    chosen = next((pair for pair in zip(each, rows, strict=True) if pair[0].design == design), None)
    answered = _with_answers(*chosen or (result, rows[0].unknown()))
    by_design = rows if rows[0].design else ()
    return replace(answered, by_design=by_design, warnings=list(dict.fromkeys([*result.warnings, *warnings])))


def _changed_inputs(result: Result, inputs: Any, marginals: Mapping[str, Any]) -> tuple[Inputs, Design]:
    """With any design that is then chosen."""
    old, design = result._declared, dict(result.design)
    if hasattr(inputs, "keys"):
        inputs, marginals = None, {**inputs, **marginals}
    if inputs is None and not marginals:
        raise ValueError("what_if needs a change, such as what_if(load=stats.norm(11, 1)), or other uq.Inputs")
    if not isinstance(inputs, Inputs | None):
        raise TypeError(f"what_if takes uq.Inputs, or distributions by their inputs' names; got {inputs!r:.60}")
    changed = (old if inputs is None else inputs._in_order_of(old))._changed(marginals)
    for name, variable in old._design.items():
        if changed._is_fixed(name):  # a value for a design variable chooses it
            design[name] = variable._checked(name, changed._parts[name].elements[0].values[0])
            changed = changed._changed({name: variable})
    if result.entries_per_design and _lists(changed._design) != _lists(old._design):
        raise ValueError(f"the runs were made at each design of {listing(old._design)}, so those stay as they are")
    design = {name: value for name, value in design.items() if name in changed._design}
    return changed, checked_design(changed._design, design) if design else {}


def _lists(variables: Mapping[str, DesignVariable]) -> dict[str, Any]:
    return {name: variable.values for name, variable in variables.items()}


def _through_surrogates(result: Result, inputs: Inputs) -> Result:
    """With a distribution for these inputs. A study by sampling has its surrogates fitted first."""
    first = result.by_design[0].design if result.entries_per_design else {}
    if not isinstance(result.distribution, SurrogateDistribution):
        result = result._once("through surrogates", lambda: _fitted(result, first))
    else:
        result._warn_of_other_fits()
    assert isinstance(result.distribution, SurrogateDistribution)
    surrogates = result.distribution.surrogates.for_inputs(inputs._changed(first))
    if first or not inputs._design:
        surrogates = surrogates.refined_if_close()
    return replace(result, distribution=SurrogateDistribution(surrogates))


def _fitted(result: Result, first: Design) -> Result:
    """It keeps just the runs of its own outputs."""
    size, each = result.layout.size, result.entries_per_design
    designs = [design_text(row.design) for row in result.by_design]
    starts = result.first_entry % each + each * np.arange(len(designs)) if each else np.array([result.first_entry])
    entries = (starts[:, None] + np.arange(size)).ravel()
    runs = {name: (own[0], own[1][entries]) for name in result.models if (own := result.runs.get(name))}
    layout = LayoutByDesign.repeating(result.layout, designs) if each else result.layout
    meshes = result.distribution.known_meshes if isinstance(result.distribution, KeptSamples) else None
    sizes = dict(zip(result.models, meshes.sizes, strict=False)) if meshes else {}
    surrogates = surrogates_of(runs, result._declared._changed(first), layout, fair=result.gain is None, sizes=sizes)
    moved = {"runs": runs, "earlier_runs": {}, "first_entry": 0, "entries_per_design": size * bool(each)}
    return replace(result, distribution=SurrogateDistribution(surrogates), _asked=result._statistics, **moved)  # type: ignore[arg-type]


def _answered(result: Result) -> tuple[AtDesign, list[str]]:
    """The study's statistics, and what to warn of."""
    distribution, asked = result._distribution_for("that design"), (*result._statistics, Mean(), Variance(), Std())
    found = [distribution.assess(one, result._entries) for one in asked]
    answers = [Answer.of(one, flat, result.layout) for one, (flat, _) in zip(asked, found, strict=True)]
    warnings = list(dict.fromkeys(text for _, own in found for text in own))
    return AtDesign(result.design, tuple(answers[:-3]), *answers[-3:]), warnings


def _with_answers(result: Result, row: AtDesign) -> Result:
    stderr = np.ravel(np.diag(first.stderr) if (first := row.statistics[0]).between_outputs else first.stderr)
    with np.errstate(over="ignore"):
        allocation = replace(result.allocation, variance=for_user(np.square(stderr[: result.layout.size])))
    return replace(result, allocation=allocation, history=(), spreads={}, **row.as_headline())


def _no_diagnostics(result: Result) -> dict[str, Any]:
    """They were measured for other inputs."""
    groups = tuple(replace(group, weights=np.full(len(group.models), np.nan)) for group in result.allocation.groups)
    none = dict.fromkeys(("gain", "effective_samples", "correlations", "levels"))
    return none | {"allocation": replace(result.allocation, groups=groups)}
