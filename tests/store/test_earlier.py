"""The runs that a store offers a surrogate: all that came before the call, and the same whenever it is repeated."""

import shutil
import warnings
from collections import namedtuple
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import uqflow as uq
from tests.programs import answer
from tests.released import programs
from tests.toys import SQUARE, alone, total, truth, warnings_allowed
from uqflow.methods.sampling.growth import whole_outputs
from uqflow.placement.streams import Source
from uqflow.problem.outputs import OutputLayout
from uqflow.study.session import Session, Settings

pytestmark = warnings_allowed
ONE = alone(truth)
Found = namedtuple("Found", "x y")


def earlier(store, most=10**6, *, hierarchy=ONE, title="a call", runs=0, layout=None):
    """What a call finds, after which it makes `runs` of its own."""
    with Session(hierarchy, Settings(seed=77, store=store)) as session:
        session.begin(title)
        found = Found(*session.store.earlier_runs(hierarchy.truth, most, layout))
        placement = session.record.place(Source(uq.Random(), hierarchy.inputs._transform), (0,))
        session.run(whole_outputs(session.record, placement, (0,), range(runs)))
    return found


def test_runs_of_any_sampler_and_seed_are_offered_with_their_own_outputs(store):
    for sampler, seed in [("random", 1), ("random", 2), ("sobol", 1)]:
        uq.MC(ONE, sampler=sampler).run(samples=64, seed=seed, store=store)
    x, y = earlier(store)
    assert x.shape == (192, 2)
    np.testing.assert_allclose(y, [truth(x)], rtol=1e-14)


def test_a_repeated_call_finds_neither_its_own_runs_nor_later_ones(store):
    uq.MC(ONE).run(samples=30, seed=1, store=store)
    first = earlier(store, runs=10)
    uq.MC(ONE).run(samples=90, seed=1, store=store)
    for found, again in zip(first, earlier(store), strict=True):
        np.testing.assert_array_equal(found, again)
    assert (len(first.x), len(earlier(store, title="another call").x)) == (30, 100)


def test_runs_of_other_code_or_inputs_are_not_offered(store):
    uq.MC(alone(total)).run(samples=30, store=store)
    uq.MC(alone(truth, uq.Inputs([stats.norm()] * 2))).run(samples=30, store=store)
    assert len(earlier(store).x) == 0


def test_outputs_are_offered_by_name(store):
    wing = alone(lambda x: {"drag": 2, "extra": 3, "lift": 1})
    uq.MC(wing).run(samples=4, store=store)
    assert earlier(store, hierarchy=wing, layout=OutputLayout.plain(2, ["lift", "drag"])).y.T.tolist() == [[1, 2]] * 4


def test_no_point_is_offered_twice(store):
    dice = alone(truth, uq.Inputs([stats.randint(0, 4)] * 2))
    uq.MC(dice).run(samples=400, seed=1, store=store)
    for most in (12, 100):
        x = earlier(store, most, hierarchy=dice).x
        assert len(np.unique(x, axis=0)) == len(x) == min(most, 16)


def test_a_choice_among_many_is_well_spread(store):
    uq.MC(ONE, sampler=uq.Sobol(replicates=4)).run(samples=4096, seed=1, store=store)
    x, y = earlier(store, 128)
    random = [qmc.discrepancy(SQUARE.transform(uq.Random().points(128, 2, seed=seed))) for seed in range(20)]
    assert len(x) == 128 and qmc.discrepancy(x) < min(random)
    np.testing.assert_allclose(y, [truth(x)], rtol=1e-14)


def test_points_of_another_distribution_are_offered_too(store):
    weighted = uq.ImportanceSampling(ONE).run(budget=2000, seed=1, store=store)
    assert len(earlier(store).x) == weighted.cost


@pytest.mark.parametrize("name", ["mlmc-finished", "indices-finished"])
def test_a_store_of_format_1_offers_its_runs(name, store):
    shutil.copy(Path(programs.__file__).parent / "data" / f"{name}.uqdb", store)
    hierarchy = uq.Hierarchy([programs.fragile_ladder().truth], programs.INPUTS)
    x, y = earlier(store, 6, hierarchy=hierarchy)
    assert len(np.unique(x[:, 0])) == len(np.unique(x[:, 1])) == 6
    np.testing.assert_allclose(y, [programs.series(x, 12), x[:, 1]])


def test_auto_learns_from_runs_of_another_sampler_and_keeps_its_answer_when_more_arrive(store):
    with warnings.catch_warnings(action="error", category=uq.UQWarning):
        uq.MC(ONE).run(samples=200, seed=1, store=store)
        informed = uq.Auto(ONE).run(budget=12, seed=1, store=store)
        assert informed.cost <= 12 and informed.stderr < uq.Auto(ONE).run(budget=12, seed=1).stderr / 3
        uq.MC(ONE, sampler="lhs").run(samples=64, seed=2, store=store)
        assert answer(uq.Auto(ONE).run(budget=12, seed=1, store=store)) == answer(informed)
