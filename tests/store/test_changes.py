"""A changed model or changed inputs are never served stale outputs, and an unchanged one is never run again."""

import importlib
import os
import sys
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.programs import PREAMBLE, answer, python
from tests.toys import Recorder, alone, truth, warnings_allowed
from uqflow.store.reading import read_status
from uqflow_models import darcy

pytestmark = warnings_allowed

IMPORTS = "import collections, dataclasses, enum, functools, types, typing\nimport numpy as np\n"
LAZY = "def f(x):\n import neighbour\n return neighbour.g(x)\n"

# `@@` stands for 2 and then for 3. A second text is the file neighbour.py.
CHANGES = {
    "body": "def f(x): return @@ * x[0]",
    "nested function": "def f(x): return sum(@@ * v for v in x)",
    "lambda among others": "g, f, h = (lambda x: x[0]), (lambda a: lambda x: a * x[0] + @@)(1), (lambda x: x[1])",
    "no source": "exec('def f(x): return @@ * x[0]')",
    "closure": "f = (lambda k: lambda x: k * x[0])(@@)",
    "global": "K = @@\ndef f(x): return K * x[0]",
    "private global": "__k = @@\ndef f(x): return __k * x[0]",
    "global by name": "K = @@\ndef f(x): return eval('K * x[0]')",
    "global that shadows a builtin": "if @@ == 3: max = min\ndef f(x): return max(x)",
    "default": "def f(x, k=@@): return k * x[0]",
    "keyword default": "def f(x, *, k=@@): return k * x[0]",
    "partial": "f = functools.partial(lambda k, x: k * x[0], @@)",
    "partial keyword": "f = functools.partial(lambda x, k: k * x[0], k=@@)",
    "array": "A = np.zeros(10**5); A[54321] = @@\ndef f(x): return A.sum() * x[0]",
    "long list": "A = [1.0] * 500 + [@@]\ndef f(x): return sum(A) * x[0]",
    "order of a dict": "D = dict([('a', 1), ('b', 2)][::5 - 2 * @@])\ndef f(x): return x @ list(D.values())",
    "read-only dict": "D = types.MappingProxyType({'k': @@})\ndef f(x): return D['k'] * x[0]",
    "default of a dict": "D = collections.defaultdict(lambda: @@)\ndef f(x): return D['k'] * x[0]",
    "method of an array": "f = np.array([@@, 1.0]).dot",
    "factorization": "from scipy import sparse\nsolve = sparse.linalg.splu(sparse.csc_array(@@ * np.eye(2))).solve\n"
    "def f(x): return solve(x)[0]",
    "interpolant": "from scipy.interpolate import CubicSpline\ns = CubicSpline([0, 1], [0, @@])\nf = lambda x: s(x[0])",
    "class attribute": "class A:\n k = @@\nclass B(A):\n def __call__(self, x): return self.k * x[0]\nf = B()",
    "static call": "class A:\n __call__ = staticmethod(lambda x: @@ * x[0])\nf = A()",
    "slots": "class A:\n __slots__ = 'k'\n def g(self, x): return self.k * x[0]\na = A(); a.k = @@; f = a.g",
    "dataclass factory": "@dataclasses.dataclass\nclass A:\n k: int = dataclasses.field(default_factory=lambda: @@)\n"
    "def f(x): return A().k * x[0]",
    "named tuple's method": "class A(typing.NamedTuple):\n k: int\n def g(self): return @@\n"
    "a = A(1)\nf = lambda x: a.g() * x[0]",
    "enum": "class E(enum.Enum):\n K = @@\nk = E.K\ndef f(x): return k.value * x[0]",
    "cached helper": "@functools.cache\ndef k(): return @@\ndef f(x): return k() * x[0]",
    "vectorize": "g = np.vectorize(lambda v: @@ * v)\ndef f(x): return g(x)[0]",
    "deep chain": "end = c = [@@]\nfor _ in range(2000): c = [c]\ndel end\n"
    "def f(x):\n k = c\n while type(k) is list: k = k[0]\n return k * x[0]",
    "beside a counter": "D = {'calls': 0, 'k': @@}\ndef f(x):\n D['calls'] += 1\n return D['k'] * x[0]",
    "new beside a cache": "D = {'k': 3} if @@ == 3 else {}\ndef f(x):\n D[1] = 1\n return D.get('k', 1) * x[0]",
    "parameter that adapts": "k = @@.5\ndef f(x):\n global k\n k = float(int(k))\n return k * x[0]",
    "helper": ("from neighbour import g\ndef f(x): return g(x)", "def g(x): return @@ * x[0]"),
    "setting": ("import neighbour\nneighbour.K = @@\nf = lambda x: neighbour.g(x)", "def g(x): return K * x[0]"),
    "module handed on": ("import neighbour\ng = lambda m: m.K\nf = lambda x: g(neighbour) * x[0]", "K = @@"),
    "lazy helper": (LAZY, "def g(x): return @@ * x[0]"),
    "lazy setting": (LAZY + "import neighbour as n\nn.K = @@", "K = 1\ndef g(x): return K * x[0]"),
    "lazy setting, new": (LAZY + "if @@ == 3:\n import neighbour as n\n n.K = 3", "K = 1\ng = lambda x: K * x[0]"),
    "lazy array, reset": (
        LAZY + "if @@ == 2:\n import neighbour as n\n n.K[0] = 2",
        "import numpy\nK = numpy.ones(2)\ndef g(x): return K @ x",
    ),
    "lazy helper, replaced": (LAZY + "import neighbour as n\nn.g = lambda x: @@ * x[0]", "def g(x): return 1"),
}

HARMLESS = {
    "comment and docstring": "def f(x):\n 'Try @@.'\n return x[0]  # @@",
    "layout": "def f(x):\n return (x[0] +@@ x[1])",
    "annotation": "def f(x: 'a@@'):\n def g(y: 'b@@'): return y\n return g(x[0])",
    "docstring of a cached helper": "@functools.cache\ndef k():\n 'Try @@.'\n return 1\nf = lambda x: k() * x[0]",
    "another function": "def g(): return @@\ndef f(x): return x[0]",
    "global named like an attribute": "size = @@\ndef f(x): return x.size * x[0]",
    "counter": "n = 0\ndef f(x):\n global n\n n += 1\n return x[0]",
    "total": "t = 0.0\ndef f(x):\n global t\n t += x[0]\n return x[0]",
    "log": "seen = []\ndef f(x):\n seen.append(x)\n return x[0]",
    "cache": "memo = {}\ndef f(x): return memo.setdefault(tuple(x), x[0])",
    "lazy attribute": "class A:\n @functools.cached_property\n def k(self): return np.ones(2)\n"
    " def __call__(self, x): return self.k @ x\nf = A()",
    "work array": "w = np.zeros(2)\ndef f(x):\n w[:] = x\n return w[0]",
    "unseeded generator": "rng = np.random.default_rng()\ndef f(x): return x[0] + 0 * rng.random()",
    "lazy helper": (
        LAZY,
        "import numpy\nK = numpy.ones(2)\nn = 0\ndef g(x):\n 'Try @@.'\n global n\n n += 1\n return K @ x",
    ),
    "lazy helper, loaded early": (LAZY + "if @@ == 2: import neighbour", "K = 1\ndef g(x): return K * x[0]"),
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Write the user's files and import them afresh, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("users_model", "neighbour"):
            sys.modules.pop(name, None)

    def loaded(texts, value):
        forget()
        for name, text in zip(("users_model", "neighbour"), [texts] if isinstance(texts, str) else texts, strict=False):
            (tmp_path / f"{name}.py").write_text(IMPORTS + text.replace("@@", value) + "\n")
        importlib.invalidate_caches()
        return uq.MC(alone(importlib.import_module("users_model").f))

    yield loaded
    forget()


@contextmanager
def nothing_runs(store):
    before = read_status(store).models
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*has changed")
        yield
    assert read_status(store).models == before


@pytest.mark.parametrize("texts", CHANGES.values(), ids=CHANGES)
def test_a_change_is_seen(texts, load, store):
    old = load(texts, "2").run(samples=20, seed=1, store=store)
    with pytest.warns(uq.UQWarning, match="code of model 'only' has changed"):
        new = load(texts, "3").run(samples=20, seed=1, store=store)
    assert old.value != new.value == load(texts, "3").run(samples=20, seed=1).value
    with nothing_runs(store):
        assert load(texts, "2").run(samples=20, seed=1, store=store).value == old.value


@pytest.mark.parametrize("case", HARMLESS)
def test_what_cannot_change_an_output_keeps_the_runs(case, load, store):
    first, second = ("", "\n\n") if case == "layout" else "23"
    method = load(HARMLESS[case], first)
    method.run(samples=50, seed=1, store=store)
    with nothing_runs(store):
        method.run(samples=50, seed=1, store=store)
        load(HARMLESS[case], second).run(samples=50, seed=1, store=store)


@pytest.mark.parametrize("main", ["from neighbour import g as f", LAZY + "import neighbour"], ids=["eager", "lazy"])
def test_a_file_edited_after_its_import_does_not_vouch_for_the_old_code(main, load, store, tmp_path):
    texts = (main, "def g(x): return @@ * x[0]")
    method = load(texts, "4")
    (tmp_path / "neighbour.py").write_text(IMPORTS + texts[1].replace("@@", "40") + "\n")
    old = method.run(samples=20, seed=1, store=store)
    with pytest.warns(uq.UQWarning, match="has changed"):
        assert load(texts, "40").run(samples=20, seed=1, store=store).value == pytest.approx(10 * old.value)


def test_a_mesh_of_objects_that_refer_to_each_other_is_described(load, store):
    text = (
        "class Cell: pass\ncells = [Cell() for _ in range(900)]\n"
        "for i, c in enumerate(cells): c.k, c.near = 1, {cells[i - 1], cells[i - 30], cells[(i + 1) % 900]}\n"
        "cells[450].k = @@\ndef f(x): return cells[450].k * x[0]"
    )
    old = load(text, "2").run(samples=4, seed=1, store=store)
    with pytest.warns(uq.UQWarning, match="has changed"):
        assert load(text, "4").run(samples=4, seed=1, store=store).value == 2 * old.value


def test_a_fresh_process_with_other_hashes_keeps_the_runs(store, tmp_path):
    (tmp_path / "run.py").write_text(
        PREAMBLE
        + """
import enum, logging, threading
from os import environ
Side = enum.Enum("Side", "left right top bottom")
SIDES, NAMES, log, lock = set(Side), {name: 1 for name in set("abcdefg")}, logging.getLogger("solver"), threading.Lock()

def solve(x):
    with lock:
        log.debug(environ.get("USER"))
        return x[0] * len(SIDES) * NAMES["a"] * ("u" in {"u", "v", "w"})

hierarchy = uq.Hierarchy([uq.Model(solve, 1)], inputs)
if __name__ == "__main__":
    uq.MC(hierarchy).run(budget=50, store="runs.uqdb")
"""
    )
    assert python("run.py", cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": "1"}).returncode == 0
    command = ["-m", "uqflow", "run", "run.py", "--estimator=mc", "--budget=50", "--workers=0", "--store", store]
    with nothing_runs(store):
        assert python(*command, cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": "2"}).returncode == 0


def test_a_shipped_model_keeps_its_runs(store):
    first = uq.MLMC(darcy(levels=2)).run(samples=[20, 10], store=store)
    with nothing_runs(store):
        assert answer(uq.MLMC(darcy(levels=2)).run(samples=[20, 10], store=store)) == answer(first)


def test_a_version_is_a_change_and_a_cost_or_timeout_is_none(store):
    uq.MC(alone(truth, version=1)).run(samples=20, store=store)
    with nothing_runs(store):
        uq.MC(alone(truth, cost=5, version=1, timeout=60)).run(samples=20, store=store)
    with pytest.warns(uq.UQWarning, match="version of model 'only' has changed"):
        uq.MC(alone(truth, version=2)).run(samples=20, store=store)
    assert [model.evaluations for model in read_status(store).models] == [20, 20]


class Altered:
    """The uniform distribution, moved between two probabilities."""

    def __init__(self, low, high):
        self.low, self.high = low, high

    def ppf(self, u):
        return u + 1e-4 * ((self.low < u) & (u < self.high))


NORMALS = [stats.norm()] * 2


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (uq.Inputs(NORMALS), uq.Inputs([stats.norm(), stats.norm(0, 1 + 1e-7)])),
        (uq.Inputs(NORMALS), uq.Inputs(NORMALS, correlation=[[1, 1e-3], [1e-3, 1]])),
        (uq.Inputs(NORMALS), uq.Inputs([stats.norm(), stats.truncnorm(-np.inf, 5.5)])),
        (uq.Inputs([stats.uniform()] * 2), uq.Inputs([stats.uniform(), Altered(0.9995, 1)])),
        (uq.Inputs([stats.lognorm(12)] * 2), uq.Inputs([stats.lognorm(12, loc=0.01)] * 2)),
    ],
    ids=["scale", "correlation", "truncation", "tail", "bulk under a heavy tail"],
)
def test_changed_inputs_are_seen(old, new, store):
    uq.MC(alone(Recorder(np.min), old)).run(samples=20, store=store)
    with pytest.warns(uq.UQWarning, match="inputs have changed"):
        uq.MC(alone(model := Recorder(np.min), new)).run(samples=20, store=store)
    assert model.count == 20


def test_inputs_that_differ_in_a_sliver_are_refused(store):
    uq.MC(alone(truth)).run(samples=3000, seed=1, store=store)
    with pytest.raises(ValueError, match="other inputs"):
        uq.MC(alone(truth, uq.Inputs([stats.uniform(), Altered(0.505, 0.515)]))).run(samples=3000, seed=1, store=store)
    assert read_status(store).runs[-1].state == "failed"
