"""The arguments that several commands take."""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError, _SubParsersAction

from .placement import add_placement

Commands = _SubParsersAction


def command(commands: Commands, name: str, summary: str, *, home: str) -> ArgumentParser:
    """A command, which the function of its name in the module `home` of `uqflow.cli.commands` carries out."""
    parser: ArgumentParser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.set_defaults(home=home)
    return parser


def add_goal(parser: ArgumentParser) -> None:
    goal = parser.add_argument_group("goal (at least one; whichever is reached first ends a run)")
    goal.add_argument(
        "--budget",
        type=float,
        metavar="COST",
        help="the most to spend, in the unit of the models' costs; in seconds if they declare none",
    )
    goal.add_argument(
        "--tolerance",
        type=numbers,
        metavar="ERROR",
        help="the standard error to reach, in the output's unit: about half of the 95%% error bar. "
        "A comma-separated list gives one for each output",
    )
    goal.add_argument("--rtol", type=numbers, metavar="SHARE", help="the same as a share of the value: 0.01 is 1%%")


def add_running(parser: ArgumentParser) -> None:
    """The target of a command that runs models, and how they are run."""
    parser.add_argument(
        "target",
        metavar="TARGET",
        help="the problem: file.py, which assigns a uq.Hierarchy to `hierarchy`; file.py:name for another variable; "
        "or a name from `uqflow models`",
    )
    add_placement(parser)
    safety = parser.add_argument_group("restart and failures")
    safety.add_argument(
        "--store",
        metavar="FILE",
        help="save each run of a model in this file, so that after an interruption the same command continues",
    )
    safety.add_argument("--retries", type=int, default=0, metavar="N", help="try a run that failed N more times")
    safety.add_argument(
        "--on-failure",
        choices=("raise", "skip"),
        default="raise",
        help="if it still fails: raise stops (default); skip leaves that point out, which can bias the answer",
    )
    parser.add_argument(
        "--seed",
        type=int,
        metavar="N",
        help="the same seed gives the same points (default: the store's, or else a new one, which is printed)",
    )
    add_output(parser)


def add_output(parser: ArgumentParser) -> None:
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print JSON, and nothing else, on standard output")
    output.add_argument("--report", metavar="FILE", help="also write one HTML page with the plots, such as report.html")
    output.add_argument("--save", metavar="FILE", help="also save the whole result for uq.load, such as result.json")


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def statistics(text: str) -> list[str]:
    """A comma inside brackets is part of a name, as in quantile(0.05,0.95)."""
    return [name.strip() for name in re.split(r",(?![^(]*\))", text)]


def numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number, or numbers separated by commas") from None
