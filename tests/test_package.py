import re
import subprocess
import sys
import tomllib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pytest

import uqflow as uq

ROOT = Path(__file__).parents[1]


def test_a_run_in_process_loads_neither_dask_nor_matplotlib():
    script = """
import sys, types
from uqflow import *
inputs = Inputs([types.SimpleNamespace(ppf=lambda u: u)])
str(MC(Hierarchy([Model(sum, 1)], inputs)).run(samples=100))
print(sorted({"dask", "distributed", "matplotlib"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def is_documented(public):
    """A dataclass with no docstring is given its signature as one."""
    written = public.__doc__ or ""
    return bool(written.strip()) and not written.startswith(f"{public.__name__}(")


def test_a_missing_docstring_is_seen():
    @dataclass
    class Bare:
        size: int = 0

    class Heir(uq.Mean):
        pass

    assert not any(map(is_documented, [Bare, Heir, lambda: None]))


@pytest.mark.parametrize("name", uq.__all__)
def test_a_public_name_is_documented(name):
    assert is_documented(getattr(uq, name))
    assert name in dir(uq)


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(uq, "MLCM")


def test_every_package_is_installed_under_the_same_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in ROOT.glob("uqflow/**/__init__.py")}
    assert found | {"uqflow_models"} <= set(project["tool"]["setuptools"]["packages"])
    assert project["project"]["version"] == uq.__version__


def test_no_two_classes_share_a_name():
    sources = (path.read_text(encoding="utf-8") for path in Path(uq.__file__).parent.rglob("*.py"))
    names = Counter(name for source in sources for name in re.findall(r"^class ([A-Z]\w+)", source, flags=re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize(
    ("call", "home"), [(r"executor\.submit\(", "execution/dispatch.py"), (r"ispatcher\.run\(", "study/loop.py")]
)
def test_one_place_submits_work_and_one_loop_drives_it(call, home):
    package = Path(uq.__file__).parent
    calls = [path for path in package.rglob("*.py") for _ in re.findall(call, path.read_text(encoding="utf-8"))]
    assert calls == [package / home]
