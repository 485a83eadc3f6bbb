"""`uqflow export`, `status` and `adopt`."""

import csv
import json

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.programs import answer
from tests.toys import SQUARE, Recorder, alone, counted, ladders, truth, warnings_allowed
from uqflow.cli import main
from uqflow.store.reading import read_status

pytestmark = warnings_allowed


def export(store, suffix):
    target = store.with_suffix(suffix)
    assert main(["export", str(store), str(target)]) == 0
    if suffix == ".npz":
        with np.load(target, allow_pickle=False) as arrays:
            return dict(arrays)
    with target.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("sampler", ["random", "sobol", "lhs"])
def test_an_export_holds_exactly_what_the_models_saw(sampler, store):
    hierarchy = ladders(lambda f: Recorder(lambda x: np.stack([f(x), x[:, 1]], axis=-1)), outputs=["u", "v"])
    for estimator in (uq.MFMC, uq.MLMF):
        estimator(hierarchy, sampler=sampler).run(budget=6e3, store=store)
    arrays, (header, *rows) = export(store, ".npz"), export(store, ".csv")
    assert header[-4:] == ["x0", "x1", "u", "v"] == [*arrays["input_names"], *arrays["output_names"]]
    for model in hierarchy.pool:
        seen = sorted(np.hstack([model.function.inputs, model.function.outputs]).tolist())
        assert sorted(np.hstack([arrays["inputs"], arrays["outputs"]])[arrays["model"] == model.name].tolist()) == seen
        assert sorted([list(map(float, row[-4:])) for row in rows if row[0] == model.name]) == seen
    assert {model.name: model.evaluations for model in read_status(store).models} == counted(hierarchy)


def test_inputs_that_a_model_does_not_read_are_empty_and_failures_are_left_out(store):
    coarse = uq.Model(lambda x: x[0], 1, name="coarse", dimension=1)
    fine = uq.Model(lambda x: np.nan if x[1] > 0.8 else x[0] + x[1], 4, name="fine")
    result = uq.MLMC(uq.Hierarchy([coarse, fine], SQUARE)).run(samples=[30, 30], seed=1, store=store, on_failure="skip")
    rows = export(store, ".csv")[1:]
    assert len(rows) == 90 - len(result.failures) < 90
    for name, *_, first, second, output in rows:
        assert (second == "") == (name == "coarse")
        assert float(output) == float(first) + float(second or 0)


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", "\t=a", "1e3", "1/2", "TRUE", "SEPT2", "Mar-1"])
def test_names_stay_text_in_a_spreadsheet(name, store):
    uq.MC(alone(truth, uq.Inputs({name: stats.norm(), "b": stats.norm()}), name=name)).run(samples=4, store=store)
    header, row, *_ = export(store, ".csv")
    assert header[-3] == row[0]
    assert row[0].startswith("'") and row[0].endswith(name.strip())
    assert export(store, ".npz")["model"][0] == name


def test_no_name_breaks_a_row_or_repeats_a_column(store, capsys):
    inputs = uq.Inputs({"model": stats.norm(), 'a,"b";=1': stats.norm()})
    uq.MC(alone(truth, inputs, name="größe\r=1\n\x1b[2J", outputs=["model"])).run(samples=4, store=store)
    header, *rows = export(store, ".csv")
    assert [len(row) for row in rows] == [len(set(header))] * 4
    assert ";=" not in header[-2]
    assert rows[0][0].startswith("größe") and rows[0][0].isprintable()
    assert main(["status", str(store)]) == 0
    assert "\x1b" not in capsys.readouterr().out


def test_an_export_has_the_latest_names(store):
    uq.MC(alone(truth)).run(samples=4, store=store)
    uq.MC(alone(truth, uq.Inputs(dict.fromkeys("ab", stats.uniform())), outputs=["c"])).run(samples=4, store=store)
    header, *rows = export(store, ".csv")
    assert (header[-3:], len(rows)) == (["a", "b", "c"], 4)


def test_a_store_of_failures_alone_is_shown_and_exported(store, capsys):
    with pytest.raises(uq.ModelError):
        uq.MC(alone(lambda x: np.nan, cost=None)).run(samples=4, store=store)
    assert main(["status", str(store), "--json"]) == 0
    status = json.loads(capsys.readouterr().out)
    assert (status["runs"][0]["state"], status["models"][0]["failures"]) == ("failed", 1)
    assert main(["status", str(store)]) == 0
    assert (len(export(store, ".csv")), len(export(store, ".npz")["inputs"])) == (1, 0)


def test_an_export_does_not_overwrite_the_store(store):
    uq.MC(alone(truth)).run(samples=4, store=store)
    assert main(["export", str(store), str(store), "--format=csv"]) != 0
    assert read_status(store).models[0].evaluations == 4


def test_a_mended_model_adopts_the_runs_of_the_broken_one(store, capsys):
    def run(function, samples):
        return uq.MC(alone(function)).run(samples=samples, seed=1, store=store, on_failure="skip")

    failures = run(lambda x: np.nan if x[0] > 0.8 else truth(x), 200).failures
    assert main(["adopt", str(store), "only"]) != 0
    assert main(["adopt", str(store), "other"]) != 0
    assert "it has only" in capsys.readouterr().err
    with pytest.warns(uq.UQWarning, match="uqflow adopt"):
        run(mended := Recorder(truth), 30)
    assert main(["adopt", str(store), "only"]) == 0
    assert answer(run(mended, 200)) == answer(uq.MC(alone(truth)).run(samples=200, seed=1))
    assert 0 < mended.count - 30 <= len(failures)
    assert sorted(export(store, ".npz")["index"]) == list(range(200))
    assert [(model.evaluations, model.failures) for model in read_status(store).models] == [(200, 0)]
