"""Telling a change to a model from what is none: its own counters and caches, a new name, or another folder."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping

from .description import RELATIVE, VERSIONS, Description
from .fingerprint import BLANKS, DECLARED, ITEMS, NUMBERS, SETTING, Fingerprint

_NAMED_ENTRY = re.compile(r"\.'[^\W\d]\w*'")
# A step of a path: an attribute or a key, a global, a variable of a closure, or a position.
_STEP = re.compile(r"\.'(?P<key>[^']*)'|[:.](?P<name>[^\W\d]\w*)(\(\))?|\.-?\d+|\[\d+\]")
_DEEP = re.compile(r"[0-9a-f]{24}")
_MOST_PUT_IN_WORDS = 100
_OUR_STEPS = {"state", "class", "self", "kind", "attributes", "bases"}
_OPTIONS = {"stochastic": "stochastic=", "dimension": "dimension=", "keywords": "the names of its inputs"}


def scratch_of(before: Fingerprint, after: Fingerprint) -> dict[str, str]:
    """The paths that changed, appeared or went while the function ran, with their new digests."""
    # Code and programs do not change themselves; if they differ, the user has edited them during the study.
    changed = [
        path
        for path in before | after
        if before.get(path) != after.get(path) and path != VERSIONS and not before.get(path, "").startswith(DECLARED)
    ]
    # A record of calls counts once, however long it has grown.
    lists = tuple(f"{path}[" for path in changed if before.get(path, "").startswith(ITEMS))
    return {path: after.get(path, "") for path in changed if not path.startswith((RELATIVE, *lists))}


def differences(stored: Fingerprint, scratch: Mapping[str, str], now: Fingerprint) -> list[str]:
    """The paths at which `now` differs from `stored`, other than by what the function was seen to change itself."""
    lists = tuple(f"{path}[" for path in scratch if stored.get(path, "").startswith(ITEMS))
    filled = tuple(path + step for path in scratch if not path.startswith(SETTING) for step in "[.:")

    def agrees(path: str) -> bool:
        before, after = stored.get(path), now.get(path)
        if before == after or path == VERSIONS or path.startswith((RELATIVE, *lists)):
            return True
        if path == "keywords" and before and after:  # a number means the same, whether it comes as int or as float
            return before.replace(", True)", ", False)") == after.replace(", True)", ", False)")
        if RELATIVE + path in stored and stored[RELATIVE + path] == now.get(RELATIVE + path):
            return True
        if path in scratch:
            # These may hold parameters too, so they must be as the first study found them or the last left them.
            return (
                not (path.startswith(SETTING) or (before or "").startswith(NUMBERS)) or (after or "") == scratch[path]
            )
        if before is not None:
            return False
        # Something new inside a cache is no change. A new entry with a name may be a parameter.
        holder = max((start for start in filled if path.startswith(start)), key=len, default=None)
        return holder is not None and not _NAMED_ENTRY.match(path, len(holder) - 1)

    return [path for path in stored | now if not agrees(path)]


def renaming(stored: Fingerprint, now: Fingerprint) -> dict[str, str]:
    """The new name with the old, if the paths of two fingerprints differ by just one."""
    before, after = ({word for path in paths for word in re.findall(r"\w+", path)} for paths in (stored, now))
    old, new = before - after, after - before
    return {new.pop(): old.pop()} if len(old) == len(new) == 1 else {}


def may_be_harmless(paths: list[str], stored: Fingerprint, now: Description) -> bool:
    """Whether the differences are all of the kinds that a trial call makes, or a move of the folder.

    That is a likeness and no proof: a parameter that is left at None looks like a mesh that is yet to be built.
    """
    effects, digests = now.reach.effects, now.fingerprint
    borrowed = tuple(f"{path}:" for path in now.reach.borrowed)
    one_sided = stored.keys() ^ digests.keys()
    holders = {start for path in one_sided for start, _ in list(_steps(path))[-2:-1]}

    def is_blank(fingerprint: Fingerprint, path: str) -> bool:
        return path not in fingerprint or fingerprint[path] in BLANKS

    def is_state(path: str) -> bool:
        if path in holders and not digests.get(path, "").startswith(DECLARED):
            return True  # what it has gained or lost is judged by itself
        if RELATIVE + path in digests and RELATIVE + path not in stored and path in stored:
            return True  # format 1 kept no relative paths
        for start, name in _steps(path):
            built = is_blank(stored, start) != is_blank(digests, start)
            private = name is not None and name.startswith("_") and start.startswith(borrowed)
            if built and (name in effects.assigns or private):
                return True
            if name in effects.assigns and path.startswith(f"{start}:state"):
                return True  # an object that the code makes, after another trial
            if name in effects.fills and (start == path or path in one_sided or path[len(start)] == "["):
                return True
        return False

    # What lies deep inside an object has a path of its own, which does not show whose it is.
    shallow = [path for path in paths if not (_DEEP.match(path) and path in one_sided)]
    return bool(shallow) and all(map(is_state, shallow))


def may_be_an_upgrade(paths: list[str], stored: Fingerprint, now: Description) -> bool:
    """Whether libraries have changed, and the differences all lie inside their objects and alter no number there."""
    digests, inside = now.fingerprint, tuple(f"{path}:" for path in now.reach.borrowed)
    if VERSIONS in stored:
        before, after = (json.loads(own[VERSIONS]) for own in (stored, digests))
        upgraded = any(before[name] != after[name] for name in before.keys() & after.keys())
    else:  # only the form of their state can show it, or their docstrings
        upgraded = any((path in stored) != (path in digests) or path.endswith("'__doc__'") for path in paths)
    renumbered = any(all(own.get(path, "").startswith(NUMBERS) for own in (stored, digests)) for path in paths)
    return upgraded and not renumbered and all(path.startswith(inside) or _DEEP.match(path) for path in paths)


def _steps(path: str) -> Iterator[tuple[str, str | None]]:
    """Each start of the path, with the name that it ends in."""
    yield re.split(r"[:.\[]", path)[0], None
    for step in _STEP.finditer(path):
        yield path[: step.end()], step["key"] or step["name"]


def in_words(paths: list[str]) -> list[str]:
    """What the user calls the things at these paths."""
    words, paths = [], [path for path in paths if not _DEEP.match(path)][:_MOST_PUT_IN_WORDS]
    for path in paths:
        # Of a container, the entries that have changed are named. Of an object that was replaced, only the object.
        if any(other.startswith((f"{path}.", f"{path}[")) or path.startswith(f"{other}:state") for other in paths):
            continue
        start, *_ = steps = list(_steps(path))
        names = [name for _, name in steps if name and name not in _OUR_STEPS]
        if path in _OPTIONS:
            words.append(_OPTIONS[path])
        elif names:
            words.append("its default arguments" if names[-1] == "defaults" else names[-1])
        else:
            words.append(
                start[0] if start[0] != "f" else "its function" if path == "f" else "its function or arguments"
            )
    return list(dict.fromkeys(words))
