"""The examples of the manual, run as they are printed."""

import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from scipy import stats

import uqflow as uq
from tests.toys import warnings_allowed

MANUAL = Path(__file__).parents[2] / "docs" / "external-programs.md"


def block(containing):
    return next(code for code in re.findall(r"```\w+\n(.*?)```", MANUAL.read_text(), re.DOTALL) if containing in code)


def result_of(code):
    namespace = {}
    exec(code, namespace)
    return namespace["result"]


def test_the_first_example(script):
    Path("beam.inp").write_text(block("{{width}}"))
    script("beam", """awk '{ v[$1] = $3 } END { print "stress =", v["load"] * (v["width"] + 1 / v["cells"]) }' $1""")
    result = result_of(block("./beam"))
    assert abs(result.value - (1.5 + 1 / 16)) < 4 * result.stderr < 0.4


@warnings_allowed
def test_the_parser_of_a_curve(script):
    script("solver", 'printf "0 0\\n0.5 $1\\n1 4\\n" > curve.txt')
    names = {"uq": uq}
    exec(block("curve.txt"), names)
    result = uq.MC(uq.Hierarchy([names["model"]], uq.Inputs({"load": stats.uniform(2, 1e-6)}))).run(samples=8, seed=0)
    assert result["sag"].value == pytest.approx([0, 2, 4])


def test_the_umbridge_recipe(monkeypatch):
    pytest.importorskip("umbridge", reason="umbridge is not installed")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    with subprocess.Popen([sys.executable, "-c", block("# server.py").replace("4242", port)]) as server:
        try:
            deadline, listening = time.monotonic() + 60, []
            while not listening and server.poll() is None and time.monotonic() < deadline:
                time.sleep(0.05)
                listening = [
                    each.laddr for each in psutil.Process(server.pid).net_connections() if each.status == "LISTEN"
                ]
            assert listening == [("127.0.0.1", int(port))]
            result = result_of(block("# study.py").replace("4242", port))
        finally:
            server.kill()
    assert abs(result.value - 16 / 17 * (1 - (15 / 16) ** 17)) < 4 * result.stderr < 0.2
