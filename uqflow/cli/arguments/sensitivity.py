"""The arguments of `uqflow sensitivity`."""

from __future__ import annotations

from argparse import ArgumentTypeError

from .shared import Commands, add_running, command, names, numbers


def add_commands(commands: Commands) -> None:
    parser = command(commands, "sensitivity", "find which inputs matter, and whether QMC will help", home="sensitivity")
    goal = parser.add_argument_group("goal (at least one; whichever is reached first ends a run)")
    goal.add_argument("--budget", type=float, help="total cost, in the unit of the models' costs")
    goal.add_argument("--tolerance", type=numbers, help="standard error to reach for every index")
    indices = parser.add_argument_group("Sobol' indices")
    indices.add_argument(
        "--group", type=_group, action="append", metavar="NAME=INPUTS", help="such as soil=depth,porosity; repeatable"
    )
    indices.add_argument("--second-order", action="store_true", help="also the interaction of each pair")
    indices.add_argument(
        "--method",
        choices=("auto", "surrogate", "improved", "original", "expansion"),
        help="auto (default) takes a surrogate for few runs, and else the improved formula",
    )
    dimension = parser.add_argument_group("effective dimension")
    dimension.add_argument("--dimension", action="store_true", help="give the effective dimensions and advice too")
    dimension.add_argument("--threshold", type=float, help="share of the variance to explain (default: 0.99)")
    parser.add_argument("--sampler", metavar="NAME", help="sobol (default), lattice, lhs or random")
    parser.add_argument("--plot", metavar="FILE", help="save the bar plot, as .png, .svg or .pdf")
    add_running(parser)


def _group(text: str) -> tuple[str, list[str]]:
    name, _, members = text.rpartition("=")
    if not all(names(members)):
        raise ArgumentTypeError(f"{text!r} is not a group; write a name and its inputs, as in soil=depth,porosity")
    return name.strip() or "+".join(names(members)), names(members)
