import numpy as np
import pytest

import uqflow as uq
from uqflow.samplers import cbc
from uqflow_models import exact, g_function, kucherenko, path_integral


@pytest.mark.parametrize("name", ["1A", "2A", "1B", "2B", "3B", "1C", "2C"])
def test_types_and_dimensions(name):
    hierarchy = kucherenko(name, dimension=8 if name[1] == "C" else 6)
    found, known = uq.effective_dimension(hierarchy, budget=20_000, threshold=0.9, seed=0), exact(hierarchy)
    assert found.kind == name[1]
    assert found.truncation == np.argmax(np.array(known.leading) >= 0.9) + 1
    assert abs(found.mean - sum(known.total)) < min(7 * found.mean_stderr, 0.02 * found.mean)
    assert 16_000 < found.cost <= 20_000


def test_a_brownian_bridge_lowers_the_truncation_dimension():
    for path, truncation in [("steps", 3), ("bridge", 2)]:
        hierarchy = path_integral(path=path, steps=4)
        found = uq.effective_dimension(hierarchy, budget=10_000, threshold=0.85, seed=0)
        assert found.truncation == np.argmax(np.array(exact(hierarchy).leading) >= 0.85) + 1 == truncation
        assert (found.superposition, found.superposition_is_bound) == (2, False)


def test_superposition_is_marked_where_it_is_a_bound(single):
    found = uq.effective_dimension(single(lambda x: np.sin(40 * x.prod(axis=1)), 4), budget=600, seed=0)
    assert (found.superposition, found.superposition_is_bound) == (4, True)
    assert "at most 4" in str(found)


def test_advice_on_inputs_in_a_bad_order():
    found = uq.effective_dimension(g_function([99] * 6 + [1, 0]), budget=6000, seed=0)
    assert (found.truncation, found.sorted_truncation, found.order[:2]) == (8, 2, (7, 6))
    left_out = 1 - exact(g_function([0, 1] + [99] * 6)).leading[1]
    assert found.fixing_error == pytest.approx(2 * left_out, abs=14 * found.profiles[0].sorted_left_out[1])
    text = " ".join(str(found).split())
    assert "best: x8, x7." in text and "6 of the 8 inputs can be fixed" in text
    assert tuple(found.lattice(256).vector) == tuple(cbc(256, found.weights, extensible=True))
    assert found.weights[6:].min() > 100 * found.weights[:6].max()


def test_the_search_takes_few_matrices(single):
    found = uq.effective_dimension(single(lambda x: x.sum(axis=1), 32), budget=3000, threshold=0.7, seed=0)
    assert (found.truncation, found.superposition, found.kind) == (23, 1, "B")
    assert found.cost / found.indices.samples["model"] <= 34 + 2 * (np.log2(32) + 1)


def test_each_output_has_its_own(single):
    hierarchy = single(lambda x: np.c_[x[:, 2], (x - 0.5).prod(axis=1), 0 * x[:, 0]])
    with pytest.warns(uq.UQWarning, match="constant"):
        found = uq.effective_dimension(hierarchy, budget=4000, seed=0)
    assert found.sorted_truncation.tolist() == found.superposition.tolist() == [1, 3, 0]
    assert found.kind.tolist() == ["A", "C", "A"]


def test_one_input(single):
    found = uq.effective_dimension(single(lambda x: x[:, 0] ** 2, 1), budget=100, seed=0)
    assert (found.truncation, found.superposition, found.mean) == (1, 1, 1)


def test_refusals(single):
    with pytest.raises(ValueError, match="between 0 and 1"):
        uq.effective_dimension(single(np.sum), budget=1000, threshold=99)
    with pytest.raises(ValueError, match="stochastic"):
        uq.effective_dimension(single(np.sum, stochastic=True), budget=1000)
