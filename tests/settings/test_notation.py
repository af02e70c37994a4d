"""How lists, numbers and components are written."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kbias
from kbias.settings.notation import split_specs
from kbias.settings.specs import build, parse, to_text
from kbias.settings.values import convert, join_list, split_list


@dataclass(frozen=True)
class Sample:
    name = "sample"
    count: int = 1
    rate: float | None = None
    exact: bool = False
    widths: tuple[int, ...] = (1,)
    points: tuple[float, ...] = (1.0,)
    shape: Literal["flat", "round"] = "flat"


finite = st.floats(allow_nan=False, allow_infinity=False)


@given(
    st.lists(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1))
)
def test_any_names_can_be_written_as_a_list(names):
    assert split_list(join_list(names)) == names


@pytest.mark.parametrize(
    ("text", "items"),
    [
        ("age, bmi ,sex,", ["age", "bmi", "sex"]),
        ('age,"weight, kg"', ["age", "weight, kg"]),
        ('"weight, kg" , age', ["weight, kg", "age"]),
        ("Crohn's,usual care", ["Crohn's", "usual care"]),
        ('height 5"', ['height 5"']),
        ("", []),
    ],
)
def test_lists(text, items):
    assert split_list(text) == items


@given(
    st.builds(
        Sample,
        count=st.integers(),
        rate=st.none() | finite,
        exact=st.booleans(),
        widths=st.lists(st.integers(-5, 500), max_size=4).map(tuple),
        points=st.lists(finite, max_size=4).map(tuple),
        shape=st.sampled_from(["flat", "round"]),
    )
)
def test_a_component_is_rebuilt_from_its_text(component):
    name, options = parse(to_text(component), "kernel")
    assert (name, build(Sample, options, "kernel")) == ("sample", component)


@pytest.mark.parametrize(
    "width",
    [
        "COALESCE(bmi, 25) / 10",
        "CASE WHEN site IN ('a:b', 'c,delta=1', '(') THEN 2 ELSE 1 END",
        '"weight, kg" * 0.1',
        "age = 3",
    ],
)
def test_sql_in_an_option_stays_whole(width):
    for text in (f"column:width={width},delta=2", f"column:delta=2, width={width}"):
        assert parse(text, "tolerance") == ("column", {"width": width, "delta": "2"})


def test_a_list_of_tests_keeps_options_with_their_test():
    text = "kernel:rank=64,exact=false, scan:depth=2,ate"
    assert split_specs(text) == ["kernel:rank=64,exact=false", "scan:depth=2", "ate"]


@pytest.mark.parametrize(
    ("value", "kind", "expected"),
    [
        (np.int64(3), int, 3),
        ("3.0", int, 3),
        (np.True_, bool, True),
        ("100-50,10", tuple[int, ...], (100, 50, 10)),
        (10, tuple[int, ...], (10,)),
        ("1e-3-2", tuple[float, ...], (0.001, 2.0)),
        (np.array([1, 2]), tuple[str, ...], ("1", "2")),
    ],
)
def test_conversions(value, kind, expected):
    assert convert(value, kind) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": "1.5"}, "count must be a whole number"),
        ({"count": True}, "count must be a whole number"),
        ({"rate": "nan"}, "rate must be a finite number"),
        ({"rate": "0,5"}, "with a decimal point"),
        ({"exact": "maybe"}, "true or false"),
        ({"shape": "square"}, "flat or round"),
        ({"rat": "1"}, "Did you mean 'rate'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(kbias.UsageError, match=message):
        build(Sample, options, "kernel")
