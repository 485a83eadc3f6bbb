import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqflow._util.formatting import amount, duration, short_count, to_precision, with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.234567, 0.0123, "1.235 ± 0.012"),
        (1e9 + 0.123456, 0.0021, "1000000000.1235 ± 0.0021"),
        (1.23456e-14, 2.1e-17, "1.2346e-14 ± 2.1e-17"),
        (-1e-5, 0.25, "0.00 ± 0.25"),
        (0.1, 0, "0.1 ± 0"),
        (math.nan, math.inf, "nan ± inf"),
    ],
)
def test_a_value_is_shown_to_the_second_digit_of_its_error(value, error, text):
    assert with_error(value, error) == text


@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_is_small_beside_the_error(value, error):
    text = to_precision(value, error)
    assert abs(float(text) - value) <= 0.051 * error
    assert len(text) <= 24


@given(st.integers(0, 14).flatmap(lambda digits: st.integers(0, 9 * 10**digits)))
def test_a_short_count_is_short_and_close(number):
    text = short_count(number)
    assert len(text) <= 4
    sizes = {"k": "e3", "M": "e6", "G": "e9", "T": "e12"}
    assert float(text.translate(str.maketrans(sizes))) == pytest.approx(number, rel=0.051)


def test_amounts_and_durations():
    assert [amount(value) for value in (0.012345, 99.96, 12345.6, 2.5e12)] == ["0.0123", "100", "12,346", "2.5e+12"]
    assert [duration(value) for value in (0.012, 75, 600, 86400 * 3)] == ["0.012 s", "75.0 s", "10 minutes", "3 days"]
    assert short_count(2 * 10**12) == "2.0T"
