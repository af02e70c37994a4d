"""Covariates are declared: by name, by pattern, or not at all, which stops the run."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.data.patterns import select
from kbias.errors import DataError, UsageError
from tests.support import doubts_of, record_of

ROW = pl.int_range(pl.len())
COLUMNS = ["age", "cond_a", "Cond_B", "cond_*", "!odd", "lab 1", "lab 12"]


@pytest.mark.parametrize(
    ("items", "chosen"),
    [
        (["COND_?", "age"], ["cond_a", "Cond_B", "cond_*", "age"]),
        (["lab_?"], ["lab 1"]),
        (["*", "!c*", "!!odd"], ["age", "lab 1", "lab 12"]),
        (["cond_a", "!c*", "a*"], ["cond_a", "age"]),
        (["cond_*"], ["cond_*"]),
        (["!odd"], ["!odd"]),
        ([], []),
    ],
)
def test_patterns_and_exact_names(items, chosen):
    assert select(items, "--by", COLUMNS) == chosen


@pytest.mark.parametrize(
    ("items", "message"),
    [
        (["drug_*"], "'drug_\\*' in --by matches no column"),
        (["*", "!agee"], "Did you mean 'age'"),
        (["!age"], "Say what to take too"),
        (["age", "!age"], "Keep one"),
    ],
)
def test_a_list_that_cannot_mean_what_it_says(items, message):
    with pytest.raises(UsageError, match=message):
        select(items, "--by", COLUMNS)


@given(st.lists(st.text("abc.+([$", min_size=1, max_size=4), min_size=1, unique=True), st.data())
def test_leaving_out_takes_away_those_columns_and_no_others(columns, data):
    gone = data.draw(st.lists(st.sampled_from(columns), unique=True))
    chosen = select(["*", *(f"!{name}" for name in gone)], "--covariates", columns)
    assert chosen == [name for name in columns if name not in gone]


def mediated(rng, rows, *, trial):
    """The drug lowers y by 1.5, all of it through the pressure that is measured afterwards."""
    age = rng.normal(0, 1, rows).round(2)
    t = rng.random(rows) < (0.5 if trial else 1 / (1 + np.exp(-age)))
    later = (rng.normal(0, 1, rows) - 0.5 * t).round(2)
    y = age + 3 * later + rng.normal(0, 1, rows)
    return pl.DataFrame({"age": age, "ward": rng.choice(["a", "b"], rows), "later": later}).hstack(
        [pl.Series("t", t * 1), pl.Series("y", y)]
    )


def test_without_covariates_it_asks_and_marks_what_differs_between_the_arms(load):
    rng = np.random.default_rng(3)
    rct, obs = mediated(rng, 600, trial=True), mediated(rng, 2000, trial=False)
    with pytest.raises(DataError, match="measured before treatment") as stop:
        load(rct, obs.with_columns(frailty=ROW % 4), covariates=None)
    lines = [line.strip() for line in str(stop.value).splitlines()]
    assert "In both studies: 'age', 'ward'" in lines
    assert [line.split(": ")[1] for line in lines if "two arms" in line] == ["'later'"]
    assert "Only in the observational study: 'frailty'" in lines

    record = record_of(rct, obs, covariates="*,!later", test="ate", learner="linear")
    assert record["critical"]["effect"]["estimate"] == pytest.approx(-1.5, abs=0.4)


def test_a_star_is_every_shared_column_that_has_no_role_and_varies(rct, obs, load):
    def wider(frame, study):
        return frame.rename({"y": "total"}).with_columns(
            code=pl.format("{}-{}x", pl.lit(study), ROW),
            days=1 + ROW % 5,
            version=2,
            source=pl.lit(study),
            blank=pl.lit(None, pl.Float64),
        )

    tables = wider(rct, "trial"), wider(obs, "registry").with_columns(frailty=ROW % 4)
    study = load(*tables, derive=("y=total / days", "high=y > 0", "old=age > 60"))
    assert study.covariates.columns == ["age", "city", "income", "old"]
    assert {each["column"]: each["reason"] for each in study.summary["ignored"]} == {
        "total": "used to derive the --outcome",
        "days": "used to derive the --outcome",
        "high": "derived from the --outcome",
        "version": "constant",
        "source": "constant within each study",
        "blank": "empty",
        "code": "different text in every row",
    }
    assert "only in the observational study: 'frailty'" in " ".join(study.summary["matched"])


def test_patterns_reach_the_studys_own_columns_subgroups_and_levels(rct, obs, load):
    study = load(
        rct.with_columns(cond_1=ROW % 3),
        obs.with_columns(cond_1=ROW % 3, cond_2=ROW % 2),
        covariates=("age", "cond_*"),
        by=("*", "!age"),
        categorical=("cond_*",),
    )
    assert study.covariates.columns == ["age", "cond_1", "cond_2"]
    assert (study.obs_only, study.by) == (("cond_2",), ("cond_1",))
    assert study.covariates["cond_1"].dtype == pl.Enum(["0", "1", "2"])
    assert study.notices == ()


def test_in_one_table_a_star_passes_over_what_one_study_lacks(rct, obs, load):
    both = pl.concat([rct.with_columns(s=1), obs.with_columns(s=0, lab=ROW % 7)], how="diagonal")
    keywords = {"data": both, "study": "s", "rct_value": "1"}
    assert "lab" not in load(None, None, **keywords).covariates
    assert load(None, None, **keywords, covariates=("*", "l*")).obs_only == ("lab",)


@pytest.mark.parametrize("column", [pl.time(ROW % 24), pl.lit(None, pl.Float64)])
def test_a_column_that_cannot_be_used_is_never_dropped_in_silence(column, rct, obs, load):
    tables = rct.with_columns(seen=ROW % 24), obs.with_columns(seen=column)
    with pytest.raises(DataError, match="add --covariates '!seen'"):
        load(*tables)
    assert "seen" not in load(*tables, covariates=("*", "!seen")).covariates


@pytest.mark.parametrize("covariates", ["*", "age,Gender"])
def test_a_covariate_that_the_trial_names_otherwise(covariates, rct, obs):
    tables = rct.with_columns(sex=ROW % 2), obs.with_columns(Gender=ROW % 2)
    assert doubts_of(*tables, covariates=covariates) == {("similar-spelling", "Gender")}
    assert not doubts_of(*tables, covariates=covariates, rename="sex=Gender")
    assert not doubts_of(*tables, covariates="age")


def test_a_flag_that_only_leaves_out_adds_to_the_files_list(study, settings_of):
    assert settings_of("--covariates '!bmi'").covariates == ("*", "!bmi")
    assert settings_of("--covariates age").covariates == ("age",)
