"""How models are called, and what becomes of their failures."""

import pickle
import sys
from collections import Counter

import numpy as np
import pytest

import uqflow as uq
from tests.toys import (
    SQUARE,
    Recorder,
    alone,
    assert_covers,
    counted,
    every_estimator,
    every_sampler,
    exact,
    ladders,
    replacing,
    spent,
    truth,
    warnings_allowed,
)

pytestmark = warnings_allowed
both_conventions = pytest.mark.parametrize("vectorized", [False, True], ids=["scalar", "vectorized"])


def diverging(x):
    if np.any(x[..., 0] > 0.9):
        raise ArithmeticError("the solver diverged")
    return truth(x)


FAILING = {
    "diverged": diverging,
    "NaN": lambda x: np.where(x[..., 0] > 0.9, np.nan, truth(x)),
    "infinity": lambda x: np.where(x[..., 0] > 0.9, -np.inf, truth(x)),
    "exit": lambda x: sys.exit(3) if np.any(x[..., 0] > 0.9) else truth(x),
}


@both_conventions
@pytest.mark.parametrize("words", FAILING)
def test_a_failure_names_the_model_and_the_input(words, vectorized):
    with pytest.raises(uq.ModelError, match=words) as caught:
        uq.MC(alone(FAILING[words], name="beam", vectorized=vectorized)).run(samples=500, seed=1)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.input[0] > 0.9
    assert all(text in str(error) for text in ("beam", repr(error.input[0]), "skip"))
    assert words != "diverged" or "in diverging" in str(error)


@both_conventions
@pytest.mark.parametrize("words", FAILING)
def test_skipping_leaves_out_just_the_failed_samples(words, vectorized):
    reference = Recorder(truth)
    uq.MC(alone(reference)).run(samples=300, seed=2)
    works = reference.inputs[:, 0] <= 0.9
    with pytest.warns(uq.UQWarning, match="biased"):
        result = uq.MC(alone(FAILING[words], vectorized=vectorized)).run(samples=300, seed=2, on_failure="skip")
    assert {failure.input for failure in result.failures} == set(map(tuple, reference.inputs[~works]))
    assert result.value == pytest.approx(reference.outputs[works].mean())
    assert result.stderr == pytest.approx(reference.outputs[works].std(ddof=1) / np.sqrt(works.sum()))


@every_estimator
@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_skipping_estimates_where_the_models_work_and_keeps_the_budget(estimator, sampler):
    hierarchy = ladders(lambda f: Recorder(lambda x: np.where(x[:, 0] > 0.9, np.nan, f(x))))
    result = estimator(hierarchy, sampler=sampler).run(budget=10_000, seed=3, on_failure="skip")
    assert result.failures
    assert spent(hierarchy) <= 10_000
    assert_covers(result, exact(function=lambda x: truth(x * [0.9, 1])))


@every_sampler
@pytest.mark.parametrize("goal", [{"tolerance": 0.01}, {"budget": 1e4}], ids=["tolerance", "budget"])
def test_a_truth_that_always_fails_is_an_error_even_when_skipping(sampler, goal):
    with pytest.raises(uq.ModelError, match="fine"):
        uq.MLMC(replacing(fine=lambda x: np.nan * x[:, 0]), sampler=sampler).run(**goal, seed=4, on_failure="skip")


def flaky(failures):
    attempts = Counter()

    def function(x):
        points = [tuple(point) for point in np.atleast_2d(x)]
        attempts.update(points)
        working = np.array([point[0] < 0.7 or attempts[point] > failures for point in points])
        return np.where(working.reshape(x.shape[:-1]), truth(x), np.nan)

    return function


@both_conventions
def test_retries_repeat_the_same_point(vectorized):
    def run(function, retries):
        return uq.MC(alone(function, vectorized=vectorized)).run(samples=100, seed=5, retries=retries)

    result = run(flaky(2), 2)
    assert result.failures == []
    assert result.value == pytest.approx(run(truth, 0).value, rel=1e-12)
    with pytest.raises(uq.ModelError):
        run(flaky(2), 1)


def test_an_interrupt_is_not_a_failure_to_skip():
    def interrupted(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        uq.MC(alone(interrupted)).run(samples=10, on_failure="skip", retries=1)


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (lambda x: x[:, 0], {}, "vectorized"),
        (lambda x: x.sum(), {"vectorized": True}, "vectorized"),
        (lambda x: x[0] + x[1], {"vectorized": True}, "vectorized"),
        (lambda x: np.array([x[:, 0], x[:, 1]]), {"vectorized": True}, "shape"),
        (lambda x: x, {"outputs": ["a", "b", "c"]}, "outputs"),
        (lambda x: None, {}, "None"),
        (lambda x: "1.5", {}, "real numbers"),
        (lambda x: 1j * x[0], {}, "real numbers"),
        (lambda x: {"stress": "high"}, {}, "'stress'.*real numbers"),
        (lambda x: [], {}, "shape"),
    ],
)
@pytest.mark.parametrize("on_failure", ["raise", "skip"])
def test_a_wrong_output_is_refused(function, options, words, on_failure):
    with pytest.raises((ValueError, uq.ModelError), match=words):
        uq.MC(alone(function, **options)).run(samples=100, seed=6, on_failure=on_failure)


@pytest.mark.parametrize("convert", [int, bool, np.float32, np.uint8, np.array, lambda v: [v], lambda v: (v,)])
def test_any_kind_of_number_is_an_output(convert):
    model = Recorder(lambda x: convert(x[0] < 0.5))
    result = uq.MC(alone(model)).run(samples=50, seed=8)
    assert result.value == pytest.approx((model.inputs[:, 0] < 0.5).mean())


@both_conventions
def test_models_may_share_one_output_array(vectorized):
    shared = np.empty(100_000)

    def reusing(function):
        def reuse(x):
            output = shared[: len(x) if vectorized else 1]
            output[:] = function(x)
            return output

        return reuse

    reused, plain = ladders(reusing, vectorized=vectorized), ladders()
    values = [uq.MLMC(hierarchy).run(samples=[50, 20, 10], seed=9).value for hierarchy in (reused, plain)]
    assert values[0] == pytest.approx(values[1], rel=1e-12)


def test_mc_runs_the_truth_alone_and_mlmc_the_first_ladder():
    for estimator, names in [(uq.MC, {"fine"}), (uq.MLMC, {"coarse", "medium", "fine"})]:
        hierarchy = ladders(Recorder)
        estimator(hierarchy).run(budget=5000, seed=10)
        assert set(counted(hierarchy)) == names


@both_conventions
@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_stochastic_models_share_one_stream_at_a_sample_and_no_two_samples_do(vectorized, sampler):
    draws = [{}, {}]

    def model(level):
        def function(x, rng):
            noise = rng.normal(size=x.shape[:-1])
            draws[level].update(zip(map(tuple, np.atleast_2d(x)), np.atleast_1d(noise), strict=True))
            return x[..., 0] + noise

        return uq.Model(function, 1 + level, stochastic=True, vectorized=vectorized)

    method = uq.MLMC(uq.Hierarchy([model(0), model(1)], SQUARE), sampler=sampler)
    result = method.run(samples=[256, 64], seed=11)
    assert len(draws[1]) == 64
    assert draws[1].items() <= draws[0].items()
    assert len(set(draws[0].values())) == 256 + 64
    assert_covers(result, 0.5)
    assert method.run(samples=[256, 64], seed=11).value == pytest.approx(result.value, rel=1e-12)


def test_forgetting_stochastic_is_explained():
    with pytest.raises((uq.ModelError, TypeError), match="stochastic=True"):
        uq.MC(alone(lambda x, rng: rng.normal())).run(samples=10)
