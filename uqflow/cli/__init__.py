"""The `uqflow` command. Parsing imports nothing heavy, so that `--help` answers at once."""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from .. import __version__
from .._util.text import printable
from ..errors import ModelError, RunsNeeded, for_command_line
from .arguments import deciding, estimating, sensitivity, stores, tables

MODEL_FAILED, USER_ERROR, RUNS_NEEDED, INTERRUPTED = 1, 2, 3, 130
_FIRST_STEPS = """\
first steps:
  uqflow run smooth --rtol 0.01 --report smooth.html        try a shipped model
  uqflow run mine.py --budget 40 --store mine.uqdb          run the `hierarchy` in mine.py
  uqflow run --help                                         list a command's flags"""


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        getattr(import_module(f".commands.{options.home}", __package__), options.command)(options)
    except KeyboardInterrupt:
        print("uqflow: interrupted" + _how_to_continue(options), file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        sys.stdout = None
    except RunsNeeded as needed:
        message = for_command_line(needed)
        described = {"format_version": 1, "runs_needed": needed.runs, "table": str(needed.path), "message": message}
        print(json.dumps(described, indent=2) if options.json else message)
        return RUNS_NEEDED
    except (ValueError, TypeError, OSError, RuntimeError) as error:
        print(f"uqflow: error: {printable(for_command_line(error), lines=True)}", file=sys.stderr)
        return MODEL_FAILED if isinstance(error, ModelError) else USER_ERROR
    return 0


def _how_to_continue(options: argparse.Namespace) -> str:
    store = options.store if hasattr(options, "target") else None
    if store is None or not os.path.exists(store):
        return ""
    return printable(f"; the finished runs are in {store}, and the same command continues from them")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="uqflow",
        description="Find how uncertain inputs spread to a model's output, from few runs of the model.",
        epilog=_FIRST_STEPS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"uqflow {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for family in (estimating, deciding, sensitivity, tables, stores):
        family.add_commands(commands)
    return parser
