"""Known runs as users have them, and stored runs across upgrades of libraries."""

import numpy as np
import pandas
import polars
import pytest
from scipy import interpolate, stats

import uqflow as uq
from tests.everyday.situations import TWO, lone, pair, study
from uqflow.cli import main
from uqflow.introspection.description import Description
from uqflow.store.writer import StoreNotice


def forces(a, b):
    return {"lift": a + b, "drag": a * b}


def smooth(a, b):
    return 10 + np.exp(a) * b


MEAN, POINTS = 10 + (np.e - 1) / 2, np.random.default_rng(1).random((120, 2))


@pytest.mark.parametrize(
    "suffix, read", [("csv", str), ("npz", str), ("csv", pandas.read_csv), ("csv", polars.read_csv)]
)
def test_our_own_export_serves_in_any_form(suffix, read, tmp_path):
    uq.Auto(pair(lambda a, b: {"lift": a, "drag": b}, forces)).run(budget=20, seed=0, store=tmp_path / "runs")
    main(["export", str(tmp_path / "runs"), path := str(tmp_path / f"runs.{suffix}")])
    assert study(None, budget=0, known_runs=read(path)).value == pytest.approx([1, 0.25], abs=0.01)


def test_further_outputs_are_left_out_with_a_warning():
    a, b = POINTS[:12].T
    with pytest.warns(uq.UQWarning, match="also have 'drag'"):
        result = study(forces, budget=0, outputs=["lift"], known_runs={"a": a, "b": b, **forces(a, b)})
    assert result.value == pytest.approx(1, abs=0.01)


def test_a_table_without_a_header_is_refused_in_plain_words(tmp_path):
    np.savetxt(tmp_path / "runs.csv", np.column_stack([POINTS, smooth(*POINTS.T)]), delimiter=",")
    with pytest.raises(ValueError, match="has no header; add a first row with the names"):
        study(smooth, known_runs=tmp_path / "runs.csv")


def test_failure_codes_do_not_outvote_new_runs():
    with pytest.warns(uq.UQWarning, match="contradict the earlier ones"):
        result = study(smooth, known_runs=(POINTS, np.where(POINTS[:, 0] > 0.85, -1, smooth(*POINTS.T))))
    assert result.value == pytest.approx(MEAN, abs=0.01)


def test_runs_in_a_small_patch_do_not_widen_the_error_bar():
    patch = 0.7 + 0.01 * POINTS
    alone, helped = study(smooth, budget=30), study(smooth, budget=30, known_runs=(patch, smooth(*patch.T)))
    assert abs(helped.value - MEAN) <= 4 * helped.stderr <= 12 * alone.stderr


def holding(thing):
    return lone(lambda a, b: a + b + (thing is None))


def recalled(thing, store):
    return uq.MC(holding(thing), sampler="sobol").run(samples=64, seed=0, store=store).recalled


HELD = {
    "distribution": lambda number: stats.norm(1, number),
    "frame": lambda number: pandas.DataFrame({"E": [1.0, number]}, index=["steel", "wood"]),
    "spline": lambda number: interpolate.CubicSpline([0, 1, 2, 3], [1, 2, 4, number]),
}


def recalled_as_by_ccf3ca2(thing, store, monkeypatch):
    with monkeypatch.context() as earlier:
        describe = Description.of
        earlier.setattr(Description, "of", lambda model, names=None, **_: describe(model, names, by_state=True))
        recalled(thing, store)


def test_an_older_store_survives_a_librarys_new_docstring(tmp_path, monkeypatch):
    recalled_as_by_ccf3ca2(frozen := stats.norm(1, 2), tmp_path / "runs", monkeypatch)
    frozen.dist.__doc__ = "As a later version has it."
    with pytest.warns(StoreNotice, match="another version of a library"):
        assert recalled(frozen, tmp_path / "runs") == 64


@pytest.mark.filterwarnings("ignore::uqflow.store.writer.StoreNotice")
@pytest.mark.parametrize("make", HELD.values(), ids=HELD)
def test_a_librarys_private_state_is_no_change_but_its_contents_are(make, tmp_path, monkeypatch):
    recalled_as_by_ccf3ca2(make(2.0), tmp_path / "runs", monkeypatch)
    assert recalled(make(2.0), tmp_path / "runs") == 64
    object.__setattr__(upgraded := make(2.0), "_added_by_a_later_version", 1)
    assert recalled(upgraded, tmp_path / "runs") == 64
    assert recalled(make(2.001), tmp_path / "runs") == 0


def test_any_other_object_is_checked_by_a_run_once_its_library_has_changed(tmp_path, monkeypatch):
    recalled(density := stats.gaussian_kde([1.0, 2, 4]), tmp_path / "runs")
    density._weights = {"as a later version keeps them": density._weights}
    monkeypatch.setattr("scipy.__version__", "99")
    with pytest.warns(StoreNotice, match="another version of a library"):
        assert recalled(density, tmp_path / "runs") == 64


def test_runs_at_searched_quantiles_serve_the_quick_inverse(tmp_path, monkeypatch):
    def run():
        return uq.MC(lone(smooth, TWO | {"a": stats.vonmises(2)}), sampler="sobol").run(
            samples=64, store=tmp_path / "runs"
        )

    with monkeypatch.context() as earlier:
        earlier.setattr("uqflow.problem.marginals.is_slow", lambda _: False)
        run()
    assert run().recalled == 64
