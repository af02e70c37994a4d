"""The account of each study: events, and who was left out, by arm."""

import polars as pl

ROW = pl.int_range(pl.len())


def by_arm(frame):
    return {"treated": frame.filter(t=1).height, "control": frame.filter(t=0).height}


def test_rows_that_are_left_out_are_counted_by_arm(obs, load):
    gappy = obs.with_columns(y=pl.when(ROW % 9 > 0).then("y"), t=pl.when(ROW % 50 > 0).then("t"))
    study = load(obs=gappy, where=("obs:age >= 35",))
    young, rest = gappy.filter(pl.col("age") < 35), gappy.filter(pl.col("age") >= 35)
    expected = {
        "does not meet age >= 35": young,
        "t is missing": rest.filter(pl.col("t").is_null()),
        "y is missing": rest.filter(pl.col("y").is_null(), pl.col("t").is_not_null()),
    }
    assert study.summary["obs"]["left_out"][:3] == [
        {"reason": reason, "rows": rows.height, **by_arm(rows)} for reason, rows in expected.items()
    ]
    assert study.summary["obs"]["events"] is None


def test_events_are_those_by_the_horizon(rct, obs, load):
    tables = [each.with_columns(y=1 + ROW * 7 % 100, died=ROW % 3 == 0) for each in (rct, obs)]
    study = load(*tables, event="died", horizon=60.0)
    for role, table in zip(("rct", "obs"), tables, strict=True):
        assert study.summary[role]["events"] == by_arm(table.filter("died", pl.col("y") <= 60))
