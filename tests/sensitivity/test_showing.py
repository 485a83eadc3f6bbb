"""Tables, plots, saved files and the command."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import uqflow as uq
from uqflow import cli
from uqflow_models import exact, ishigami

COMMAND = ["sensitivity", "ishigami", "--seed", "0", "--workers", "0"]


@pytest.mark.parametrize("outputs", [1, 2])
@pytest.mark.parametrize(
    ("function", "options"),
    [(uq.sobol_indices, {"second_order": True, "method": "improved"}), (uq.effective_dimension, {})],
)
def test_a_result_loads_and_repeats(single, tmp_path, function, options, outputs):
    hierarchy = single(lambda x: np.c_[x @ [1, 2, 3], x[:, 0] * x[:, 1]][:, :outputs])
    result = function(hierarchy, budget=500, **options)
    result.save(tmp_path / "saved.json")
    loaded = uq.load(tmp_path / "saved.json")
    assert str(loaded) == str(result) and loaded.to_dict() == result.to_dict()
    repeated = eval(result.call, {"uq": uq, "hierarchy": hierarchy})
    assert str(repeated).partition("Total cost")[0] == str(result).partition("Total cost")[0]


def test_the_bars_are_the_indices():
    result = uq.sobol_indices(ishigami(), budget=800, second_order=True, control=False, seed=0)
    order = np.argsort(-result.total)
    bars = result.plot(Figure().add_subplot()).patches
    np.testing.assert_allclose([bar.get_width() for bar in bars], [*result.first[order], *result.total[order]])
    assert result.plot(Figure().add_subplot(), kind="pairs").patches[0].get_width() == result.second.max()


def test_a_negative_estimate_is_explained():
    results = [uq.sobol_indices(ishigami(), budget=640, control=False, seed=seed) for seed in range(8)]
    negative = [bool(result.first.min() < 0) for result in results]
    assert any(negative) and ["sampling error" in str(result) for result in results] == negative


def test_the_command_prints_json(capsys):
    assert cli.main([*COMMAND, "--budget", "1000", "--group", "pair=x1,x3", "--group", "x2", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["names"] == ["pair", "x2"]
    assert abs(printed["first"][1] - exact(ishigami()).first[1]) < 7 * printed["first_stderr"][1]


def test_the_command_draws_and_reports(tmp_path, capsys):
    files = ["--plot", str(tmp_path / "bars.svg"), "--report", str(tmp_path / "page.html")]
    assert cli.main([*COMMAND, "--budget", "1000", "--dimension", *files]) == 0
    assert "is of type B" in capsys.readouterr().out
    assert "<!-- x3 -->" in (tmp_path / "bars.svg").read_text()
    assert all(part in (tmp_path / "page.html").read_text() for part in ("<svg", "Recommendation", "superposition"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "no goal"),
        ("--budget 99 --threshold 0.9", "add --dimension"),
        ("--budget 99 --dimension --second-order", "cannot go with"),
        ("--budget 99 --group a=x1 --group a=x2", "same name"),
        ("--budget 99 --plot bars.txt", ".png"),
    ],
)
def test_mistakes_in_the_command(flags, message, capsys):
    assert cli.main([*COMMAND, *flags.split()]) == 2
    assert message in capsys.readouterr().err
