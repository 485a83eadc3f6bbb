"""Finished runs follow their model through changes of the hierarchy, of its name and of its folder."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import uqflow as uq
from tests.programs import answer
from tests.released import programs
from tests.store.users_files import imported, no_notice
from tests.toys import FUNCTIONS, SQUARE, Recorder, alone, total, truth, warnings_allowed
from uqflow.cli import main
from uqflow.store.reading import read_status

pytestmark = warnings_allowed
COSTS = {"rough0": 0.1, "coarse": 1, "medium": 8, "fine": 64}
RELEASED = Path(programs.__file__).parent / "data"


def ladder(*names, named=True):
    """Unnamed, they all have the default name, and a hierarchy tells them apart by position."""
    models = [
        uq.Model(Recorder(FUNCTIONS[name]), COSTS[name], name=name * named or None, vectorized=True) for name in names
    ]
    return uq.Hierarchy(models, SQUARE)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    "after",
    [("rough0", "coarse", "medium", "fine"), ("medium", "fine"), ("fine",), ("rough0", "medium", "coarse", "fine")],
    ids=["added", "dropped", "alone", "reordered"],
)
def test_the_truth_keeps_its_runs(after, named, store):
    before = uq.MC(ladder("coarse", "medium", "fine", named=named)).run(samples=50, seed=1, store=store)
    with no_notice():
        result = uq.MC(hierarchy := ladder(*after, named=named)).run(samples=50, seed=1, store=store)
    assert (result.value, result.recalled, hierarchy.truth.function.count) == (before.value, 50, 0)


def test_every_level_keeps_its_runs(store):
    uq.MLMC(ladder("coarse", "medium", "fine")).run(samples=[80, 40, 20], seed=1, store=store)
    hierarchy = ladder("rough0", "coarse", "medium", "fine")
    result = uq.MLMC(hierarchy).run(samples=[160, 80, 40, 20], seed=1, store=store)
    assert [model.function.count for model in hierarchy.models] == [240, 0, 0, 0]
    assert result.recalled == 80 + 2 * 40 + 2 * 20


@pytest.mark.parametrize(
    "run",
    [
        *(
            lambda hierarchy, kind=kind, **options: kind(hierarchy).run(**options)
            for kind in (uq.MFMC, uq.ACV, uq.MLBLUE, uq.Auto, uq.Stratified, uq.ImportanceSampling)
        ),
        partial(uq.sobol_indices, method="improved"),
    ],
)
def test_every_analysis_finds_the_runs_again(run, store):
    run(before := ladder("medium", "fine"), budget=3e4, seed=1, store=store)
    after = ladder("coarse", "medium", "fine")
    fresh = run(after, budget=3e4, seed=1, store=store).evaluations["fine"]
    made = before.truth.function.count
    # The allocation changes with the new model, so not every stream is wanted as far as before.
    assert fresh - after.truth.function.count >= min(made, fresh) / 2


@settings(max_examples=4, phases=[Phase.generate])
@given(st.lists(st.lists(st.sampled_from(list(COSTS)), min_size=1, unique=True), min_size=3, max_size=3))
def test_levels_stay_independent_and_each_call_keeps_its_answer(tmp_path_factory, histories):
    store = tmp_path_factory.mktemp("store") / "runs.uqdb"

    def run(names):
        return uq.MLMC(ladder(*names)).run(samples=[8] * len(names), seed=1, store=store)

    results = [run(names) for names in histories]
    for names, result in zip(histories, results, strict=True):
        again = run(names)
        assert answer(again) == answer(result) and again.recalled == 16 * len(names) - 8
    with closing(sqlite3.connect(store)) as connection:
        shared = connection.execute("SELECT call FROM places GROUP BY call, place HAVING COUNT(*) > 1").fetchall()
    assert not shared


def test_a_new_level_gets_points_of_its_own(store):
    uq.MLMC(ladder("medium", "fine")).run(samples=[8, 8], seed=1, store=store)
    uq.MLMC(hierarchy := ladder("coarse", "medium", "fine")).run(samples=[8, 8, 16], seed=1, store=store)
    points = np.concatenate([hierarchy.models[0].function.inputs, hierarchy.truth.function.inputs])
    assert len(np.unique(points, axis=0)) == len(points) == 24


def test_an_edited_truth_leaves_the_other_levels_where_they_were(store):
    uq.MLMC(before := ladder("coarse", "fine")).run(samples=[10, 30], seed=1, store=store)
    edited = uq.Hierarchy([before.models[0], replace(before.truth, version=2)], SQUARE)
    result = uq.MLMC(edited).run(samples=[10, 30], seed=1, store=store)
    assert (answer(result), result.recalled) == (answer(uq.MLMC(edited).run(samples=[10, 30], seed=1)), 40)


def test_an_edit_is_reported_although_the_default_names_have_moved(store):
    uq.MC(ladder("medium", "fine", named=False)).run(samples=9, store=store)
    *cheap, fine = ladder("coarse", "medium", "fine", named=False).models
    edited = [replace(model, name=None) for model in (*cheap, replace(fine, version=2))]
    with pytest.warns(uq.UQWarning, match=r"9 (stored )?runs .*kept but not used"):
        uq.MC(uq.Hierarchy(edited, SQUARE)).run(samples=9, store=store)


def test_the_runs_of_a_released_store_follow(store):
    shutil.copy(RELEASED / "mlmc-finished.uqdb", store)
    old = programs.fragile_ladder()
    rough = uq.Model(lambda x: [x[1], x[1]], 0.1, name="rough")
    result = uq.MLMC(uq.Hierarchy([rough, *old.models], old.inputs)).run(samples=[50, 300, 80], seed=1, store=store)
    assert result.recalled == 300 + 2 * 80


RENAMED = {
    "function": "def @@(x): return 2 * x[0]\nf = @@",
    "under a partial": "def @@(x, k): return k * x[0]\nf = functools.partial(@@, k=2)",
    "under a lambda": "def @@(x, k): return k * x[0]\nf = lambda x: @@(x, 2)",
    "recursive": "def @@(x, n=2): return x[0] if not n else 2 * @@(x, n - 1)\nf = @@",
    "class": "class @@:\n def __call__(self, x): return 2 * x[0]\nf = @@()",
    "global": "@@ = 2\nm = 3\ndef f(x): return @@ * x[0] + m",
}


@pytest.mark.parametrize("text", RENAMED.values(), ids=RENAMED)
def test_a_renaming_keeps_the_runs(text, store, tmp_path):
    def run(name):
        function = imported(tmp_path, text.replace("@@", name)).f
        return uq.MC(uq.Hierarchy([uq.Model(function, 1)], SQUARE)).run(samples=20, seed=1, store=store)

    run("beam")
    with no_notice():
        assert [run(name).recalled for name in ("tip", "tip", "beam")] == [20] * 3
    assert len(read_status(store).models) == 1


def test_adopting_a_renamed_model_succeeds_before_and_after_its_next_run(store, capsys):
    uq.MC(alone(truth, name="a")).run(samples=4, store=store)
    assert main(["adopt", str(store), "b", "--from", "a"]) == 0
    assert read_status(store).models[0].name == "b"
    uq.MC(alone(truth, name="c")).run(samples=4, store=store)
    assert main(["adopt", str(store), "c"]) == 0
    assert "'c' now has the 4 runs of 'a'" in capsys.readouterr().out


def test_models_that_only_look_alike_do_not_share_runs(store):
    def hidden(factor):
        numbers = (factor for _ in range(10**6))  # a generator does not show its state
        return lambda x: next(numbers) * x[0]

    first = uq.MC(alone(hidden(1), name="one")).run(samples=20, seed=1, store=store)
    with pytest.warns(uq.UQWarning, match="20 runs of 'one' are kept but not used"):
        assert uq.MC(alone(hidden(2), name="two")).run(samples=20, seed=1, store=store).value == 2 * first.value


@pytest.mark.parametrize("arguments", [[], ["--from", "old"]])
def test_a_model_that_was_renamed_and_edited_adopts_its_runs(arguments, store):
    uq.MC(alone(truth, name="old")).run(samples=30, seed=1, store=store)
    mended = uq.MC(alone(lambda x: truth(x) + 0, name="new"))
    with pytest.warns(uq.UQWarning, match=r"30 runs of 'old' .* `uqflow adopt .* new --from old`"):
        mended.run(samples=4, seed=1, store=store)
    assert main(["adopt", str(store), "new", *arguments]) == 0
    with no_notice():
        assert mended.run(samples=30, seed=1, store=store).recalled == 30
    assert [(model.name, model.evaluations) for model in read_status(store).models] == [("new", 30)]


def test_adopting_asks_which_model_is_meant_and_refuses_other_outputs(store, capsys):
    for name, function in [("a", truth), ("b", total), ("c", lambda x: x)]:
        uq.MC(alone(function, name=name)).run(samples=4, store=store)
    assert main(["adopt", str(store), "c"]) != 0 and "--from" in capsys.readouterr().err
    assert main(["adopt", str(store), "c", "--from", "a"]) != 0 and "other outputs" in capsys.readouterr().err
    assert [model.evaluations for model in read_status(store).models] == [4, 4, 4]


@pytest.mark.parametrize(
    "place",
    [
        "Path(__file__).parent / 'load.txt'",
        "os.path.join(os.path.dirname(__file__), 'load.txt')",
        "Path(__file__).resolve().parents[1] / 'data.txt'",
    ],
)
def test_a_moved_folder_keeps_its_runs_and_its_watch_on_files(place, tmp_path):
    def run(project):
        module = imported(project / "code", f"DATA = {place}\ndef f(x): return float(Path(DATA).read_text()) * x[0]")
        Path(module.DATA).exists() or Path(module.DATA).write_text("1")
        return uq.MC(alone(module.f)).run(samples=20, seed=1, store=project / "runs.uqdb"), Path(module.DATA)

    first, _ = run(tmp_path / "here")
    with no_notice():
        moved, data = run((tmp_path / "here").rename(tmp_path / "there"))
    data.write_text("2")
    with pytest.warns(uq.UQWarning, match="data of model 'only' has changed"):
        assert (moved.recalled, run(tmp_path / "there")[0].value) == (20, 2 * first.value)


def test_a_notice_says_how_many_runs_what_changed_and_how_to_get_them_back(store, tmp_path):
    def run(modulus, inputs=SQUARE):
        function = imported(tmp_path, f"MODULUS = {modulus}\ndef f(x): return x[0] / MODULUS").f
        uq.MC(alone(function, inputs)).run(samples=1200, store=store)

    run(200)
    with pytest.warns(uq.UQWarning, match=r"\(MODULUS\), so its 1,200 stored runs .* Undo .*`uqflow adopt \S+ only`"):
        run(210)
    with pytest.warns(uq.UQWarning, match=r"inputs have changed \('x1'\), so the 2,400 stored runs .* undo"):
        run(210, uq.Inputs([SQUARE.marginals[0], uq.Empirical([1, 2])]))


LAZY_STATE = {
    "global": "mesh = None\ndef f(x):\n global mesh\n if mesh is None: mesh = np.ones(2)\n return mesh @ x",
    "attribute": "class A:\n def __init__(self): self.mesh = None\n def __call__(self, x):\n"
    "  if self.mesh is None: self.mesh = {'nodes': np.ones(2)}\n  return self.mesh['nodes'] @ x\nf = A()",
    "new attribute": "class A:\n def __call__(self, x):\n"
    "  if not hasattr(self, 'mesh'): self.mesh = np.ones(2)\n  return self.mesh @ x\nf = A()",
    "cached property": "class A:\n @functools.cached_property\n def mesh(self): return np.ones(2)\n"
    " def __call__(self, x): return self.mesh @ x\nf = A()",
    "named cache": "cache = {}\ndef f(x):\n if 'mesh' not in cache: cache['mesh'] = np.ones(2)\n"
    " return cache['mesh'] @ x",
    "memo": "memo = {}\ndef f(x): return memo.setdefault(tuple(x), x[0] + x[1])",
    "closure": "def make():\n mesh = None\n def f(x):\n  nonlocal mesh\n  mesh = np.ones(2) if mesh is None else mesh\n"
    "  return mesh @ x\n return f\nf = make()",
    "work array": "work = np.zeros(2)\ndef f(x):\n work[:] = x\n return work.sum()",
    "counter and log": "calls, log = 0, []\ndef f(x):\n global calls\n calls += 1\n log.append(x)\n return x.sum()",
    "deep object": "import types\nsolver = None\ndef f(x):\n global solver\n if solver is None:\n"
    "  for _ in range(40): solver = types.SimpleNamespace(inner=solver)\n solver.last = x\n return x.sum()",
    "cached function": "@functools.cache\ndef mesh(): return np.ones(2)\ndef f(x): return mesh() @ x",
}


@pytest.mark.parametrize("text", LAZY_STATE.values(), ids=LAZY_STATE)
def test_a_trial_call_does_not_cost_the_runs(text, store, tmp_path, threads):
    """On a cluster the driver's own copy never runs, so the store cannot see what it changes in itself."""

    def run(trial):
        function = imported(tmp_path, text).f
        if trial:
            function(np.array([0.5, 0.25]))
        return uq.MC(alone(function)).run(samples=6, seed=1, store=store, client=threads)

    for trial in (True, False):
        store.unlink(missing_ok=True)
        run(trial)
        with no_notice():
            assert run(not trial).recalled == 6


@pytest.mark.parametrize(
    "text",
    [
        "k = @@\ndef f(x):\n global k\n if k is None: k = 1\n return k * x[0]",
        "limit = @@\ndef f(x): return 9.0 if limit and x[0] < 0.1 else x[0]",
        "class A:\n def limit_to(self, x): self.limit = x\n"
        " def __call__(self, x): return 9.0 if self.limit and x[0] < 0.01 else x[0]\nf = A()\nf.limit_to(@@)",
        "D = {'calls': 0, 'limit': @@}\ndef f(x):\n D['calls'] += 1\n"
        " return 9.0 if D['limit'] and x[0] < 0.01 else x[0]",
        "import types\nS = types.SimpleNamespace(limit=@@)\nf = lambda x: 9.0 if S.limit and x[0] < 0.01 else x[0]",
    ],
    ids=["that the code fills in", "that matters at few points", "with a setter", "beside a counter", "in a namespace"],
)
def test_a_setting_is_not_taken_for_a_trial_call(text, store, tmp_path, threads):
    def run(setting):
        function = imported(tmp_path, text.replace("@@", setting)).f
        return uq.MC(alone(function)).run(samples=6, seed=1, store=store, client=threads)

    run("None")
    with pytest.warns(uq.UQWarning, match="code of model 'only' has changed"):
        assert run("2").recalled == 0
