import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from uqflow.problem import known_runs
from uqflow.problem.outputs import OutputLayout
from uqflow.problem.returned import parts_of

INPUTS = uq.Inputs({"load": stats.norm(), "span": 2.0, "material": uq.Choice(["steel", "wood"])})
TABLE = pd.DataFrame(
    {"drag": [7.0, 8, 9], "material": ["wood", "steel", "wood"], "lift": [4.0, 5, 6], "load": [0.1, 0.2, 0.3]}
)
X, Y = [[0.1, 2, 1], [0.2, 2, 0], [0.3, 2, 1]], [[4, 5, 6], [7, 8, 9]]


def hierarchy(runs, inputs=INPUTS, **options):
    return uq.Hierarchy([uq.Model(lambda x: 0, name="wing", known_runs=runs, **options)], inputs)


def arrays(runs, returned={"lift": 0, "drag": 0}, inputs=INPUTS):  # noqa: B006
    layout = OutputLayout.of(parts_of(returned))
    return [array.tolist() for array in known_runs.arrays(hierarchy(runs, inputs).truth, inputs, layout)]


@pytest.mark.parametrize(
    "runs",
    [
        TABLE,
        TABLE.assign(span=2, run=[1, 2, 3]),
        TABLE.to_dict("list"),
        TABLE.to_dict("records"),
        (X, np.transpose(Y)),
        ([[0.1, "wood"], [0.2, "steel"], [0.3, "wood"]], {"drag": Y[1], "lift": Y[0]}),
        (TABLE[["material", "load"]], TABLE[["drag", "lift"]].iloc[::-1]),
        (X, TABLE[["drag", "lift"]].to_dict("records")),
    ],
)
def test_known_runs_are_matched_by_name(runs):
    assert arrays(runs) == [X, Y]


def test_a_file_is_read_where_it_was_when_the_model_was_made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("runs.csv", sep=";", decimal=",")
    model = uq.Model(lambda x: 0, known_runs="runs.csv")
    monkeypatch.chdir("..")
    x, y = known_runs.arrays(model, INPUTS, OutputLayout.plain(2, ["lift", "drag"]))
    assert [x.tolist(), y.tolist()] == [X, Y]


def test_a_curve_is_one_column_of_arrays_or_a_column_for_each_entry():
    given, curves = TABLE[["load", "material"]], np.arange(36.0).reshape(3, 12)
    by_entry = given.assign(**{f"u[{at}]": curves[:, at] for at in sorted(range(12), key=str)})
    for runs in (given.assign(u=list(curves)), by_entry, (given, curves), (given, {"u": curves})):
        assert arrays(runs, {"u": np.zeros(12)}) == [X, curves.T.tolist()]


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
def test_a_stores_export_serves_as_known_runs(tmp_path):
    from uqflow.cli import main

    inputs = uq.Inputs({"a": stats.norm(), "b": stats.norm()})
    models = [uq.Model(lambda a, b: a, 1, name="plate"), uq.Model(lambda a, b: a * b, 9, name="wing")]
    uq.MLMC(uq.Hierarchy(models, inputs)).run(samples=[9, 6], seed=1, store=tmp_path / "runs.uqdb")
    assert main(["export", str(tmp_path / "runs.uqdb"), str(tmp_path / "runs.csv")]) == 0
    x, (y,) = arrays(tmp_path / "runs.csv", 0.0, inputs)
    assert (len(y), y) == (6, np.prod(x, axis=1).tolist())


@pytest.mark.parametrize(
    ("runs", "words"),
    [
        (TABLE.assign(lift=[4, "diverged", 6]), "row 1 .*column 'lift' holds 'diverged'"),
        (TABLE.assign(load=[0.1, 0.2, None]), "row 2 .*column 'load'"),
        (TABLE.assign(material=["wood", "oak", "wood"]), "row 1 .*column 'material'.*'oak'"),
        (TABLE.assign(span=[2, 2, 3]), "row 2 .*column 'span'.*cannot be 3"),
        (TABLE.rename(columns={"drag": "speed"}), "output 'drag'.*column 'speed', which is neither an input nor"),
        (TABLE.rename(columns={"load": "force"}), "no column for the input 'load'"),
        (TABLE.drop(columns="drag"), "no column for the output 'drag'"),
        ((X, [[4, 7], [5, np.inf], [6, 9]]), "row 1 .*column 1, holds inf"),
        ((X, np.transpose(Y)[:2]), "3 rows of inputs but 2 of outputs"),
        ((np.ones((3, 5)), np.transpose(Y)), r"shape \(3, 5\)"),
        ((TABLE[["load", "material"]].assign(speed=1), np.transpose(Y)), "column 'speed' is not among the inputs"),
    ],
)
def test_bad_runs_are_refused_with_their_row_and_column_before_any_model_runs(runs, words):
    with pytest.raises(ValueError, match=f"known runs of model 'wing'.*{words}"):
        hierarchy(runs, outputs=["lift", "drag"])


@pytest.mark.parametrize(
    ("last_row", "words"),
    [("0.3,wood,n/a", r"row 4, column 3 \('lift'\)"), ("Mean,,5", "row 4")],
    ids=["text", "footer"],
)
def test_a_bad_row_of_a_file_is_refused(last_row, words, tmp_path):
    (tmp_path / "runs.csv").write_text(f"load,material,lift\n0.1,wood,4\n0.2,steel,6\n{last_row}\n")
    with pytest.raises(ValueError, match=words):
        hierarchy(tmp_path / "runs.csv")


def test_a_further_column_is_refused_once_it_is_seen_to_be_no_output():
    with pytest.raises(ValueError, match=r"returns 1 value, but .* 'drag', 'lift'"):
        arrays(TABLE, 0.0)
