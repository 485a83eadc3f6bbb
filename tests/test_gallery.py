"""The gallery's studies run as a user would run them. They need the `examples` extra, so `make examples` runs them."""

import io
import re
import shutil

import pytest
from PIL import Image

from tests import gallery, pages

pytestmark = pytest.mark.gallery


def numbers_of(line):
    return [float(number.replace(",", "")) for number in pages.NUMBER.findall(line)]


def ending_of(name, folder):
    """Its last paragraph, once that and its picture have been held against the gallery's."""
    example = pages.ROOT / "examples" / name
    printed, picture = gallery.run(example, folder)
    ending, shown = gallery.ending_of(printed), re.search(gallery.shown_of(example), gallery.GALLERY.read_text("utf-8"))
    assert pages.words(ending) == pages.words(shown["ending"])
    assert Image.open(io.BytesIO(picture)).size == Image.open(pages.ROOT / f"docs/images/{example.stem}.png").size
    assert min(map(int, re.findall(r"uqflow has (\d+) times", ending))) > 5
    return ending.splitlines()


def test_the_battery_beats_plain_sampling_in_both_outputs(tmp_path):
    _, capacity, voltage = ending_of("battery.py", tmp_path)
    assert numbers_of(capacity)[0] < 2e-3 and numbers_of(voltage)[0] < 2e-3


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_killed_circuit_resumes_to_the_undisturbed_answer(tmp_path):
    saved, answers, *_ = map(numbers_of, ending_of("circuit.py", tmp_path))
    assert saved[0] >= 35 and answers[0] == answers[1]


def test_the_slabs_chance_agrees_with_many_runs_of_that_design(tmp_path):
    chance, stderr, _, checked, its_stderr = numbers_of(ending_of("floor_slab.py", tmp_path)[1])
    assert chance <= 0.01 and abs(chance - checked) < 4 * (stderr**2 + its_stderr**2) ** 0.5
    assert "Floor slab" in (tmp_path / "floor_slab.html").read_text("utf-8")


def test_the_fields_intervals_cover(tmp_path):
    assert numbers_of(ending_of("temperature_field.py", tmp_path)[1])[0] > 90


def test_the_failure_probability_is_near_its_reference(tmp_path):
    *_, percent_off = numbers_of(ending_of("failure_probability.py", tmp_path)[0])
    assert percent_off < 5


def test_the_indices_are_near_scipys(tmp_path):
    *_, error = numbers_of(ending_of("which_inputs_matter.py", tmp_path)[0])
    assert error < 0.01


def test_the_notebook_shows_progress_tables_and_a_picture(tmp_path):
    outputs, updates = gallery.run_notebook(pages.ROOT / "examples/drum.ipynb", tmp_path)
    displays = [output.data for output in outputs if "data" in output]
    # The progress is redrawn as often as the machine's speed allows, and cleared at the end.
    assert updates and not updates[-1]["text/html"]
    assert all("ordered" in update["text/html"] for update in updates if update["text/html"])
    assert any("<table" in shown.get("text/html", "") and "std. error" in shown["text/html"] for shown in displays)
    assert sum("image/png" in shown for shown in displays) == 1
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    assert float(re.search(r"uqflow has (\d+) times", outputs[-1].text)[1]) > 5
