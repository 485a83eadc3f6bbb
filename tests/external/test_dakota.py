"""Dakota's files, against those of a real Dakota run with the same driver."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from uqflow.problem.external.numbering import evaluation_number, study_of

FIXTURES = Path(__file__).parent / "dakota"
INPUTS = uq.Inputs({"width": stats.uniform(0.1, 2), "load": stats.norm(), "bolts": stats.randint(2, 9)})


def driver(command):
    model = uq.Command(command, dakota=True, outputs=["stress", "mass"], constants={"mesh": 16})
    return uq.Hierarchy([model], INPUTS).truth.function


def test_the_parameters_file_is_dakotas(script):
    script("driver", f'cp "$1" "$(dirname "$0")/seen"; cp "{FIXTURES}/results.out.2" "$2"')
    assert driver("driver")([1 / 3, 12, 6]).tolist() == [6.0625, 2]
    expected = (FIXTURES / "params.in.2").read_text().replace("2 eval_id", "1 eval_id")
    # Dakota writes 16 digits, one fewer than a double needs.
    expected = expected.replace(" 3.333333333333333e", "3.3333333333333331e")
    expected = expected.replace(" 1.200000000000000e", "1.2000000000000000e")
    assert Path("seen").read_text() == expected


def test_one_driver_gives_the_same_under_both():
    function = driver(["sh", FIXTURES / "driver.sh"])
    *good, failed = np.loadtxt(FIXTURES / "table.dat", skiprows=1, usecols=range(2, 8))
    for row in good:
        assert function(row[:3]) == pytest.approx(row[4:], rel=1e-15)
    with pytest.raises(RuntimeError, match="reported FAIL"):
        function(failed[:3])


@pytest.mark.parametrize("text", [(FIXTURES / "results.out.3").read_text(), " fail", "Failed\n1 2", "1\n2\nFAIL\n"])
def test_failures(script, text):
    script("driver", f"printf '{text}' > $2")
    with pytest.raises(RuntimeError, match="reported FAIL"):
        driver("driver")([1, 1, 2])


def test_dakotas_environment_and_unasked_derivatives(script):
    script("driver", 'test -f "$DAKOTA_PARAMETERS_FILE" && helper > "$DAKOTA_RESULTS_FILE"')
    script("helper", r"printf '1.5 failure_load\n2 f2\n[ 1 2 ]\n[ 3 4 ]\n[[ 1 0\n 0 1 ]]\n'")
    assert driver("driver")([1, 1, 2]).tolist() == [1.5, 2]


@pytest.mark.parametrize(
    "text",
    [
        "1.5 1st_mode\n2 probe:2\n",
        "1.5 f1 2 f2",
        "1.5 2",
        "1.5D+00 error\n2.0d0 warning",
        "1.5 #1\n2 #2",
        "1.5 %a 2 2.5mm",
        "1.5 a=3 2 1e5x",
        "2 mass 1.5 stress",
        "stress = 1.5\nmass = 2",
    ],
)
def test_results_as_drivers_write_them(script, text):
    """Dakota 6.24 takes all but the last, though it goes by position even where the labels say otherwise."""
    Path("results").write_text(text)
    script("driver", 'cp "$(dirname "$0")/results" "$2"')
    assert driver("driver")([1, 1, 2]).tolist() == [1.5, 2]


@pytest.mark.parametrize("text", ["1.5 nan 2", "1.5 E-03 2", "1.5 a 2 b 3 c", "1.5 mass 2 volume", "1.5 a", "1e999 2"])
def test_doubtful_results_are_refused(script, text):
    script("driver", f"echo {text} > $2")
    with pytest.raises(RuntimeError, match=r"results\.out"):
        driver("driver")([1, 1, 2])


def test_labels_pick_from_dakotas_format(script, command):
    script("driver", "echo 7 1st_mode 8 2nd_mode 9 probe:2 > $2")
    assert command("driver", dakota=True, labels=["probe:2", "1st_mode"])([1, 2]).tolist() == [9, 7]


@pytest.mark.parametrize("options", [{}, {"files": "dri*"}, {"shell": True}])
def test_a_script_without_a_first_line_for_its_interpreter(command, options):
    Path("driver").write_text('echo 1.5 > "$2"\n')
    Path("driver").chmod(0o755)
    assert command("./driver", dakota=True, **options)([1, 2]) == 1.5


def test_every_kind_of_input_is_a_variable(script):
    inputs = uq.Inputs({"span": 2.0, "t": stats.norm([1, 2]), "grade": uq.Choice(["S235", "S355"]), "mesh": "fine"})
    script("driver", 'cp "$1" "$(dirname "$0")/seen"; echo 1 > "$2"')
    uq.Hierarchy([uq.Command("driver", dakota=True)], inputs).truth.function(inputs.transform([0.5, 0.5, 0.9]))
    rows = dict(line.split()[::-1] for line in Path("seen").read_text().splitlines())
    assert [rows[name] for name in ("variables", "grade", "mesh", "derivative_variables")] == ["5", "S355", "fine", "2"]
    assert [float(rows[name]) for name in ("span", "t[0]", "t[1]", "DVV_2:t[1]")] == [2, 1, 2, 3]


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
def test_evaluations_are_numbered_across_models_and_workers(script, one_worker):
    script("driver", 'awk \'/eval_id/ {print $1}\' "$1" | tee -a "$(dirname "$0")/numbers" > "$2"')
    models = [uq.Command("driver", cost, dakota=True, constants={"mesh": cost}) for cost in (1, 2)]
    for client in (None, one_worker):
        uq.MLMC(uq.Hierarchy(models, INPUTS)).run(samples=[3, 2], seed=0, client=client)
    assert np.loadtxt("numbers").tolist() == list(range(1, 15))


def test_evaluations_that_run_at_once_get_different_tiles():
    study, running, seen = study_of(str(Path.cwd())), [], []
    for ending in [None, None, None, 1, 1, 0, 2, 0]:
        if ending is not None:
            running.pop(ending)[0].__exit__(None, None, None)
        evaluation = evaluation_number(study)
        running.append((evaluation, evaluation.__enter__()))
        seen.append(running[-1][1])
        assert len({number % 3 for _, number in running}) == len(running)
    assert seen == sorted(set(seen))
