"""Arrays and unions in saved files."""

import json
from dataclasses import make_dataclass
from typing import Annotated, TypedDict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from uqflow._util.json import BULK, LONGEST_LIST, Encoder, as_json, plain, rebuilt, saved_as
from uqflow._util.packing import packed, unpacked

NUMBERS = arrays.floating_dtypes() | arrays.integer_dtypes() | arrays.boolean_dtypes()
LEAVES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text()


@given(arrays.arrays(NUMBERS, arrays.array_shapes(min_side=0, max_side=9)))
def test_an_array_comes_back_bit_for_bit(array):
    back = unpacked(json.loads(json.dumps(packed(array.T))))
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, (array.size,), array.T.tobytes())


@given(st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=12))
def test_the_text_is_json(data):
    assert json.loads(as_json(data)) == data


@pytest.mark.parametrize("array", [np.zeros(1000), np.random.default_rng(0).random(1000)], ids=["zlib", "raw"])
@pytest.mark.parametrize("damage", ["letter", "cut", "size", "objects"])
def test_damage_is_seen(array, damage):
    entry = packed(array)
    text = entry["base64"]
    entry |= {
        "letter": {"base64": text[:20] + "AB"[text[20] == "A"] + text[21:]},
        "cut": {"base64": text[:24]},
        "size": {"size": 999},
        "objects": {"dtype": "O"},
    }[damage]
    with pytest.raises(ValueError, match=r"array"):
        unpacked(entry)


class RingForm(TypedDict):
    radius: float


class TubeForm(RingForm):
    length: float


class DrawingForm(TypedDict):
    shapes: list[RingForm | TubeForm | None]
    counts: dict[str, int]
    outline: np.ndarray
    copy: np.ndarray
    corners: Annotated[np.ndarray, BULK]


Ring = saved_as(RingForm)(make_dataclass("Ring", ["radius"]))
Tube = saved_as(TubeForm)(make_dataclass("Tube", ["radius", "length"]))
Drawing = saved_as(DrawingForm)(make_dataclass("Drawing", ["shapes", "counts", "outline", "copy", "corners"]))


def test_a_renamed_field_keeps_its_key():
    class Form(TypedDict):
        radius: float

    renamed = make_dataclass("Disc", ["half_width"])
    with pytest.raises(TypeError, match=r"differ in \['half_width', 'radius'\]"):
        saved_as(Form)(renamed)
    saved_as(Form, radius="half_width")(renamed)
    assert plain(renamed(2.0)) == {"radius": 2.0} and rebuilt(Form, {"radius": 2.0}) == renamed(2.0)


def test_a_class_without_a_form_is_not_saved():
    with pytest.raises(TypeError, match="Cone has no saved form"):
        plain(make_dataclass("Cone", ["height"])(1.0))


def test_long_arrays_are_packed_once_and_a_union_goes_by_its_fields():
    outline = np.arange(LONGEST_LIST + 1.0)
    drawing = Drawing([Tube(1, 2), None, Ring(3)], {"array": 0}, outline, outline.copy(), np.empty((0, 3)))
    encoder = Encoder()
    data = encoder.encode(drawing)
    assert [data[name]["array"] for name in ("outline", "copy", "corners")] == [0, 0, 1]
    back = rebuilt(Drawing, data, arrays=list(map(unpacked, encoder.arrays)))
    assert (back.shapes, back.counts, back.corners.shape) == (drawing.shapes, drawing.counts, (0, 3))
    np.testing.assert_array_equal(back.copy, outline)
    assert plain(drawing)["outline"] == outline.tolist()
