import os
import threading

import numpy as np
import pytest

import uqflow as uq
from tests.toys import alone, every_method, every_sampler, ladders, truth, warnings_allowed

pytestmark = warnings_allowed


def assert_same(method, clients, **options):
    here = method.run(seed=1, **options)
    for client in clients:
        there = method.run(seed=1, client=client, **options)
        assert there.evaluations == here.evaluations
        assert there.failures == here.failures
        np.testing.assert_allclose(there.value, here.value, rtol=1e-12)
        np.testing.assert_allclose(there.stderr, here.stderr, rtol=1e-8)


@every_method
def test_every_method_gives_one_answer_on_any_cluster(estimator, one_worker, two_workers):
    assert_same(estimator(ladders(), statistic="mean+2std"), [one_worker, two_workers], tolerance=0.03)


@every_sampler
def test_every_sampler_gives_one_answer_on_any_cluster(sampler, two_workers, threads):
    hierarchy = ladders(lambda f: lambda x: np.stack([f(x), f(x) ** 2], axis=-1))
    assert_same(uq.MFMC(hierarchy, sampler=sampler), [two_workers, threads], budget=2e4)


def test_stochastic_models_and_skipped_failures_give_one_answer_on_any_cluster(two_workers):
    def noisy(function):
        return lambda x, rng: np.nan if rng.random() < 0.05 else function(x) + rng.normal()

    hierarchy = ladders(noisy, vectorized=False, stochastic=True)
    assert_same(uq.MLMC(hierarchy), [two_workers], budget=5000, on_failure="skip")


def test_a_comparison_is_the_same_on_a_cluster(two_workers):
    here, there = (
        uq.compare(ladders(), tolerance=1e-3, samplers=["random", "sobol"], seed=2, client=client)
        for client in (None, two_workers)
    )
    assert [row.evaluations for row in there.rows] == [row.evaluations for row in here.rows]


def test_the_current_client_is_the_default(one_worker):
    method = uq.MC(alone(lambda x: os.getpid()))
    with one_worker.as_current():
        assert method.run(samples=4).value in one_worker.run(os.getpid).values()
    assert method.run(samples=4).value == os.getpid()


@pytest.mark.parametrize("error", [ArithmeticError("diverged"), SystemExit("diverged")], ids=["exception", "exit"])
def test_a_failure_on_a_worker_keeps_its_traceback_and_spares_the_worker(error, two_workers):
    def solve(x):
        if x[0] > 0.9:
            raise error
        return x[0]

    workers = two_workers.run(os.getpid)
    with pytest.raises(uq.ModelError, match=r"(?s)'beam'.*in solve.*diverged") as caught:
        uq.MC(alone(solve, name="beam")).run(samples=500, seed=3, client=two_workers)
    assert caught.value.input[0] > 0.9
    assert two_workers.run(os.getpid) == workers


def test_a_model_that_cannot_be_pickled_is_named(one_worker):
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"'beam'.*inside the function"):
        uq.MC(alone(lambda x: lock.locked(), name="beam")).run(samples=4, client=one_worker)


def test_a_model_that_a_worker_cannot_load_is_an_error_and_no_hang(one_worker):
    class NeedsAPackage:
        def __call__(self, x):
            return 0

        def __reduce__(self):
            return __import__, ("a_package_that_is_not_installed",)

    with pytest.raises(RuntimeError, match=r"(?s)a_package_that_is_not_installed.*Install"):
        uq.MC(alone(NeedsAPackage())).run(samples=4, client=one_worker)


def test_a_large_model_is_loaded_once_by_each_worker(two_workers, tmp_path):
    class Table:
        def __init__(self):
            self.values = np.arange(300_000.0)

        def __call__(self, x):
            return self.values[(x[:, 0] * 300_000).astype(int)]

        def __setstate__(self, state):
            vars(self).update(state)
            with open(tmp_path / "loads", "a") as log:
                print(os.getpid(), file=log)

    assert_same(uq.MC(alone(Table(), vectorized=True)), [two_workers], rtol=1e-3)
    loads = (tmp_path / "loads").read_text().split()
    assert 1 <= len(loads) == len(set(loads))


def test_a_closed_client_is_refused(threads):
    from distributed import Client

    with Client(threads.scheduler.address, set_as_default=False) as client:
        pass
    with pytest.raises(ValueError, match="closed"):
        uq.MC(alone(truth)).run(samples=4, client=client)
