import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from tests.toys import alone, assert_covers, warnings_allowed

DATA = np.random.default_rng(0).gamma(2, size=200).round(1)


def hierarchy(values):
    return alone(lambda x: x[:, 0], uq.Inputs([uq.Empirical(values)]), vectorized=True)


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=30), st.floats(0, 1))
def test_ppf_is_the_least_value_that_reaches_the_level(values, level):
    distribution = uq.Empirical(values)
    for q in (level, *(np.arange(len(values) + 1) / len(values))):
        assert distribution.ppf(q) == min(x for x in values if sum(y <= x for y in values) / len(values) >= q)
    assert distribution.cdf(0) == np.mean(np.array(values) <= 0)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([], "at least one"),
        (3.0, "one column"),
        ([[1, 2], [3, 4]], "one column"),
        ([1, np.nan], "index 1 is missing"),
        ([1, None], "index 1 is missing"),
        (np.ma.array([1, 2], mask=[0, 1]), "index 1 is missing"),
        ([np.inf], "infinite"),
        (["a"], "real numbers"),
        ([1j], "real numbers"),
        ("loads.csv", "from_table"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises((ValueError, TypeError), match=message):
        uq.Empirical(values)


def test_from_table(tmp_path):
    (path := tmp_path / "loads.csv").write_text("day;Load;wind\n1.5.2024;2,5;3\n2.5.2024;1,25;\n")
    assert uq.Empirical.from_table(path, "load").values.tolist() == [1.25, 2.5]
    with pytest.raises(ValueError, match="row 3, column 3"):
        uq.Empirical.from_table(path, "wind")
    with pytest.raises(ValueError, match="name one of 2 'Load', 3 'wind'"):
        uq.Empirical.from_table(path)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("load\n1.5\n\n2.5\n3.5\n", "empty rows .* column 1 .'load'.*: row 3;"),
        ("load\n1.5\n2.5\n#9.5\n3.5\n", "comments .*: row 4$"),
        ("load\nbroken\n1.5\n2.5\n3.5\n", "row 2 .* taken as the header"),
        ("site name load\nA 1.5\nB 2.5\nC 3.5\n", "row 1 .* more words"),
        ("Loads\n\nload\n1.5\n# in kN\n2.5\n3.5\n\n", None),
        ("load\r\r\n1.5\r\r\n2.5\r\r\n3.5\r\r\n", None),
    ],
)
def test_no_row_that_may_be_a_measurement_is_dropped_silently(tmp_path, recwarn, text, doubt):
    (path := tmp_path / "loads.csv").write_bytes(text.encode())
    assert uq.Empirical.from_table(path).values.tolist() == [1.5, 2.5, 3.5]
    assert [bool(re.search(doubt, str(warning.message))) for warning in recwarn] == [True] * bool(doubt)


def test_a_run_finds_the_moments_of_the_data_on_any_cluster(threads):
    here, there = (uq.MC(hierarchy(DATA)).run(samples=20_000, seed=0, client=client) for client in (None, threads))
    assert here.value == there.value
    assert_covers(here, DATA.mean())
    assert_covers(here.variance, DATA.var())


def test_the_copula_keeps_the_marginal_and_ties_the_ranks():
    values = np.random.default_rng(1).normal(size=500)
    inputs = uq.Inputs([stats.norm(), uq.Empirical(values)], correlation=[[1, 0.8], [0.8, 1]])
    x = inputs.transform(uq.Random().points(10_000, 2, seed=0))
    assert np.isin(x[:, 1], values).all()
    assert stats.spearmanr(x).statistic == pytest.approx(6 / np.pi * np.arcsin(0.4), abs=5 * 0.4 / 100)


@warnings_allowed
def test_a_store_never_serves_the_runs_of_other_data(tmp_path):
    def run(values):
        return uq.MC(hierarchy(values)).run(samples=2000, seed=0, store=tmp_path / "runs.uqdb")

    assert (run(DATA).recalled, run(DATA[::-1]).recalled, run(DATA + 1).recalled) == (0, 2000, 0)
    for index in range(0, 200, 50):
        assert run(DATA + 0.01 * (np.arange(200) == index)).recalled == 0
    assert run(DATA).recalled == 2000
