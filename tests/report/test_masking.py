import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.errors import UsageError
from kbias.report import tables
from kbias.report.disclosure import protected
from kbias.report.masking import Masker
from kbias.report.verdict import Verdict
from tests.report import records
from tests.report.records import record

COUNTS = st.lists(st.integers(0, 4) | st.integers(0, 2000), min_size=1, max_size=12)
FIVE = Masker(5)
SMD = ("studies", "rct_arms", "obs_arms")


@pytest.mark.parametrize("total", [*range(5, 26), 60])
def test_a_small_part_cannot_be_worked_out_from_the_others_and_the_total(total):
    """Of all ways to split a total in three, those that look alike differ in each small part."""
    alike = {}
    for first, second in itertools.product(range(total + 1), repeat=2):
        if first + second <= total:
            counts = (first, second, total - first - second)
            alike.setdefault(tuple(map(str, FIVE.parts(counts))), []).append(counts)
    for candidates in alike.values():
        for values in map(set, zip(*candidates, strict=True)):
            assert len(values) > 1 or not FIVE.hides(*values)


@given(COUNTS, st.integers(0, 12))
def test_joined_bins_cover_every_bin_and_hold_no_small_count(counts, min_cell):
    runs = Masker(min_cell).runs(counts)
    covered = [at for start, stop in runs for at in range(start, stop)]
    assert covered == ([] if 0 < sum(counts) < min_cell else list(range(len(counts))))
    assert not any(0 < sum(counts[start:stop]) < min_cell for start, stop in runs)


@given(st.lists(st.integers(0, 4) | st.integers(90, 110), max_size=12))
def test_a_range_holds_its_count(counts):
    for count, shown in zip(counts, FIVE.parts(counts), strict=True):
        if not shown.small:
            ends = [int(end) for end in shown.text.split("\N{EN DASH}")]
            assert ends[0] <= count <= ends[-1]


@given(COUNTS)
def test_a_min_cell_of_one_masks_nothing(counts):
    assert [str(each) for each in Masker(1).parts(counts)] == [f"{each:,}" for each in counts]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("3 trial rows (0.2%) are odd.", "Fewer than 5 trial rows are odd."),
        ("It is -99 in 1 row.", "It is -99 in fewer than 5 rows."),
        ("In 2 of 2,000 rows.", "In fewer than 5 of 2,000 rows."),
        ("In 1,998 of the 2,000 rows.", "In all but fewer than 5 of the 2,000 rows."),
        ("1,003 rows, 0.3 rows and 5 rows.", "1,003 rows, 0.3 rows and 5 rows."),
        ("Not 3 rows of the trial (0.2%).", "Not fewer than 5 rows of the trial."),
        ("12 rows: a (10 rows); b (2 rows)", "12 rows: a (5 or more rows); b (fewer than 5 rows)"),
        ("2 of the 3 splits.", "2 of the 3 splits."),
    ],
)
def test_small_counts_in_messages(message, expected):
    assert FIVE.text(message) == expected


def flow(left_out):
    found = record()
    found["data"]["rct"].update(rows_read=1000 + left_out, rows_used=1000, treated=500, control=500)
    found["data"]["rct"]["left_out"] = [{"reason": "no outcome", "rows": left_out}]
    return {row.label: row.cells[0] for row in tables.flow(found, FIVE)}


def test_the_flow_is_the_same_whichever_small_number_was_left_out():
    assert flow(1) == flow(4)
    assert flow(1)["Rows read"] == "1,001\N{EN DASH}1,004"
    assert (flow(5)["Rows read"], flow(5)["Left out: no outcome"]) == ("1,005", "5")


def baseline(few):
    levels = [
        {"label": label, "rows": [count, 50, 50, 50], "smd": dict.fromkeys(SMD, count / 7)}
        for label, count in (("no", 100 - few), ("yes", few))
    ]
    covariate = {"name": "x", "kind": "levels", "levels": levels, "missing": [0] * 4, "bins": None}
    return record(description={"rows": [100] * 4, "covariates": [covariate]})


def test_the_baseline_table_gives_nothing_away_by_percentage_or_difference():
    one, four, five = (list(tables.Baseline(baseline(few), FIVE).rows()) for few in (1, 4, 5))
    assert one == four
    assert [row.cells[0] for row in one[2:]] == ["96\N{EN DASH}99 (~98%)", "<5"]
    assert five[-1].cells[0] == "5 (5.0%)"


def test_figures_give_nothing_away_either():
    from kbias.report.figures import populations

    def picture(few):
        found = baseline(few)
        found["overlap"]["selection"] = {"edges": [0, 1, 2], "rct": [50 - few, few], "obs": [9, 9]}
        drawers = (populations.distributions, populations.selection)
        return [draw(Verdict(found), FIVE).export("svg") for draw in drawers]

    one, four, five = map(picture, (1, 4, 5))
    assert one == four
    assert all(masked != shown for masked, shown in zip(four, five, strict=True))


def test_a_survival_step_of_one_event_is_joined_to_the_next():
    from kbias.report.figures import populations

    line = populations.survival(Verdict(records.survival()), FIVE).figure.axes[0].lines[0]
    assert set(line.get_ydata()) == {1.0, 0.9, 0.7}


def test_a_share_that_is_a_few_rows_is_masked():
    found = records.concluded(outside=0.02)
    found["data"]["obs"]["rows_used"] = 150
    assert [each["share"] for each in protected(found, FIVE)["regions"]] == [None, None]
    found["data"]["obs"]["rows_used"] = 300
    assert [each["share"] for each in protected(found, FIVE)["regions"]] == [0.98, 0.02]


@pytest.mark.parametrize("min_cell", [-1, 2.5, "5", None])
def test_min_cell_is_a_whole_number(min_cell):
    with pytest.raises(UsageError, match="min_cell"):
        Masker(min_cell)
