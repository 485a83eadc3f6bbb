"""Pilot tables with models that were not run, footers of costs, and costs by name."""

import numpy as np
import pandas as pd
import pytest

import uqflow as uq
from tests.toys import warnings_allowed

pytestmark = warnings_allowed

LOAD, NOISE, FINER = np.random.default_rng(0).normal(size=(3, 160))
LEVELS = pd.DataFrame({"stress_L1": LOAD + 0.3 * NOISE, "stress_L2": LOAD + 0.05 * FINER, "stress_L3": LOAD})
COSTS = [1, 8, 64]


def as_dakota_writes(path, ran):
    cells = LEVELS.where(np.array(ran)).assign(load=LOAD, interface="NO_ID")[["interface", "load", *LEVELS]]
    cells.rename(index=lambda row: row + 1).to_csv(path, sep=" ", na_rep="N/A", index_label="%eval_id")
    return path


def test_a_multifidelity_table_is_planned_from_its_complete_rows(tmp_path):
    path = as_dakota_writes(tmp_path / "t.dat", np.arange(160)[:, None] < [160, 90, 30])
    expected = uq.plan(LEVELS[:30], COSTS, budget=1e4)
    for table, columns in ((path, None), (path, list(LEVELS)), (pd.read_csv(path, sep=" "), list(LEVELS))):
        plan = uq.plan(table, COSTS, budget=1e4, columns=columns)
        assert (plan.best.evaluations, plan.best.stderr) == (
            expected.best.evaluations,
            pytest.approx(expected.best.stderr),
        )
        assert "30 rows" in plan.warnings[0]


def test_a_multilevel_table_plans_only_with_the_pairs_that_it_has(tmp_path):
    path = as_dakota_writes(tmp_path / "t.dat", [[True, True, False]] * 100 + [[False, True, True]] * 60)
    plan, coarse, fine = uq.plan(path, COSTS, budget=1e5), LEVELS[:100], LEVELS[100:]
    variances = [
        coarse.stress_L1.var(),
        (coarse.stress_L2 - coarse.stress_L1).var(),
        (fine.stress_L3 - fine.stress_L2).var(),
    ]
    giles = np.sqrt(np.multiply(variances, [1, 9, 72])).sum() / 1e5**0.5
    # The plan takes the coarsest variance, a third of the sum, from 60 rows: an error of 1/sqrt(2 * 60) in its root.
    assert {row.estimator: row.stderr for row in plan.rows}["MLMC"] == pytest.approx(giles, rel=120**-0.5)
    assert "never ran together" in plan.skipped["MFMC"]
    assert not any({0, 2} <= {*group.models} for group in plan.allocation.groups)
    assert np.isnan(plan.correlations[0, 2])
    plan.save(tmp_path / "plan.html")


@pytest.mark.parametrize("footer", [COSTS, [0.5, 4, 32], [3, 20, 700], LEVELS.std().round(3).tolist()])
def test_a_row_of_costs_or_statistics_without_a_label(tmp_path, footer):
    (path := tmp_path / "t.csv").write_text(LEVELS.to_csv(index=False) + ",".join(map(str, footer)))
    try:
        said = " ".join(uq.plan(path, COSTS, budget=1e4).warnings)
    except ValueError as error:
        said = str(error)
    assert "row 162" in said and "statistics or costs" in said


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_costs_are_matched_by_name(kind):
    costs = kind({"stress_L3": 64, "stress_L1": 1, "stress_L2": 8})
    assert uq.plan(LEVELS.assign(load=LOAD), costs, budget=1e4).costs == dict(zip(LEVELS, COSTS, strict=True))
    assert uq.plan(LEVELS, costs, budget=1e4, columns=[1, 3]).costs == {"stress_L1": 1, "stress_L3": 64}
    with pytest.raises(ValueError, match="'fine', which is no column"):
        uq.plan(LEVELS, kind({"stress_L1": 1, "fine": 8}), budget=1e4)
    with pytest.raises(ValueError, match=r"nothing for column 2"):
        uq.plan(LEVELS, kind({"stress_L1": 1, "stress_L3": 8}), budget=1e4, columns=[1, 2, 3])
