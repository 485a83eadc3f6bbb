"""The arguments of `uqflow compare`, `uqflow run` and `uqflow models`."""

from __future__ import annotations

from argparse import ArgumentParser

from .shared import Commands, add_goal, add_running, command, names

# Written out, since the modules that define them load SciPy. A test keeps them in step.
_ESTIMATORS = "auto, mc, control-variate, mfmc, mlmc, mlmc-optimal, mlmf, mlmf-y, acv, mlblue"
_SAMPLERS = "random, lhs, sobol, lattice, halton, hammersley, antithetic, lattice:FILE, net:FILE"
_STATISTICS = "mean (default), variance, std, median or, with any number, mean+3std, 'P(>4)', 'P(<4)', 'quantile(0.95)'"


def add_commands(commands: Commands) -> None:
    compare = _estimating(commands, "compare", "predict what each estimator would cost, from one shared pilot")
    for flag, choices in (("--estimator", _ESTIMATORS), ("--sampler", _SAMPLERS)):
        compare.add_argument(
            flag, type=names, action="extend", metavar="NAMES", help=f"only these, separated by commas: {choices}"
        )
    compare.add_argument("--verify", type=int, default=0, metavar="K", help="also run each row K times")

    run = _estimating(commands, "run", "estimate a statistic")
    run.add_argument(
        "--estimator", default="auto", metavar="NAME", help=f"{_ESTIMATORS}, importance, stratified (default: auto)"
    )
    run.add_argument("--sampler", metavar="NAME", help=f"{_SAMPLERS} (default: the estimator's own)")

    command(commands, "models", "list the shipped models", home="shipped")


def _estimating(commands: Commands, name: str, summary: str) -> ArgumentParser:
    parser = command(commands, name, summary, home="estimating")
    add_goal(parser)
    parser.add_argument("--statistic", default="mean", help=_STATISTICS)
    parser.add_argument("--pilot", type=int, metavar="N", help="runs of each model before anything is planned")
    add_running(parser)
    return parser
