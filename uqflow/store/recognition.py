"""Deciding which stored runs serve a model, and saying why others do not.

A model is known by its fingerprint and its files, under whatever name. Where those leave a doubt, one stored run is
repeated.
"""

from __future__ import annotations

import shlex
import sqlite3
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .._util.checks import listing
from .._util.formatting import duration
from ..introspection.changes import differences, in_words, may_be_an_upgrade, may_be_harmless, renaming
from ..introspection.description import VERSIONS, Description
from ..problem import Model
from ..problem.misfit import Misfit
from ..problem.model import NoFunction
from ..problem.outputs import OutputLayout
from .data_files import DataFiles, FileCheck, check_files
from .models import Revision, add_revision, as_columns, bring_up_to_date, read_layout, revisions, write_layout
from .repeating import Repeat, run_to_repeat

# Repeating a run is cheap if it takes no more than this, or is no more than this share of the stored work.
_QUICK_SECONDS, _SMALL_SHARE = 1.0, 0.02
_MOST_CANDIDATES = 3


@dataclass(frozen=True)
class StoredModel:
    """A model of this run. Its runs are kept under `key`, and its fingerprint in `row`."""

    key: int
    row: int
    at_start: Description
    files: DataFiles


@dataclass
class _Candidate:
    """A revision that may be the model. `changes` rule it out, and `suspicions` do unless a repeated run agrees."""

    revision: Revision
    files: FileCheck
    changes: list[str] = field(default_factory=list)
    suspicions: list[str] = field(default_factory=list)
    exact: bool = True
    """Whether the fingerprint is the stored one, so that the model needs no row of its own."""
    subject: str = "code"
    layout: OutputLayout | None = None
    upgraded: bool = False


@dataclass
class Recognizer:
    connection: sqlite3.Connection
    path: Path | None
    inputs: Sequence[int]
    repeat: Repeat
    by_hand: Collection[Model]
    as_jobs: Collection[Model]
    notify: Callable[[str], None]

    def recognize(self, models: Sequence[Model], taken: Collection[int], *, only_reads: bool) -> list[StoredModel]:
        """`taken` are the keys of the run's other models. No two models share one."""
        self._revisions, self._taken = revisions(self.connection), set(taken)
        self._rejected: dict[Model, list[_Candidate]] = {model: [] for model in models}
        described = [Description.of(model) for model in reversed(models)]
        found: dict[Model, StoredModel] = {}
        for same_name in (True, False):
            for now in described:
                if now.model not in found and (match := self._match(now, same_name=same_name)):
                    found[now.model] = self._accept(now, match)
        for now in described:
            if only_reads and now.model not in found and (namesake := self._namesake(now)):
                self._taken.add(namesake.key)
                found[now.model] = StoredModel(
                    namesake.key, namesake.row, now, DataFiles(self.connection, namesake.key, None, ())
                )
        new = [now for now in reversed(described) if now.model not in found]
        orphans = self._orphans(new)
        found |= {now.model: self._enter_anew(now, orphans) for now in new}
        return [found[model] for model in models]

    def _namesake(self, now: Description) -> Revision | None:
        """A model without a function may read the latest runs of its name, unless it has ever been run by hand."""
        named = [one for one in self._revisions if one.name == now.model.name and one.key not in self._taken]
        if not isinstance(now.model.function, NoFunction) or any(self._compare(now, one).exact for one in named):
            return None
        usable = (one for one in named if one.runs and now.version in (None, one.version))
        return next((one for one in usable if one.fingerprint.get("f") != now.fingerprint.get("f")), None)

    def _match(self, now: Description, *, same_name: bool) -> _Candidate | None:
        tried: set[int] = set()
        for candidate in self._candidates(now, same_name=same_name):
            if not candidate.changes and candidate.revision.key not in tried and len(tried) < _MOST_CANDIDATES:
                tried.add(candidate.revision.key)
                if self._stands(now, candidate):
                    return candidate
            self._rejected[now.model].append(candidate)
        return None

    def _candidates(self, now: Description, *, same_name: bool) -> Iterator[_Candidate]:
        """Those with runs, exact ones first. All models without a function look alike, so only their names count."""
        if not same_name and isinstance(now.model.function, NoFunction):
            return
        candidates = [
            self._compare(now, revision)
            for revision in self._revisions
            if revision.runs and revision.key not in self._taken and (revision.name == now.model.name) == same_name
        ]
        yield from sorted(candidates, key=lambda candidate: not candidate.exact)

    def _compare(self, now: Description, revision: Revision) -> _Candidate:
        candidate, by_state = _Candidate(revision, FileCheck()), VERSIONS not in revision.fingerprint
        paths = differences(revision.fingerprint, revision.scratch, now.fingerprint)
        candidate.exact = not paths
        if by_state:
            now = now.by_state
            paths = differences(revision.fingerprint, revision.scratch, now.fingerprint)
        if paths and (old_names := renaming(revision.fingerprint, now.fingerprint)):
            as_before = Description.of(now.model, old_names, by_state=by_state).fingerprint
            paths = paths if differences(revision.fingerprint, revision.scratch, as_before) else []
        if revision.version != now.version:
            candidate.subject, candidate.changes = "version", [f"from {revision.version} to {now.version}"]
        elif paths:
            harmless = may_be_harmless(paths, revision.fingerprint, now)
            candidate.upgraded = not harmless and may_be_an_upgrade(paths, revision.fingerprint, now)
            harmless |= candidate.upgraded
            (candidate.suspicions if harmless else candidate.changes).extend(in_words(paths) or ["its function"])
        if candidate.changes:
            return candidate
        candidate.files = check_files(self.connection, revision.key, revision.folder, now.folder)
        if candidate.files.changed or (candidate.files.suspect and not paths):
            candidate.subject = "data"
        candidate.changes += candidate.files.changed
        candidate.suspicions += candidate.files.suspect
        if revision.name != now.model.name and now.reach.opaque:
            candidate.suspicions.append("its name, and it holds objects that do not show their state")
        try:
            candidate.layout = self._layout_now(now.model, revision)
        except Misfit:
            candidate.subject = candidate.subject if candidate.changes else "declaration"
            candidate.changes.append("outputs=")
        return candidate

    def _layout_now(self, model: Model, revision: Revision) -> OutputLayout | None:
        """That of the stored outputs, under the names that the model declares now. Raises `Misfit` if there is none."""
        layout, names = read_layout(self.connection, revision.key), model.outputs
        if revision.outputs == (names and list(names)):
            return layout
        if model in self.by_hand and names:
            if layout is None and revision.outputs:
                layout = OutputLayout.plain(len(revision.outputs), revision.outputs)
            return layout and as_columns(layout, names)
        if layout and layout.labelled and set(names or ()) != set(layout.names):
            raise Misfit("outputs= picks from what the function returns, and may now pick others")
        return layout and layout.declared_as(names)

    def _stands(self, now: Description, candidate: _Candidate) -> bool:
        """Repeat a run where there is a doubt, or where something may have changed unseen and a run is cheap."""
        revision, model = candidate.revision, now.model
        unseen = _unseen(now, candidate)
        if not candidate.suspicions and not unseen:
            return True
        run = None if model in self.by_hand else run_to_repeat(self.connection, revision.key, self.inputs)
        if run is None:
            return not candidate.suspicions
        seconds = revision.seconds / revision.runs
        allowed = max(_QUICK_SECONDS, _SMALL_SHARE * sum(one.seconds for one in self._revisions if one.row == one.key))
        is_job = model in self.as_jobs
        if (seconds > allowed or is_job) and not candidate.suspicions and revision.name == model.name:
            return self._unchecked(
                now, candidate, f"repeating one would take {'a job' if is_job else duration(seconds)}"
            )
        first = self.repeat(model, run, candidate.layout)
        if first is None:
            return self._unchecked(now, candidate, "the model failed when one was repeated")
        if run.alike(first, run.y):
            if candidate.upgraded:
                self.notify(
                    f"model '{model.name}' holds {listing(candidate.suspicions)}, which another version of a library "
                    f"may just keep otherwise. A repeated run gave the stored outputs, so its {revision.runs:,} runs "
                    "are used. If you have changed that yourself, give the model a new version="
                )
            if candidate.files.suspect:
                self.notify(
                    f"{listing(candidate.files.suspect)} has changed and model '{model.name}' names it, but a repeated "
                    f"run gave the stored outputs, so its {revision.runs:,} runs are used. If the change matters at "
                    "other points, give the model a new version="
                )
            return True
        if not candidate.suspicions:
            second = self.repeat(model, run, candidate.layout)
            if second is None or (first.shape == run.y.shape and not run.alike(first, second)):
                return self._unchecked(now, candidate, "it gives other outputs each time that one is repeated")
            candidate.subject = "behaviour"
            candidate.changes.append(f"a repeated run gave other outputs, perhaps through {', '.join(unseen)}")
        return False

    def _unchecked(self, now: Description, candidate: _Candidate, why: str) -> bool:
        """Runs that could not be checked serve, with a notice, unless there is a particular reason for doubt."""
        if candidate.suspicions or candidate.revision.name != now.model.name:
            return False
        self.notify(
            f"the {candidate.revision.runs:,} stored runs of model '{now.model.name}' are used, but were not checked "
            f"against data that it may get through {', '.join(_unseen(now, candidate))}: {why}. If such data have "
            "changed, give the model a new version="
        )
        return True

    def _accept(self, now: Description, match: _Candidate) -> StoredModel:
        revision = match.revision
        write_layout(self.connection, revision.key, match.layout)
        row = revision.row if match.exact else add_revision(self.connection, now, revision.key)
        return self._entered(now, row, revision.key, match.files.now)

    def _enter_anew(self, now: Description, orphans: dict[str, int]) -> StoredModel:
        """A model without runs. It may have a row all the same, from a run that failed or that waits for the user."""
        earlier = [one for one in self._rejected[now.model] if one.revision.key not in self._taken]
        namesakes = [one for one in earlier if one.revision.name == now.model.name]
        previous = max(namesakes, key=lambda one: (not one.changes or one.exact, one.revision.row), default=None)
        if previous:
            self.notify(self._change_notice(now, previous))
        elif orphans and self.path:
            self.notify(self._orphan_notice(now, orphans))
        files = previous.files.expected() if previous and previous.exact else {}
        for revision in self._revisions:
            if not revision.runs and revision.key not in self._taken and revision.name == now.model.name:
                candidate = self._compare(now, revision)
                if candidate.exact and not candidate.changes:
                    return self._entered(now, revision.row, revision.key, candidate.files.now)
        row = add_revision(self.connection, now)
        return self._entered(now, row, row, files)

    def _entered(self, now: Description, row: int, key: int, files: dict[str, str]) -> StoredModel:
        self._taken.add(key)
        bring_up_to_date(self.connection, row, key, now)
        return StoredModel(key, row, now, DataFiles(self.connection, key, files, now.named_files()))

    def _orphans(self, new: Sequence[Description]) -> dict[str, int]:
        """The runs of each stored model that is neither in this run nor the namesake of a new one."""
        names = {now.model.name for now in new}
        names |= {revision.name for revision in self._revisions if revision.key in self._taken}
        return {one.name: one.runs for one in reversed(self._revisions) if one.runs and one.name not in names}

    def _change_notice(self, now: Description, previous: _Candidate) -> str:
        what = previous.changes or previous.suspicions or ["one of several revisions"]
        return (
            f"the {previous.subject} of model '{now.model.name}' has changed ({', '.join(what[:4])}"
            f"{', ...' * (len(what) > 4)}), so its {previous.revision.runs:,} stored runs are kept but not used. Undo "
            "the change to use them again"
        ) + (f" or, if its outputs are as before, stop now and run `{self._adopt(now)}`" if self.path else "")

    def _orphan_notice(self, now: Description, orphans: dict[str, int]) -> str:
        unused = ", ".join(f"{runs:,} runs of '{name}'" for name, runs in list(orphans.items())[-4:])
        old = shlex.quote(next(iter(orphans))) if len(orphans) == 1 else "OLD_NAME"
        return (
            f"model '{now.model.name}' is new to the store, whose {unused} are kept but not used. If it is the same "
            f"model under a new name, stop now and run `{self._adopt(now)} --from {old}`"
        )

    def _adopt(self, now: Description) -> str:
        return shlex.join(["uqflow", "adopt", str(self.path), now.model.name])


def _unseen(now: Description, candidate: _Candidate) -> list[str]:
    """The ways in which the model's data may have changed without the store's seeing it."""
    files, revision = candidate.files, candidate.revision
    unseen = {*now.unseen, *(revision.unseen or ())}
    if files.missing:
        unseen.add(f"files that are not here ({listing(files.missing)})")
    elif now.reach.effects.reads_files and not files.has_watched(now.named_files()):
        unseen.add("files that it was not seen to open")
    return sorted(unseen)
