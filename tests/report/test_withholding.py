"""A level that few people hold is not named in a masked report."""

import numpy as np
import polars as pl
import pytest

from kbias.report.masking import Masker
from kbias.report.withholding import withheld
from tests.report import records
from tests.report.test_page import words
from tests.support import pair, result_of

RARE = "O'Hara ward"


def with_region(reason, rows):
    region = {"covariate": "smoking", "reason": reason, "rct_rows": rows, "obs_rows": 0}
    return records.two_sided(overlap={"regions": [region]})


def with_warning(message):
    return records.two_sided(warnings=[{"code": "odd", "message": message, "decisive": True}])


def with_left_out(reason):
    found = records.two_sided()
    found["data"]["obs"]["left_out"] = [{"reason": reason, "rows": 40}]
    return found


@pytest.mark.parametrize(
    "found",
    [
        with_region(f"smoking = {RARE!r} does not occur", 1),
        with_region(f"smoking = 'pipe', {RARE!r} does not occur", 40),
        with_warning(f"The trial's smoking has {RARE!r}: use --rename 'smoking:OLD=NEW'."),
        with_left_out(f"in neither arm: 'placebo', {RARE!r}"),
        records.two_sided(data={"matched": [f"Levels of 'sex' were matched: {RARE!r} = 'x'."]}),
        records.two_sided(subgroups=[records.subgroup("sex IN ('male', 'O''Hara ward')")]),
        records.two_sided(balance=[records.balanced("smoking", RARE, share=0.0001)]),
        records.published(summary={"notes": [f"The level {RARE!r} has no match."]}),
    ],
)
def test_a_rare_level_is_withheld_wherever_it_is_quoted(found):
    assert "Hara" in str(withheld(found, Masker(0)))
    assert "Hara" not in words(found)


@pytest.mark.parametrize(
    ("found", "kept"),
    [
        (with_region("smoking = 'pipe' does not occur", 40), "'pipe'"),
        (with_warning("Column 'frailty' predicts arm. Add 'frailty'."), "Add 'frailty'"),
        (with_warning("In 'diabetes', 'Yes' is odd."), "'diabetes', 'Yes'"),
        (records.two_sided(subgroups=[records.subgroup("site = 'Leeds'")]), "site = 'Leeds'"),
    ],
)
def test_names_of_columns_and_common_levels_are_kept(found, kept):
    assert kept in words(found)


@pytest.mark.parametrize(
    ("typed", "old", "new"),
    [
        ("sex:M=man", "M", "man"),
        ("obs:sex:x: other = not given", "x: other", "not given"),
        ("sex:>=2=other", ">=2", "other"),
    ],
)
def test_the_levels_typed_in_a_renaming_are_shown_and_no_others(typed, old, new):
    note = f"Column 'sex' of the trial: {old!r} renamed to {new!r}."
    found = records.two_sided(data={"matched": [note, f"Column 'sex' has {RARE!r}."]})
    assert note not in words(found)
    found["settings"]["rename"] = [typed]
    assert note in words(found)
    assert "Hara" not in words(found)


def test_no_file_of_a_real_report_names_the_level_of_one_patient(tmp_path):
    def with_wards(study, *own):
        wards = np.resize(["north", "south"], study.height).tolist()
        return study.with_columns(ward=pl.Series([*own, *wards[len(own) :]]))

    rct, obs = pair(n_rct=400, n_obs=800, bias=3.0)
    rct, obs = with_wards(rct, "Zebra A", "Zebra C"), with_wards(obs, "Zebra B", "zebra c")
    result_of(rct, obs, test="scan", learner="linear").save(tmp_path)
    files = [tmp_path / "report.html", *tmp_path.glob("figures/*.svg")]
    text = "".join(file.read_text(encoding="utf-8") for file in files)
    assert "north" in text
    assert "ebra " not in text
