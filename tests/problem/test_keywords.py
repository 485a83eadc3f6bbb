"""A solver plugs in as it is: any way of writing one problem gives the same estimate."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from tests.toys import warnings_allowed

BEAM = uq.Inputs({"load": stats.norm(10, 1), "modulus": stats.lognorm(0.1, scale=100)})


def mean_of(model, inputs=BEAM):
    return uq.MC(uq.Hierarchy([model], inputs), sampler="sobol").run(samples=256, seed=0).value


class Beam:
    def __call__(self, modulus, load):
        return load / modulus


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("function", "keywords"),
    [
        (lambda modulus=200.0, load=10.0: load / modulus, None),
        (lambda *, modulus, load, scale=1: scale * load / modulus, None),
        (lambda modulus, /, load: load / modulus, None),
        (partial(lambda scale, modulus, load: scale * load / modulus, 1), None),
        (Beam(), None),
        (lambda **inputs: inputs["load"] / inputs["modulus"], True),
        (lambda load, modulus=None: load[..., 0] / load[..., 1], False),
        (lambda x, load=3, modulus=4: x[..., 0] / x[..., 1], None),
    ],
)
def test_parameters_named_after_the_inputs_get_them(function, keywords, vectorized):
    expected = mean_of(uq.Model(lambda x: x[0] / x[1], 1))
    assert mean_of(uq.Model(function, 1, keywords=keywords, vectorized=vectorized)) == pytest.approx(expected, 1e-14)


def test_each_input_arrives_as_what_it_is():
    def mass(material, bolts, thickness, length):
        assert (type(material), type(bolts), thickness.shape, length) == (str, int, (3,), 2.0)
        return {"steel": 8.0, "wood": 0.5}[material] * length * thickness.sum() + len(range(bolts))

    inputs = {"material": uq.Choice(["steel", "wood"], p=[0.25, 0.75]), "bolts": stats.randint(2, 6), "length": 2.0}
    inputs["thickness"] = stats.multivariate_normal([1, 2, 3], 1e-6 * np.eye(3))
    assert mean_of(uq.Model(mass, 1), uq.Inputs(inputs)) == pytest.approx(2.375 * 12 + 3.5, rel=1e-3)


@pytest.mark.parametrize(
    "function", [lambda load, modulus, rng: load + rng.normal(), lambda load, modulus, noise: load + noise.normal()]
)
def test_a_stochastic_model_gets_its_generator_by_keyword(function):
    expected = mean_of(uq.Model(lambda x, rng: x[0] + rng.normal(), 1, stochastic=True))
    assert mean_of(uq.Model(function, 1, stochastic=True)) == expected


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda load, width, modulus, mesh: 0, "'mesh' is not among the inputs"),
        (lambda load, width, modulus, rng: 0, "stochastic=True"),
        (lambda load, width, modulos=200: 0, "'modulus', but has a parameter 'modulos'"),
        (lambda load, width, Modulus=200: 0, "keep its default"),
    ],
)
def test_parameters_that_do_not_fit_the_inputs_are_refused_before_any_run(function, words):
    with pytest.raises(TypeError, match=f"'beam' is called by keyword.*{words}"):
        uq.Hierarchy([uq.Model(function, name="beam")], uq.Inputs(dict.fromkeys(["load", "width", "modulus"], NORMAL)))


def test_a_cheap_model_may_leave_inputs_out_but_one_that_none_takes_is_pointed_out(recwarn):
    inputs, simple = uq.Inputs(dict.fromkeys("abc", NORMAL)), uq.Model(lambda a, b: a + b, 1)
    uq.MLMC(uq.Hierarchy([simple, uq.Model(lambda c, b, a: a + b + c, 9)], inputs)).run(samples=[99, 99], seed=1)
    assert not recwarn
    with pytest.warns(uq.UQWarning, match="no model has a parameter for the input 'c'"):
        uq.Hierarchy([simple], inputs)


@pytest.mark.parametrize("function", [lambda load, scale=2: scale * load, lambda cells=9, load=1, modulus=2: load])
def test_a_function_that_gets_an_array_but_seems_to_expect_names_is_pointed_out(function):
    with pytest.warns(uq.UQWarning, match=r"all the inputs in one array.*keywords=True"):
        uq.Hierarchy([uq.Model(function)], BEAM)


def test_a_failure_shows_the_inputs_by_name():
    inputs = uq.Inputs({"load": NORMAL, "material": uq.Choice(["oak"])})
    with pytest.raises(uq.ModelError, match=r"KeyError(?s:.*)load=\d\.\d+, material='oak'"):
        mean_of(uq.Model(lambda load, material: DENSITIES[material]), inputs)


NORMAL = stats.norm(1, 0.1)
TIMES = np.array([0.0, 1.0, 3.0])
DENSITIES = {"wood": 0.5, "steel": 8.0}


def physics(load, density, bolts, plies, span, *, fine):
    """A number and a curve, for one point or for many."""
    sag = load * span + density * plies.sum(axis=-1) / bolts + fine * np.sin(load * bolts)
    return sag, np.exp(-np.multiply.outer(load, TIMES)) * np.asarray(sag)[..., None]


def as_dataset(sag, curve):
    rows = ["point"] * np.ndim(sag)
    return xr.Dataset({"sag": (rows, sag), "curve": ([*rows, "time"], curve)}, {"time": TIMES})


def as_table(sag, curve):
    columns = {"sag": sag} | {f"at {time}": curve[..., at] for at, time in enumerate(TIMES)}
    return pd.DataFrame(columns) if np.ndim(sag) else pd.Series(columns)


FORMS = {
    "dict": lambda sag, curve: {"sag": sag, "curve": curve},
    "dataset": as_dataset,
    "table": as_table,
    "array": lambda sag, curve: np.concatenate([np.asarray(sag)[..., None], curve], axis=-1),
}


def backwards(outputs):
    if isinstance(outputs, dict):
        return dict(reversed(outputs.items()))
    if isinstance(outputs, xr.Dataset):
        return outputs[["curve", "sag"]].isel(time=slice(None, None, -1))
    return outputs if isinstance(outputs, np.ndarray) else outputs[outputs.axes[-1][::-1]]


@st.composite
def spellings(draw):
    """One problem in two models, written in any way."""
    text, vector, constant = draw(st.tuples(*[st.booleans()] * 3))
    marginals = {"load": NORMAL, "material": uq.Choice(list(DENSITIES if text else DENSITIES.values()))}
    marginals |= {"span": 2.0} if constant else {}
    marginals |= {"bolts": stats.randint(2, 7)}
    marginals |= {"plies": stats.norm([1, 2], 0.1)} if vector else {"ply0": NORMAL, "ply1": stats.norm(2, 0.1)}
    form = FORMS[draw(st.sampled_from(list(FORMS)))]

    def model(fine):
        keywords, vectorized, factory, reverses = draw(st.tuples(*[st.booleans()] * 4))

        def by_name(bolts, load, material, span=2.0, **rest):
            plies = rest["plies"] if vector else np.stack([rest["ply0"], rest["ply1"]], axis=-1)
            density = np.vectorize(DENSITIES.get)(material) if text else material
            outputs = form(*physics(load, density, bolts, plies, span, fine=fine))
            return backwards(outputs) if reverses and not fine else outputs

        def by_position(x):
            material = np.array(list(DENSITIES))[x[..., 1].astype(int)] if text else x[..., 1]
            plies = {"plies": x[..., -2:], "ply0": x[..., -2], "ply1": x[..., -1]}
            return by_name(x[..., -3], x[..., 0], material, x[..., 2] if constant else 2.0, **plies)

        function, options = by_name if keywords else by_position, {"vectorized": vectorized, "name": str(fine)}
        cost = 9 if fine else 1
        return (
            uq.Model.from_factory(lambda: function, cost, **options) if factory else uq.Model(function, cost, **options)
        )

    return uq.Hierarchy([model(False), model(True)], uq.Inputs(marginals))


@pytest.fixture(scope="module")
def plain_estimate():
    def model(fine):
        return lambda x: FORMS["array"](*physics(x[0], x[1], x[2], x[3:], 2.0, fine=fine))

    inputs = uq.Inputs([NORMAL, uq.Choice([0.5, 8.0]), stats.randint(2, 7), NORMAL, stats.norm(2, 0.1)])
    return uq.MLMC(uq.Hierarchy([uq.Model(model(False), 1), uq.Model(model(True), 9)], inputs)).run(**GOAL)


GOAL = {"samples": [12, 6], "seed": 1}


@warnings_allowed
@given(hierarchy=spellings())
def test_any_way_of_writing_one_problem_gives_the_same_estimate(hierarchy, plain_estimate):
    result = uq.MLMC(hierarchy).run(**GOAL)
    np.testing.assert_allclose([result.value, result.stderr], [plain_estimate.value, plain_estimate.stderr], rtol=1e-9)
