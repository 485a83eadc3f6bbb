"""The files that a program needs: those that travel with the model, and those that its arguments name."""

from __future__ import annotations

import glob
import os
import re
import shlex
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

PathName = str | os.PathLike[str]
Sources = PathName | Iterable[PathName] | Mapping[str, PathName]

_SCRIPTS = {".awk", ".bash", ".jar", ".jl", ".js", ".lua", ".m", ".pl", ".py", ".r", ".rb", ".sh", ".tcl"}
_SHELL_WORD = re.compile(r"""(?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^\s|&;<>()'"\\])+""")
_CHANGING = re.compile(r"\.uqdb|^__pycache__$")
_OPTION = re.compile(r"[-\w]+=")


@dataclass(frozen=True)
class File:
    data: bytes = field(repr=False)
    executable: bool = False

    @classmethod
    def read(cls, path: Path) -> File:
        return cls(path.read_bytes(), os.access(path, os.X_OK))

    def write(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.data)
        if self.executable:
            path.chmod(0o755)


def inner_name(option: str, name: PathName) -> str:
    """A normalized path that stays inside the evaluation's directory."""
    normal = os.path.normpath(name)
    if not _is_inner(normal):
        raise ValueError(
            f"{option} names {os.fspath(name)!r}, which is not inside the evaluation's own directory; "
            "give a relative name, so that evaluations never share a file"
        )
    return normal


def read_sources(option: str, sources: Sources, written: Collection[str] = ()) -> dict[str, File]:
    """Contents by name in the evaluation's directory. A directory brings all the files under it.

    A wildcard passes over the files that are `written` anew at each evaluation.
    """
    if isinstance(sources, str | os.PathLike):
        sources = [sources]
    pairs: list[tuple[str, PathName]] = []
    for name, source in sources.items() if isinstance(sources, Mapping) else ((None, one) for one in sources):
        if (matches := _matches(option, source)) is None:
            pairs.append((_base_name(source) if name is None else inner_name(option, name), source))
        else:
            inside = [(inner_name(option, os.path.join(name or "", _base_name(path))), path) for path in matches]
            pairs += [pair for pair in inside if pair[0] not in written and pair not in pairs]
    files: dict[str, File] = {}
    for name, source in pairs:
        try:
            for path in _files_under(Path(source).expanduser()):
                target = os.path.normpath(name / path.relative_to(Path(source).expanduser()))
                if target in files and files[target] != File.read(path):
                    raise ValueError(f"{option} has two files named {target}; give a dict from distinct names to paths")
                files[target] = File.read(path)
        except OSError as error:
            raise ValueError(
                f"{option} names {os.fspath(source)[:200]!r}, which cannot be read ({error.strerror}); "
                f"give the path of a file, absolute or relative to {os.getcwd()}"
            ) from None
    return files


def _base_name(path: PathName) -> str:
    return os.path.basename(os.path.abspath(path))


def _matches(option: str, source: PathName) -> list[str] | None:
    """The paths that fit a pattern such as data/*.csv, or `None` for a plain path.

    Stores and Python's caches change with every run, and would make the model seem to.
    """
    pattern = os.path.expanduser(source)
    if os.path.lexists(pattern) or not re.search(r"[*?[]", pattern):
        return None
    if matches := sorted(path for path in glob.glob(pattern, recursive=True) if not _CHANGING.search(_base_name(path))):
        return matches
    raise ValueError(
        f"{option} names {pattern[:200]!r}, which no file fits; check the pattern, which starts from {os.getcwd()}"
    )


def _files_under(source: Path) -> list[Path]:
    if not source.is_dir():
        return [source]
    return sorted(Path(folder, name) for folder, _, names in os.walk(source, followlinks=True) for name in names)


def _is_inner(normal: str) -> bool:
    return not os.path.isabs(normal) and normal.split(os.sep)[0] not in (os.curdir, os.pardir)


class Locator:
    """Rewrites a command, given in the current directory, to work from an evaluation's directory.

    Programs and scripts stay where they are, beside whatever they import. Other files are copied, since an argument
    may well name an output left by a trial run, which evaluations must neither share nor overwrite.
    """

    def __init__(self, taken: Collection[str], expand: Callable[[str], str]) -> None:
        self.taken, self.expand = taken, expand
        self.copies: dict[str, File] = {}
        self.in_place: dict[str, str] = {}
        """The path of each file that is used where it is, by the word that names it in the new command."""

    def executable(self, word: str) -> str:
        word = os.path.expanduser(self.expand(word))
        if os.path.normpath(word) in self.taken:
            return os.path.join(os.curdir, os.path.normpath(word))
        found = shutil.which(word) or shutil.which(os.path.abspath(word))
        if found is None and os.path.isfile(word):
            raise ValueError(f"{word!r} is not executable; run chmod +x on it, or put its interpreter before it")
        if found is None:
            raise ValueError(
                f"the program {word!r} was not found on the PATH or from {os.getcwd()}; install it or give its path. "
                "If only the workers have it, put 'env' before it"
            )
        # A name on the PATH is looked up again by each worker, whose installation may be elsewhere.
        if os.sep in word or not os.path.isabs(shutil.which(word) or ""):
            word = os.path.abspath(found)
        self.in_place[word] = os.path.abspath(found)
        return word

    def argument(self, word: str) -> str:
        option = match[0] if (match := _OPTION.match(word)) else ""
        path = self.expand(word[len(option) :])
        normal = os.path.normpath(path)
        if normal in self.taken or normal.startswith(("/dev/", "/proc/")) or not os.path.isfile(path):
            return word
        if _is_inner(normal) and not _is_program(Path(path)):
            self.copies[normal] = File.read(Path(path))
            return word
        path = os.path.abspath(path)
        self.in_place[path] = path
        return option + path

    def shell_line(self, line: str) -> str:
        def relocated(match: re.Match[str]) -> str:
            word = "".join(shlex.split(match[0]))
            starts_command = line[: match.start()].rstrip(" \t")[-1:] in "|&;(\n"
            if starts_command and os.sep not in word and (found := shutil.which(word)):
                self.in_place[word] = os.path.abspath(found)
                return match[0]
            located = self.argument(word)
            if located == word:
                return match[0]
            option = prefix[0] if (prefix := _OPTION.match(located)) else ""
            return option + shlex.quote(located[len(option) :])

        return _SHELL_WORD.sub(relocated, line)


def _is_program(path: Path) -> bool:
    if path.suffix.lower() in _SCRIPTS or not os.access(path, os.R_OK):
        return True
    # The executable bit would not tell: some file systems set it on everything.
    with path.open("rb") as file:
        return file.read(4).startswith((b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe"))
