"""Results as solvers write them are read exactly, or refused."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqflow._util.encoding import plain_text
from uqflow.problem.external.placeholders import written
from uqflow.problem.external.reading import read_all, read_labelled

NAMES = ["stress", "mass"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D+02", 150),
        (" -.15d-1\n", -0.015),
        ("0.15-100", 0.15e-100),
        ("-1.5+101", -1.5e101),
        ("+7.", 7),
        ("\u22121.5", -1.5),
        ("42 f1", 42),
        ("u(3) = 2 m/s2", 2),
        ("L2 norm: 0.5 1/s", 0.5),
        ("# run 12, 3,5\n! 4\n% 5\n2.5 // 6", 2.5),
        ('{"sigma_11": 2.5}', 2.5),
    ],
)
def test_one_number(text, value):
    assert read_all(text, "out", None) == [value]


@pytest.mark.parametrize(
    "text",
    ["1.5 2", "1.5,2", "1.5;2", "[1.5, 2]", "mass,stress\n2.0,1.5", "1.5 stress\n2 mass", "stress 1.5 mass 2"],
)
def test_several_numbers(text):
    assert read_all(text, "out", NAMES) == [1.5, 2]


@given(st.floats(allow_nan=False, allow_infinity=False), st.floats(allow_nan=False, allow_infinity=False))
def test_what_is_written_reads_back_exactly(first, second):
    assert read_all(f"{written(first)},{written(second)}", "out", NAMES) == [first, second]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    text = plain_text(f"1.5 stress # at 20 °C{end}\x1b[32m2\x1b[0m mass{end}".encode(encoding))
    assert read_all(text, "out", NAMES) == read_labelled(text, "out", NAMES) == [1.5, 2]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        *((split, "one number or two") for split in ("1,5", "-1,5E+03", "1.234,5", "1,234.5", "1'234", ",5", "12:30")),
        *((broken, "not a plain number") for broken in ("1.5E", "1.5E-", "1.5k", "1.0-2.0", "2*1.5", "<1e-5", "–1.5")),
        *((lost, "not a finite") for lost in ("NaN", "-Infinity", "-1.#IND00", "-nan(ind)")),
        ("*******", "overflows"),
        ("1.0D+400", "too large"),
        ("- 1.5", "parser="),
        ("(1.5)", "negative"),
        ("1.5 E-03", "parser="),
        ("1.5\0\0", "cut short"),
    ],
)
@pytest.mark.parametrize("read", [read_all, read_labelled])
def test_doubtful_numbers_are_refused_by_line(read, value, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        read(f"# results\nstress = {value}\n", "out", ["stress"])
    assert "line 2 of out" in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "0 numbers instead of 2 and is empty"),
        ("1.5\nmass =", "1 numbers instead of 2 and ends at line 2"),
        ("1\n2\n3", "extra one in line 3"),
        ("1,5", "one number or two"),
        ("mode 1 = 0.5", "part of a label"),
        ("1.5\nstopped after 12 iterations", "part of a label or a message"),
        ("1.5\nERROR 17", "trouble"),
        ("2 mass\n1.5 stress", "another position"),
        ("Mass (kg), Stress (Pa)\n2.0,1.5", "another position"),
        ("mass 2\nvolume 3", "another position"),
    ],
)
def test_doubtful_files_are_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_all(text, "out", NAMES)


@pytest.mark.parametrize(
    "text",
    [
        "*** solver 2.1, 12:30 ***\ncomputing stress\nstress2 = 9\nstress(1) = 8\nmass = 2 kg\nstress: 1.5D0",
        "step 3 mass = 2 stress = 1.5 at= 3e-4",
        "stress (MPa) ....... 1.5\nmass [kg]: 2\nmass-flow 7",
        "2 mass 1.5 stress",
        "mass 2 stress 1.5",
        '{"mass": 2, "stress": 1.5, "steps": 4}',
    ],
)
def test_labels_pick_from_a_log(text):
    assert read_labelled(text, "out", NAMES) == [1.5, 2]


def test_a_label_may_be_part_of_another():
    assert read_labelled("max  stress = 3\nstress = 1", "out", ["stress", "max stress"]) == [1, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Stress = 1", "no line"),
        ("stress = 1\nstress = 2", "different values in line 1 .* and line 2"),
        ("stress = 1\nstress =", "line 2 .* no number"),
        ("stress 1 = 5.0", "several numbers"),
        ("1 stress 2.5 MPa", "unclear"),
        ("step 5 stress did not converge", "unclear"),
        ("updated stress 3 times", "a message"),
    ],
)
def test_doubtful_labels_are_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_labelled(text, "out", ["stress"])
