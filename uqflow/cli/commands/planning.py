"""`uqflow plan`."""

from __future__ import annotations

import warnings
from argparse import Namespace
from itertools import chain

from ...comparison import plan as make_plan
from ...errors import UQWarning
from .estimating import goal_of
from .reports import show


def plan(options: Namespace) -> None:
    costs, columns = list(chain(*options.costs)), options.columns
    if len(options.costs) > 1 and any(len(word) > 1 for word in options.costs):
        raise ValueError(
            "--costs has both spaces and commas between numbers, and such a comma may be a decimal comma; "
            "write the costs with decimal points, as in --costs 0.5 8 64"
        )
    # With a word for each cost, a comma inside one is part of a name.
    if columns and len(columns) == len(costs):
        columns = [name.removesuffix(",") for name in columns]
    elif columns:
        columns = [name for word in columns for name in word.split(",") if name.strip()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UQWarning)  # they are part of the plan
        made = make_plan(
            options.table, costs, columns=columns, sheet=options.sheet, decimal=options.decimal, **goal_of(options)
        )
    show(made, options)
