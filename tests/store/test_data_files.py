"""What a model reads is never served stale, and what it writes never costs it its runs."""

import os
import socket
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import uqflow as uq
from tests.store.users_files import imported, no_notice
from tests.toys import SQUARE, alone, warnings_allowed
from uqflow.cli import main

pytestmark = warnings_allowed


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def costly(monkeypatch):
    """No run is cheap enough to repeat."""
    monkeypatch.setattr("uqflow.store.recognition._QUICK_SECONDS", 0)


def run(text, samples=6, *, model=None, **options):
    function = imported(Path.cwd(), text).f
    return uq.MC(alone(function, **model or {})).run(samples=samples, seed=1, store="runs.uqdb", **options)


def set_load(load):
    """Neither the size nor the date gives the edit away."""
    Path("load.txt").write_text(f"{load}\n")
    os.utime("load.txt", (1e9, 1e9))


SEEN = {
    "open": "def f(x):\n with open('load.txt') as file: return x[0] * float(next(file))",
    "numpy": "def f(x): return x[0] * np.loadtxt(Path.cwd() / ('lo' + 'ad.txt'))",
    "once": "@functools.cache\ndef load(): return float(Path('load.txt').read_text())\nf = lambda x: x[0] * load()",
    "a copy": "def f(x): return x[0] * np.loadtxt(shutil.copy('load.txt', 'deck.txt'))",
}
UNSEEN = {
    "program": "def f(x): return x[0] * float(subprocess.check_output('cat lo*.txt', shell=True))",
    "compiled": "libc = ctypes.CDLL(None)\ndef f(x):\n"
    " text, file = ctypes.create_string_buffer(8), libc.open(b'load.txt', 0)\n"
    " libc.read(file, text, 8), libc.close(file)\n return x[0] * float(text.value)",
    "thread": "from concurrent.futures import ThreadPoolExecutor\ndef f(x):\n with ThreadPoolExecutor() as pool:\n"
    "  return x[0] * pool.submit(np.loadtxt, 'lo%sd.txt' % chr(97)).result()",
    "before the run": SEEN["once"].replace("'load.txt'", "'lo%sd.txt' % chr(97)") + "\nload()",
}


@pytest.mark.parametrize("text", SEEN.values(), ids=SEEN)
def test_an_edited_file_is_noticed_without_a_run_and_an_undone_edit_restores_the_runs(text, costly):
    set_load(1)
    first = run(text)
    set_load(2)
    with pytest.warns(uq.UQWarning, match=r"data of model 'only' has changed \(\S*load.txt\), so its 6 stored runs"):
        assert run(text).value == 2 * first.value
    set_load(1)
    with no_notice():
        assert ((again := run(text)).value, again.recalled) == (first.value, 6)


def test_runs_from_a_cached_copy_of_an_edited_file_are_not_served_later():
    set_load(1)
    notebook = uq.MC(alone(imported(Path.cwd(), SEEN["once"]).f))
    first = notebook.run(samples=6, seed=1, store="runs.uqdb")
    set_load(2)
    notebook.run(samples=6, seed=1, store="runs.uqdb")
    assert run(SEEN["once"]).value == 2 * first.value


@pytest.mark.parametrize("where", ["worker", "isolated", "factory"])
def test_reads_are_seen_wherever_the_model_runs(where, one_worker, costly):
    path = Path("load.txt").absolute()

    def make():
        load = float(path.read_text())
        return lambda x: load * x[0]

    model = (
        uq.Model.from_factory(make, 1)
        if where == "factory"
        else uq.Model(lambda x: make()(x), 1, isolate=where == "isolated")
    )
    values = []
    for load in (1, 2):
        set_load(load)
        options = {"seed": 1, "store": "runs.uqdb", "client": one_worker if where == "worker" else None}
        values.append(uq.MC(uq.Hierarchy([model], SQUARE)).run(samples=6, **options).value)
    assert values[1] == 2 * values[0]


@pytest.mark.parametrize("text", UNSEEN.values(), ids=UNSEEN)
def test_a_change_out_of_sight_is_found_by_repeating_a_run(text):
    set_load(1)
    first = run(text)
    with no_notice():
        assert run(text).recalled == 6
    set_load(2)
    with pytest.warns(uq.UQWarning, match="a repeated run gave other outputs.* 6 stored runs"):
        assert run(text).value == 2 * first.value
    set_load(1)
    with no_notice():
        assert ((again := run(text)).value, again.recalled) == (first.value, 6)


@pytest.mark.parametrize(
    "more",
    [
        "sum(np.loadtxt(path) for path in Path().glob('m*.txt'))",
        "(os.path.exists('more.txt') and np.loadtxt('more.txt'))",
    ],
    ids=["listed", "optional"],
)
def test_a_file_that_appears_is_found_out(more):
    set_load(1)
    first = run(text := f"def f(x): return x[0] * (np.loadtxt('load.txt') + {more})")
    Path("more.txt").write_text("1")
    assert run(text).value == 2 * first.value


def test_a_model_that_only_speaks_of_loads_and_systems_is_not_doubted(costly):
    text = "import types\nbeam = types.SimpleNamespace(load=abs, system=2)\ndef f(x):\n"
    text += " import xml.dom.minidom\n return beam.load(x[0]) * beam.system"
    run(text)
    with no_notice():
        assert run(text).recalled == 6


def test_a_server_that_answers_otherwise_is_found_out():
    answers = [b"1"]
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with suppress(OSError):
                while True:
                    with server.accept()[0] as connection:
                        connection.sendall(answers[-1])

        threading.Thread(target=serve, daemon=True).start()
        text = f"def f(x):\n import socket\n with socket.create_connection({server.getsockname()}) as s:\n"
        text += "  return x[0] * float(s.recv(9))"
        first = run(text)
        answers.append(b"2")
        with pytest.warns(uq.UQWarning, match="through a server"):
            assert run(text).value == 2 * first.value
        server.shutdown(socket.SHUT_RDWR)


def test_runs_too_costly_to_repeat_serve_with_a_notice(costly):
    set_load(1)
    run(UNSEEN["program"])
    with pytest.warns(uq.UQWarning, match="6 stored runs .* not checked .* another program: repeating one would take"):
        assert run(UNSEEN["program"]).recalled == 6


def test_a_changed_file_that_the_code_names_is_worth_a_costly_run(costly):
    text = UNSEEN["compiled"].replace("b'load.txt'", "'load.txt'.encode()")
    set_load(1)
    first = run(text)
    set_load(2)
    with pytest.warns(uq.UQWarning, match=r"has changed \(load.txt\)"):
        assert run(text).value == 2 * first.value


def test_a_difference_at_a_solvers_tolerance_is_no_change_but_another_shape_is():
    set_load(1)
    run(text := "def f(x): return x[0] * np.array(subprocess.check_output('cat lo*.txt', shell=True).split(), float)")
    set_load(1 + 1e-6)
    assert run(text).recalled == 6
    set_load("1 1")
    assert run(text).value.shape == (2,)


def test_a_noisy_program_keeps_its_runs():
    text = "def f(x): return x[0] + int(subprocess.check_output('echo $$', shell=True))"
    run(text)
    with pytest.warns(uq.UQWarning, match="not checked .* other outputs each time"):
        assert run(text).recalled == 6


def test_a_stochastic_model_is_repeated_with_its_random_numbers():
    text = "def f(x, rng): return rng.normal() + subprocess.call('true')"
    run(text, model={"stochastic": True})
    with no_notice():
        assert run(text, model={"stochastic": True}).recalled == 6


SCRATCH = {
    "written and read": "def f(x):\n np.save('work.npy', x)\n return np.load('work.npy')[0]",
    "log": "def f(x):\n with open('work.log', 'a') as log: print(x, file=log)\n return x[0]",
    "cache": "def f(x):\n if not Path('work.npy').exists(): np.save('work.npy', np.eye(2))\n"
    " return np.load('work.npy')[0] @ x",
    "renamed": "def f(x):\n Path('new').write_text(str(x[0]))\n os.replace('new', 'work')\n return np.loadtxt('work')",
    "a program's output": "def f(x):\n os.system(f'echo {x[0]} > work.out')\n return np.loadtxt('work.out')",
    "database": "def f(x):\n with sqlite3.connect('work.db') as c:\n"
    "  c.execute('pragma user_version = %d' % (1e6 * x[0]))\n"
    " c.close()\n return x[0]",
}


@pytest.mark.parametrize("text", SCRATCH.values(), ids=SCRATCH)
def test_scratch_files_do_not_count(text):
    with no_notice():
        run(text)
        assert run(text, 12).recalled == 6
        imported(Path.cwd(), text).f(np.array([0.5, 0.5]))
        assert run(text, 12).recalled == 12
        for path in Path().glob("work*"):
            path.unlink()
        assert run(text, 12).recalled == 12


def test_an_edit_during_a_run_is_pointed_out_and_the_mixed_runs_are_not_served():
    text = "def f(x):\n if x[0] > 0.97 and os.environ.get('EDITOR_AT_WORK'):\n"
    text += "  ctypes.CDLL(None).system(b'echo 2 > load.txt')\n"
    text += " return float(Path('load.txt').read_text())"
    set_load(1)
    with pytest.MonkeyPatch.context() as patch, pytest.warns(uq.UQWarning, match="two versions of 'load.txt'"):
        patch.setenv("EDITOR_AT_WORK", "1")
        assert 1 < run(text, 200).value < 2
    assert run(text, 200).value == 2


def test_a_harmless_edit_of_a_file_can_be_adopted():
    Path("load.txt").write_text("1")
    run(SEEN["numpy"], 20)
    Path("load.txt").write_text("# newtons\n1")
    run(SEEN["numpy"], 4)
    assert main(["adopt", "runs.uqdb", "only"]) == 0
    with no_notice():
        assert run(SEEN["numpy"], 20).recalled == 20
    set_load(2)
    assert run(SEEN["numpy"], 20).recalled == 0


def test_a_model_that_changes_directory_misplaces_nothing(tmp_path):
    (tmp_path / "case").mkdir()
    wanderer = uq.Model(lambda x: os.chdir(tmp_path / "case") or x[0], 1, name="wanderer")
    hierarchy = uq.Hierarchy([wanderer, uq.Model(None, 10, name="fem")], SQUARE)
    with pytest.raises(uq.RunsNeeded) as needed:
        uq.MLMC(hierarchy).run(samples=[8, 8], client=uq.ByHand("runs"), store="runs.uqdb")
    assert needed.value.path.parent == tmp_path / "runs" and (tmp_path / "runs.uqdb").exists()
    assert not list((tmp_path / "case").iterdir())
