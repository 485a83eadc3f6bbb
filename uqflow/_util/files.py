"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path

_SQLITE = b"SQLite format 3\0"


def writable(path: str | os.PathLike[str]) -> Path:
    """The file's real path, or an OSError that says why `write_whole` would fail."""
    given = Path(path).expanduser()
    if given.is_dir():
        raise IsADirectoryError(f"{path} is a directory; give the path of a file")
    if given.exists() and not given.is_file():  # a pipe or a device
        return given
    target = given.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the directory of {path} does not exist; make it, or check the path")
    try:
        _beside(target).unlink()
        with target.open("r+b") as file:
            start = file.read(len(_SQLITE))
    except OSError as error:
        if isinstance(error, FileNotFoundError) and error.filename == str(target):
            return target
        raise type(error)(f"{path} cannot be written ({error.strerror}); choose another path") from None
    if start == _SQLITE:
        raise FileExistsError(f"{path} is a store or another database, and would be lost; choose another path")
    return target


def write_whole(path: str | os.PathLike[str], text: str) -> None:
    """Replace the file in one step, so that a full disk or a kill leaves the old one as it was."""
    target = writable(path)
    if target.exists() and not target.is_file():
        target.write_text(text, encoding="utf-8")
        return
    draft = _beside(target)
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise type(error)(f"{path} could not be written ({error.strerror}); choose another path") from None
    finally:
        draft.unlink(missing_ok=True)


def _beside(target: Path) -> Path:
    draft = target.with_name(f".uqflow-{secrets.token_hex(6)}.tmp")
    draft.touch(exist_ok=False)
    return draft
