"""The arguments of the commands that read a store."""

from __future__ import annotations

from argparse import ArgumentParser

from .shared import Commands, command


def add_commands(commands: Commands) -> None:
    status = _on_store(commands, "status", "show what a store holds and how far its run is")
    status.add_argument("--json", action="store_true", help="print JSON")

    report = command(commands, "report", "write a page with a store's latest results and their plots", home="reports")
    report.add_argument("store", metavar="STORE", help="the file given as --store or store=, or a saved JSON result")
    report.add_argument(
        "file", nargs="?", metavar="FILE", help="default: STORE's name with .html; - is standard output"
    )
    report.add_argument("-o", "--output", "--report", metavar="FILE", help="the same as FILE")
    report.add_argument("--run", type=int, metavar="N", help="only this run, as `uqflow status` numbers them")

    export = _on_store(commands, "export", "write a store's inputs and outputs as CSV or NPZ")
    export.add_argument("file", nargs="?", metavar="FILE", help="name.csv or name.npz (default: standard output)")
    export.add_argument("-o", "--output", metavar="FILE", help="the same as FILE")
    export.add_argument("--format", choices=("csv", "npz"), help="default: by the file's name, or csv")

    adopt = _on_store(commands, "adopt", "let edited or renamed models keep their stored runs")
    adopt.add_argument(
        "models", nargs="+", metavar="MODEL", help="a model whose edit left its finished outputs as they were"
    )
    adopt.add_argument("--from", dest="old_name", metavar="NAME", help="the name under which the runs were stored")
    adopt.epilog = (
        "A store notices when a model's code or data change, and runs it afresh. If the edit cannot have changed any "
        "output (a fix for a crash, say), start the run, stop it once it has warned of the change, adopt the model, "
        "and run again."
    )


def _on_store(commands: Commands, name: str, summary: str) -> ArgumentParser:
    parser = command(commands, name, summary, home="stores")
    parser.add_argument("store", metavar="STORE", help="the file given as --store or store=")
    return parser
