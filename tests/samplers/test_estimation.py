"""Samplers in the hands of estimators, stores and workers."""

import numpy as np
import pytest

import uqflow as uq
from tests import toys
from tests.samplers.rules import sobol_matrices
from uqflow.samplers import as_sampler, cbc

pytestmark = toys.warnings_allowed

MATRICES = sobol_matrices(4, 8)
OTHER_MATRICES = MATRICES ^ np.uint64(2) * (np.arange(8) == 7)
PRIME = uq.Lattice(cbc(61, [1] * 4))
PRODUCT = toys.alone(lambda x: np.exp(x.prod(axis=1)), vectorized=True)
# Each pair has its first 32 points in common.
TWINS = {
    "lattices": (uq.Lattice([1, 5, 3, 7], n=256), uq.Lattice([1, 37, 35, 7], n=256)),
    "sizes": (uq.Lattice([1, 5, 3, 7], n=32), uq.Lattice([1, 5, 3, 7], n=256)),
    "nets": (uq.DigitalNet(MATRICES, bit_order="msb"), uq.DigitalNet(OTHER_MATRICES, bit_order="msb")),
    "sobol": (uq.Sobol(order="natural"), uq.DigitalNet(MATRICES, bit_order="msb", n=32)),
}
TWINS["antithetic"] = tuple(map(uq.Antithetic, TWINS["lattices"]))


@pytest.mark.parametrize("twins", TWINS.values(), ids=TWINS)
def test_rules_that_start_alike_share_no_stored_outputs(twins, tmp_path):
    first, second = (uq.MC(PRODUCT, sampler=sampler) for sampler in twins)
    assert (twins[0].points(32, 2, seed=0) == twins[1].points(32, 2, seed=0)).all()
    stored = [estimator.run(samples=4096, seed=0, store=tmp_path / "runs.uqdb").value for estimator in (first, second)]
    assert stored[0] != stored[1] == second.run(samples=4096, seed=0).value


def test_sensitivity_analysis_tells_them_apart_too(tmp_path):
    options = {"budget": 4096, "seed": 0}
    stored = [uq.sobol_indices(PRODUCT, sampler=s, store=tmp_path / "runs.uqdb", **options) for s in TWINS["lattices"]]
    assert (stored[1].first == uq.sobol_indices(PRODUCT, sampler=TWINS["lattices"][1], **options).first).all()


@toys.every_estimator
@pytest.mark.parametrize("sampler", [PRIME, uq.Hammersley(), uq.Antithetic()], ids=lambda sampler: sampler.name)
def test_every_estimator_covers_the_exact_value(estimator, sampler):
    toys.assert_covers(estimator(toys.ladders(), sampler=sampler).run(budget=60_000, seed=0), toys.exact())


def test_a_small_rule_reaches_a_tolerance_beyond_its_size():
    result = uq.MC(toys.ladders(), sampler=PRIME).run(tolerance=1e-3, seed=0)
    assert result.converged
    assert result.evaluations["fine"] > 16 * 61
    toys.assert_covers(result, toys.exact())


@pytest.mark.parametrize(
    "sampler", [PRIME, TWINS["nets"][1], uq.Antithetic("halton"), uq.LatinHypercube(optimize="maximin")]
)
def test_workers_make_the_same_points(sampler, two_workers):
    estimator = uq.MC(toys.ladders(), sampler=sampler)
    assert estimator.run(samples=4096, seed=0, client=two_workers).value == estimator.run(samples=4096, seed=0).value


@pytest.mark.parametrize(
    "use",
    [
        lambda sampler: uq.MC(toys.ladders(), sampler=sampler),
        lambda sampler: uq.compare(toys.ladders(), budget=1e5, samplers=[uq.Sobol(), sampler]),
        lambda sampler: uq.sobol_indices(toys.ladders(), budget=1e5, sampler=sampler),
    ],
)
@pytest.mark.parametrize(
    ("sampler", "cause"),
    [
        (uq.LatinHypercube(centred=True), "bias"),
        (uq.Antithetic(uq.LatinHypercube(centred=True)), "bias"),
        (uq.Hammersley(randomize=False), "no error bar"),
    ],
)
def test_samplers_without_an_honest_error_bar_are_refused(use, sampler, cause):
    with pytest.raises(ValueError, match=cause):
        use(sampler)


def test_a_comparison_tells_rules_apart():
    rows = uq.compare(toys.ladders(), budget=1e5, estimators=[uq.MC], samplers=TWINS["lattices"], seed=0).rows
    assert len({row.sampler for row in rows}) == 2


def test_names():
    named = [as_sampler(name) for name in ("Halton", "hammersley", "antithetic", "antithetic:lhs")]
    assert named == [uq.Halton(), uq.Hammersley(), uq.Antithetic(), uq.Antithetic(uq.LatinHypercube())]
    with pytest.raises(ValueError, match="net:FILE"):
        as_sampler("net")
