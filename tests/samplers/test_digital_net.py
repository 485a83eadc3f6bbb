import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.samplers.rules import box_counts, sobol_matrices
from uqflow.samplers import DigitalNet, Sobol

MATRICES = sobol_matrices(5, 8)
HAMMERSLEY = [MATRICES[0, ::-1], MATRICES[0]]  # a (0, 8, 2)-net whose first half lies in one half of the square


def test_points_are_the_matrices_times_the_bits_of_the_index():
    rng = np.random.default_rng(0)
    matrices = rng.integers(2, size=(3, 40, 6))
    matrices[:, 0, 0] = 1
    bits = np.arange(64)[:, None] >> np.arange(6) & 1
    expected = np.einsum("jrc,ic->ijr", matrices, bits) % 2 @ 0.5 ** np.arange(1, 41)
    lsb, msb = (np.einsum("jrc,r->jc", matrices, 2 ** np.arange(40)[::step]) for step in (1, -1))
    for numbers, bit_order in (matrices, None), (lsb, None), (lsb.tolist(), "lsb"), (msb, "msb"):
        assert_array_equal(DigitalNet(numbers, bit_order=bit_order, randomize=False).points(64, 3), expected)
    gray = np.arange(64) ^ np.arange(64) >> 1
    assert_array_equal(DigitalNet(lsb, order="gray", randomize=False).points(64, 3), expected[gray])
    assert DigitalNet(lsb) == DigitalNet(msb, bit_order="msb")


@pytest.mark.parametrize("rows", [8, 32, 53, 64])
@pytest.mark.parametrize("options", [{"order": "gray"}, {"order": "natural", "scramble": "owen"}])
def test_sobol_is_a_digital_net(rows, options):
    net = DigitalNet(sobol_matrices(5, 8, rows).tolist(), bit_order="msb", **options)
    assert_array_equal(net.sequence(5, 3)(0, 256), Sobol(**options).points(256, 5, seed=3))


@pytest.mark.parametrize(("order", "theirs"), [("natural", "RADICAL INVERSE"), ("gray", "GRAY")])
def test_unscrambled_equals_qmcpy(order, theirs):
    qmcpy = pytest.importorskip("qmcpy")
    peer = qmcpy.DigitalNetB2(5, randomize=False, order=theirs).gen_samples(256, warn=False)
    assert_array_equal(DigitalNet(MATRICES, bit_order="msb", order=order, randomize=False).points(256, 5), peer)


@pytest.mark.parametrize("scramble", ["quadratic", "linear", "owen", "shift"])
def test_scrambles_keep_the_net_and_so_does_each_further_randomization(scramble):
    net = DigitalNet(HAMMERSLEY, bit_order="msb", scramble=scramble)
    whole, *continued = net.points(256, 2, seed=0), *net.sequence(2, 0)(0, 512).reshape(2, 256, 2)
    for points in whole, *continued:
        assert all((box_counts(points, [a, 8 - a]) == 1).all() for a in range(9))
    assert len(np.unique(continued)) == 1024


def test_the_sequence_spreads_the_first_points_of_a_net_built_for_one_size():
    net = DigitalNet(HAMMERSLEY, bit_order="msb")
    assert sorted(box_counts(net.points(32, 1, seed=0), [2])) == [0, 0, 0, 32]
    assert (box_counts(net.sequence(1, 0)(0, 32), [2]) == 8).all()


@given(st.lists(st.integers(0, 15), min_size=1, max_size=3))
def test_a_matrix_is_refused_just_when_its_coordinate_repeats_or_keeps_to_one_half(columns):
    values = [0]
    for column in columns:
        values += [value ^ column for value in values]
    if len(set(values)) == len(values) and any(value & 1 for value in values):
        assert len(np.unique(DigitalNet([columns], randomize=False).points(len(values), 1))) == len(values)
    else:
        with pytest.raises(ValueError, match="singular"):
            DigitalNet([columns])


def test_the_columns_before_a_singular_one_can_be_used():
    with pytest.raises(ValueError, match=r"dimension 2 is singular: its column 3 .* n=2\*\*2"):
        DigitalNet([[1, 2, 4], [1, 3, 2]])
    assert DigitalNet([[1, 2, 4], [1, 3, 2]], n=2**2) == DigitalNet([[1, 2], [1, 3]])


def test_a_matrix_that_turns_singular_late_gives_the_net_of_the_columns_before():
    matrices = np.array(sobol_matrices(3, 30, 30))
    matrices[1, 24] = matrices[1, 3] ^ matrices[1, 20]
    assert DigitalNet(matrices, bit_order="msb") == DigitalNet(sobol_matrices(3, 30, 30), bit_order="msb", n=2**24)
    with pytest.raises(ValueError, match=r"n=2\*\*24"):
        DigitalNet(matrices, bit_order="msb", n=2**30)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: DigitalNet(MATRICES), "pass bit_order='msb'"),
        (lambda: DigitalNet(sobol_matrices(2, 3, 32)), "pass bit_order='msb'"),
        (lambda: DigitalNet([[1, 2, 4, 8], [1, 3, 5, 15]], bit_order="msb"), "pass bit_order='lsb'"),
        (lambda: DigitalNet([[1, 2], [1]]), "differ in length"),
        (lambda: DigitalNet([1, 2, 4]), r"shape \(3,\)"),
        (lambda: DigitalNet([[1, 2.0**60]]), "round larger ones"),
        (lambda: DigitalNet([[1, np.nan]]), "whole numbers"),
        (lambda: DigitalNet([[1, 2**64]]), "whole numbers"),
        (lambda: DigitalNet([[1, 2]], n=8), r"up to the 2\^2"),
        (lambda: DigitalNet([[1, 2]], order="grey"), "'natural', 'gray'"),
        (lambda: DigitalNet([[1, 2]], bit_order="big"), "'lsb', 'msb'"),
        (lambda: DigitalNet([[1, 2]]).points(5, 1), "holds 4 points"),
        (lambda: DigitalNet([[1, 2]], randomize=False).sequence(1, 0)(2, 3), "holds 4 points"),
        (lambda: DigitalNet([[1, 2]]).points(4, 2), "1 dimensions, not 2"),
    ],
)
def test_bad_nets_are_refused(action, message):
    with pytest.raises(ValueError, match=message):
        action()
