"""The user's own code reaches workers that cannot import it, and behaves there as it does here."""

import importlib
import sys
from textwrap import dedent

import pytest

import uqflow as uq
from tests.toys import alone, warnings_allowed
from uqflow.introspection import pickling as shipping

pytestmark = warnings_allowed


@pytest.fixture
def write(one_worker, tmp_path, monkeypatch):
    """Writes modules into a folder that only this process has on its path, the worker having started before."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    tops = set()

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(dedent(text))
            tops.add(name.partition("/")[0].removesuffix(".py"))
        importlib.invalidate_caches()

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] in tops]:
            del sys.modules[name]
        shipping._SHIPPED.files.clear()

    yield write
    forget()
    one_worker.run(forget)


def value(function, client):
    return uq.MC(alone(function)).run(samples=4, seed=0, client=client).value


def in_notebook(cell):
    namespace = {"__name__": "__main__"}
    exec(compile(dedent(cell), "<cell>", "exec"), namespace)
    return namespace


HELPER = {"helper.py": "SCALE = 7\ndef solve(): return SCALE"}
LAZY = {"beam.py": "def model(x):\n import helper\n return helper.solve()"}
PROJECTS = {
    "function": HELPER | {"beam.py": "from helper import solve\ndef model(x): return solve()"},
    "module": HELPER | {"beam.py": "import helper\ndef model(x): return helper.solve()"},
    "lazy import": HELPER | LAZY,
    "lazy chain": LAZY | {"helper.py": "from deep import solve", "deep.py": "def solve(): return 7"},
    "import by name": HELPER
    | {"beam.py": "from importlib import import_module\ndef model(x): return import_module('helper').solve()"},
    "package": {
        "beam.py": "import fem.mesh\ndef model(x): return fem.mesh.size()",
        "fem/__init__.py": "",
        "fem/mesh.py": "def size():\n from .grid.fine import N\n return N",
        "fem/grid/__init__.py": "",
        "fem/grid/fine.py": "from .. import mesh\nN = 7",
    },
    "folder without __init__": {
        "beam.py": "import parts.mesh\ndef model(x): return parts.mesh.N",
        "parts/mesh.py": "N = 7",
    },
    "lazy folder without __init__": {
        "beam.py": "def model(x):\n from parts import mesh\n return mesh.N",
        "parts/mesh.py": "N = 7",
    },
    "circular imports": {
        "beam.py": "import helper\nN = 1\ndef model(x): return helper.solve()\nN += 6",
        "helper.py": "import beam\ndef solve(): return beam.N",
    },
    "cached and recursive": {
        "beam.py": """
            from functools import lru_cache
            @lru_cache(maxsize=None)
            def count(n): return 1 + count(n - 1) if n else 0
            def model(x): return count(7)
        """
    },
    "classes": {
        "beam.py": """
            import dataclasses, enum, functools
            class Kind(enum.Enum):
                FINE = 3
            @dataclasses.dataclass(frozen=True)
            class Solver:
                kind: Kind
                @functools.cache
                def mesh(self): return 2
                @functools.cached_property
                def matrix(self): return 2
                def solve(self, x): return self.kind.value + self.mesh() + self.matrix
            model = Solver(Kind.FINE).solve
        """
    },
    "a lock in the module": HELPER
    | {
        "beam.py": """
            import threading, helper
            LOCK = threading.Lock()
            def model(x):
                with LOCK: return helper.solve()
        """
    },
    "a lock in a lazy module": LAZY | {"helper.py": "import threading\nL = threading.Lock()\ndef solve(): return 7"},
    "annotations": LAZY | {"helper.py": "def solve(n: 7 = 0): return solve.__annotations__['n']"},
    "broken imports that never run": {
        "beam.py": "def model(x):\n if x[0] > 1: import draft, not_installed, helper\n return 7",
        "draft.py": "def unfinished(:",
        "helper.py": "from ... import nothing",
    },
    "a global set by the model": {
        "beam.py": "import helper\ndef model(x):\n helper.SCALE = 7\n return helper.solve()",
        "helper.py": "SCALE = 1\ndef solve(): return SCALE",
    },
    "a global set by the module": {
        "beam.py": "import helper\ndef model(x):\n helper.solve()\n return helper.ANSWER",
        "helper.py": "ANSWER = 1\ndef solve():\n global ANSWER\n ANSWER = 7",
    },
}


@pytest.mark.parametrize("files", PROJECTS.values(), ids=PROJECTS)
def test_neighbouring_files_reach_the_workers(files, write, one_worker):
    write(files)
    model = importlib.import_module("beam").model
    assert value(model, one_worker) == 7
    assert value(model, None) == 7
    assert value(model, one_worker) == 7, "now that this process has run the lazy imports"


@pytest.mark.parametrize("project", ["function", "module", "lazy import", "a lock in the module"])
def test_settings_changed_after_the_import_reach_the_workers(project, write, one_worker):
    write(PROJECTS[project])
    model, helper = importlib.import_module("beam").model, importlib.import_module("helper")
    for helper.SCALE in (2, 3, 2):
        assert value(model, one_worker) == helper.SCALE


def test_a_lazy_file_may_be_edited_and_restored_between_runs(write, one_worker):
    write(LAZY)
    model = importlib.import_module("beam").model
    for answer in (1, 2, 1):
        write({"helper.py": f"def solve(): return {answer}"})
        assert value(model, one_worker) == answer


@pytest.mark.parametrize("cluster", ["one_worker", "threads"])
@pytest.mark.parametrize("project", ["module", "lazy import"])
def test_an_edit_counts_once_the_module_is_reloaded(project, cluster, write, request):
    client = request.getfixturevalue(cluster)
    write(PROJECTS[project])
    model, helper = importlib.import_module("beam").model, importlib.import_module("helper")
    assert value(model, client) == 7
    write({"helper.py": "def solve(): return 8"})
    assert value(model, client) == value(model, None) == 7
    importlib.reload(helper)
    assert value(model, client) == value(model, None) == 8


def test_a_workers_own_file_of_the_same_name_is_not_used(write, one_worker):
    def plant():
        sys.modules["helper"] = type(sys)("helper")
        sys.modules["helper"].solve = lambda: -1

    one_worker.run(plant)
    write(HELPER | LAZY)
    assert value(importlib.import_module("beam").model, one_worker) == 7


def test_a_notebooks_functions_may_be_redefined(write, one_worker):
    write(HELPER)
    cells = in_notebook("""
        import functools
        extra = 1
        @functools.cache
        def mesh(): return 10
        def model(x):
            from helper import solve
            return solve() + mesh() + extra
    """)
    assert value(cells["model"], one_worker) == 18
    cells["extra"] = 2
    assert value(cells["model"], one_worker) == 19


def test_a_traceback_shows_the_users_file(write, one_worker):
    write(LAZY | {"helper.py": "def solve(): return 1 / 0"})
    with pytest.raises(uq.ModelError, match=r"(?s)helper\.py.*return 1 / 0"):
        value(importlib.import_module("beam").model, one_worker)
