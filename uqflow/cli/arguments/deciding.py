"""The arguments of `uqflow optimize` and `uqflow show`, and the questions that any result can be asked."""

from __future__ import annotations

from argparse import ArgumentParser

from .shared import Commands, add_output, add_running, command, statistics


def add_commands(commands: Commands) -> None:
    optimize = command(commands, "optimize", "find the best design under uncertainty", home="deciding")
    optimize.usage = "%(prog)s TARGET {--minimize | --maximize} [OUTPUT:]STATISTIC --budget COST [options]"
    goal = optimize.add_argument_group("goal")
    objective = goal.add_mutually_exclusive_group(required=True)
    for way in ("minimize", "maximize"):
        objective.add_argument(f"--{way}", metavar="[OUTPUT:]STATISTIC", help="the objective, such as weight:mean+2std")
    goal.add_argument(
        "--subject-to",
        action="append",
        default=[],
        metavar="[OUTPUT:]STATISTIC<=LIMIT",
        help="a constraint, such as 'stress:P(>250)<=0.01'; repeat the flag for several",
    )
    goal.add_argument("--budget", type=float, required=True, metavar="COST", help="the most to spend, as for `run`")
    add_running(optimize)
    add_questions(optimize)

    show = command(commands, "show", "answer further questions from a result, with no run of a model", home="deciding")
    show.add_argument("source", metavar="FILE", help="a result that --save wrote, or a store for its latest result")
    show.add_argument(
        "--statistic", type=statistics, action="extend", metavar="NAMES", help="show these statistics, as for `run`"
    )
    add_output(show)
    add_questions(show)


def add_questions(parser: ArgumentParser) -> None:
    questions = parser.add_argument_group("questions, which run no model")
    questions.add_argument("--at", metavar="DESIGN", help="the result for one design, such as depth=0.22,steel=S355")
    questions.add_argument("--difference", nargs=2, metavar="DESIGN", help="the statistic at one design less another's")
    questions.add_argument(
        "--what-if",
        action="append",
        default=[],
        metavar="INPUT=VALUE",
        help="the result if an input had this value, or a distribution of scipy.stats, as in 'load=norm(11, 1)'",
    )
    labels = parser.add_argument_group("labels for a reader")
    labels.add_argument("--title", metavar="TEXT", help="heads the result and its page")
    labels.add_argument("--unit", action="append", default=[], metavar="[NAME=]UNIT", help="of an input or an output")
    labels.add_argument(
        "--limit",
        action="append",
        default=[],
        metavar="[OUTPUT=]LIMIT",
        help="show the chance of exceeding this value; write 'P(<4)' for a lower limit",
    )
