"""Design variables: ranges through one surrogate, and lists at shared points."""

import pickle
from functools import cache

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.decisions.beam import LOAD, exact, hierarchy, holds, sag

CLOSE = uq.DesignVariable([1.5, 1.51])
A, B = {"depth": 1.5}, {"depth": 1.51}
GAP = exact(1.5).mean() - exact(1.51).mean()


@cache
def ranged():
    return uq.Auto(hierarchy(cheap=True), statistic=["mean+2std", "P(>2)"]).run(budget=30, seed=0)


@pytest.mark.parametrize("depth", [1, 1.37, 2])
def test_a_range_gives_any_statistic_at_any_design(depth):
    result, truth = uq.Auto(hierarchy()).run(budget=30, seed=0).at(depth=depth), exact(depth)
    assert result.design == {"depth": depth}
    assert holds(result, truth.mean(), within=0.01)
    assert holds(result.std, truth.std(), within=0.03)
    assert holds(result.estimate("quantile(0.9)"), truth.ppf(0.9), within=0.02)
    assert result.sensitivity().total == pytest.approx([0.8, 0.2], abs=0.03)


def test_a_design_has_the_statistics_of_the_study():
    margin, chance = ranged().at(depth=1.4).statistics
    assert holds(margin, exact(1.4).mean() + 2 * exact(1.4).std(), within=0.02)
    assert holds(chance, exact(1.4).sf(2), within=0.1)


def test_a_range_and_a_list_of_words_go_together():
    result = uq.Auto(hierarchy(material=uq.DesignVariable(["steel", "wood"]))).run(budget=40, seed=0)
    wood, steel = ({"depth": 1.2, "material": material} for material in ("wood", "steel"))
    assert holds(result.at(**wood), exact(**wood).mean(), within=0.01)
    assert holds(result.difference(wood, steel), exact(**wood).mean() - exact(**steel).mean(), within=0.02)
    assert result.at(**wood).surrogate({"load": 10, "modulus": 2}) == pytest.approx(exact(**wood).median(), rel=0.01)


def test_noise_that_grows_with_the_design_is_in_its_spread():
    def noisy(load, size, rng):
        return load + size * rng.normal()

    inputs = uq.Inputs({"load": stats.norm(0, 0.5), "size": uq.DesignVariable(1, 3)})
    result = uq.Auto(uq.Hierarchy([uq.Model(noisy, 1, stochastic=True)], inputs)).run(budget=200, seed=0)
    for size in 1.3, 2.7:
        assert holds(result.at(size=size).std, np.hypot(0.5, size), within=0.15)


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
@pytest.mark.parametrize(
    "estimator", [uq.Auto, uq.MC, uq.MLMC, uq.MFMC, uq.MLBLUE, uq.ImportanceSampling, uq.Stratified]
)
def test_listed_designs_share_their_points_and_their_errors(estimator):
    budget = 40 if estimator is uq.Auto else 400
    result = estimator(hierarchy(cheap=True, depth=CLOSE)).run(budget=budget, seed=0)
    first, second, difference = result.at(**A), result.at(**B), result.difference(A, B)
    assert result.cost <= budget
    assert holds(first, exact(1.5).mean(), within=0.03)
    assert abs(difference.value - GAP) <= 4 * difference.stderr <= 0.4 * first.stderr
    assert difference.value == pytest.approx(first.value - second.value, abs=difference.stderr)
    (x, y), (other, _) = first.samples(), second.samples()
    assert np.array_equal(x[:, :2], other[:, :2]) and set(other[:, 2]) == {1.51}
    assert y == pytest.approx(sag(*x[:, :3].T, "steel"))


def test_the_error_of_a_difference_is_that_of_the_paired_samples():
    results = [uq.MC(hierarchy(depth=CLOSE)).run(samples=160, seed=seed) for seed in range(12)]
    errors = [result.difference(A, B).stderr for result in results]
    paired = (exact(1.5).std() - exact(1.51).std()) / np.sqrt(160)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(paired, rel=0.2)  # of 12 × 15 degrees of freedom


def test_a_listed_design_has_the_points_and_the_noise_of_a_study_of_it_alone():
    def noisy(load, depth, rng):
        return load * depth + rng.normal()

    def run(depth):
        inputs = uq.Inputs({"depth": depth, "load": LOAD})
        return uq.MC(uq.Hierarchy([uq.Model(noisy, 1, stochastic=True)], inputs)).run(samples=20, seed=3)

    assert run(uq.DesignVariable([1, 2])).at(depth=2).value == pytest.approx(run(2).value, rel=1e-12)


def test_a_tolerance_holds_at_every_listed_design_and_output():
    def two(load, depth):
        return {"small": load / depth, "large": 10 * load / depth}

    inputs = uq.Inputs({"load": LOAD, "depth": uq.DesignVariable([2, 1])})
    estimator = uq.MC(uq.Hierarchy([uq.Model(two, 1, vectorized=True)], inputs))
    result = estimator.run(tolerance={"large": 0.5}, seed=0)
    assert 0.3 < result["large"].at(depth=1).stderr == result.at(depth=1)["large"].stderr <= 0.5


def test_a_failure_at_one_design_leaves_its_point_out_of_all():
    def fragile(load, modulus, depth, material):
        return np.where((load > 12) & (depth > 1.5), np.nan, load * depth)

    with pytest.warns(uq.UQWarning, match="failed"):
        result = uq.MC(hierarchy(fragile, depth=CLOSE)).run(samples=50, seed=0, on_failure="skip")
    assert len(result.at(**A).samples()[0]) == 50 - len(result.failures) < 50


@pytest.mark.parametrize("name, values", [("depth", [1.5, 1.6, 1.7]), ("material", ["steel", "wood"])])
def test_a_longer_list_pays_only_for_the_new_design(tmp_path, name, values):
    for listed in values[:-1], values:
        problem = hierarchy(**{"depth": 1.5} | {name: uq.DesignVariable(listed)})
        result = uq.MC(problem).run(samples=20, seed=0, store=tmp_path / "runs.uqdb")
    assert result.recalled == 20 * (len(values) - 1)


def test_a_study_of_listed_designs_grows_by_ask_and_tell(tmp_path):
    study, told = uq.Study(uq.Auto(hierarchy(depth=CLOSE)), store=tmp_path / "runs.uqdb", seed=0), 0
    for budget in 24, 32:
        while runs := study.ask(budget=budget):
            for run in runs[:-1]:
                study.tell(run.id, sag(**run.inputs))
            with pytest.warns(uq.UQWarning, match="1 run is still pending"):
                study.result()
            study.tell(runs[-1].id, sag(**runs[-1].inputs))
            told += len(runs)
    assert told == 32
    assert holds(study.result().difference(A, B), GAP, within=0.01)


def test_listed_designs_run_on_a_cluster_as_they_do_here(one_worker):
    estimator = uq.MLMC(hierarchy(cheap=True, depth=CLOSE))
    here, there = (estimator.run(budget=200, seed=0, client=client) for client in (None, one_worker))
    assert here.at(**B).value == there.at(**B).value


@pytest.mark.parametrize("copy", ["json", "pickle"])
def test_a_saved_result_answers_for_designs(tmp_path, copy):
    for result in ranged(), uq.MC(hierarchy(depth=CLOSE), statistic="quantile(0.5)").run(samples=64, seed=0):
        result.save(tmp_path / "result.json")
        loaded = uq.load(tmp_path / "result.json") if copy == "json" else pickle.loads(pickle.dumps(result))
        assert repr(loaded) == repr(result)
        assert loaded.at(**B).value == pytest.approx(result.at(**B).value, rel=1e-9)
        assert loaded.difference(A, B).value == pytest.approx(result.difference(A, B).value, rel=1e-6)


def test_it_prints_and_plots_by_design():
    result = uq.MC(hierarchy(depth=uq.DesignVariable([1, 2]))).run(samples=64, seed=0)
    assert all(repr(result.at(depth=depth).mean) in repr(result) for depth in (1, 2))
    assert result.to_pandas()["mean"].tolist() == [result.at(depth=depth).value for depth in (1, 2)]
    ax = ranged().plot()
    depths, values = ax.lines[0].get_data()
    assert ax.get_xlabel() == "depth"
    assert values == pytest.approx([exact(depth).mean() + 2 * exact(depth).std() for depth in depths], rel=0.05)


@pytest.mark.parametrize(
    "mistake, message",
    [
        (lambda: ranged().value, r"never averaged.*\.at\(depth=1.5\)"),
        (lambda: ranged().interval(), "choose one first"),
        (lambda: ranged().estimate("std"), "design variable 'depth'"),
        (lambda: ranged().cdf(2), "choose one first"),
        (lambda: ranged().sensitivity(), "choose one first"),
        (lambda: ranged().at(depth=2.1), "outside the range.*1 to 2"),
        (lambda: ranged().at(dept=1.5), "'dept' is not a design variable; choose 'depth'"),
        (lambda: ranged().at(), "lacks 'depth'"),
        (lambda: ranged().difference(1.5, 1.6), "dict by name"),
        (lambda: uq.MC(hierarchy(depth=CLOSE)).run(samples=8).at(depth=1.6), r"not in the list.*\[1.5, 1.51\]"),
        (lambda: uq.MC(hierarchy(depth=1)).run(samples=8).at(depth=1), "no design variable"),
        (lambda: uq.MLMC(hierarchy()), "'depth' is a range; .*use Auto"),
        (lambda: uq.MC(hierarchy(depth=CLOSE)).run(budget=3), "each of the 2 designs"),
        (lambda: uq.compare(hierarchy(), budget=30), "serves one design"),
        (lambda: uq.sobol_indices(hierarchy(), budget=30), r"result\.at"),
        (lambda: uq.DesignVariable(2, 1), "below its high"),
        (lambda: uq.DesignVariable(2), "for a range"),
        (lambda: uq.DesignVariable([1, 1]), "twice"),
        (lambda: uq.DesignVariable([{}, {}]), "numbers or strings"),
        (lambda: uq.Inputs({"a": LOAD, "b": CLOSE}, correlation={("a", "b"): 0.5}), "not drawn"),
        (lambda: uq.Hierarchy([uq.Model(sag, 1, mean=1)], hierarchy().inputs), "leave out mean="),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()
