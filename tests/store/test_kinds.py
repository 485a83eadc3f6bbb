"""Named, constant, chosen and vector inputs, and named and shaped outputs, in stores and exports."""

import csv
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from tests.store.users_files import no_notice
from tests.toys import SQUARE, alone, first, total, warnings_allowed
from uqflow.cli import main
from uqflow.store.repeating import run_to_repeat
from uqflow.study.session import Session, Settings

pytestmark = warnings_allowed

GIVEN = {
    "steel": uq.Choice(["316L", "=mild", "größe"]),
    "mesh": "fine",
    "bolts": stats.randint(2, 9),
    "span": 2.5,
    "loads": stats.norm([1, 2], 0.1),
}


def beam(steel, mesh, bolts, span, loads):
    return {"peak": len(steel) * len(mesh) / bolts, "curve": pd.Series(span * loads, index=[0.5, 1.5])}


def run(store, function=beam, given=GIVEN, *, samples=12, model=None, **options):
    hierarchy = alone(function, given if isinstance(given, uq.Inputs) else uq.Inputs(given, **options), **model or {})
    return uq.MC(hierarchy).run(samples=samples, seed=1, store=store)


def exported(store):
    for suffix in (".csv", ".npz"):
        assert main(["export", str(store), str(store.with_suffix(suffix))]) == 0
    with store.with_suffix(".csv").open(encoding="utf-8-sig") as file, np.load(store.with_suffix(".npz")) as arrays:
        return list(csv.DictReader(file)), dict(arrays)


def test_a_recalled_run_has_its_names_shapes_and_axes(store):
    made, recalled = run(store), run(store)
    assert recalled.recalled == 12 and recalled["curve"].value.shape == (2,)
    pd.testing.assert_frame_equal(recalled["curve"].to_pandas(), made["curve"].to_pandas())


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"mesh": "coarse"}, "mesh"),
        ({"span": 3}, "span"),
        ({"steel": uq.Choice(["=mild", "316L", "größe"])}, "steel"),
        ({"loads": stats.norm([1, 3], 0.1)}, r"loads\[1\]"),
    ],
)
def test_a_changed_input_of_any_kind_is_seen_and_named(change, named, store):
    run(store)
    with pytest.warns(uq.UQWarning, match=rf"inputs have changed \('?{named}'?\), so the 12 stored runs"):
        assert run(store, given=GIVEN | change).recalled == 0


def test_the_kind_of_a_correlation_counts_and_its_spelling_does_not(store):
    given = {"a": stats.lognorm(0.8), "b": stats.uniform()}
    pairs = {("a", "b"): 0.6}
    kinds = ["normal", "spearman", "pearson"]
    assert [run(store, total, given, correlation=pairs, correlation_kind=kind).recalled for kind in kinds] == [0] * 3
    assert run(store, total, given, correlation=[[1, 0.6], [0.6, 1]], correlation_kind="spearman").recalled == 12


def test_alike_inputs_that_swap_names_change_a_keyword_model(store):
    def ratio(load, area):
        return load / area

    shapes = stats.uniform(1, 1), stats.uniform(5, 1)
    assert run(store, ratio, dict(zip(["load", "area"], shapes, strict=True))).value < 1
    with pytest.warns(uq.UQWarning, match="the names of its inputs"):
        assert run(store, ratio, dict(zip(["area", "load"], shapes, strict=True))).value > 1


def test_a_factory_is_known_by_its_code_and_not_by_what_it_made(store):
    def recalled(factor, *, trial=False):
        model = uq.Model.from_factory(lambda: lambda x: factor * x[0], 1)
        if trial:
            model.function(np.ones(2))
        return uq.MC(uq.Hierarchy([model], SQUARE)).run(samples=8, seed=1, store=store).recalled

    assert [recalled(1), recalled(1, trial=True), recalled(2)] == [0, 8, 0]


def test_outputs_that_come_in_another_order_are_not_mixed_up(store, monkeypatch):
    def wing(x):
        import os

        return {name: {"lift": 1.0, "drag": 2.0}[name] for name in os.environ["ORDER"].split()}

    for order, samples in [("lift drag", 6), ("drag lift", 12)]:
        monkeypatch.setenv("ORDER", order)
        result = run(store, wing, SQUARE, samples=samples)
    assert (result.recalled, result["lift"].value, result["drag"].value) == (6, 1, 2)


@pytest.mark.parametrize(
    ("function", "names", "means", "recalled"),
    [
        (lambda x: [1, 2], ["drag", "lift"], [1, 2], 12),
        (lambda x: [1, 2], ["up", "back"], [1, 2], 12),
        (lambda x: {"lift": 1, "drag": 2, "up": 3, "back": 4}, ["drag", "lift"], [2, 1], 12),
        (lambda x: {"lift": 1, "drag": 2, "up": 3, "back": 4}, ["up", "back"], [3, 4], 0),
    ],
    ids=["corrected", "renamed", "reordered", "picks others"],
)
def test_declared_outputs_mean_what_they_would_without_a_store(function, names, means, recalled, store):
    run(store, function, SQUARE, model={"outputs": ["lift", "drag"]})
    result = run(store, function, SQUARE, model={"outputs": names})
    assert ([result[name].value for name in names], result.recalled) == (means, recalled)
    assert [float(exported(store)[0][-1][name]) for name in names] == means


def test_an_export_has_text_as_text_and_a_column_for_each_entry(store):
    run(store)
    rows, arrays = exported(store)
    assert list(rows[0])[8:] == [
        "steel",
        "mesh",
        "bolts",
        "span",
        "loads[0]",
        "loads[1]",
        "peak",
        "curve[0]",
        "curve[1]",
    ]
    assert {row["steel"] for row in rows} == {"316L", "'=mild", "größe"}
    for row, steel, outputs in zip(rows, arrays["inputs/steel"], arrays["outputs"], strict=True):
        expected = len(steel) * len(row["mesh"]) / int(row["bolts"]), 2.5 * float(row["loads[1]"])
        assert (float(row["peak"]), float(row["curve[1]"])) == expected == tuple(outputs[[0, 2]])


def test_an_export_puts_each_models_outputs_under_their_own_names(store):
    cheap = uq.Model(lambda x: {"drag": 2, "extra": 3, "lift": 1}, 1, name="cheap")
    truth = uq.Model(lambda x: {"lift": 1, "drag": 2}, 9, name="truth")
    uq.MLMC(uq.Hierarchy([cheap, truth], SQUARE)).run(samples=[6, 6], store=store)
    found = {(row["model"], row["lift"], row["drag"], row["extra"]) for row in exported(store)[0]}
    assert found == {("cheap", "1.0", "2.0", "3.0"), ("truth", "1.0", "2.0", "")}


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_resumed_run_and_an_export_hold_only_pieces_of_the_store(store):
    estimator = uq.MC(alone(first, uq.Inputs([stats.uniform()] * 400), vectorized=True))
    writing = peak_bytes(lambda: estimator.run(samples=10_000, seed=1, store=store))
    with no_notice():
        assert peak_bytes(lambda: estimator.run(samples=10_000, seed=1, store=store)) < 1.5 * writing
    exporting = peak_bytes(lambda: main(["export", str(store), str(store.with_suffix(".npz"))]))
    assert exporting < store.stat().st_size / 3


def test_a_run_is_repeated_with_the_noise_that_it_had_in_a_pick_freeze_matrix(store):
    hierarchy = uq.Hierarchy(
        [uq.Model(lambda x, rng: x[0] + rng.normal(), 1, stochastic=True)], uq.Inputs([stats.norm()])
    )
    with warnings.catch_warnings(action="ignore"):
        uq.sobol_indices(hierarchy, budget=200, method="improved", store=store)
    with Session(hierarchy, Settings(store=store)) as session:
        connection = session.store.connection
        connection.execute("DELETE FROM outputs WHERE stream IN (SELECT id FROM streams WHERE serial = 0)")
        run = run_to_repeat(connection, key=1, inputs=[1])
        assert session._desk._repeat(hierarchy.truth, run, None) == pytest.approx(run.y)
