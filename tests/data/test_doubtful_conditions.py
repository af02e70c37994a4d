"""Conditions that stop a run, the remedies that they print, and the sound ones that go on."""

import re
import shlex

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kbias
from kbias.data import conversion
from kbias.data.inputs import Inputs
from kbias.data.log import Log
from kbias.errors import DataError
from kbias.settings.fields import DataSettings
from tests.support import doubts_of, pair


def read(obs, rct=None, **keywords):
    roles = ["obs"] if rct is None else ["rct", "obs"]
    inputs = Inputs(DataSettings(rct=rct, obs=obs, **keywords), Log(), roles)
    inputs.read()
    return inputs.sources["obs"]


def doubted(source):
    return [(notice.code, notice.column) for notice in source.log.notices]


def remedy(message, flag):
    """What follows the flag's last mention, as a shell would hand it over."""
    return shlex.split(re.findall(rf"""{flag} ('[^']*'|"[^"]*")""", str(message))[-1])[0]


def levels(*names):
    return pl.DataFrame({"kind": list(names) * 20})


@pytest.mark.parametrize(
    ("sql", "ours", "theirs"),
    [
        ("kind IN ('CVA', 'bleed')", "CVA", "stroke"),
        ("kind IN ('HF', 'bleed')", "HF", "heart failure"),
        ("kind = 'ischaemic' OR kind = 'bleed'", "ischaemic", "ischemic"),
        ("LOWER(kind) IN ('cva', 'bleed')", "CVA", "stroke"),
        ("COALESCE(kind, 'blank') NOT IN ('CVA', 'blank')", "CVA", "stroke"),
        ("CASE kind WHEN 'I63.9' THEN 1 ELSE 0 END", "I63.9", "I639"),
        ("kind = 2", "2", "stroke"),
    ],
)
def test_a_level_that_one_study_spells_otherwise(sql, ours, theirs):
    rct, obs = levels("well", "bleed", ours), levels("well", "bleed", theirs)
    source = read(obs, rct, derive=(f"y={sql}",))
    assert doubted(source) == [("similar-spelling", "kind")]
    rename = remedy(source.log.notices[0].message, "--rename")
    mended = read(obs, rct, derive=(f"y={sql}",), rename=(rename,))
    assert doubted(mended) == []
    assert (
        conversion.measure(mended, "y").tolist()
        == conversion.measure(read(rct, derive=(f"y={sql}",)), "y").tolist()
    )


@pytest.mark.parametrize(
    ("sql", "names", "advice"),
    [
        ("kind <> 'Londn'", ("London", "Paris"), "If 'London' is meant"),
        ("kind IN ('M', 'other')", ("Male", "Female", "other"), "If 'Male' is meant"),
        ("kind = 'dead'", ("alive", "expired"), "It has 'alive', 'expired'"),
        ("kind = 'F'", (1, 2), "It has '1', '2'"),
        ("kind = 'E11'", ("E11.9", "I10"), "kind LIKE 'E11.%'"),
    ],
)
def test_a_level_that_no_study_holds(sql, names, advice):
    (notice,) = read(levels(*names), levels(*names), derive=(f"y={sql}",)).log.notices
    assert (notice.code, notice.column) == ("similar-spelling", "kind")
    assert advice in notice.message


@pytest.mark.parametrize(
    ("sql", "rct", "obs"),
    [
        ("kind IN ('CVA', 'stroke')", ("well", "CVA"), ("well", "stroke", "bleed")),
        ("kind IN ('M', 'male')", ("Male", "Female"), ("Male", "Female")),
        ("kind <> 'male'", ("female",), ("male", "female")),
        ("kind <> 'unknown'", ("never", "ever"), ("never", "ever", "unknown")),
        ("kind IN ('HER2+', 'other')", ("HER2-", "other"), ("HER2-", "other")),
        ("kind IN ('stage III', 'stage I')", ("stage I", "stage II"), ("stage I", "stage II")),
        ("kind <> '<5'", ("6", "7"), ("6", "7")),
        ("kind = 'yes'", ("Y", "N"), (1, 0)),
    ],
)
def test_an_absent_level_that_is_no_slip(sql, rct, obs):
    assert doubted(read(levels(*obs), levels(*rct), derive=(f"y={sql}",))) == []


def test_a_level_is_not_absent_because_a_condition_removed_it():
    table = levels("treated", "treated early", "never")
    where, derive = ("kind <> 'treated'",), ("y=kind = 'treated'",)
    assert doubted(read(table, where=where, derive=derive)) == []


def test_the_column_that_tells_the_studies_apart_has_other_levels_in_each():
    both = levels("trial", "claims", "pilot")
    given = DataSettings(data=both, study="kind", rct_value="trial", where=("kind <> 'pilot'",))
    inputs = Inputs(given, Log())
    inputs.read()
    assert (doubted(inputs.sources["obs"]), len(inputs.sources["obs"].rows)) == ([], 20)


CODES = [f"I{whole}.{part}" for whole in range(20, 26) for part in range(10)]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(*[st.lists(st.sampled_from(CODES), min_size=13, unique=True)] * 3)
def test_a_long_list_of_codes_never_stops(listed, rct, obs):
    sql = f"y=kind IN ({', '.join(map(repr, listed))})"
    source = read(levels(*obs), levels(*rct), derive=(sql,))
    assert doubted(source) == []
    assert conversion.measure(source, "y").sum() == 20 * len(set(listed) & set(obs))
    told = any("observational study never holds" in line for line in source.log.matched)
    assert told == bool(set(listed) - set(obs))


@pytest.mark.parametrize(
    ("cut", "names", "stops"),
    [
        ("low", ("low", "mid", "high"), True),
        ("fair", ("poor", "fair", "good"), True),
        ("50-64", ("<50", "50-64", "65+"), True),
        ("10-14", [f"{age}-{age + 4}" for age in range(0, 90, 5)], True),
        ("moderate", ("mild", "moderate", "severe"), False),
        ("50-59", ("40-49", "50-59", "60-69"), False),
        ("70-74", ("5-9", "10-14", "70-74"), False),
        ("IIB", ("I", "IIA", "IIB", "III"), False),
        ("low", ("low",), False),
    ],
)
def test_the_alphabet_stops_only_where_it_may_misplace_a_level(cut, names, stops):
    source = read(levels(*names), levels(*names), derive=(f"y=kind >= '{cut}'",))
    assert doubted(source) == ([("doubtful-condition", "kind")] if stops else [])


@pytest.mark.parametrize(
    ("sql", "where", "stops"),
    [
        ("CASE WHEN sex = 1 AND age > 60 THEN 1 ELSE 0 END", (), True),
        ("IF(age > 60, 'old', 'young')", (), True),
        ("CASE WHEN age > 60 THEN 1 WHEN age IS NULL THEN NULL ELSE 0 END", (), False),
        ("CASE WHEN age > 60 THEN 1 WHEN age IS NULL THEN 0 ELSE 0 END", (), False),
        ("CASE WHEN age > 60 THEN 60 ELSE age END", (), False),
        ("CASE WHEN age > 60 THEN 0 WHEN sex = 0 THEN 1 ELSE 0 END", (), False),
        ("CASE WHEN age > 60 THEN 1 ELSE 0 END", ("age >= 18",), False),
        ("CASE WHEN age > 60 THEN 1 ELSE 0 END", ("y = 1",), False),
    ],
)
def test_an_else_stops_only_if_a_missing_value_sent_a_kept_row_there(sql, where, stops):
    table = pl.DataFrame({"age": [50, 70, None], "sex": [0, 1, 1]})
    source = read(table, derive=(f"y={sql}",), where=where)
    assert doubted(source) == ([("doubtful-condition", "age")] if stops else [])


@pytest.mark.parametrize(
    ("where", "stops"),
    [
        (("start < 2 AND lab > 100",), True),
        (("fit",), True),
        (("start < 2 AND lab > 0",), False),
        (("start < 2 AND id > 3",), False),
        (("start < 2", "lab > 100"), False),
    ],
)
def test_dropped_periods_stop_only_if_a_measurement_dropped_them(where, stops):
    start = np.tile([0, 1, 2], 20)
    periods = {"id": np.repeat(np.arange(20), 3), "start": start, "y": start + 1, "e": 0}
    table = pl.DataFrame(periods).with_columns(lab=150 - 60 * start)
    roles = {"person": "id", "entry": "start", "outcome": "y", "event": "e"}
    derive = ("fit=start < 2 AND lab > 100", "used=id + y + e")
    source = read(table, where=where, derive=derive, **roles)
    assert doubted(source) == ([("doubtful-condition", "lab")] if stops else [])


def test_a_plain_where_cannot_choose_among_a_summarys_people(tmp_path):
    rct, obs = pair(n_rct=400, n_obs=600)
    paper, roles = tmp_path / "trial.toml", {"treatment": "t", "outcome": "y", "covariates": "x"}
    kbias.summarise(rct=rct, where="sex = 1", out=paper, **roles)
    with pytest.raises(DataError) as stop:
        kbias.run(paper, obs, where="sex = 1", **roles)
    assert [(d.code, d.column) for d in stop.value.doubts] == [("doubtful-condition", "sex")]
    assert not doubts_of(paper, obs, where=remedy(stop.value, "--where"), **roles)
    assert not doubts_of(paper, obs, where="sex < 2", **roles)
    paper.write_text('eligible = "sex > 0"\n' + paper.read_text())
    assert not doubts_of(paper, obs, where="sex = 1", **roles)


def visits(flag):
    """Of 60 people, 7 have a second record at the last visit, with a wrong outcome."""
    rows = pl.DataFrame({"id": np.repeat(np.arange(60), 3), "month": np.tile([0, 3, 9], 60)})
    rows = rows.with_columns(y=pl.col("id") + pl.col("month") / 10, use=pl.lit("Y"))
    again = rows.filter(month=9).head(7).with_columns(y=-1.0, use=pl.lit(flag, dtype=pl.String))
    return pl.concat([again, rows])


def outcomes(table, **keywords):
    given = DataSettings(obs=table, person="id", outcome="y", **keywords)
    inputs = Inputs(given, Log(), ["obs"])
    inputs.read(["id", "y"])
    return sorted(conversion.measure(inputs.sources["obs"], "y"))


@pytest.mark.parametrize("flag", ["N", None])
@pytest.mark.parametrize("where", [(), ("month = 9",)])
def test_two_records_at_a_visit_are_counted_and_a_flag_keeps_one(flag, where):
    said = "7 people have two rows at the visit month = 9. Keep one"
    with pytest.raises(DataError, match=said) as stop:
        outcomes(visits(flag), where=where)
    mended = outcomes(visits(flag), where=(remedy(stop.value, "--where"),))
    assert mended == pytest.approx(np.arange(60) + 0.9)


def test_no_flag_is_offered_that_would_not_keep_one():
    with pytest.raises(DataError, match=r"Keep one for each person in the file\.$"):
        outcomes(visits("Y"), where=("month = 9",))


def test_the_visit_that_is_offered_gives_one_value_each():
    table = visits("N").filter(use="Y").drop("use").reverse()
    with pytest.raises(DataError, match="Name the visit") as stop:
        outcomes(table)
    mended = outcomes(table, derive=(remedy(stop.value, "--derive"),))
    assert mended == pytest.approx(np.arange(60) + 0.9)
