"""`uqflow report`, and how other commands show their outcome: as text, `--json`, `--save` and `--report`."""

from __future__ import annotations

import os
import shlex
import sys
import warnings
from argparse import Namespace
from pathlib import Path

from ..._util.files import writable, write_whole
from ..._util.json import as_json, plain
from ..._util.text import printable
from ...errors import UQWarning, for_command_line
from ...reporting.document import as_text
from ...reporting.page import page
from ...reporting.reportable import Reportable, check_suffix
from ...reporting.saving import from_json, load, looks_like_json
from ...results.answers import Answer
from ...results.design_text import difference_table
from ...results.result import Result
from ...store.reading import read_outcomes, read_status
from ...study.store_status import describe_status
from .questions import asked


def report(options: Namespace) -> None:
    source = Path(options.store).expanduser()
    target = options.file or options.output or (source.with_suffix(".html") if source.name else "-")
    if target != "-":
        _check(target, [source])
    if not holds_json(source):
        text = _store_page(options.store, options.run)
    elif options.run is None:
        text = page([(load(source), "")])
    else:
        raise ValueError(f"{source} is one saved result, not a store with numbered runs; leave out --run")
    if target == "-":
        sys.stdout.buffer.write(text.encode())
    else:
        write_whole(target, text)
        print(f"Wrote {printable(str(target))}.")


def check_report(options: Namespace) -> None:
    """Refuse a `--save` or `--report` that cannot be written, or that would replace a file which the command names."""
    for flag, example in (("save", "result.json"), ("report", "report.html")):
        target = getattr(options, flag)
        if target == "-":
            raise ValueError(f"standard output is taken by the result; give --{flag} a file, such as {example}")
        if target is not None:
            given = [value for name, value in vars(options).items() if name not in (flag, "command", "home")]
            texts = [text for text in given if isinstance(text, str)]
            _check(target, [Path(name) for text in texts for name in (text, text.rpartition(":")[0]) if name])


def show(outcome: Reportable, options: Namespace) -> None:
    """A question that cannot be answered, or a file that cannot be written, does not lose the outcome."""
    difference = None
    try:
        if isinstance(outcome, Result):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UQWarning)
                outcome, difference = asked(outcome, options)
            texts = dict.fromkeys(str(one.message) for one in caught if issubclass(one.category, UQWarning))
            for text in (text for text in texts if text not in outcome.warnings):
                print(f"uqflow: warning: {printable(for_command_line(text))}", file=sys.stderr)
    finally:
        try:
            print(_printed(outcome, difference, as_data=options.json), flush=True)
        finally:
            write_report(outcome, options, command_line(options))


def _printed(outcome: Reportable, difference: Answer | None, *, as_data: bool) -> str:
    if as_data:
        further = (
            {"difference": difference.to_dict() | {"interval": plain(difference.interval())}} if difference else {}
        )
        return as_json(outcome.to_dict() | further).rstrip()
    further_lines = (
        [as_text(difference_table(outcome, difference))] if difference and isinstance(outcome, Result) else []
    )
    return "\n\n".join([str(outcome._for_command_line()), *further_lines])


def command_line(options: Namespace) -> str:
    """Empty if another program called `main`."""
    return printable(shlex.join(["uqflow", *sys.argv[1:]])) if sys.argv[1:2] == [options.command] else ""


def write_report(outcome: Reportable, options: Namespace, command: str) -> None:
    check_report(options)
    if options.save is not None:
        outcome.save(options.save)
        print(f"Wrote {printable(options.save)}.", file=sys.stderr)
    if options.report is not None:
        write_whole(options.report, page([(outcome._for_command_line(), command)]))
        print(f"Wrote {printable(options.report)}.", file=sys.stderr)


def _check(target: str | Path, others: list[Path]) -> None:
    target = Path(target).expanduser()
    for other in map(os.path.expanduser, others):
        both_exist = os.path.exists(other) and target.exists()
        if target.samefile(other) if both_exist else os.path.realpath(other) == os.path.realpath(target):
            raise ValueError(f"writing it would replace {other}, which this command uses; choose another file")
    check_suffix(target)
    writable(target)


def holds_json(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix.lower() == ".json" or looks_like_json(file.read(64))


def _store_page(store: str, number: int | None) -> str:
    """The run of this number, or else the latest outcome of each kind."""
    # In this order, every outcome's run is in the status even while the store is being written.
    kept, status = read_outcomes(store, number), read_status(store)
    runs = {run.number: run for run in status.runs}
    if number is not None and number not in runs:
        raise ValueError(f"the store has no run {number}; it has {len(runs)}, which `uqflow status` numbers")
    outcomes = [(from_json(text, f"run {run} of {store}"), runs[run].command) for run, text in kept.items()]
    last = runs[number] if number else next((run for run in reversed(status.runs) if not run.verifies), None)
    notices = [] if outcomes else ["This store holds no finished result yet." if number is None else "No result."]
    if last and last.number not in kept:
        state = "still running" if last.state == "running" else "unfinished" if last.state == "finished" else last.state
        notices.append(f"Run {last.number} ({last.title}) has no result: its state is “{state}”.")
        if last.progress["estimate"]:
            notices.append(f"Its provisional estimate is {last.progress['estimate']}.")
        if last.state != "running":
            notices.append(f"To continue it, repeat {f'`{last.command}`' if last.command else 'the same call'}.")
        notices += ["What follows is from earlier runs."] * bool(outcomes)
    return page(outcomes, notices=notices, store=describe_status(status))
