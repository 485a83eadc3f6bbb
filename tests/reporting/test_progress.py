import io
import sys
import threading
from types import SimpleNamespace

import pytest

import uqflow as uq
from tests.toys import alone, ladders, truth, warnings_allowed
from uqflow.study import progress

pytestmark = warnings_allowed


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def every_run_is_long(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)


def test_it_is_quiet_when_output_is_not_a_terminal(capfd):
    uq.MLMC(ladders()).run(budget=1e5, seed=1)
    assert capfd.readouterr() == ("", "")


def test_it_can_be_turned_off_on_a_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    uq.MLMC(ladders()).run(budget=1e5, seed=1, progress=False)
    assert sys.stderr.getvalue() == ""


def test_asked_for_in_a_log_it_is_plain_lines(capsys):
    result = uq.MLMC(ladders()).run(budget=1e4, seed=1, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "\x1b" not in err
    last = err.splitlines()[-1]
    assert all(f"{name} {runs:,}/{runs:,}" in last for name, runs in result.evaluations.items())
    assert f"cost {result.cost:,.0f}" in last
    assert "±" in last


def test_a_failure_restores_the_terminal(monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with pytest.raises(uq.ModelError):
        uq.MC(alone(lambda x: 1 / 0)).run(samples=10, progress=True)
    assert sys.stderr is terminal
    assert terminal.getvalue().count("\x1b[?25l") == terminal.getvalue().count("\x1b[?25h") == 1
    assert "uqflow-progress" not in {thread.name for thread in threading.enumerate()}


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("stream", [None, SimpleNamespace(write=len), closed()], ids=["none", "logger", "closed"])
def test_a_run_needs_no_real_standard_error(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    assert uq.MC(alone(truth)).run(samples=100, seed=1).converged


def test_a_notebook_cell_is_updated_and_then_cleared(monkeypatch):
    shown, updated = [], threading.Event()

    def update(data, raw):
        shown.append(data["text/html"])
        updated.set()

    shell = SimpleNamespace(kernel=None)
    display = SimpleNamespace(display=lambda *_, **__: SimpleNamespace(update=update))
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    uq.MC(alone(lambda x: updated.wait(60) * x[0], name="beam")).run(samples=10, seed=1)
    assert "beam" in shown[0]
    assert shown[-1] == ""
