import pytest
from scipy import stats

import uqflow as uq


@pytest.fixture
def single():
    """Makes a hierarchy of one vectorized model, by default of so many uniform inputs."""

    def make(function, inputs=3, cost=1, **options):
        inputs = uq.Inputs([stats.uniform()] * inputs) if isinstance(inputs, int) else inputs
        return uq.Hierarchy([uq.Model(function, cost, **{"vectorized": True} | options)], inputs)

    return make


@pytest.fixture
def agrees():
    """Student's t with 7 degrees of freedom exceeds 7 once in 5,000 times. The error itself is bounded too."""

    def check(result, kind, exact, within=0.05):
        error, stderr = abs(getattr(result, kind) - exact), getattr(result, f"{kind}_stderr")
        assert (error <= 7 * stderr + 1e-12).all(), (getattr(result, kind), exact, stderr)
        assert max(error.max(), stderr.max()) < within

    return check
