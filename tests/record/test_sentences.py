import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.data.sentences import Sentence, counted, held, joined


@pytest.mark.parametrize(
    ("sentence", "whole", "masked"),
    [
        (
            counted(3, "trial row", of=1500) + " go.",
            "3 trial rows (0.2%) go.",
            "A few trial rows go.",
        ),
        ("In " + counted(1), "In 1 row", "In a few rows"),
        ("In " + counted(1998, of=2000), "In 1,998 rows (99.9%)", "In all but a few rows"),
        (joined(", ", map(counted, (1003, 5, 0))), "1,003 rows, 5 rows, 0 rows", None),
        (
            "Of " + joined(", ", map(counted, (12, 10, 2))),
            "Of 12 rows, 10 rows, 2 rows",
            "Of some rows, some rows, a few rows",
        ),
        (
            Sentence("In ", counted(40), ": ", held("'a'", by=39), ", ", held("'b'", by=1)),
            "In 40 rows: 'a', 'b'",
            "In 40 rows: 'a', (withheld)",
        ),
    ],
)
def test_what_tells_of_few_people_is_masked(sentence, whole, masked):
    assert (sentence, sentence.masked(0)) == (whole, whole)
    assert pickle.loads(pickle.dumps(sentence)).masked(5) == (masked or whole)


def test_a_total_that_is_withheld_elsewhere_does_not_show_through_a_percentage():
    sentence = "In " + counted(300, of=603)
    assert (sentence.masked(5, {603}), sentence.masked(5, {700})) == ("In some rows", sentence)


@given(st.lists(st.integers(0, 30), max_size=4), st.integers(0, 12), st.integers(0, 12))
def test_no_small_count_is_left_by_masking_twice(counts, first, second):
    text = joined(" and ", map(counted, counts)).masked(first).masked(second)
    assert not any(0 < int(word) < max(first, second) for word in text.split() if word.isdigit())
