"""For a reader who did not make the study: its inputs, its quantiles, and the chance of passing a limit."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.checks import finite_number, listing
from .._util.formatting import figure, figures, interval_text, with_error
from ..errors import Failure, UQWarning
from ..problem import Choice
from ..problem.design import value_text
from ..problem.marginals import quantiles
from ..problem.outputs import Output
from ..problem.portable import SavedDistribution
from ..reporting.document import Document, TextTable
from ..reporting.outputs import shown_outputs
from ..statistics import Probability, Quantile, Statistic
from ..statistics.parsing import as_statistic
from .answers import Answer
from .parts import find, find_argument, part_of

if TYPE_CHECKING:
    from .result import Result

Limit = tuple[str, float]
"""The side on which it is passed, "above" or "below", and its value."""

_LEVELS = 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99
_MOST_OUTPUTS, _MOST_INPUTS, _MOST_VALUES = 6, 40, 6
_FAMILIES = {"norm": "normal", "lognorm": "lognormal", "expon": "exponential", "triang": "triangular"}
_FAMILIES |= {"weibull_min": "Weibull", "gumbel_r": "Gumbel", "truncnorm": "truncated normal"}
_OURS = {"measurements": "measured values", "kernels": "a kernel density", "quantiles": "given by its quantiles"}


def checked_units(result: Result, units: Mapping[str, str] | str) -> dict[str, str]:
    outputs = [one.name for one in (*result.layout.outputs, *shown_outputs(result.layout))]
    if isinstance(units, str):
        return dict.fromkeys(outputs, units)
    known = [*dict.fromkeys(outputs), *(result._declared.names if result.inputs else ())]
    if not isinstance(units, Mapping):
        raise TypeError(f"units takes a dict by name, such as {{{known[0]!r}: 'mm'}}; got {units!r:.60}")
    if unknown := [name for name in units if name not in known]:
        raise ValueError(f"units names {listing(unknown)}, which is no input or output; those are {listing(known)}")
    return {name: str(unit) for name, unit in units.items()}


def checked_limits(result: Result, limit: Any) -> dict[str, Limit]:
    outputs = shown_outputs(result.layout)
    if not isinstance(limit, Mapping):
        if len(outputs) > 1:
            raise ValueError(
                f"there are several outputs; give limit= by name, as in {{{outputs[0].name!r}: {limit!r}}}"
            )
        limit = {outputs[0].name: limit}
    checked = {}
    for name, given in limit.items():
        output = find_argument(result.layout, name)
        event = (
            as_statistic(given)
            if isinstance(given, str | Statistic)
            else Probability(above=finite_number("limit", given))
        )
        if (own := _limit_of(event)) is None:
            raise ValueError(f"a limit is a number, or uq.Probability(below=...) for a lower one; got {given!r}")
        checked[output.name] = own
    return checked


def limit_of(result: Result, output: Output) -> Limit | None:
    """The one that it was labelled with, or else the threshold of a probability that the study was asked for."""
    if output.name in result.thresholds:
        return result.thresholds[output.name]
    events = [one._statistic for one in result.constraints if one.output in (output.name, "")]
    events += [one._select(output.slice) for one in result._statistics]
    return next(filter(None, map(_limit_of, events)), None)


def _limit_of(event: Statistic | None) -> Limit | None:
    if not isinstance(event, Probability) or len(event._sides) > 1 or np.ptp(event.thresholds):
        return None
    return next(iter(event._sides)), float(event.thresholds[0])


def chance_of_passing(part: Result, limit: Limit) -> Answer | None:
    """For a result of one output; of a field, the largest. `None` if it kept too little."""
    event = Probability(**{limit[0]: limit[1]})
    for one in part.constraints:
        if one.output in (part.layout.names[0], "") and _limit_of(one._statistic) == limit:
            return one
    try:
        with warnings.catch_warnings(action="ignore", category=UQWarning):
            chance = part._once(f"chance {limit}", lambda: part.estimate(event))
    except ValueError:
        return None
    return chance._changed(lambda values: np.ravel(values)[np.nan_to_num(chance.value).argmax()])


def failure_text(result: Result, failure: Failure) -> str:
    """With the inputs by name, where each is one number."""
    names = result._declared.names if result.inputs else ()
    if not 0 < len(names) == len(failure.input) <= _MOST_INPUTS or result._declared._categorical.any():
        return str(failure)
    point = ", ".join(f"{name} = {figure(value)}" for name, value in zip(names, failure.input, strict=True))
    return f"model '{failure.model}' failed at {point}: {failure.reason}"


def passing(result: Result) -> list[str]:
    """A sentence for each limit that it was labelled with."""
    lines = []
    for name, (side, value) in result.thresholds.items():
        output = find(result.layout, name)
        if chance := chance_of_passing(part_of(result, output), (side, value)):
            percent = chance._changed(lambda values: 100 * values)
            low, high = 100 * np.array(chance.interval())
            lines.append(
                f"The chance that {result._quantity(output, unit=False)} is {side} its limit of "
                f"{f'{figure(value)} {result._unit(name)}'.rstrip()}{' at the likeliest place' * output.is_field} is "
                f"{with_error(percent.value, percent.stderr)}%, with the 95% interval "
                f"{interval_text(low, high, percent.stderr)}%."
            )
    return lines


def quantile_table(result: Result) -> Document:
    """Of the outputs that are numbers."""
    outputs = [one for one in shown_outputs(result.layout) if not one.is_field][:_MOST_OUTPUTS]
    if result.distribution is None or not outputs:
        return []
    columns = []
    for output in outputs:
        part, cells = part_of(result, output), []
        for level in _LEVELS:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UQWarning)
                one = part.estimate(Quantile(level))
            doubted = any(issubclass(said.category, UQWarning) for said in caught)
            cells.append(with_error(one.value, one.stderr) + "*" * doubted if np.isfinite(one.stderr) else "unknown")
        columns.append(cells)
    rows = [[f"{level:.0%}", *cells] for level, *cells in zip(_LEVELS, *columns, strict=True)]
    table = TextTable(["chance of being below", *map(result._quantity, outputs)], rows)
    starred = any(cell.endswith("*") for cells in columns for cell in cells)
    return [table, ["* The runs hardly reach this far, so its error may be larger."] * starred]


def input_table(result: Result) -> Document:
    if result.inputs is None:
        return []
    inputs, rows = result._declared, []
    for saved in result.inputs.inputs[:_MOST_INPUTS]:
        part, name = inputs._parts[saved.name], result._with_unit(saved.name)
        element, ends = part.elements[0], ["", "", ""]
        if variable := part.design:
            among = (
                _values(variable.values) if variable.values else f"{figure(variable.low)} to {figure(variable.high)}"
            )
            chosen = f"chosen as {value_text(result.design[saved.name])}" if result.design else "to be chosen"
            words = f"{chosen}, from {among}"
        elif part.shape:
            words = f"a vector of {len(part.elements):,} numbers"
        elif isinstance(element, Choice):
            shares = (f"{label} ({p:.0%})" for label, p in zip(element._labels, element.p, strict=True))
            words = f"one of {_values(list(shares))}" if len(element.values) > 1 else f"fixed at {element._labels[0]}"
        else:
            words = _in_words(result.inputs.distributions[saved.elements[0]])
            ends = figures(quantiles(element, np.array([0.05, 0.5, 0.95])).tolist())
        rows.append([name + " (changed)" * (saved.name in result.changed), words, *ends])
    notes = [f"There are {len(inputs) - _MOST_INPUTS:,} more inputs."] * (len(inputs) > _MOST_INPUTS)
    if inputs.correlation is not None and len(pairs := np.argwhere(np.triu(inputs.correlation, 1))):
        said = [
            f"{inputs._coordinates[i]} and {inputs._coordinates[j]} {inputs.correlation[i, j]:.2g}" for i, j in pairs
        ]
        notes.append(f"Correlations of normal scores: {_values(said)}.")
    return [TextTable(["input", "distribution", "5% are below", "median", "95% are below"], rows, labels=2), notes]


def _in_words(distribution: SavedDistribution) -> str:
    if distribution.family in _OURS:
        return _OURS[distribution.family]
    family, (loc, scale, *shapes) = distribution.family, distribution.parameters[0].tolist()
    if family == "uniform":
        return f"uniform from {figure(loc)} to {figure(loc + scale)}"
    if family == "norm":
        return f"normal, mean {figure(loc)}, std {figure(scale)}"
    given = [f"shape {', '.join(map(figure, shapes))}"] * bool(shapes)
    given += [f"location {figure(loc)}"] * bool(loc) + [f"scale {figure(scale)}"] * (scale != 1)
    return ", ".join([_FAMILIES.get(family, family), *given])


def _values(values: Any) -> str:
    more = f" and {len(values) - _MOST_VALUES:,} more" * (len(values) > _MOST_VALUES)
    return ", ".join(map(value_text, values[:_MOST_VALUES])) + more
