"""What a program gets for each kind of input, with and without a shell."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import uqflow as uq

INPUTS = uq.Inputs(
    {
        "span": 2.0,
        "t": stats.uniform([0, 1, 2]),
        "grade": uq.Choice(["mild steel", "oak"]),
        "bolts": uq.Choice([4, 6.5]),
        "grid": stats.randint([[1, 2]], 9),
        "one": stats.norm([3]),
    }
)
POINT = INPUTS.transform([0.5, 0.5, 0.5, 0.1, 0.1, 0.01, 0.01, 0.5])
TEXTS = ["Young's  $HOME", '"a" \\" `id` $(id) \\', "* ~ ; & | > # !", "", "two\nlines", "{{span}} é"]


def printed(line, inputs=INPUTS, point=POINT, **options):
    seen = []
    model = uq.Command(line, parser=lambda text: seen.append(text) or 0, **options)
    uq.Hierarchy([model], inputs).truth.function(point)
    return seen[0]


def test_every_kind_of_input_in_a_template():
    Path("deck").write_text(
        "{{span}}|{{t[2]}}|{{t}}|{{t:.2f}}|{{grade}}|{{bolts}}|{{grid[0, 1]}}|{{grid}}|{{one}} {{one[0]}}"
    )
    assert printed("cat deck", templates="deck") == "2.0|2.5|0.5 1.5 2.5|0.50 1.50 2.50|mild steel|4|2|1 2|3.0 3.0"


@pytest.mark.parametrize("shell", [False, True])
def test_a_vector_is_several_arguments_and_a_text_is_one(shell):
    assert printed("printf '<%s>' {{t}} {{grade}}", shell=shell) == "<0.5><1.5><2.5><mild steel>"


@pytest.mark.parametrize(
    ("line", "words"),
    [("echo {{t[3]}}", "not among"), ("echo {{grid[1,1]}}", "not among"), ("echo {{span}}", r"no input.*t\[0\]")],
)
def test_a_placeholder_that_cannot_serve_is_refused(line, words):
    with pytest.raises(ValueError, match=words):
        printed(line)


def test_a_model_that_reads_part_of_a_vector():
    assert printed("echo {{t}}", point=POINT[:3], dimension=3) == "0.5 1.5\n"


@pytest.mark.parametrize(
    "line",
    [
        "printf '%s\\n' [{{text}}]",
        "printf '%s\\n' '[{{text}}]'",
        'printf "%s\\n" "[{{text}}]"',
        """: \\' "'" '"'; printf '%s\\n' "["'{{text}}'"]" # it's {{text}}""",
        """printf '%s\\n' "$(printf %s [{{text}}])" """,
        """printf '%s\\n' "$(: "it's"; printf %s '[{{text}}]')" """,
        """x=`printf %s "[{{text}}]"`; printf '%s\\n' "$x" """,
        """# it's first\n(x={{text}}; printf '%s\\n' "[${unset:-$x}]")""",
        ": $(( ({{bolts:3d}} + 1) * 2 )); cat <<END\n[{{text}}]\nEND",
        "cat <<-'END' | cat\n\t[{{text}}]\n\tEND",
        ": <<A <<'B'\nit's\nA\n\"\nB\nprintf '%s\\n' '[{{text}}]'",
    ],
)
def test_text_arrives_as_it_is_wherever_it_stands_in_a_shell_command(line):
    Path("[a file that a wildcard would find]").touch()
    for text in TEXTS:
        assert printed(": {{t[0]}}\n" + line, shell=True, constants={"text": text}) == f"[{text}]\n"


def test_wildcards(command):
    Path("data").mkdir()
    for name in ("a.csv", "b.csv", "c.txt", "data/d.csv", "runs.uqdb", "stdout.log", "odd[1].dat"):
        Path(name).write_text("{{load}}")

    def present(**options):
        found = printed("find . -type f ! -name 'std*' ! -name {{t[0]}}", **options)
        return sorted(name.removeprefix("./") for name in found.split())

    assert present(files="*.csv") == ["a.csv", "b.csv"]
    assert present(files=["[ac].*", "a.*", "data/*", "odd[1].dat"]) == ["a.csv", "c.txt", "d.csv", "odd[1].dat"]
    assert present(files={"tables": "**/?.csv"}) == ["tables/a.csv", "tables/b.csv", "tables/d.csv"]
    assert present(files="*") == ["a.csv", "b.csv", "c.txt", "data/d.csv", "odd[1].dat"]
    assert command("cat b.csv", templates="*.csv")([0.5, 2]) == 0.5
    with pytest.raises(ValueError, match="no file fits"):
        present(files="*.inp")


def test_a_parser_may_name_its_outputs():
    def parser(text):
        depths = np.array(text.split(), dtype=float)
        return {"total": depths.sum(), "depths": depths}

    returned = uq.Hierarchy([uq.Command("echo {{t}}", parser=parser)], INPUTS).truth.function(POINT)
    assert (returned["total"], returned["depths"].tolist()) == (4.5, [0.5, 1.5, 2.5])
