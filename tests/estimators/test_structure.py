"""What keeps the mathematics and the loop easy to read and to extend."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import uqflow as uq
from uqflow import estimators, statistics
from uqflow.estimators.registry import NAMED

ROOT = Path(uq.__file__).parent
FOLDERS = [
    "allocation",
    "statistics",
    "accumulators",
    "inference",
    "placement",
    "record",
    "methods",
    "study",
    "estimators",
]
assert all((ROOT / folder).is_dir() for folder in FOLDERS)
TREES = {path: ast.parse(path.read_text()) for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")}


def nodes(kind):
    return [(path, node) for path, tree in TREES.items() for node in ast.walk(tree) if isinstance(node, kind)]


def test_no_import_runs_in_a_circle_not_even_within_a_folder():
    imports = {path: set() for path in TREES}
    for path, node in nodes(ast.ImportFrom):
        if node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            files = [base / f"{name.name}.py" for name in node.names if (base / f"{name.name}.py").exists()]
            imports[path] |= set(files) or {base / "__init__.py" if base.is_dir() else base.with_suffix(".py")}
    imports[ROOT / "study/loop.py"].remove(ROOT / "study/desk.py")  # for an annotation alone
    order = list(TopologicalSorter(imports).static_order())  # raises CycleError
    assert order.index(ROOT / "estimators/base.py") < order.index(ROOT / "estimators/mlmc.py")


def test_no_class_name_has_two_meanings():
    assert [name for name, count in Counter(node.name for _, node in nodes(ast.ClassDef)).items() if count > 1] == []


def test_only_the_search_for_an_event_or_a_design_asks_which_statistic_it_has():
    asked = [
        (path.name, name.id)
        for path, call in nodes(ast.Call)
        if getattr(call.func, "id", "") == "isinstance" and path.parent.name != "statistics"
        for name in ast.walk(call.args[1])
        if isinstance(name, ast.Name) and name.id in statistics.__all__
    ]
    assert sorted(asked) == [("criteria.py", "Probability"), ("criteria.py", "Probability"), ("focus.py", "CVaR")]


@pytest.mark.parametrize("name", sorted(set(estimators.__all__) - {"Estimator"}))
def test_every_public_estimator_is_in_the_one_list(name):
    assert getattr(uq, name) in NAMED.values()
