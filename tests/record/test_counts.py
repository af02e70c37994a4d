import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.record.marks import Masked
from kbias.record.masking.counts import Masker

COUNTS = st.lists(st.integers(0, 4) | st.integers(0, 2000), min_size=1, max_size=12)


@pytest.mark.parametrize("thresholds", [(5,), (3, 5)])
@pytest.mark.parametrize("total", [*range(5, 26), 60])
def test_a_small_part_cannot_be_worked_out_from_the_others_and_the_total(total, thresholds):
    """Of all ways to split a total in three, those that look alike differ in each small part."""
    alike = {}
    for first, second in itertools.product(range(total + 1), repeat=2):
        if first + second <= total:
            shown = counts = (first, second, total - first - second)
            for min_cell in thresholds:
                shown = Masker(min_cell).parts(shown, total)
            alike.setdefault(tuple(map(str, shown)), []).append(counts)
    for candidates in alike.values():
        for values in map(set, zip(*candidates, strict=True)):
            assert len(values) > 1 or not 0 < min(values) < 5


@given(st.lists(st.integers(0, 12) | st.integers(90, 110), max_size=12), st.integers(6, 12))
def test_a_range_holds_its_count_also_when_the_threshold_is_raised(counts, raised):
    once = Masker(5).parts(counts, sum(counts))
    for shown in (once, Masker(raised).parts(once, sum(counts))):
        for count, each in zip(counts, shown, strict=True):
            if not isinstance(each, Masked):
                assert each == count
            elif len(each.ends) == 2:
                assert each.ends[0] <= count <= each.ends[1]


@given(COUNTS)
def test_a_min_cell_of_one_masks_nothing(counts):
    assert Masker(1).parts(counts, sum(counts)) == counts


@given(COUNTS, st.integers(0, 12))
def test_joined_steps_cover_every_step_and_hold_no_small_count(counts, min_cell):
    runs = Masker(min_cell).runs(counts)
    covered = [at for start, stop in runs for at in range(start, stop)]
    assert covered == ([] if 0 < sum(counts) < min_cell else list(range(len(counts))))
    assert not any(0 < sum(counts[start:stop]) < min_cell for start, stop in runs)


@given(COUNTS, st.integers(2, 12))
def test_no_height_of_a_histogram_is_that_of_a_few_people(counts, min_cell):
    shares = Masker(min_cell).shares(counts, counts, sum(counts))
    assert (shares is None) == (sum(counts) < 10 * min_cell)
    for count, share in zip(counts, shares or (), strict=False):
        assert share == 0 or share * sum(counts) > min_cell - 1e-9
        assert abs(share - count / sum(counts)) <= 0.1


@given(st.integers(2, 3000).flatmap(lambda n: st.tuples(st.integers(1, n - 1), st.just(n))))
def test_a_rough_share_is_true_and_is_never_that_of_a_few_people(pair):
    count, total = pair
    shown = Masker(5).rough(count / total, total)
    if not isinstance(shown, Masked):
        assert abs(shown - count / total) <= 0.05 + 1e-9
        assert min(count, total - count, round(min(shown, 1 - shown) * total)) >= 5
    elif shown != Masked():
        assert (count / total < int(shown.text[1:-1]) / 100) == shown.text.startswith("<")
