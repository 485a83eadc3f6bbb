"""`--report`, `uqflow report`, `uqflow models` and `--help`."""

import json
import re
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

import uqflow as uq
from tests.reporting.outcomes import outcome
from tests.toys import alone, truth
from uqflow.cli import main
from uqflow.estimators.registry import NAMED
from uqflow.reporting import page
from uqflow.samplers._coerce import _NAMED as SAMPLERS
from uqflow.statistics.parsing import CHOICES
from uqflow_models import HIERARCHIES

RUN = ["--budget", "2000", "--estimator", "mc", "--sampler", "random", "--workers", "0"]
MODEL = """
import os
from scipy import stats
import uqflow as uq

def model(x):
    if os.path.exists("broken"):
        raise OSError("no licence\\x1b[2J")
    return x[:, 0]

hierarchy = uq.Hierarchy([uq.Model(model, 1, name="\\x1b]0;title\\x07", vectorized=True)], uq.Inputs([stats.norm()]))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(page, "_svg", lambda *_: "<svg></svg>")  # slow, and tested with the page
    (tmp_path / "pier.py").write_text(MODEL)
    return tmp_path


def test_a_report_leaves_the_json_alone_and_repeats_the_command(folder, capsys, monkeypatch):
    command = ["run", "pier.py", *RUN, "--json", "--report", "out.html"]
    monkeypatch.setattr(sys, "argv", ["uqflow", *command])
    assert main(command) == 0
    seed = json.loads(capsys.readouterr().out)["seed"]
    assert f"uqflow {' '.join(command)} --seed {seed}<" in (folder / "out.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("target", "message"),
    [("pier.py", "would replace"), ("runs", "would replace"), ("no/out.html", "not exist"), (".", "directory")],
)
def test_a_report_that_cannot_be_written_is_refused_before_any_run(target, message, folder, capsys):
    assert main(["run", "pier.py", *RUN, "--store", "runs", "--report", target]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["pier.py"]
    assert (folder / "pier.py").read_text() == MODEL


def report(capsys, *arguments):
    capsys.readouterr()
    assert main(["report", *arguments, "-o", "-"]) == 0
    return capsys.readouterr().out


def test_a_store_gives_its_latest_outcome_of_each_kind_without_the_models(folder, capsys):
    for command in (["run", "--seed", "11"], ["run", "--seed", "22"], ["compare", "--seed", "33", "--verify", "2"]):
        assert main([*command, "pier.py", *RUN, "--store", "runs.uqdb"]) == 0
    (folder / "pier.py").unlink()
    assert main(["report", "runs.uqdb"]) == 0
    assert re.findall(r"seed=(\d+)", (folder / "runs.html").read_text(encoding="utf-8")) == ["33", "22"]
    assert re.findall(r"seed=(\d+)", report(capsys, "runs.uqdb", "--run", "1")) == ["11"]
    assert main(["report", "runs.uqdb", "--run", "9"]) == 2
    assert "no run 9" in capsys.readouterr().err


def test_a_failed_run_is_reported_as_such_and_its_names_stay_text(folder, capsys):
    (folder / "broken").touch()
    assert main(["run", "pier.py", *RUN, "--store", "runs.uqdb"]) == 1
    assert main(["status", "runs.uqdb"]) == 0
    printed = capsys.readouterr()
    shown = report(capsys, "runs.uqdb")
    assert "no finished result" in shown and "“failed”" in shown
    for text in (*printed, shown):
        assert r"\x1b]0;title\x07" in text and "\x1b" not in text


def test_a_damaged_outcome_in_a_store_is_refused(capsys):
    result = uq.MC(alone(truth)).run(samples=100, seed=1, store="runs.uqdb")
    with closing(sqlite3.connect("runs.uqdb")) as connection, connection:
        connection.execute("UPDATE outcomes SET json = replace(json, ?, '7.0')", [repr(result.value)])
    assert main(["report", "runs.uqdb"]) == 2
    assert "checksum" in capsys.readouterr().err


def test_a_saved_file_gives_a_page_too(capsys):
    outcome("comparison").save("saved.json")
    assert f"Use {outcome('comparison').best_call}" in report(capsys, "saved.json")


@pytest.mark.parametrize("arguments", [["missing.uqdb"], ["pier.py"], ["pier.py", "pier.py"], ["."]])
def test_what_is_no_store_is_left_alone(arguments, folder, capsys):
    assert main(["report", *arguments]) == 2
    assert arguments[0] in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["pier.py"]
    assert (folder / "pier.py").read_text() == MODEL


def test_every_shipped_model_is_listed_and_described(capsys):
    assert main(["models"]) == 0
    rows = [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()[2 : 2 + len(HIERARCHIES)]]
    assert [name for name, _ in rows] == list(HIERARCHIES)


def test_the_help_lists_every_estimator_sampler_and_statistic(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "900")
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    words = set(re.split(r",? |['\n]", capsys.readouterr().out))
    assert {*NAMED, *re.findall("'(.*?)'", CHOICES)} <= words
    assert {kind for name, kind in SAMPLERS.items() if name in words} == set(SAMPLERS.values())


def test_the_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "uqflow", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "compare" in done.stdout and "argparse" in loaded
    assert not loaded & {"numpy", "scipy", "dask", "distributed", "matplotlib"}
