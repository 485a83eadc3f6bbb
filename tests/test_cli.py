import json
import os
import select
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

import uqflow as uq
from tests.toys import warnings_allowed
from uqflow import cli
from uqflow_models import HIERARCHIES

pytestmark = warnings_allowed

BEAM = """
from types import SimpleNamespace
import uqflow as uq
from beam_solver import solve

print("loading")
inputs = uq.Inputs([SimpleNamespace(ppf=lambda u: u)])
hierarchy = uq.Hierarchy([uq.Model(lambda x: x[0], 1, name="coarse"), uq.Model(solve, 10)], inputs)
failing = uq.Hierarchy([uq.Model(lambda x: 1 / 0, 1, name="broken")], inputs)
pair = uq.Hierarchy([uq.Model(lambda x: [x[0], 100 * x[0]], 1)], inputs)

def make():
    return hierarchy

if __name__ == "__main__":
    raise SystemExit("only for scripts")
"""
SOLVER = """
def solve(x):
    if x[0] > 0.9:
        print("solving")
    return x[0] ** 2
"""
ENDLESS = """
import pathlib, time
def solve(x):
    pathlib.Path("started").touch()
    time.sleep(600)
"""
PATIENCE = 120


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (tmp_path / "beam.py").write_text(BEAM)
    (tmp_path / "beam_solver.py").write_text(SOLVER)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    for name in ("beam", "beam_solver", "draft"):
        sys.modules.pop(name, None)


@pytest.fixture
def main(capsys):
    def main(line):
        arguments = line.split() + ["--workers", "0"] * ("--scheduler" not in line and "--workers" not in line)
        try:
            code = cli.main(arguments)
        except SystemExit as ending:
            code = ending.code
        return code, *capsys.readouterr()

    return main


@contextmanager
def started(line, **streams):
    """The command in a process group of its own, as a shell would start it."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    command = [sys.executable, "-m", "uqflow", *line.split()]
    with subprocess.Popen(command, text=True, start_new_session=True, **streams) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_the_flags_mean_what_the_arguments_do(main):
    code, out, err = main("run monomial --estimator mfmc --sampler sobol --statistic std --rtol 0.01 --seed 5 --json")
    expected = uq.MFMC(HIERARCHIES["monomial"](), sampler=uq.Sobol(), statistic="std").run(rtol=0.01, seed=5)
    assert (code, err) == (0, "")
    assert json.loads(out)["value"] == pytest.approx(expected.value, rel=1e-12)
    assert json.loads(out)["evaluations"] == expected.evaluations


@pytest.mark.parametrize("target", ["beam.py", "beam.py:hierarchy", "./beam.py:make"])
def test_targets(main, target):
    code, out, err = main(f"run {target} --budget 1e3 --seed 1")
    assert (code, err) == (0, "")
    assert all(word in out for word in ("mean", "coarse", "solve"))


def test_compare_prints_the_rows_asked_for(main):
    code, out, _ = main("compare tunable --tolerance 0.01 --estimator mc,mlmc --sampler random --sampler sobol --json")
    assert code == 0
    rows = {(row["estimator"], row["sampler"]) for row in json.loads(out)["rows"]}
    assert rows == {(estimator, sampler) for estimator in ("MC", "MLMC") for sampler in ("Random", "Sobol")}


def test_several_statistics_and_a_saved_result(main):
    line = "run normal --estimator mc --tolerance 0.05 --seed 1 --statistic std,quantile(0.1,0.9) --statistic P(>1)"
    code, out, _ = main(f"{line} --save saved.json")
    asked = [uq.Std(), uq.Quantile([0.1, 0.9]), uq.Probability(above=1)]
    expected = uq.MC(HIERARCHIES["normal"](), statistic=asked).run(tolerance=0.05, seed=1)
    assert code == 0
    assert out.partition("Total")[0] == str(expected).partition("Total")[0]
    assert uq.load("saved.json").estimate("skewness").value == expected.estimate("skewness").value


def test_a_warning_names_flags(main):
    line = "run normal --estimator mc --budget 50 --seed 1 --statistic P(>5)"
    out = " ".join(main(f"{line} --report page.html")[1].split())
    for shown in (out, Path("page.html").read_text(encoding="utf-8")):
        assert "--estimator importance" in shown and "ImportanceSampling" not in shown


def test_ctrl_c_says_how_to_go_on(main):
    Path("beam_solver.py").write_text("def solve(x):\n    raise KeyboardInterrupt")
    code, _, err = main("run beam.py --budget 1e3 --store runs.uqdb")
    assert (code, err.count("\n")) == (130, 1)
    assert "in runs.uqdb, and the same command continues" in err


def test_compare_prints_a_ranking_or_the_full_table(main):
    command = "compare tunable --budget 1000 --estimator mc --sampler random,sobol --seed 0"
    ranking, full = main(command)[1], main(command + " --full")[1]
    assert ("--full shows all 2 rows" in ranking, "Random" in ranking, "Random" in full) == (True, False, True)


def test_the_pilot_of_a_comparison_can_be_made_small(main):
    code, out, _ = main("compare tunable --tolerance 0.01 --sampler sobol --pilot 16 --json")
    assert (code, set(json.loads(out)["evaluations"].values())) == (0, {16})


def test_json_is_alone_on_standard_output_and_tolerances_are_per_output(main):
    code, out, err = main("run beam.py:pair --estimator mc --tolerance 0.1,1 --seed 1 --json")
    assert (code, err) == (0, "loading\n")
    assert 0.5 < json.loads(out)["stderr"][1] <= 1


def test_a_running_scheduler_is_used_and_left_running(main, one_worker):
    line = "run beam.py --budget 1e3 --seed 1"
    code, there, _ = main(f"{line} --scheduler {one_worker.scheduler.address}")
    assert code == 0
    assert "solving" not in there
    means = [[row for row in out.splitlines() if row.startswith("mean")] for out in (there, main(line)[1])]
    assert means[0] == means[1] != []
    assert one_worker.submit(abs, -1).result() == 1


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run beam.py", "--budget"),
        ("run beam.py --budget 1", "at least"),
        ("run beam.py --budget -5", "positive"),
        ("run beam.py --budget nan", "finite"),
        ("run beam.py --tolerance small", "not a number"),
        ("run beam.py --estimator mlmc --tolerance 1e-15", "predicted cost"),
        ("run beam.py --budget 1e3 --seed -1", "seed"),
        ("run beam.py --budget 1e3 --pilot 1", "pilot"),
        ("run beam.py --budget 1e3 --report pilot.csv", ".html"),
        ("run beam.py --budget 1e3 --save beam.py", "would replace"),
        ("run beam.py --budget 1e3 --save out --report out", "would replace"),
        ("run beam.py --budget 1e3 --statistic mean,mode", "'mode'"),
        ("run beam.py --budget 1e3 --workers -1", "--workers"),
        ("run beam.py --budget 1e3 --estimator mlcm", "mlmc"),
        ("run beam.py --budget 1e3 --estimator mlmf", "low_fidelity"),
        ("run beam.py --budget 1e3 --sampler sobel", "sobol"),
        ("run beam.py --budget 1e3 --scheduler nonsense://127.0.0.1", "--scheduler"),
        ("compare beam.py --budget 1e3 --statistic mode", "variance"),
        ("compare absent.py --budget 1e3", "does not exist"),
        ("compare darcey --budget 1e3", "darcy"),
        ("compare beam --budget 1e3", "beam.py"),
        ("compare beam.py:absent --budget 1e3", "beam.py:hierarchy"),
        ("compare beam.py:inputs --budget 1e3", "uq.Hierarchy"),
        ("compare beam_solver.py --budget 1e3", "uq.Hierarchy"),
    ],
)
def test_a_users_error_is_one_message(main, line, words):
    code, _, err = main(line)
    assert code == 2
    assert words in err
    assert "Traceback" not in err


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("x = (", "SyntaxError"),
        ("import not_installed", "not_installed"),
        ("import uqflow as uq\nuq.Model(abs, cost=0)", "positive"),
        ("raise SystemExit", "__main__"),
    ],
)
def test_a_fault_in_the_users_file_shows_their_lines_alone(main, source, words):
    Path("draft.py").write_text(source)
    code, _, err = main("run draft.py --budget 100")
    assert code == 2
    assert words in err
    assert err.count('File "') == err.count('draft.py", line') == 1


def test_a_failing_model_shows_its_own_traceback(main):
    code, _, err = main("run beam.py:failing --budget 100")
    assert code == 1
    assert "'broken'" in err
    assert "--on-failure skip" in err
    assert err.count('File "') == err.count('beam.py", line') == 1


def test_a_local_cluster_gives_the_same_answer_and_shuts_down_in_silence(main):
    with started("run beam.py --budget 1e3 --seed 1 --json --workers 2") as process:
        out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0
    assert err.replace("loading", "").replace("solving", "").strip() == ""
    here = json.loads("{" + main("run beam.py --budget 1e3 --seed 1 --json")[1].partition("{")[2])
    assert json.loads(out)["value"] == pytest.approx(here["value"], rel=1e-12)


@pytest.mark.parametrize("ending", ["ctrl-c", "terminate"])
def test_a_local_cluster_listens_on_loopback_and_ends_with_the_command(ending):
    """Ctrl-C reaches the workers too, and one that is between short runs would print a traceback of its own."""
    short_runs = ENDLESS.replace("time.sleep(600)", "time.sleep(0.02)\n    return x[0]")
    Path("beam_solver.py").write_text(short_runs if ending == "ctrl-c" else ENDLESS)
    with started("run beam.py --budget 1e6 --estimator mc --workers 1") as process:
        wait_until(lambda: Path("started").exists() or process.poll() is not None)
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        sockets = [socket for member in family for socket in member.net_connections()]
        assert {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        if ending == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.terminate()
        _, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == (130 if ending == "ctrl-c" else 143)
    assert err == ("uqflow: interrupted\n" if ending == "ctrl-c" else "")
    wait_until(lambda: all(map(is_gone, family)))


def test_a_long_run_shows_progress_on_a_terminal(monkeypatch):
    Path("beam_solver.py").write_text(ENDLESS)
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = os.openpty()
    shown = bytearray()

    def shows(text):
        if select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 2**16))
        return text in shown

    try:
        with started("run beam.py --budget 1e3 --workers 0", stderr=terminal) as process:
            wait_until(lambda: shows(b"cost"))
            process.send_signal(signal.SIGINT)
            wait_until(lambda: shows(b"interrupted"))
            assert process.wait(PATIENCE) == 130
    finally:
        os.close(screen)
        os.close(terminal)
    assert b"coarse" in shown
    assert b"solve" in shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l"), "the cursor is left hidden"
