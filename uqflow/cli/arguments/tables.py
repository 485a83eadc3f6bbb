"""The arguments of `uqflow plan`."""

from __future__ import annotations

from .shared import Commands, add_goal, add_output, command, numbers


def add_commands(commands: Commands) -> None:
    plan = command(commands, "plan", "say how many runs to make, from a table of pilot runs", home="planning")
    # By default the table would be shown last, where --costs or --columns would swallow it.
    plan.usage = "%(prog)s TABLE --costs COST [COST ...] {--budget B | --tolerance T | --rtol R} [options]"
    plan.add_argument(
        "table", metavar="TABLE", help="CSV, other text or xlsx: a row per point, a column per model, the truth last"
    )
    plan.add_argument(
        "--costs",
        type=_spaced_numbers,
        nargs="+",
        required=True,
        metavar="COST",
        help="the cost of one run of each model, separated by spaces or commas",
    )
    add_goal(plan)
    reading = plan.add_argument_group("reading the table")
    reading.add_argument(
        "--columns",
        nargs="+",
        metavar="COLUMN",
        help="the models' columns, the truth last, by name or by number from 1 (default: all that hold outputs)",
    )
    reading.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook that has several")
    reading.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help=". or , where the table leaves it in doubt"
    )
    add_output(plan)


def _spaced_numbers(text: str) -> list[float]:
    return numbers(",".join(text.replace(",", " ").split())) if text.strip(", ") else []
