"""The files that a stored model has read, and whether they are still as they were."""

from __future__ import annotations

import json
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from ..introspection.opened_files import OWN, TOUCHED, OpenedFiles, digest_of, stamp_of
from .database import parsed

# In place of a digest: the runs are from before and after an edit. Before one: the model may read the file, as its
# code names it, but was not seen to open it.
_MIXED, _NAMED = "mixed", "named:"


@dataclass
class FileCheck:
    """Of a model's files: those that have `changed`, and those that may have, or that this process cannot find.

    `now` holds them all, under their present paths and with their present digests.
    """

    changed: list[str] = field(default_factory=list)
    suspect: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    now: dict[str, str] = field(default_factory=dict)

    def expected(self) -> dict[str, str]:
        """`now`, for a new revision. That has yet to be seen to open them, as it may hold on to what it read before."""
        return {
            path: digest if digest == OWN else _NAMED + digest.removeprefix(_NAMED) for path, digest in self.now.items()
        }

    def has_watched(self, named: Iterable[str]) -> bool:
        """Whether the model was seen to open files, among them all that exist of those which it names."""
        seen = {os.path.abspath(path) for path, digest in self.now.items() if not digest.startswith(_NAMED)}
        wanted = [*self.now, *filter(stamp_of, named)]
        return bool(seen) and all(os.path.abspath(path) in seen for path in wanted)


def check_files(connection: sqlite3.Connection, model: int, old_folder: str | None, folder: str) -> FileCheck:
    check = FileCheck()
    for old_path, digest in connection.execute("SELECT path, digest FROM files WHERE model = ?", (model,)).fetchall():
        path = _after_move(parsed(old_path), old_folder or folder, folder)
        named = _NAMED * digest.startswith(_NAMED)
        found = OWN if digest == OWN else digest_of(path)
        if found is None and digest == _MIXED:
            check.changed.append(path)
        elif found is None:
            check.missing.append(path)
            check.now[path] = digest
        else:
            check.now[path] = named + found
            if named + found != digest:
                (check.suspect if named else check.changed).append(path)
    return check


def _after_move(path: str, old_folder: str, folder: str) -> str:
    if old_folder == folder or not os.path.isabs(path):
        return path
    moved = os.path.normpath(os.path.join(folder, os.path.relpath(os.path.realpath(path), old_folder)))
    return moved if os.path.exists(moved) else path


@dataclass
class _History:
    """One file in the batches of this run."""

    last: str | None = None
    batches: int = 0
    changes: int = 0

    def add(self, version: str | None) -> None:
        self.changes += self.batches > 0 and (version is None or version != self.last)
        self.last, self.batches = version, self.batches + 1

    @property
    def always_changes(self) -> bool:
        """A program rewrites its output at every evaluation, while a user edits a file now and then."""
        return self.changes >= max(2, self.batches / 2)


class DataFiles:
    """Keeps one model's record of files up to date during a run. Its code mentions the `named` paths.

    Without `digests`, the model does not run, and the record stays as it is.
    """

    def __init__(
        self, connection: sqlite3.Connection, model: int, digests: dict[str, str] | None, named: Iterable[str]
    ) -> None:
        self._connection, self._model = connection, model
        self._digests: dict[str, str] = {}
        self._histories: defaultdict[str, _History] = defaultdict(_History)
        self._edited: set[str] = set()
        self._directory = os.getcwd()
        self._unseen: set[str] | None = None
        self._named = {path: stamp_of(path) for path in named}
        if digests is not None:
            connection.execute("DELETE FROM files WHERE model = ?", (model,))
        for path, digest in (digests or {}).items():
            self._record(path, digest)

    def note(self, opened: OpenedFiles) -> None:
        """Take in what a batch has read."""
        if self._unseen is None or not opened.unseen <= self._unseen:
            self._note_unseen(opened.unseen)
        for path, digest in opened.files.items():
            known = self._digests.get(path, _NAMED)
            if known == OWN:
                continue
            history = self._histories[path]
            history.add(digest_of(self._located(path)) if digest == TOUCHED else digest)
            if digest == OWN or history.always_changes:
                self._record(path, OWN)
            elif known.startswith(_NAMED):
                if digest != TOUCHED:
                    self._record(path, digest)
            elif history.last != known:
                self._record(path, _MIXED)
        if self._named:
            self._note_named()

    def _note_named(self) -> None:
        """Once the model has run, it shows which of the files that it names it leaves alone."""
        known = {self._located(path) for path in self._digests}
        for path, before in self._named.items():
            located = self._located(path)
            if located not in known and (now := stamp_of(located)):
                self._record(path, f"{_NAMED}{digest_of(located)}" if now == before else OWN)
        self._named = {}

    def newly_edited(self, *, ended: bool) -> list[str]:
        """The files that were changed under the run. Until it has ended, only those that have stayed so for a while."""
        edited = [
            path
            for path, history in self._histories.items()
            if self._digests.get(path) == _MIXED and (ended or history.batches > 2 * history.changes + 2)
        ]
        news = sorted(set(edited) - self._edited)
        self._edited.update(news)
        return news

    def _note_unseen(self, unseen: set[str]) -> None:
        (known,) = self._connection.execute("SELECT unseen FROM models WHERE id = ?", (self._model,)).fetchone()
        self._unseen = {*parsed(known or "[]"), *unseen}
        values = (json.dumps(sorted(self._unseen)), self._model)
        self._connection.execute("UPDATE models SET unseen = ? WHERE id = ?", values)

    def _located(self, path: str) -> str:
        return os.path.normpath(os.path.join(self._directory, path))

    def _record(self, path: str, digest: str) -> None:
        if self._digests.get(path) != digest:
            self._digests[path] = digest
            # As JSON, since a path need not be valid text.
            self._connection.execute("REPLACE INTO files VALUES (?,?,?)", (self._model, json.dumps(path), digest))
