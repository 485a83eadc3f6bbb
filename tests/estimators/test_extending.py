"""A user's own statistic and estimator, by public names alone."""

import math
import re
import threading
from pathlib import Path

import numpy as np
import pytest

import uqflow as uq
from tests.toys import alone, assert_covers, every_method, exact, ladders, replacing, truth, warnings_allowed

pytestmark = warnings_allowed
EXAMPLES = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/extending.md").read_text(), re.DOTALL)
GEOMETRIC_MEAN = np.exp(exact(function=lambda x: np.log(truth(x))))


class GeometricMean(uq.Statistic):
    __hash__ = None

    def __init__(self):
        self.lock = threading.Lock()  # which cannot be pickled

    def features(self, y):
        return [np.log(y)]

    def value(self, means):
        return math.exp(means[0])


def statistic(features, value=lambda means: means[0], **more):
    members = {"features": features, "value": value, **more}
    return type("Own", (uq.Statistic,), {name: staticmethod(member) for name, member in members.items()})()


def estimator_of(designs, hierarchy=None):
    return type("Own", (uq.Estimator,), {"designs": lambda self, problem: designs})(hierarchy or ladders())


@pytest.fixture(scope="module")
def manual():
    names = {"__name__": "__main__"}
    exec("\n".join(EXAMPLES), names)
    return names


def test_the_manuals_classes_work_on_a_cluster_with_a_store_and_in_compare(manual, two_workers, tmp_path):
    assert all(example.count("\n") < 40 and "._" not in example for example in EXAMPLES)
    own = manual["BestPair"](manual["hierarchy"], statistic=manual["MeanAbove"](0.2))
    here = own.run(budget=300, seed=1)
    first, again = (own.run(budget=300, seed=1, client=two_workers, store=tmp_path / "runs.uqdb") for _ in range(2))
    assert first.value == again.value == pytest.approx(here.value, rel=1e-12)
    assert again.recalled == sum(again.evaluations.values())
    assert_covers(here, (1 - 0.2**1.2) / 6 / (1 - 0.2**0.2))  # of x^5 on (0, 1)
    options = {"statistic": own.statistic, "estimators": [uq.MC, own], "samplers": ["random"], "seed": 0}
    assert type(uq.compare(own.hierarchy, budget=2000, **options).best) is manual["BestPair"]


@every_method
def test_a_users_statistic_works_under_every_method(estimator):
    result = estimator(ladders(), statistic=GeometricMean()).run(budget=30_000, seed=0)
    assert result.statistic == "GeometricMean"
    assert_covers(result, GEOMETRIC_MEAN)


def test_workers_never_need_the_statistic(two_workers):
    method = uq.MLMC(ladders(), statistic=GeometricMean())
    assert method.run(budget=9000, seed=0, client=two_workers).value == method.run(budget=9000, seed=0).value


@pytest.mark.parametrize("gradient", [None, lambda means: [-2 * means[0], 1]])
def test_a_variance_by_raw_moments_has_the_error_of_the_built_in_one(gradient):
    raw = statistic(lambda y: [y, y**2], lambda m: m[1] - m[0] ** 2, **({"gradient": gradient} if gradient else {}))
    hierarchy = alone(lambda x: 300 + truth(x), vectorized=True)
    own, built_in = uq.MC(hierarchy, statistic=[raw, "variance"]).run(samples=2000, seed=0).statistics
    assert own.value == pytest.approx(built_in.value * 1999 / 2000, rel=1e-7)
    assert own.stderr == pytest.approx(built_in.stderr, rel=2e-3)


def test_features_need_be_finite_only_for_the_truth():
    cheap_below_zero = replacing(coarse=lambda x: truth(x) - 1.2 * (x[:, 1] < 0.5))
    assert_covers(uq.MLMC(cheap_below_zero, statistic=GeometricMean()).run(budget=30_000, seed=0), GEOMETRIC_MEAN)
    with pytest.raises(ValueError, match="feature 0 of GeometricMean is not finite where the output is -"):
        uq.MC(alone(lambda x: x[0] - 0.5), statistic=GeometricMean()).run(samples=50, seed=0)


@pytest.mark.parametrize(
    ("own", "words"),
    [
        (statistic(lambda y: y), "must be a list"),
        (statistic(lambda y: [y.mean()]), "shaped like y"),
        (statistic(lambda y: [y], lambda means: [means[0], means[0]]), "one number for each output"),
        (statistic(lambda y: [y, y], gradient=lambda means: [1]), "list of 2 derivatives"),
    ],
)
def test_a_misshapen_statistic_is_refused(own, words):
    with pytest.raises(ValueError, match=words):
        uq.MC(alone(truth), statistic=own).run(samples=20, seed=0)


def test_given_weights_are_kept_and_fitted_ones_do_better():
    hierarchy = replacing(coarse=lambda x: 2 * truth(x) + 0.1 * x[:, 0] ** 3)
    given = estimator_of([[{"fine": 1, "coarse": -0.25}, {"coarse": 0.25}]], hierarchy).run(budget=20_000, seed=0)
    fitted = estimator_of([[(-1, 2), (2,)]], hierarchy).run(budget=20_000, seed=0)
    assert [group.weights.tolist() for group in given.allocation.groups] == [[-0.25, 1], [0.25]]
    assert fitted.stderr < given.stderr / 2
    assert_covers(given, exact())
    assert_covers(fitted, exact())


@pytest.mark.parametrize(
    ("designs", "words"),
    [
        ([], "return a list of designs"),
        ([{4: 1}], "return a list of designs"),
        ([[{4: 1, 2: -1}]], "model 'coarse' weights that add up to -1"),
        ([[{4: 0.9}]], "model 'fine' weights that add up to 0.9"),
        ([[(2, 3)]], "leaves the truth"),
        ([[(4, 7)]], "from 0 to 4"),
        ([[(4, "fine")]], "twice"),
    ],
)
def test_a_biased_or_misshapen_design_is_refused(designs, words):
    with pytest.raises((ValueError, TypeError), match=words):
        estimator_of(designs).run(budget=5000, seed=0)
