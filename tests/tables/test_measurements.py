"""A column of measurements gives the clean file's numbers, or a message that names the row."""

import io
import re
import warnings
import zipfile

import numpy as np
import pytest
import xlsxwriter

import uqflow as uq

LOADS = [9.5, 9.75, 10.25, 12.1]
NUMBERED = "specimen,load\n1,9.75\n2,10.25\n3,12.1\n4,9.5\n"
COMMAS = "9,75\n10,25\n12,1\n9,5\n"


@pytest.fixture
def read(tmp_path):
    """Returns the sorted values and the warnings."""

    def read(content, column="load", **options):
        (path := tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            values = uq.Empirical.from_table(path, column, **options).values.tolist()
        return values, " | ".join(str(one.message) for one in said)

    return read


def workbook(rows, write=lambda sheet: None):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        write(sheet)
    return file.getvalue()


def edited(data, change):
    """The workbook with `change(name, text)` applied to each part."""
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(*change(name, old.read(name).decode()))
    return file.getvalue()


@pytest.mark.parametrize(
    ("header", "column", "options"),
    [
        ("Last, kN", 1, {"decimal": ","}),
        ("Last, kN", None, {}),
        ("Last,gemessen", 1, {"decimal": ","}),
        ("Last, gemessen, Mai", "Last, gemessen, Mai", {}),
        ("Versuch,3\n\nLast, kN", 1, {"decimal": ","}),
        ("Messung, Mai\nLast", "Last", {}),
    ],
)
def test_one_column_of_decimal_commas(read, header, column, options):
    assert read(f"{header}\n{COMMAS}", column, **options) == (LOADS, "")


def test_commas_that_may_be_decimal_are_not_split_in_silence(read):
    for header, column in [("Last, gemessen", 1), ("Last,kN", "Last"), ("Last, kN, Mai", 1)]:
        with pytest.raises(ValueError, match=r"row 2 .* one number or two.*decimal=','"):
            read(f"{header}\n{COMMAS}", column)
    with pytest.raises(ValueError, match=r"row 6.*'9,9 kN'"):
        read("Last,gemessen\n" + COMMAS + "9,9 kN\n", 1, decimal=",")
    assert "decimal commas" in read("Last,gemessen\n" + COMMAS, 1)[1]


@pytest.mark.parametrize(
    ("text", "column", "options"),
    [
        ("day, cars\n1,750\n2,250\n3,100\n", 2, {}),
        ("day, cars\n9,750\n7,250\n8,100\n", 2, {"decimal": "."}),
        ("specimen,cycles\n1,750\n2,250\n3,100\n", 2, {}),
        ("specimen, cycles\n9,750\n7,250\n8,100\n", "cycles", {}),
        ("day,cars,vans\n9,750,100\n7,250,200\n8,100,300\n", 2, {}),
        ("load;note\n750,0;late\n250,0\n100,0\n", "load", {"decimal": ","}),
    ],
)
def test_columns_of_whole_numbers_stay_columns(read, text, column, options):
    assert read(text, column, **options) == ([100, 250, 750], "")


@pytest.mark.parametrize(
    "text",
    [
        *(NUMBERED.replace("load\n", f"load\n{units}\n") for units in (",psi", "-,kg/m3", "Unit,furlongs", ",%")),
        *(re.sub(r"(?m)^(\d),", form, NUMBERED) for form in (r"#\1,", r'"#\1",', r"# \1,", r"#A-\1,")),
        re.sub(r"(?m)^(\d)", r"#\1", NUMBERED).replace(",", " "),
        re.sub(r"(?m)^(\d)", r"#\1", NUMBERED).replace("specimen", "# loads of May\n#"),
        "specimen,load\n#A,9.75\n#B,10.25\n#C,12.1\n#D,9.5\n",
        "#May 2024\nspecimen,load,note\nA,9.75,ok\nB,10.25,ok\n# 2,5 more\nC,12.1,ok\nD,9.5,ok\n",
        "specimen,load\nA,9.75\n#2,10.25\nB7,12.1\n#4,9.5\n",
    ],
)
@pytest.mark.parametrize("column", ["load", 2])
def test_units_and_numbered_ids(read, text, column):
    assert read(text, column) == (LOADS, "")


def test_a_row_that_is_commented_out_stays_out(read):
    for text in (NUMBERED + "#5,99.5\n", re.sub(r"(?m)^(\d)", r"S\1", NUMBERED) + "#S5,99.5\n"):
        values, said = read(text)
        assert values == LOADS and "row 6" in said


def test_a_unit_that_is_not_known_is_pointed_out(read):
    values, said = read(NUMBERED.replace("load\n", "load\n,furlongs\n"))
    assert values == LOADS and "row 2" in said


@pytest.mark.parametrize("first", [["A", None, "late"], [None, None, "late"], ["A", None], [None, "-", None]])
def test_a_column_may_begin_late(read, first):
    rows = [["site", "load", "note"], first, *(["B", load, "fine"] for load in LOADS)]
    for content in (workbook(rows), "\n".join(",".join(str(cell or "") for cell in row) for row in rows)):
        values, said = read(content)
        assert values == LOADS and said.endswith("left out: row 2")


@pytest.mark.parametrize(
    "text",
    [
        *(NUMBERED + footer for footer in ("CoV,0.109\n", ",\n,10.4\n,1.175\n", "P95,11.8\n", ",11.8\n", "\n5,3.3\n")),
        NUMBERED + "Ø,10.4\ns,1.17\nn,4\n",
        NUMBERED + "5% fractile,8.5\n",
        "specimen,load\nA,9.75\nB,10.25\nC,12.1\nD,9.5\nchar.,8.5\n",
        "specimen,load\nS1,9.75\nS2,10.25\nS3,12.1\nS4,9.5\nQ5,8.5\n",
        "site,load\nOslo,9.75\nParis,10.25\nLondon,12.1\nUlm,9.5\nMean of logs,2.3\n",
        "site,load\nOslo,9.75\nParis,10.25\nLondon,12.1\nUlm,9.5\nStreuung,0.5\n",
        "site,load\nA,9.75\nA,10.25\nB,12.1\nB,9.5\nCoV,10.9\n",
        "load,note\n9.75\n10.25\n12.1\n9.5\n8.5,design value\n",
        "load\n9.75\n10.25\n12.1\n9.5\n10.4\n1.175\n",
        "load\n9.75\n10.25\n12.1\n9.5\n0.113\n",
    ],
)
def test_a_footer_is_refused_or_pointed_out(read, text):
    try:
        said = read(text)[1]
    except ValueError as error:
        said = str(error)
    assert re.search(r"row [678] .*statistics", said)


def test_clean_columns_are_rarely_doubted_and_never_refused(read):
    """The reader warns below a chance of 0.02."""
    rng, doubted = np.random.default_rng(0), 0
    for trial in range(100):
        values = rng.lognormal(0, 0.5, rng.integers(5, 40)).round(trial % 4)
        doubted += bool(read("id,load\n" + "".join(f"S{n},{value}\n" for n, value in enumerate(values)))[1])
    assert doubted <= 6  # three standard deviations above the 2 allowed


FORMULAS = [["load", "stress"], *([load, f"=2*A{row}"] for row, load in enumerate(LOADS, 2))]


@pytest.mark.parametrize("column", ["stress", 2])
@pytest.mark.parametrize(
    "content",
    [
        workbook(FORMULAS),
        edited(workbook(FORMULAS), lambda name, text: (name, text.replace("<v>0</v>", "").replace("fullCalc", "x"))),
        workbook([["load", "stress"]], lambda sheet: sheet.write_array_formula("A2:B5", "{=RANDARRAY(4,2)}")),
    ],
    ids=["saved as 0", "saved without a value", "array"],
)
def test_a_formula_that_was_never_computed_is_refused(read, content, column):
    with pytest.raises(ValueError, match=r"row 2, column 2 .*never computed.*recalculate"):
        read(content, column)


def test_formulas_that_were_computed_and_columns_beside_others_are_read(read):
    assert read(workbook(FORMULAS)) == (LOADS, "")
    recalculated = edited(workbook(FORMULAS), lambda name, text: (name, text.replace(' fullCalcOnLoad="1"', "")))
    assert read(recalculated, "stress") == ([0] * 4, "")


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#SPILL!"])
def test_an_error_in_a_single_column_is_not_an_empty_row(read, error):
    content = workbook([["load"], [1.5], [777], [2.5]])
    content = edited(content, lambda name, text: (name, text.replace("><v>777<", f' t="e"><v>{error}<')))
    with pytest.raises(ValueError, match=f"row 3, column 1 .*{error}"):
        read(content)


@pytest.mark.parametrize(
    "change",
    [
        lambda name, text: (name, text.replace("<c r=", '<c s="" r=')),
        lambda name, text: (name, re.sub(r'(<c|<row) r="\w+"', r"\1", text)),
        lambda name, text: (name.replace("sharedStrings", "SharedStrings"), text),
        lambda name, text: (name.replace("/", "\\"), text),
        lambda name, text: (
            (name, re.sub(r"<(/?)(\w)", r"<\1x:\2", text).replace("xmlns=", "xmlns:x="))
            if "sheet1" in name
            else (name, text)
        ),
    ],
    ids=["empty style", "no references", "letter case", "backslashes", "prefixes"],
)
def test_workbooks_as_other_programs_write_them(read, change):
    assert read(edited(workbook([["load"], *([load] for load in LOADS)]), change)) == (LOADS, "")


@pytest.mark.parametrize("delimiter", "\t;,")
def test_text_that_holds_a_number_stays_one_cell(read, delimiter):
    rows = "".join(f"grade {n} bolt{delimiter}{load}{delimiter}\n" for n, load in enumerate(LOADS, 8))
    assert read(delimiter.join(["kind", "load", "note\n"]) + rows) == (LOADS, "")
