"""What every shipped hierarchy promises."""

import pickle
import shutil

import numpy as np
import pytest

from uqflow_models import EXACT, HIERARCHIES


@pytest.fixture(scope="module", params=HIERARCHIES)
def hierarchy(request):
    if request.param == "circuit" and not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    return HIERARCHIES[request.param]()


def test_only_the_solvers_lack_exact_values():
    assert EXACT.keys() == HIERARCHIES.keys() - {"darcy", "circuit"}


def test_costs_rise_along_each_ladder(hierarchy):
    for ladder in (hierarchy.models, hierarchy.low_fidelity):
        assert np.all(np.diff([model.cost for model in ladder]) > 0)


def test_models_survive_pickling_and_leave_their_argument_alone(hierarchy):
    points = hierarchy.inputs.transform(np.random.default_rng(0).random((3, hierarchy.inputs.dimension)))
    points.flags.writeable = False
    for model in (*hierarchy.models, *hierarchy.low_fidelity):
        argument = points[:, : model.dimension] if model.vectorized else points[0, : model.dimension]
        outputs = model.function(argument)
        assert np.shape(outputs) == argument.shape[:-1]
        assert np.all(np.isfinite(outputs))
        assert np.array_equal(pickle.loads(pickle.dumps(model.function))(argument), outputs)


@pytest.mark.parametrize("name", HIERARCHIES)
def test_the_list_of_models_has_a_description_of_its_own_for_each(name):
    summary = HIERARCHIES[name].__doc__.strip().partition("\n")[0]
    assert summary.endswith(".") and "partial" not in summary
