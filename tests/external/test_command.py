"""Commands as models: placeholders, paths, failures and fingerprints."""

import os
import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import uqflow as uq
from uqflow.introspection.fingerprint import fingerprint as of_function


def filled(command, template, point, **options):
    """The template as the program sees it."""
    Path("deck").write_bytes(template)
    seen = Path("seen").absolute()
    command(f"cp deck '{seen}'; echo 0", shell=True, templates=["deck"], **options)(point)
    return seen.read_bytes()


def test_numbers_keep_their_precision_and_kind(command):
    template = b"{{load}} {{ bolts }} {{cells}} {{step}} {{scheme}} [{{load:10.2e}}]"
    constants = {"cells": np.int64(8), "step": 1e-5, "scheme": "upwind"}
    assert filled(command, template, [1 / 3, 4], constants=constants) == (
        b"0.3333333333333333 4 8 1.0e-05 upwind [  3.33e-01]"
    )
    assert filled(command, b"{{load}} {{bolts}}", [2, 4]) == b"2.0 4"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_the_rest_of_a_template_is_untouched(command, encoding):
    text = '${load} $x {a} {{1, 2}, {a, b}} {{3}} {"a": {"b": 1}} °C\r\n{%s}\r\n'
    assert filled(command, (text % "{{load}}").encode(encoding), [0.5, 2]) == (text % "0.5").encode(encoding)


def test_other_delimiters(command):
    assert filled(command, b"{{own}} <<load>>", [0.5, 2], delimiters=("<<", ">>")) == b"{{own}} 0.5"


def test_a_value_must_fit_its_columns(command):
    with pytest.raises(RuntimeError, match="does not fit"):
        command("echo {{load:4.1f}}")([1000, 2])


@pytest.mark.parametrize(
    ("line", "options", "message"),
    [
        ("cat deck", {"templates": ["deck"]}, r"\{\{laod\}\} in line 2 of deck .*load, bolts"),
        ("echo {{2*load}}", {}, "not among"),
        ("echo {{bolts}}", {"dimension": 1}, "not among"),
        ("echo {{load:d}}", {}, "cannot format"),
        ("echo {load}", {}, "no input reaches"),
        ("echo {{load}}", {"constants": {"load": 1}}, "twice"),
        ("echo {{load}}", {"stochastic": True}, "seed"),
        ("no-such-solver {{load}}", {}, "'no-such-solver' was not found"),
        ("./deck {{load}}", {}, "chmod"),
        ("echo {{load}} > out", {}, "shell=True"),
        ("echo {{load}}", {"templates": ["absent"]}, "cannot be read"),
        ("echo {{load}}", {"files": {"../deck": "deck"}}, "not inside"),
        ("echo {{load}}", {"results": "/out"}, "not inside"),
        ("echo {{load}}", {"results": "deck", "files": ["deck"]}, "old copy"),
        ("echo {{load}}", {"labels": ["a"], "outputs": ["a", "b"]}, "one label per output"),
        ("echo {{load}}", {"labels": ["a"], "parser": float}, "one of them"),
        ("", {}, "empty"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(command, line, options, message):
    Path("deck").write_text("\n{{laod}}")
    with pytest.raises(ValueError, match=message):
        command(line, **options)


def test_no_shell_unless_asked_for(command):
    assert command(["echo", "{{load}}; $HOME *"], parser=len)([1, 2]) == len("1.0; $HOME *\n")


@pytest.mark.parametrize(
    ("line", "shell"),
    [("./solver", False), ("solver", False), ("sh solver", False), ("./solver", True), ("true; sh 'solver'", True)],
)
def test_relative_paths_work_from_elsewhere(command, script, scratch, line, shell):
    script("solver", '. "$(dirname "$0")/library"; cat "$1" "${2#--table=}"; report "$3"')
    Path("library").write_text('report() { echo "$1"; }')
    Path("mesh-8").write_text("8\n")
    Path("../table").write_text("9\n")
    line += " mesh-{{cells}} --table=../table {{load}}"
    function = command(line, shell=shell, constants={"cells": 8}, outputs=["a", "b", "c"])
    os.chdir(scratch)
    assert function([0.5, 2]).tolist() == [8, 9, 0.5]
    assert not list(scratch.iterdir())


def test_a_python_script_finds_its_imports(command):
    Path("physics.py").write_text("factor = 3")
    Path("solve.py").write_text("import sys, physics; print(physics.factor * float(sys.argv[1]))")
    assert command([sys.executable, "-S", "solve.py", "{{load}}"])([2, 2]) == 6


def test_files_travel_with_the_model_and_threads_keep_apart(command, script, scratch):
    script("solver", "cat deck data/deep/table > out/result")
    Path("data/deep").mkdir(parents=True)
    Path("data/deep/table").write_text("7")
    Path("deck.in").write_text("{{load}}\n")
    options = {"templates": {"deck": "deck.in"}, "files": ["solver", "data"], "outputs": ["a", "b"]}
    pickled = pickle.dumps(command("./solver", results="out/result", **options))
    project = Path.cwd()
    os.chdir(scratch)
    shutil.rmtree(project)
    with ThreadPoolExecutor(6) as pool:
        outputs = pool.map(pickle.loads(pickled), [[load, 2] for load in range(24)])
    assert [row.tolist() for row in outputs] == [[load, 7] for load in range(24)]


def test_files_of_a_trial_run_are_neither_read_nor_overwritten(command, script):
    script("solver", 'echo new > "$2"')
    for name in ("result", "log"):
        Path(name).write_text("1")
    with pytest.raises(RuntimeError, match="wrote no result"):
        command("./solver ./result log {{load}}", results="result")([1, 2])
    assert Path("log").read_text() == "1"


@pytest.mark.parametrize(
    ("ending", "options", "cause"),
    [
        ("echo 1; exit 3", {}, "status 3"),
        ("echo 1; kill -9 $$", {}, "signal 9"),
        ("echo NaN", {}, "not a finite"),
        ("echo none", {"parser": float}, "parser failed"),
        ("echo nan", {"parser": float}, "parser returned nan"),
    ],
)
def test_a_failure_keeps_its_directory(command, script, ending, options, cause):
    script("solver", f"seq 5000 >&2; echo singular matrix >&2; {ending}")
    with pytest.raises(RuntimeError, match=cause) as failure:
        command("./solver {{load}}", scratch="runs", **options)([1, 2])
    (kept,) = Path("runs").absolute().iterdir()
    assert str(kept) in str(failure.value)
    assert str(failure.value).endswith("5000\n    singular matrix")
    assert {path.name for path in kept.iterdir()} == {"stdout.log", "stderr.log"}


def test_a_program_that_a_worker_lacks(command, script):
    script("solver", "echo 1")
    function = command("./solver {{load}}")
    os.remove("solver")
    with pytest.raises(RuntimeError, match="solver could not be started"):
        function([1, 2])


def test_the_seed_follows_the_generator(command):
    function = command("echo {{seed}}", stochastic=True)
    first, again, other = (function([1, 2], np.random.default_rng(seed)) for seed in (0, 0, 1))
    assert first == again != other


def test_a_model_can_be_replaced_and_bound_anew(inputs):
    model = uq.Command("echo {{load}}", 1)
    hierarchy = uq.Hierarchy([model, replace(model, timeout=5)], inputs)
    assert [(each.name, each.function.timeout) for each in hierarchy.models] == [("echo[0]", None), ("echo[1]", 5)]
    swapped = uq.Inputs(dict(zip(inputs.names[::-1], inputs.marginals[::-1], strict=True)))
    assert uq.Hierarchy(hierarchy.models, swapped).truth.function([2, 0.5]) == 0.5
    assert hierarchy.truth.function([0.5, 2]) == 0.5
    assert uq.Hierarchy.from_levels(lambda level: model, inputs, max_level=3).truth.function([0.5, 2]) == 0.5
    with pytest.raises(TypeError, match="Hierarchy"):
        model.function([0.5, 2])


def test_an_estimate_equals_that_of_the_same_function(inputs, one_worker):
    external, native = (
        uq.MC(uq.Hierarchy([model], inputs)).run(samples=16, seed=1, client=client)
        for model, client in ((uq.Command("echo {{load}}", 1), one_worker), (uq.Model(lambda x: x[0], 1), None))
    )
    assert external.value == native.value


def test_a_run_reports_a_failure_as_a_model_error(inputs):
    with pytest.raises(uq.ModelError, match="status 1"):
        uq.MC(uq.Hierarchy([uq.Command("false {{load}}", 1)], inputs)).run(samples=16, seed=1)


def test_the_fingerprint_follows_what_determines_the_outputs(command, script):
    def fingerprint(line="./solver post.py mesh", **options):
        return command(
            line, **{"templates": ["deck"], "files": ["table"], "constants": {"n": 1}} | options
        ).fingerprint(of_function)

    def scaled(factor):
        return lambda text: factor * float(text)

    names = ["solver", "post.py", "mesh", "deck", "table"]
    for name in names:
        script(name, "{{load}}")
    seen = [fingerprint()]
    shutil.copytree(".", "../moved")
    os.chdir("../moved")
    assert fingerprint(timeout=3, scratch="runs", cost=2, name="other") == seen[0]
    assert fingerprint(parser=scaled(2)) == fingerprint(parser=scaled(2))
    changes = [{"constants": {"n": 2}}, {"results": "out"}, {"labels": ["a"]}, {"labels": ["b"]}, {"dakota": True}]
    changes += [{"parser": scaled(2)}, {"parser": scaled(3)}, {"line": "./solver post.py mesh -x"}]
    seen += [fingerprint(**change) for change in changes]
    for name in names:
        Path(name).write_text("#!/bin/sh\n{{load}} edited")
        seen.append(fingerprint())
    assert len(set(seen)) == len(seen)
