"""The arguments of `uqflow run`, `uqflow compare` and `uqflow models`."""

from __future__ import annotations

from argparse import ArgumentParser

from .deciding import add_questions
from .shared import Commands, add_goal, add_running, command, names, statistics

# Written out, since the modules that define them load SciPy. A test keeps them in step.
_ESTIMATORS = "auto, mc, control-variate, mfmc, mlmc, mlmc-optimal, mlmf, mlmf-y, acv, mlblue, mimc"
_SAMPLERS = "random, lhs, sobol, lattice, halton, hammersley, antithetic, lattice:FILE, net:FILE"
_STATISTICS = (
    "mean (default), std, variance, median, skewness, kurtosis, covariance or, with any numbers, mean+3std, "
    "'quantile(0.95)', 'quantile(0.05,0.5,0.95)', 'cvar(0.95)' (the mean above that quantile), "
    "'cvar(0.05,lower)' (the mean below it), "
    "and the probabilities 'P(>4)', 'P(<4)', 'P(1<y<4)'"
)


def add_commands(commands: Commands) -> None:
    run = _estimating(commands, "run", "estimate the mean, spread or risk of a model's output, with an error bar")
    method = run.add_argument_group("method (the defaults suit most problems)")
    method.add_argument(
        "--estimator",
        default="auto",
        metavar="NAME",
        help=f"how the models' runs are combined: {_ESTIMATORS}, importance, stratified (default: auto)",
    )
    method.add_argument(
        "--sampler", metavar="NAME", help=f"how the points are placed: {_SAMPLERS} (default: the estimator's own)"
    )
    method.add_argument(
        "--no-barriers",
        action="store_true",
        help="let idle workers go on while a round waits for its slowest run; the counts then depend on timing",
    )
    add_questions(run)

    compare = _estimating(commands, "compare", "predict what each method would cost, from a few trial runs")
    methods = compare.add_argument_group("methods")
    for flag, choices in (("--estimator", _ESTIMATORS), ("--sampler", _SAMPLERS)):
        methods.add_argument(
            flag, type=names, action="extend", metavar="NAMES", help=f"only these, separated by commas: {choices}"
        )
    methods.add_argument(
        "--verify", type=int, default=0, metavar="K", help="check the predictions by running each method K times"
    )
    methods.add_argument(
        "--full", action="store_true", help="show each estimator under every sampler, not only its best"
    )
    for group in (method, methods):
        group.add_argument(
            "--pilot", type=int, metavar="N", help="trial runs of each model, before the rest is planned"
        )

    command(commands, "models", "list the example models that ship with uqflow", home="shipped")


def _estimating(commands: Commands, name: str, summary: str) -> ArgumentParser:
    parser = command(commands, name, summary, home="estimating")
    parser.usage = "%(prog)s TARGET {--budget COST | --tolerance ERROR | --rtol SHARE} [options]"
    add_goal(parser)
    parser.add_argument(
        "--norm",
        choices=("max", "rms"),
        default="max",
        help="for an output that is an array: hold every entry to the tolerance (default), or their root mean square",
    )
    parser.add_argument(
        "--statistic",
        type=statistics,
        action="extend",
        metavar="NAMES",
        help=f"what to estimate: {_STATISTICS}. For several, repeat the flag or separate them by commas",
    )
    add_running(parser)
    return parser
