"""The manual's code runs and prints what the pages show, its links lead somewhere, and its reference is complete."""

import doctest
import importlib
import inspect
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import uqflow as uq
import uqflow_models
from tests import gallery, pages
from tests.pages import PAGES, ROOT
from uqflow import cli
from uqflow import samplers as uq_samplers


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # examples may write files
    yield
    plt.close("all")


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def run_and_check(page):
    """The page's variables at its end."""
    steps = pages.run(ROOT / page)
    for step in steps:
        if (shown := step.block["printed"]) is not None:
            assert pages.reads_the_same(shown, step.printed), f"run `make pages`; this now prints\n{step.printed}"
        assert step.figure or not step.block["picture"]
    return steps[-1].names


# The pages

# These need more than an empty folder, and have tests of their own.
TESTED_APART = {"README.md", "tutorial.md", "dakota.md", "external-programs.md", "extending.md"}
WITH_CODE = [
    page
    for page in PAGES
    if page.name not in TESTED_APART and any(not block["skipped"] for block in pages.BLOCK.finditer(text_of(page)))
]


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_a_page_runs_and_prints_what_it_shows(page):
    run_and_check(page)


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("mean  52.11 ± 0.0031, 1,210 runs in 0.9 s", True),
        ("mean 52.1 ± 0.004, 1,200 runs in 2 min", True),
        ("mean 57.1 ± 0.003, 1,200 runs in 1.5 s", False),
        ("mean 52.1 ± 0.006, 1,200 runs in 1.5 s", False),
        ("mean 52.1 ± 0.003, 2,400 runs in 1.5 s", False),
        ("std 52.1 ± 0.003, 1,200 runs in 1.5 s", False),
        ("", False),
    ],
)
def test_stale_output_is_seen(printed, same):
    assert pages.reads_the_same("mean 52.1 ± 0.003, 1,200 runs in 1.5 s", printed) is same


def test_the_tutorial_finds_the_temperature_of_a_continuous_fin():
    names = run_and_check("docs/tutorial.md")
    # The tip keeps 1/cosh(m) of the base's excess, where m² = 10 film/conductivity is lognormal.
    square = stats.lognorm(np.hypot(0.1, 0.3), scale=2)
    exact = 20 + 70 * square.expect(lambda value: 1 / np.cosh(np.sqrt(value)), ub=100)
    for result in (names["tip"], uq.load("fin.json")["tip"]):
        assert result.converged
        assert abs(result.mean.value - exact) < 4 * result.mean.stderr + 70 / 200**2  # the mesh is of second order


def test_the_study_from_dakota_runs_its_driver():
    program = '{ v[$2] = $1 } END { print v["load"] * (v["width"] + 1 / v["mesh"]), "stress" }'
    Path("driver.sh").write_text(f"#!/bin/sh\nawk '{program}' $1 > $2\n")
    Path("driver.sh").chmod(0o755)
    result = run_and_check("docs/dakota.md")["result"]
    assert abs(result.value - (2.5 + 1 / 16)) < 4 * result.stderr < 0.3


def test_the_readme_example_and_its_commands_share_their_runs(capsys):
    first = run_and_check("README.md")["result"]
    commands = re.findall(r"^uqflow (.*)", text_of("README.md"), flags=re.MULTILINE)
    options = {"compare": ["--workers", "0"], "run": ["--workers", "0", "--save", "beam.json"], "status": []}
    for words in (shlex.split(command, comments=True) for command in commands):
        assert cli.main(words + options[words[0]]) == 0
    assert "finished evaluations" in capsys.readouterr().out
    last = uq.load("beam.json")
    assert last.seed == first.seed and last.recalled >= sum(first.evaluations.values())
    assert last.cost <= 80
    assert last.stderr < first.stderr
    assert Path("beam.html").exists()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), flags=re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w/.-]+\.[a-z]+)?(?:#([\w-]+))?\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), (file, anchor)


def test_the_front_page_lists_every_page():
    listed = set(re.findall(r"^\| \[.+?\]\((.+?)\)", text_of("docs/index.md"), flags=re.MULTILINE))
    assert listed == {page.name for page in PAGES} - {"README.md", "index.md"}


# The gallery


@pytest.mark.parametrize("example", gallery.EXAMPLES, ids=lambda example: example.name)
def test_the_gallery_shows_an_example_with_its_picture_and_error(example):
    printed = r"```text\n[^`]*uqflow has [^`]*```"
    shown = rf"\(images/{example.stem}\.png\)\n\n{printed}\n\n[^\n]*\(\.\./examples/{example.name}\)"
    assert re.search(shown, text_of("docs/gallery.md"))
    assert example.name in text_of("tests/test_gallery.py")


# The reference

PUBLIC = {name: getattr(module, name) for module in (uq_samplers, uq) for name in module.__all__}
SHIPPED = {name: getattr(uqflow_models, name) for name in uqflow_models.__all__ if not name.isupper()}
SHARED_ARGUMENTS = {"randomize", "replicates", "seed", "client", "store", "on_failure", "retries", "progress"}
NOT_CALLED_BY_USERS = {"Result", "Comparison", "Allocation", "ModelError", "RunsNeeded", "UQWarning"}
METHODS = re.findall(r"`([A-Z]\w+)\.(\w+)(?:\((.*?)\))?`", text_of("docs/api.md"))
MODULES_WITH_EXAMPLES = [
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(".__init__")
    for package, folder in (("uqflow", "uqflow"), ("uqflow_models", "models"))
    for path in sorted((ROOT / folder).rglob("*.py"))
    if ">>> " in text_of(path)
]


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_the_api_page_has_every_name_with_its_arguments(name):
    assert re.search(rf"`{name}[`(]", text_of("docs/api.md"))
    if name not in NOT_CALLED_BY_USERS:
        listed = re.search(rf"`{name}\((.*?)\)`", text_of("docs/api.md"))[1]
        shared = SHARED_ARGUMENTS | (
            {"hierarchy", "statistic", "sampler", "pilot"} if hasattr(PUBLIC[name], "run") else set()
        )
        assert set(re.findall(r"\w+", listed)) - shared == set(inspect.signature(PUBLIC[name]).parameters) - shared


@pytest.mark.parametrize(("owner", "name", "listed"), METHODS)
def test_a_method_on_the_api_page_exists_with_those_arguments(owner, name, listed):
    method = getattr(PUBLIC[owner], name)
    assert inspect.getdoc(method)
    if callable(method):
        shared = SHARED_ARGUMENTS | {"self"}
        assert set(re.findall(r"\w+", listed)) - shared == set(inspect.signature(method).parameters) - shared


@pytest.mark.parametrize("name", sorted(PUBLIC | SHIPPED))
def test_a_public_name_has_an_example_that_is_run(name):
    public = (PUBLIC | SHIPPED)[name]
    examples = doctest.DocTestParser().get_examples(public.__doc__)
    assert any(example.want and not example.options.get(doctest.SKIP) for example in examples)
    assert public.__module__ in MODULES_WITH_EXAMPLES


@pytest.mark.parametrize("module", MODULES_WITH_EXAMPLES)
def test_the_examples_in_docstrings_print_what_they_show(module):
    if module == "uqflow_models._circuit" and not shutil.which("ngspice"):
        pytest.skip("needs ngspice")
    # An example sees only what it imports.
    options = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, tried = doctest.testmod(importlib.import_module(module), globs={}, verbose=False, optionflags=options)
    assert tried and not failed
