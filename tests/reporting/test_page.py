import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from html import unescape
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.reporting.outcomes import OUTPUTS, SHAPES, SHOWN, outcome
from tests.toys import ladders, warnings_allowed
from uqflow.reporting.page import page

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


class Parsed(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


@cache
def page_of(name):
    """Without the runs of a sampling estimator, so that no surrogate has to be fitted to them."""
    return page([(replace(outcome(name), runs={}), "uqflow run '<i>.py'")])


def test_a_page_has_the_answer_the_advice_the_warnings_and_the_way_to_repeat_it():
    result, found = outcome("failures"), Parsed(page_of("failures"))
    value, error = map(float, re.search(r"The mean is (\S+) ± (\S+),", found.text).groups())
    assert (value, error) == pytest.approx((result.value, result.stderr), abs=result.stderr / 10)
    expected = ["NOT CONVERGED", "Recommendation", "<b>diverged</b>", "uqflow run '<i>.py' --seed 1", result.call]
    expected += [doubt[1:20] for doubt in result.warnings] + [f"uqflow {uq.__version__}", "numpy", "scipy"]
    assert [text for text in expected if text not in found.text] == []
    assert "\x1b" not in found.text


def test_a_page_needs_nothing_else_and_names_stay_text():
    found = Parsed(page_of("hostile"))
    assert not {"script", "img", "link", "iframe", "object", "b", "i"} & set(found.tags)
    assert found.tags.count("svg") == 6  # one for each output, and four of the run
    ids = [value for name, value in found.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    for name, value in found.attributes:
        assert not name.endswith(("href", "src")) or value[1:] in ids
    assert all(name in found.text for name in SHOWN + OUTPUTS)


def test_a_page_leads_with_the_outputs_and_holds_its_maps():
    source = page_of("few runs")
    assert re.findall("<h3>(.*?)</h3>", source.replace("<h3>Warnings</h3>", ""))[:4] == [*SHAPES, "Recommendation"]
    assert source.count("<svg") >= 2 + 3 + 4 and "could not be drawn" not in source
    links = [value for name, value in Parsed(source).attributes if name.endswith(("href", "src"))]
    assert {link.partition(",")[0] for link in links if not link.startswith("#")} == {"data:image/png;base64"}


def test_a_plot_that_fails_does_not_cost_the_page(tmp_path):
    replace(outcome("one model"), correlations=[], runs={}).save(tmp_path / "page.HTML")
    found = Parsed((tmp_path / "page.HTML").read_text(encoding="utf-8"))
    assert found.tags.count("svg") == 2
    assert "could not be drawn" in found.text


@warnings_allowed
def test_the_calls_on_a_page_repeat_it():
    names = {"uq": uq, "hierarchy": ladders()}
    result = uq.MLMF(ladders(), statistic="quantile(0.9)", sampler=uq.Sobol(replicates=6)).run(budget=3e4)
    assert eval(result.call, names).value == result.value
    comparison = outcome("comparison")
    assert str(eval(comparison.call, names)) == str(comparison)
    assert (
        eval(comparison.best_call, names).run(budget=2e4, seed=1).value == comparison.best.run(budget=2e4, seed=1).value
    )


# The page allows no script, so a second one holds it in a frame and measures it.
PROBE = """<!DOCTYPE html><meta charset="utf-8"><iframe src="page.html" width="700" height="900"></iframe><script>
onload = () => {
  const page = frames[0].document, all = selector => [...page.querySelectorAll(selector)];
  const sticksOut = text => {
    const inner = text.getBoundingClientRect(), outer = text.closest("svg").getBoundingClientRect();
    return inner.left < outer.left - 2 || inner.right > outer.right + 2 || inner.bottom > outer.bottom + 2;
  };
  document.body.textContent = JSON.stringify({
    foreign: all("script, img, b, i").length,
    requests: frames[0].performance.getEntriesByType("resource").length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    heights: all("svg").map(plot => plot.getBoundingClientRect().height),
    clipped: all("svg text").filter(sticksOut).map(text => text.textContent),
    labels: all("svg text").map(text => text.textContent.trim()),
    cells: all("td").map(cell => cell.innerText),
  });
};
</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
def test_a_browser_shows_the_plots_and_the_names(tmp_path):
    (tmp_path / "page.html").write_text(page_of("hostile"), encoding="utf-8")
    (tmp_path / "probe.html").write_text(PROBE, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)  # it cannot start as root otherwise
    command = [CHROMIUM, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    seen = json.loads(unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert (seen["foreign"], seen["requests"], seen["overflow"], seen["clipped"]) == (0, 0, 0, [])
    assert len(seen["heights"]) == 6 and min(seen["heights"]) > 150
    assert set(SHOWN) <= set(seen["labels"]) & set(seen["cells"])


@warnings_allowed
@pytest.mark.parametrize("depth", [7.0, uq.DesignVariable([7.0, 9.0]), uq.DesignVariable(7, 7.001)])
def test_a_page_names_the_inputs_at_which_a_run_failed(depth):
    def sag(depth, load):
        return np.nan if load > 0.9 else load / depth

    hierarchy = uq.Hierarchy([uq.Model(sag, 1)], uq.Inputs({"depth": depth, "load": stats.uniform()}))
    result = uq.Auto(hierarchy).run(budget=40, seed=0, on_failure="skip")
    points = re.findall(r"'sag' failed at depth = (\S+), load = (\S+):", Parsed(page([(result, "")])).text)
    assert points and all(round(float(depth)) in (7, 9) and 0.9 <= float(load) <= 1 for depth, load in points)
