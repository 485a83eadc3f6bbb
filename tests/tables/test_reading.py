"""A table gives the same numbers however it was saved, and what is in doubt is refused by row and column."""

import datetime
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqflow.tables import limits
from uqflow.tables.reading import read_table
from uqflow.tables.samples import samples_of

NAMES = ["coarse", "fine"]
VALUES = [[1.5, -2.25], [1234.5, 0.125], [3.0, 4e-7], [1.234, 8.5]]
PLAIN = "coarse,fine\n1.5,-2.25\n1234.5,0.125\n3,4e-7\n1.234,8.5\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
SPACED = PLAIN.replace(",", "   ")
BODY = PLAIN.partition("\n")[2]

FORMS = {
    "plain": PLAIN,
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": GERMAN,
    "tabs": PLAIN.replace(",", "\t"),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "aligning tabs": PLAIN.replace("3,", "3\t\t").replace(",", "\t"),
    "spaces": SPACED,
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "quoted decimal commas": "".join(f'"{line}"\n' for line in GERMAN.replace(";", '","').split()),
    "thousands points": GERMAN.replace("1234,5", "1.234,5"),
    "thousands commas": PLAIN.replace("1234.5", '"1,234.5"'),
    "thousands spaces": GERMAN.replace("1234,5", "1\u202f234,5"),
    "markdown": "|coarse|fine|\n|---|--:|\n"
    + "".join(f"| {line} |\n" for line in BODY.replace(",", " | ").splitlines()),
    "windows line ends": PLAIN.replace("\n", "\r\n"),
    "old mac line ends": PLAIN.replace("\n", "\r"),
    "declared delimiter": "sep=;\n" + GERMAN,
    "title": "Pilot runs, beam; May 2024\n\n" + PLAIN,
    "padded title": "Pilot runs;\n;\n" + GERMAN,
    "title of two words": "Pilot runs\n" + SPACED,
    "year as title": "2024\n" + PLAIN,
    "settings above": "budget,1000\ntolerance,0.01\n\n" + PLAIN,
    "title of two lines": '"Pilot runs\nof the beam",\n' + PLAIN,
    "units": PLAIN.replace("fine\n", "fine\n[m],[m]\n"),
    "bare units": PLAIN.replace("fine\n", "fine\nkN,MPa\n"),
    "imperial units": PLAIN.replace("fine\n", "fine\npsi,lbf/in^2\n"),
    "one unit": PLAIN.replace("fine\n", "fine\n,m\n"),
    "one unit between spaces": SPACED.replace("fine\n", "fine\n   ksi\n"),
    "a dash for no unit": PLAIN.replace("fine\n", "fine\n-,1/s\n"),
    "units and descriptions": PLAIN.replace("fine\n", "fine\nfurlongs,firkins\nat the tip,at the root\n"),
    "code fence": "```csv\n" + PLAIN + "```\n",
    "full-width digits": PLAIN.replace("8.5", "８．５"),
    "empty rows": "\n" + PLAIN.replace("\n3,", "\n\n,\n  \n3,") + ",\n\n",
    "empty columns": "".join(f",{line},,\n" for line in PLAIN.replace(",", ",,").split()),
    "case and spaces": PLAIN.replace("coarse,fine", " Coarse\u00a0, FINE ").replace(",0", " , 0"),
    "comments": "# made, by; a script\n" + PLAIN.replace("\n3,", "\n# 9,9\n3,"),
    "header in a comment": "# by a script\n# " + SPACED,
    "fortran": SPACED.replace("4e-7", "0.4D-06").replace("8.5", "0.85+001").replace("-2", "\u22122"),
    "joined files": PLAIN.replace("\n3,", "\ncoarse,fine\n3,"),
    "remarks": PLAIN.replace("fine", "fine,remark").replace("0.125", '0.125,"slow; run 2,\nagain"'),
    "printed by pandas": pd.DataFrame(VALUES, columns=NAMES).to_string(),
    "R": '"coarse" "fine"\n'
    + "".join(f'"{n}" {line}\n' for n, line in enumerate(BODY.replace(",", " ").splitlines(), 1)),
}


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


def numbers(path, columns=None, **options):
    table = read_table(path, wanted=[key for key in columns or () if isinstance(key, str)], **options)
    return samples_of(table, table.numeric if columns is None else list(map(table.find, columns))).values.tolist()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_numbers(saved, form):
    assert numbers(saved(FORMS[form]), NAMES) == VALUES


@pytest.mark.parametrize(
    "text", [BODY, "Pilot\n" + BODY, "0,1\n" + BODY.replace("3,", "3.0,"), SPACED.partition("\n")[2]]
)
def test_columns_without_names_go_by_number(saved, text):
    assert numbers(saved(text), [1, "2"]) == VALUES


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((encoding, "Größe σ") for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("cp1252", "Größe – €"),
        ("cp1250", "Síła"),
        ("cp1251", "Сила"),
        ("cp932", "応力"),
    ],
)
def test_a_name_is_found_in_any_encoding(saved, encoding, name):
    assert numbers(saved(GERMAN.replace("fine", name), encoding), ["coarse", name]) == VALUES


def test_names_with_spaces_in_aligned_columns(saved):
    text = SPACED.replace("coarse", "coarse mesh").replace("fine", "fine mesh")
    assert numbers(saved(text), ["coarse mesh", "Fine  Mesh"]) == VALUES


def test_case_tells_apart_names_that_differ_in_nothing_else(saved):
    assert numbers(saved("E,e\n" + BODY), ["e"]) == [[fine] for _, fine in VALUES]


def test_mesh_sizes_may_be_names(saved):
    assert numbers(saved("run,16,32\n1,0.5,0.7\n2,0.25,0.3\n3,0.1,0.9\n"), ["32"]) == [[0.7], [0.3], [0.9]]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("load\n1,5\n2\n0,25\n", {}, [[1.5], [2], [0.25]]),
        ("load, in kN\n1.5\n2\n", {}, [[1.5], [2]]),
        ("a,b\n1,5\n2,25\n", {}, [[1, 5], [2, 25]]),
        ("1,5\n2,25\n", {"decimal": ","}, [[1.5], [2.25]]),
        ("a,b\n1.234,2.345\n", {}, [[1.234, 2.345]]),
        ("a;b\n1,234;2,345\n", {}, [[1.234, 2.345]]),
        ("a;b\n1.234;2.345\n", {"decimal": ","}, [[1234, 2345]]),
        ("a;b\n1.234;2.345\n", {"decimal": "."}, [[1.234, 2.345]]),
        ("a\tb\n1,234\t0,5\n", {}, [[1.234, 0.5]]),
        ("a\tb\n1,234\t1\n1,234,567\t2\n", {}, [[1234, 1], [1234567, 2]]),
    ],
)
def test_the_decimal_mark_is_taken_from_evidence(saved, text, options, expected):
    assert numbers(saved(text), **options) == expected


def test_dakota_tables(saved):
    annotated = Path(__file__).parents[1] / "external" / "dakota" / "table.dat"
    expected = [[0.1, 0.062499375], [1 / 3, 6.0625], [2, -1]]
    assert numbers(annotated, ["width", "stress"]) == expected
    assert numbers(annotated, ["eval_id"]) == [[1], [2], [3]]
    freeform = "".join(line.split(maxsplit=2)[2] + "\n" for line in annotated.read_text().splitlines()[1:])
    assert numbers(saved(freeform), [1, 5]) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (PLAIN.replace("0.125", cell), f"row 3, column 2 .'fine'. .*{problem}")
            for cell, problem in [
                ("", "is empty"),
                ("oops", "not a number"),
                ("12%", "not a number"),
                ("1_0", "not a number"),
                ("1.2.3", "not a number"),
                ("NaN", "not a finite"),
                ("-inf", "not a finite"),
                ("1e999", "too large"),
                ('"0,125"', "one decimal mark"),
                ('"1,234"', "ambiguous"),
            ]
        ),
        ("Title\n\n" + PLAIN.replace("1.5,", "#DIV/0!,"), "row 4, column 1"),
        (PLAIN.replace("1.5,", "#N/A,"), "row 2, column 1"),
        (PLAIN.replace("1.5,-2.25", "failed,failed"), "row 2, column 1"),
        (PLAIN.replace("1.5,-2.25", "crashed,crashed"), "row 2, column 1"),
        (PLAIN.replace("1.5,-2.25", "1.5x,2.5x"), "row 2, column 1"),
        (PLAIN.replace("1.5,-2.25", "oops,2"), "row 2, column 1"),
        (BODY.replace("1.5,", "oops,"), "row 1, column 1"),
        (BODY.replace("1.5,-2.25", "1.5,oops"), "row 1, column 2"),
        ("sep=,\n" + PLAIN.replace("0.125", "x"), "row 3, column 2"),
        ("load\n1.5x\n2.5\n3.5\n", "row 2, column 1"),
        ("load\nmissing\n2.5\n3.5\n", "row 2, column 1"),
        ('load\n1.5\n""\n3.5\n', "row 3, column 1 .*is empty"),
        ("load\n1.5\n2.5 k\n3.5\n", "row 3 .*'2.5 k' in column 1"),
        ("load\n1.5 kN\n2.5 MN\n", "row 2 .*'1.5 kN' in column 1"),
        (SPACED.replace("1234.5", ""), "row 3, column 2"),
        (PLAIN.replace("0.125", "0,125"), "row 3 .* column 3"),
        (GERMAN.replace(";", ","), "row 2 .* decimal commas"),
        (PLAIN.replace("0.125", '"0.125'), "row 3 .* quotation mark"),
        (PLAIN + "Source: the lab\n", "row 6, column 1"),
        ("a;b\n1.234;2.345\n", "row 2, column 1 .* 1.234 or 1234.* decimal="),
        ("a\tb\n1,234\t2,345\n", "row 2, column 1 .*ambiguous"),
        ("a\tb\n987\t5\n1.234\t6\n", "row 3, column 1 .*ambiguous"),
        ("1,5\n2,25\n", "row 1 .*one number or two"),
        ("16,32\n" + BODY.replace("3,", "3.5,"), "row 1 .*names or data"),
        (PLAIN + "1240.234,6.3750004\n", "row 6 .* the sum"),
        (PLAIN + "310.0585,1.59375\n", "row 6 .* the mean"),
        ("run,a\n1,1.5\n2,2.5\nTotal,4\n", "row 4 .*'Total'"),
        ("", "empty"),
        ("coarse,fine\n", "no column of numbers"),
        (b"\x1f\x8b\x08\x00\x00\x00\x01", "binary"),
        (b"\xd0\xcf\x11\xe0", "save it as plain xlsx"),
        (b"PK\x03\x04 cut off", "damaged"),
    ],
)
def test_a_fault_is_named(saved, text, message):
    with pytest.raises(ValueError, match=message):
        numbers(saved(text))


def test_a_cell_left_out_is_noticed_in_columns_that_are_not_read(saved):
    for delimiter in " ,":
        with pytest.raises(ValueError, match="row 3, column 3"):
            numbers(saved("a b c\n1.5 2 3\n5 6\n7 8 9\n".replace(" ", delimiter)), ["b"])


def test_a_column_must_be_there_once(saved):
    with pytest.raises(ValueError, match="duplicate name 'fine', in columns 1 'Fine', 2 'FINE'"):
        numbers(saved("Fine,FINE\n" + BODY), ["fine"])
    with pytest.raises(ValueError, match=r"no column 'medium'.* 1 'coarse', 2 'fine'"):
        numbers(saved(PLAIN), ["medium"])


def test_names_that_outnumber_the_columns_name_none(saved):
    with pytest.raises(ValueError, match="no column 'coarse'"):
        numbers(saved("run id coarse fine\n1 0.5 0.7\n2 0.25 0.3\n"), ["coarse"])


def test_a_measurement_that_happens_to_be_the_mean_is_kept(saved):
    assert numbers(saved("x\n1\n2\n4\n5\n3\n")) == [[1], [2], [4], [5], [3]]


def test_workbooks(saved, tmp_path):
    rows = [["Pilot runs"], [], [None, *NAMES], *([None, *row] for row in VALUES)]
    assert numbers(saved(workbook(notes=[["made in May"]], runs=rows)), NAMES) == VALUES
    pd.DataFrame(VALUES, columns=NAMES).to_excel(tmp_path / "frame.xlsx")
    assert numbers(tmp_path / "frame.xlsx", NAMES) == VALUES
    two = saved(workbook(old=[NAMES, [1, 2], [3, 4]], new=rows))
    assert numbers(two, sheet="New") == VALUES
    with pytest.raises(ValueError, match="'old', 'new'"):
        numbers(two)


@pytest.mark.parametrize("cell", [None, datetime.date(2024, 5, 1), True, "=A5", "#DIV/0!"], ids=str)
def test_a_workbook_cell_that_is_no_number(saved, cell):
    with pytest.raises(ValueError, match=r"row 5, column 2 .'fine'"):
        numbers(saved(workbook(runs=[NAMES, [], *VALUES[:2], [1, cell]])))


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        (b" " * 200_000, "unpacked, is too large"),
        (
            b'<worksheet><sheetData><row><c r="A1"><v>1</v></c><c r="XFD99999"><v>1</v></c></row></sheetData>',
            "too large",
        ),
        (b"<worksheet><sheetData><row", "damaged"),
    ],
    ids=["inflating", "far cell", "cut off"],
)
def test_a_workbook_cannot_outgrow_the_limit(saved, monkeypatch, sheet, message):
    monkeypatch.setattr(limits, "MOST_BYTES", 100_000)
    original, file = zipfile.ZipFile(io.BytesIO(workbook())), io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in original.namelist():
            archive.writestr(name, sheet if "sheet1" in name else original.read(name))
    with pytest.raises(ValueError, match=message):
        numbers(saved(file.getvalue()))


@pytest.mark.parametrize("delimiter", ",; ")
def test_too_many_cells_are_refused(saved, monkeypatch, delimiter):
    monkeypatch.setattr(limits, "MOST_CELLS", 9)
    with pytest.raises(ValueError, match="9 cells"):
        read_table(saved(PLAIN.replace(",", delimiter)))


def test_a_large_file_is_refused_unread(saved):
    with (path := saved("")).open("wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="100,000,000 bytes"):
        read_table(path)


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=8),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
)
def test_any_floats_come_back_exactly(tmp_path_factory, rows, marks):
    rows = [(0.5, 0.25), *rows]
    text = "\n".join(["a|b", *(f"{a!r}|{b!r}" for a, b in rows)]).translate(str.maketrans("|.", marks))
    (path := tmp_path_factory.getbasetemp() / "floats.txt").write_text(text)
    np.testing.assert_array_equal(read_table(path).matrix([0, 1]), rows)


@given(st.text('019.,;\t "\n\n#e-ab', max_size=40))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "any.txt").write_text(text)
    try:
        assert np.isfinite(numbers(path)).all()
    except ValueError as error:
        assert "any.txt" in str(error)
