"""A user's own module, as a new process would meet it."""

import importlib.util
import sys
import warnings
from contextlib import contextmanager

from uqflow.store.writer import StoreNotice

IMPORTS = "import ctypes, functools, os, shutil, sqlite3, subprocess\nfrom pathlib import Path\nimport numpy as np\n"


def imported(folder, text):
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / "users_solver.py").write_text(IMPORTS + text + "\n")
    spec = importlib.util.spec_from_file_location("users_solver", path)
    module = sys.modules["users_solver"] = importlib.util.module_from_spec(spec)
    exec(compile(path.read_text(), path, "exec"), vars(module))
    return module


@contextmanager
def no_notice():
    with warnings.catch_warnings():
        warnings.simplefilter("error", StoreNotice)
        yield
