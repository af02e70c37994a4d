import polars as pl
import pytest

from kbias.errors import DataError


def test_level_that_one_arm_lacks_leaves_both_studies(rct, obs, load):
    table = obs.filter((pl.col("city") != "Zürich") | (pl.col("t") == 0))
    study = load(obs=table)
    assert study.outside.tolist() == (study.covariates["city"] == "Zürich").to_list()
    for role, frame in (("rct", rct), ("obs", table)):
        rows = (frame["city"] == "Zürich").sum()
        assert study.overlap[f"{role}_rows_outside"] == rows
        assert study.summary[role]["rows_used"] == len(frame) - rows
    assert not load(obs=table, contrast="control").outside.any()
    with pytest.raises(DataError, match=r"--max-outside.*'Zürich'.*treated arm"):
        load(obs=table, max_outside=0.1)


def test_ranges(rct, obs, load):
    narrow = load(obs=obs.filter(pl.col("age") < 70))
    assert narrow.overlap["rct_rows_outside"] == (rct["age"] >= 70).sum()
    wide = load(rct.filter(pl.col("age").is_between(30, 60)))
    assert wide.overlap["obs_share_outside_trial"] == pytest.approx((obs["age"] > 60).mean())


def test_samples_of_one_population_draw_nothing(simulate, load):
    for seed in range(20):
        study = load(simulate(60, seed), simulate(1000, 100 + seed))
        assert study.notices == ()
        assert study.overlap["obs_share_outside_trial"] == 0


@pytest.mark.parametrize(("column", "factor"), [("age", 12), ("age", 2.54), ("income", 0.001)])
def test_other_units(column, factor, obs, load):
    table = obs.with_columns(pl.col(column) * factor)
    (doubt,) = load(obs=table).notices
    assert (doubt.code, doubt.column) == ("possible-units", column)
    assert load(obs=table, derive=[f"obs:{column}={column} / {factor}"]).notices == ()


def test_shared_rows(rct, obs, load, codes):
    for rows in (3, 50):
        study = load(obs=pl.concat([obs, rct[:rows]]))
        assert (study.overlap["shared_rows"], codes(study)) == (rows, ["shared-rows"])
    for table in (rct.reverse(), pl.concat([obs, rct])):
        with pytest.raises(DataError, match="same data"):
            load(obs=table)


def test_hillstrom(shared_data, load, codes):
    table = pl.read_csv(shared_data / "hillstrom" / "hillstrom.csv", infer_schema_length=None)
    keywords = {
        "treatment": "segment",
        "outcome": "spend",
        "treated": ("Mens E-Mail", "Womens E-Mail"),
    }
    for seed in range(3):
        rows = table.drop("visit", "conversion").sample(fraction=1, shuffle=True, seed=seed)
        assert codes(load(rows[:12_800], rows[12_800:], **keywords)) == []
    assert codes(load(rows[:12_800], rows[11_800:], **keywords)) == ["shared-rows"]
    giveaway, notice = load(table[:12_800], table[12_800:], **keywords).notices
    assert (giveaway.code, "'conversion'" in giveaway.message) == ("unfit-covariate", True)
    assert (notice.code, "'visit'" in notice.message) == ("imbalance", True)


def test_a_share_just_over_the_limit_is_told_from_it(simulate, obs, load):
    city = pl.when(pl.int_range(pl.len()) <= 2000).then(pl.lit("Bern")).otherwise("city")
    with pytest.raises(DataError, match=r"2,001 rows .*\(50.0[23]%\).* allows 2,000 \(50%\)"):
        load(simulate(4000, 3).with_columns(city=city))
