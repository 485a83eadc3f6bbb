"""Runs by hand give the answer of live ones, and nothing that the user has typed is lost or misplaced."""

import json
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from tests.released import programs
from tests.toys import FUNCTIONS, SQUARE, alone, ladders, truth, warnings_allowed
from uqflow import cli

pytestmark = warnings_allowed

LIVE = uq.Hierarchy(ladders().models[1:], SQUARE)
MIXED = uq.Hierarchy([LIVE.models[0], uq.Model(None, 64, name="fine")], SQUARE)
ONE = uq.Hierarchy(MIXED.models[1:], SQUARE)


def read(path):
    return pd.read_csv(path, converters=dict.fromkeys(["x0", "x1", "E", "e_", "id_"], float))


def filled(path):
    table = read(path)
    table["output"] = [FUNCTIONS[row.model](np.array([row.x0, row.x1])) for row in table.itertuples()]
    return table


def by_hand(action, folder, **options):
    return partial(action, client=uq.ByHand(folder, **options), store=folder / "runs.uqdb")


def needed(action):
    with pytest.raises(uq.RunsNeeded) as caught:
        action()
    return caught.value


def finish(action, fill=filled):
    """The outcome, and the runs that each round asked for."""
    rounds = []
    while len(rounds) < 20:
        try:
            return action(), rounds
        except uq.RunsNeeded as error:
            rounds.append(error.runs)
            fill(error.path).sample(frac=1, random_state=0).to_csv(error.path, index=False)
    raise AssertionError(rounds)


@pytest.fixture
def run(tmp_path):
    return by_hand(partial(uq.MC(ONE).run, samples=12, seed=1), tmp_path)


@pytest.fixture
def table(run):
    return filled(needed(run).path)


def live_value(function=truth, **options):
    return uq.MC(alone(function)).run(samples=12, seed=1, **options).value


@pytest.mark.parametrize(
    ("hierarchy", "estimator", "options", "goal"),
    [
        (LIVE, uq.MLMC, {}, {"tolerance": 0.04}),
        (LIVE, uq.Auto, {}, {"budget": 8000}),
        (MIXED, uq.MFMC, {"sampler": uq.LatinHypercube(), "statistic": "std"}, {"budget": 8000}),
        (MIXED, uq.Stratified, {"strata": 2}, {"budget": 6000}),
    ],
)
def test_the_answer_is_that_of_a_live_run(tmp_path, hierarchy, estimator, options, goal):
    result, rounds = finish(by_hand(partial(estimator(hierarchy, **options).run, **goal, seed=1), tmp_path))
    live = estimator(LIVE, **options).run(**goal, seed=result.seed)
    assert (result.value, result.stderr) == pytest.approx((live.value, live.stderr), rel=1e-12)
    asked = pd.DataFrame(rounds).sum().to_dict()
    assert asked == {name: runs for name, runs in live.evaluations.items() if hierarchy is LIVE or name == "fine"}


def test_a_comparison_with_live_models_on_a_cluster(tmp_path, threads):
    compare = partial(uq.compare, budget=8000, estimators=["mlmc"], samplers=["sobol", "lhs"], pilot=16, seed=1)
    comparison, rounds = finish(by_hand(partial(compare, LIVE), tmp_path, models="fine", client=threads))
    assert rounds == [{"fine": 32}]
    assert [row.stderr for row in comparison.rows] == pytest.approx([row.stderr for row in compare(LIVE).rows])


def test_answers_in_parts_and_in_any_form(tmp_path, run, table):
    table[:5].round({"x0": 4, "x1": 4}).to_csv(tmp_path / "a.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    table[3:8].rename(columns=str.upper).to_excel(tmp_path / "b.xlsx")
    (tmp_path / "notes.txt").write_text("ask about 3 more licences")
    before = {path: path.read_bytes() for path in tmp_path.glob("*.[ctx]*")}
    rest = needed(run)
    assert rest.runs == {"fine": 4} and "notes.txt" in str(rest)
    assert list(read(rest.path).id) == list(table.id[8:])
    assert needed(run).path == rest.path
    assert before == {path: path.read_bytes() for path in before}
    (tmp_path / "a.csv").unlink()  # the store has its outputs
    table[8:][["output", "id"]].to_csv(tmp_path / "c.txt", sep=" ", index=False)
    assert run().value == pytest.approx(live_value(), rel=1e-14)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.assign(id=t.id.mask(t.index == 2, "rabcdefghijkl")), "row 4, column 1 .*not asked for"),
        (lambda t: t.assign(id=t.id.mask(t.index == 2, "")), "row 4, column 1 .*no id"),
        (lambda t: t.assign(id=t.id.values[::-1]), "row 2, column 3 .*stands for the input"),
        (lambda t: t.assign(model="medium"), "row 2, column 2 .*a run of 'fine'"),
        (lambda t: t.assign(output=t.output.astype(str).mask(t.index == 2, "2.5 MPa")), "row 4, column 5"),
        (lambda t: pd.concat([t, t[:1].assign(output=7)]), "different outputs.* row 2.* row 14"),
        (lambda t: t.rename(columns={"output": "stress"}), "no column 'output'"),
        (lambda t: t.rename(columns={"id": "key"}), "no header above it names a column 'id'"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, run, table, spoil, message):
    spoil(table).to_csv(tmp_path / "done.csv", index=False)
    with pytest.raises(ValueError, match=message):
        run()


def test_a_row_of_units_is_passed_over(tmp_path, run, table):
    pd.concat([pd.DataFrame({"x0": ["mm"], "x1": "-", "output": "N/mm2"}), table]).to_csv(
        tmp_path / "a.csv", index=False
    )
    assert run().value == live_value()


def test_coarsely_rounded_inputs_are_pointed_out(tmp_path, run, table):
    table.round({"x1": 1}).to_csv(tmp_path / "done.csv")
    with pytest.warns(uq.UQWarning, match="'x1'.* coarsely rounded"):
        run()


def test_a_typo_can_be_mended(tmp_path, run, table):
    table.assign(output=table.output + 12 * (table.index == 3)).to_csv(tmp_path / "done.csv")
    assert run().value == pytest.approx(live_value() + 1)
    table.to_csv(tmp_path / "done.csv")
    with pytest.warns(uq.UQWarning, match="row 5.* has changed"):
        assert run().value == live_value()
    table.to_csv(tmp_path / "done.csv", float_format="%.7g")
    assert run().value == live_value()
    assert cli.main(["export", str(tmp_path / "runs.uqdb"), str(tmp_path / "export.csv")]) == 0
    assert uq.Empirical.from_table(tmp_path / "export.csv", "y0").values.tolist() == sorted(table.output)


def test_failures(tmp_path, run, table):
    table.assign(output=table.output.astype(str).mask(table.index == 3, "FAIL")).to_csv(tmp_path / "done.csv")
    with pytest.raises(uq.ModelError, match="marked as failed in row 5") as caught:
        run()
    assert caught.value.input == (table.x0[3], table.x1[3])
    for _ in range(2):
        skipped = run(on_failure="skip")
        assert len(skipped.failures) == 1 and skipped.value == pytest.approx(table.output.drop(3).mean())
    table[3:4].to_csv(tmp_path / "again.csv")
    assert run(on_failure="skip").value == live_value()


@pytest.mark.parametrize(
    "changed",
    [
        uq.Hierarchy([replace(LIVE.truth, version=2)], SQUARE),
        uq.Hierarchy([replace(LIVE.truth, function=FUNCTIONS["coarse"])], SQUARE),
        uq.Hierarchy([LIVE.truth], uq.Inputs([uq.Empirical([1, 2])] * 2)),
    ],
    ids=["version", "code", "inputs"],
)
def test_old_tables_do_not_serve_a_changed_problem(tmp_path, changed):
    first, second = (
        by_hand(partial(uq.MC(one).run, samples=12), tmp_path) for one in (uq.Hierarchy([LIVE.truth], SQUARE), changed)
    )
    value = finish(first)[0].value
    assert "12 runs in the tables" in str(again := needed(second)) and again.runs == {"fine": 12}
    assert first().value == value


def test_names_several_outputs_and_seeds(tmp_path):
    inputs = uq.Inputs(dict.fromkeys(["E", "e", "id", "unread"], SQUARE.marginals[0]))
    model = uq.Model(None, 1, name="=größe", outputs=["a", "seed"], dimension=3, stochastic=True)
    noisy = replace(model, function=lambda x, rng: [x[0] - x[1], x[2] * rng.integers(1, 2**31)])
    here, live = (partial(uq.MC(uq.Hierarchy([one], inputs)).run, samples=8, seed=1) for one in (model, noisy))

    def fill(path):
        table = read(path)
        assert list(table) == ["id", "model", "E", "e_", "id_", "seed_", "a", "seed"]
        table.assign(a=1).to_csv(path, index=False)
        with pytest.raises(ValueError, match=r"row 2, column 8 .* is empty"):
            by_hand(here, tmp_path)()
        return table.assign(a=table.E - table.e_, seed=table.id_ * table.seed_)

    assert finish(by_hand(here, tmp_path), fill)[0].value.tolist() == live().value.tolist()


def test_what_cannot_be_run_by_hand(tmp_path, monkeypatch):
    monkeypatch.setattr("uqflow.manual.asking._MOST_RUNS", 100)

    def run(hierarchy, samples=4, **options):
        return by_hand(partial(uq.MC(hierarchy).run, samples=samples), tmp_path, **options)

    pair = uq.Hierarchy([uq.Model(lambda x: x, 1), ONE.truth], SQUARE)
    for action, message in [
        (partial(uq.MC(ONE).run, samples=4), "has no function"),
        (partial(run(ONE), store=None), "need a store"),
        (run(alone(truth, cost=None)), "cannot be timed"),
        (run(alone(truth, stochastic=True)), "random generator"),
        (run(LIVE, models=["finest"]), "'medium', 'fine'"),
        (run(ONE, 101), "more than a table can hold"),
        (by_hand(partial(uq.MLMC(pair).run, samples=[4, 4]), tmp_path), "outputs="),
        (partial(uq.Model, None, 8), "a cost and a name"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            action()
    assert not list(tmp_path.glob("*.csv"))


def test_a_newer_record_is_refused(tmp_path, run):
    (tmp_path / "requests.json").write_text('{"format_version": 3}')
    with pytest.raises(ValueError, match="upgrade"):
        run()


def test_the_command_line(tmp_path, capsys):
    (tmp_path / "study.py").write_text("from tests.tables.test_by_hand import MIXED as hierarchy")
    command = ["run", str(tmp_path / "study.py"), "--budget", "5000", "--by-hand", str(tmp_path / "runs"), "--json"]
    for _ in range(10):
        status, printed = cli.main(command), json.loads(capsys.readouterr().out)
        if status != 3:
            break
        assert printed["runs_needed"] == {"fine": len(read(printed["table"]))}
        filled(printed["table"]).to_csv(printed["table"], index=False)
    assert status == 0
    assert printed["value"] == pytest.approx(uq.Auto(LIVE).run(budget=5000, seed=printed["seed"]).value, rel=1e-12)
    assert cli.main(["status", str(tmp_path / "runs" / "runs.uqdb")]) == 0
    assert "waiting" in capsys.readouterr().out


def test_a_folder_of_format_1_is_still_read(run, tmp_path):
    """The kept files stand for a user's old folder, and may not change."""
    shutil.copytree(Path(__file__).parent / "data" / "format-1", tmp_path, dirs_exist_ok=True)
    assert run().value == pytest.approx(read(tmp_path / "runs-001.csv")["output"].mean(), rel=1e-12)


@pytest.mark.parametrize("read_before", [True, False])
def test_finished_runs_follow_the_model_when_a_cheap_one_is_added(tmp_path, run, table, read_before):
    table.to_csv(tmp_path / "done.csv")
    if read_before:
        run()
    assert by_hand(uq.MC(MIXED).run, tmp_path)(samples=12, seed=1).value == live_value()
    assert by_hand(uq.MLMC(MIXED).run, tmp_path)(samples=[40, 12], seed=1).evaluations["fine"] == 12


@pytest.mark.parametrize("state", ["finished", "unfinished"])
def test_the_runs_of_a_released_folder_follow_too(tmp_path, state):
    shutil.copytree(Path(programs.__file__).parent / "data" / f"by-hand-{state}", tmp_path, dirs_exist_ok=True)
    alone = uq.Hierarchy(programs.by_hand_ladder().models[1:], programs.INPUTS)
    more = needed(by_hand(partial(uq.MC(alone).run, samples=15, seed=1), tmp_path))
    assert more.runs == {"fem": 15 - (12 if state == "finished" else 5)}


def test_a_renamed_model_adopts_its_tables(tmp_path, run, table):
    table[:8].to_csv(tmp_path / "first.csv")
    needed(run)
    table[8:].to_csv(tmp_path / "second.csv")
    renamed = by_hand(partial(uq.MC(alone(None, cost=64, name="FEM")).run, samples=12, seed=1), tmp_path)
    with pytest.warns(uq.UQWarning, match="8 runs of 'fine' .* FEM --from fine"):
        assert needed(renamed).runs == {"FEM": 12}
    assert cli.main(["adopt", str(tmp_path / "runs.uqdb"), "FEM"]) == 0
    assert renamed().value == live_value()


KINDS = uq.Inputs(
    {
        "steel": uq.Choice(["316L", "mild", "007"]),
        "mesh": "fine",
        "bolts": stats.randint(2, 9),
        "span": 2.5,
        "loads": stats.norm([1, 2], 0.1),
    }
)


def sag(steel, mesh, bolts, span, loads):
    return {"peak": len(steel) * len(mesh) / bolts, "curve": span * loads[0] * np.arange(3) + loads[1]}


def fill_kinds(path):
    table = pd.read_csv(path, dtype={"steel": str})
    runs = [sag(*row[2:6], row[6:8]) for row in table.itertuples(index=False)]
    outputs = [[run["peak"], *run["curve"]] for run in runs]
    table[["peak", "curve[0]", "curve[1]", "curve[2]"]] = outputs
    return table


@pytest.fixture
def kinds(tmp_path):
    def rough(**inputs):
        return {name: np.round(value, 1) for name, value in reversed(sag(**inputs).items())}

    def run(function, **options):
        models = [uq.Model(rough, 1, keywords=True), uq.Model(function, 9, name="fem", outputs=["peak", "curve"])]
        return uq.MLMC(uq.Hierarchy(models, KINDS)).run(samples=[20, 12], seed=1, **options)

    return by_hand(partial(run, None), tmp_path), partial(run, sag)


def test_all_kinds_of_inputs_and_a_curve(kinds):
    here, live = kinds
    header, *rows = (line.split(",") for line in needed(here).path.read_text().splitlines())
    assert header[2:8] == ["steel", "mesh", "bolts", "span", "loads[0]", "loads[1]"]
    assert {(row[2], row[3], row[5]) for row in rows} == {(steel, "fine", "2.5") for steel in ("316L", "mild", "007")}
    assert all(row[4].isdigit() for row in rows)
    result = finish(here, fill_kinds)[0]
    for name in ("peak", "curve"):
        np.testing.assert_allclose(result[name].value, live()[name].value, rtol=1e-12)


def test_a_choice_may_be_respelled_by_a_spreadsheet_but_not_exchanged(kinds, tmp_path):
    table = fill_kinds(needed(kinds[0]).path)
    table.assign(steel=table.steel.replace("316L", "mild")).to_csv(tmp_path / "done.csv")
    with pytest.raises(ValueError, match=r"has 'mild', but the id \w+ stands for the input '316L'"):
        kinds[0]()
    table.assign(steel=table.steel.replace({"007": "7", "mild": "Mild"})).to_csv(tmp_path / "done.csv")
    assert kinds[0]().value == pytest.approx(kinds[1]().value, rel=1e-12)


@pytest.mark.parametrize("read_before", [True, False])
@pytest.mark.parametrize(("names", "means"), [(["drag", "lift"], [2, 1]), (["up", "drag"], [1, 2])])
def test_outputs_keep_their_columns_when_they_are_reordered_or_renamed(tmp_path, names, means, read_before):
    def run(outputs):
        return by_hand(uq.MC(alone(None, outputs=outputs)).run, tmp_path)(samples=4, seed=1)

    path = needed(partial(run, ["lift", "drag"])).path
    read(path).assign(lift=1, drag=2).to_csv(path, index=False)
    if read_before:
        run(["lift", "drag"])
    result = run(names)
    assert [result[name].value for name in names] == means
