"""The arguments that several commands take."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, _SubParsersAction

from .placement import add_placement

Commands = _SubParsersAction


def command(commands: Commands, name: str, summary: str, *, home: str) -> ArgumentParser:
    """A command, which the function of its name in the module `home` of `uqflow.commands` carries out."""
    parser: ArgumentParser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.set_defaults(home=home)
    return parser


def add_goal(parser: ArgumentParser) -> None:
    goal = parser.add_argument_group("goal (at least one; whichever is reached first ends a run)")
    goal.add_argument("--budget", type=float, help="total cost, in the unit of the models' costs")
    goal.add_argument(
        "--tolerance", type=numbers, help="standard error to reach; a comma-separated list gives one per output"
    )
    goal.add_argument("--rtol", type=numbers, help="the same, relative to the value")


def add_running(parser: ArgumentParser) -> None:
    """The target of a command that runs models, and how they are run."""
    parser.add_argument(
        "target", metavar="TARGET", help="file.py (its `hierarchy`), file.py:name, or a shipped model's name"
    )
    add_placement(parser)
    safety = parser.add_argument_group("restart and failures")
    safety.add_argument("--store", metavar="FILE", help="keep every evaluation here; the same command then continues")
    safety.add_argument("--retries", type=int, default=0, metavar="N", help="try a failing point N more times")
    safety.add_argument(
        "--on-failure", choices=("raise", "skip"), default="raise", help="stop (default), or skip the point"
    )
    parser.add_argument("--seed", type=int, help="repeat a run (default: draw one and print it)")
    add_output(parser)


def add_output(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, and nothing else, on standard output")
    parser.add_argument("--report", metavar="FILE", help="also write a self-contained HTML page, with plots")


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number, or numbers separated by commas") from None
