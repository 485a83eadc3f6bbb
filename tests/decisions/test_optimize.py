"""The best design, its page, and the commands."""

import json
import re
from functools import cache

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.decisions.beam import both, exact, hierarchy, holds
from uqflow.cli import main
from uqflow.reporting import page

LIGHTEST = (exact(1).isf(0.01) / 2) ** (1 / 3)
"""The depth at which the sag passes 2 once in a hundred."""


@cache
def lightest():
    limit = ("sag", uq.Probability(above=2), 0.01)
    return uq.optimize(hierarchy(both), minimize=("weight", "mean"), subject_to=[limit], budget=30, seed=0)


def lone(function, **inputs):
    return uq.Hierarchy([uq.Model(function, 1, vectorized=True)], uq.Inputs({"noise": stats.norm(0, 0.1)} | inputs))


def test_it_ends_at_the_limit_of_a_probability():
    best, (chance,) = lightest(), lightest().constraints
    assert best.design["depth"] == pytest.approx(LIGHTEST, rel=0.005)
    assert best.converged and not best.warnings and best.cost == 30
    assert chance.value <= 0.01 and holds(chance, exact(**best.design).sf(2), within=0.05)
    assert best.objective.value == best["weight"].value == pytest.approx(best.design["depth"])
    assert np.abs(best.samples()[0][-12:, 2] - LIGHTEST).max() < 0.15
    assert holds(best.at(depth=1.2)["sag"], exact(1.2).mean(), within=0.01)


def test_it_finds_the_higher_of_two_peaks_and_the_better_of_a_list():
    def peaks(noise, x, kind):
        return np.sin(6 * (x + noise)) + x / 2 - (kind == "plain")

    problem = lone(peaks, x=uq.DesignVariable(0, 1.6), kind=uq.DesignVariable(["plain", "coated"]))
    best, x = uq.optimize(problem, maximize="mean", budget=50, seed=0), np.linspace(0, 1.6, 1601)
    means = np.exp(-0.18) * np.sin(6 * x) + x / 2
    assert best.design == {"x": pytest.approx(x[means.argmax()], abs=0.02), "kind": "coated"}
    assert holds(best, np.interp(best.design["x"], x, means), within=0.02)


def test_the_error_bar_allows_for_having_picked_the_luckiest_of_equals():
    def alike(noise, kind, rng):
        return rng.normal(size=len(noise))

    inputs = uq.Inputs({"noise": stats.norm(), "kind": uq.DesignVariable(list("abcdef"))})
    problem = uq.Hierarchy([uq.Model(alike, 1, vectorized=True, stochastic=True)], inputs)
    found = [uq.optimize(problem, minimize="mean", budget=30, seed=seed) for seed in range(5)]
    assert np.sqrt(np.mean([(best.value / best.stderr) ** 2 for best in found])) < 1.75  # χ² with 5, at 1%


def test_it_gives_the_nearest_design_if_none_will_do(tmp_path):
    store = tmp_path / "runs.uqdb"
    uq.Auto(hierarchy()).run(budget=20, seed=0, store=store)
    with pytest.warns(uq.UQWarning, match="no design .* meets the constraints.*limit of 0.1"):
        best = uq.optimize(hierarchy(), maximize="std", subject_to=[(None, "mean", 0.1)], budget=22, store=store)
    assert (best.design, best.converged, best.recalled, best.cost) == ({"depth": 2}, False, 20, 22)
    assert "NO DESIGN MEETS" in repr(best)


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "one objective"),
        ({"minimize": "mean", "maximize": "std"}, "one objective"),
        ({"minimize": "mean"}, "several outputs .'sag', 'weight'."),
        ({"minimize": ("mass", "mean")}, "no output 'mass'"),
        ({"minimize": ("sag", "quantile(0.1,0.9)")}, "choose one"),
        ({"minimize": ("sag", "mean"), "subject_to": [("P(>2)", 0.01)]}, r"\(output, statistic, at_most\)"),
        ({"minimize": ("sag", "mean"), "subject_to": [("sag", "P(>2)", 5)]}, "between 0 and 1"),
    ],
)
def test_a_mistake_costs_one_run_at_most(options, message):
    points = []

    def counted(load, modulus, depth, material):
        points.extend(load)
        return both(load, modulus, depth, material)

    with pytest.raises(ValueError, match=message):
        uq.optimize(hierarchy(counted), budget=30, **options)
    assert len(points) <= 1


def test_there_must_be_something_to_choose():
    with pytest.raises(ValueError, match="nothing to choose"):
        uq.optimize(hierarchy(depth=1), minimize="mean", budget=30)


def test_a_page_to_hand_on_has_the_finding_first_and_the_method_last(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_svg", lambda *_: "")
    lightest().labelled("Beam 7", units={"sag": "mm", "depth": "m"}, limit={"sag": 2}).save(tmp_path / "best.json")
    uq.load(tmp_path / "best.json").save(tmp_path / "best.html")
    text = re.sub("<[^>]*>", " ", (tmp_path / "best.html").read_text(encoding="utf-8").partition("<body>")[2])
    expected = ["Beam 7", "The best design is depth=1.6", "above its limit of 2 mm", "± is always one standard error"]
    expected += ["Quantiles", "sag (mm)", "99%", "Inputs", "lognormal, shape 0.2, scale 10", "uq.optimize("]
    assert re.search(".*".join(map(re.escape, expected)), text, re.DOTALL)


def test_a_limit_is_drawn_with_the_chance_of_passing_it():
    result = lightest().at(depth=1.5)["sag"].labelled(units="mm", limit=uq.Probability(below=1.2))
    ax = result.plot(kind="distribution")
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    chance = re.fullmatch(r"limit 1.2; chance below it: (\S+)% ± \S+%", labels[-1])[1]
    assert float(chance) == pytest.approx(100 * exact(1.5).cdf(1.2), abs=0.5)
    assert ax.get_xlabel() == "sag (mm)"
    assert all("std. error" in label for label in labels[:-1] if "±" in label)


def test_the_commands_go_from_a_campaign_to_a_design(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("from tests.decisions import beam\nhierarchy = beam.hierarchy(beam.both)\n")

    def printed(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    shared = "mine.py --workers 0 --seed 0 --store mine.uqdb"
    data = printed(f"run {shared} --budget 20 --difference depth=1 depth=2 --save mine.json")
    assert data["value"] == [None, None] and data["by_design"][0]["design"] == {"depth": 1}
    assert data["difference"]["value"] == pytest.approx([exact(1).mean() - exact(2).mean(), -1], rel=0.01)
    data = printed("show mine.json --at depth=1.5 --what-if load=lognorm(0.2,scale=11) --statistic median --title T")
    assert (data["value"][0], data["title"]) == (pytest.approx(exact(1.5, load=11).median(), rel=0.01), "T")
    data = printed(f"optimize {shared} --budget 22 --minimize weight:mean --subject-to sag:P(>2)<=0.01")
    assert data["design"]["depth"] == pytest.approx(LIGHTEST, rel=0.01)
    assert printed("show mine.uqdb --unit sag=mm --limit sag=2")["thresholds"] == {"sag": ["above", 2]}
    for flags, message in ("--at depth=3", "outside the range"), ("--what-if load=exit()", "no distribution 'exit'"):
        assert main(f"run {shared} --budget 20 {flags}".split()) == 2
        assert message in capsys.readouterr().err
