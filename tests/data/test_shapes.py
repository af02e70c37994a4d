"""Weights, counts, entry times, start/stop rows, event codes and the other declared shapes."""

import dataclasses

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kbias.data.load import load_one
from kbias.errors import DataError, KbiasError
from kbias.settings.fields import DataSettings

ROW = pl.int_range(pl.len())
TIMED = {"event": "e", "horizon": 2}


def rows_of(study):
    """Everything that the statistics see."""
    values = {field.name: getattr(study, field.name) for field in dataclasses.fields(study)}
    del values["position"]  # in the file, which these tables do not share
    arrays = {name: v.tobytes() for name, v in values.items() if isinstance(v, np.ndarray)}
    return arrays, study.covariates.to_dict(as_series=False), study.by


def gone(reason, rows):
    treated = rows["t"].sum()
    return {"reason": reason, "rows": len(rows), "treated": treated, "control": len(rows) - treated}


def adds_up(study):
    return all(
        part["rows_used"] + sum(each["rows"] for each in part["left_out"]) == part["rows_read"]
        for part in (study.summary["rct"], study.summary["obs"])
    )


@pytest.fixture(scope="module")
def timed(people):
    return people(300, 1, outcome="time"), people(500, 2, outcome="time")


def test_weights(rct, obs, load):
    study = load(obs=obs.with_columns(w=ROW % 3 * 10), weights="w")
    assert study.summary["obs"]["left_out"] == [gone("w is 0", obs.filter(ROW % 3 == 0))]
    assert (study.weight[study.in_trial] == 1).all()
    written = dict(
        obs.select("y", ROW % 3 / 1.5).filter(ROW % 3 > 0).unique("y", keep="none").rows()
    )
    found = dict(zip(study.outcome[200:], study.weight[200:], strict=True))
    assert {y: found[y] for y in written} == pytest.approx(written)
    assert rows_of(load(rct.with_columns(w=3), obs.with_columns(w=5), weights="w")) == rows_of(
        load()
    )


@settings(max_examples=15)
@given(st.lists(st.integers(0, 4), min_size=2, max_size=5).filter(any))
@pytest.mark.parametrize("cycle", [None, [0, 2]])
def test_counts_equal_the_expanded_table(cycle, rct, obs, load, counts):
    n = np.resize(cycle or counts, 600)
    lines = obs.with_columns(n=n, t=pl.when(ROW % 11 > 0).then("t"))
    keywords = {"where": ("age < 75",), "max_outside": 1}
    study = load(rct, lines, counts="n", **keywords)
    expanded = load(rct, lines.drop("n")[np.repeat(np.arange(600), n)], **keywords)
    assert rows_of(study) == rows_of(expanded)
    assert study.summary["obs"] == expanded.summary["obs"]
    assert adds_up(study)
    assert "several-rows" not in [notice.code for notice in study.notices]


def test_the_line_numbers_of_a_table_of_counts_are_no_covariate(rct, obs, load):
    tables = [frame.with_columns(line=ROW + 1, n=1 + ROW % 3) for frame in (rct, obs)]
    doubt = load(*tables, counts="n").notices[0]
    assert (doubt.code, doubt.column) == ("unfit-covariate", "line")


@pytest.mark.parametrize(
    ("flag", "last", "message"),
    [
        ("weights", -2, r"holds -2 \(data row 500\).*cannot be negative"),
        ("weights", None, r"missing in 1 row \(data row 500\).*needs a weight"),
        ("weights", float("inf"), "infinite"),
        ("counts", -2, "cannot be negative"),
        ("counts", None, "missing in 1 row"),
        ("counts", 2.5, "must be whole.*--weights"),
        ("counts", 1e15, "adds up to 1,000,000,000,000,000 people"),
        ("entry", 99, r"after the end of follow-up.*data row 500"),
        ("entry", -1, "before time zero"),
        ("entry", None, "COALESCE"),
    ],
)
def test_impossible_values(flag, last, message, timed, load):
    rct, obs = timed
    obs = obs.with_columns(c=pl.Series([0.0] * 499 + [last], dtype=pl.Float64))
    with pytest.raises(DataError, match=message):
        load(rct, obs, **TIMED, **{flag: "c"})


@pytest.mark.parametrize("flag", ["weights", "counts", "entry", "received"])
def test_a_role_needs_its_column_and_keeps_it(flag, timed, load):
    with pytest.raises(DataError, match="no column 'absent'"):
        load(*timed, **TIMED, **{flag: "absent"})
    with pytest.raises(KbiasError, match=f"is the --{flag}, so not a covariate"):
        load(*timed, **TIMED, covariates=("sex",), **{flag: "sex"})


def test_entry(timed, load):
    rct, obs = timed
    obs = obs.with_columns(s=pl.when(ROW < 7).then("y").otherwise(pl.col("y") * (ROW % 2) / 2))
    study = load(rct, obs, entry="s", **TIMED)
    assert study.summary["obs"]["left_out"] == [gone("never at risk: s equals y", obs[:7])]
    assert not study.entry[study.in_trial].any()
    assert sorted(study.entry[~study.in_trial]) == pytest.approx(sorted(obs["s"][7:]), rel=1e-9)


def test_start_stop_rows_equal_one_row_for_each_person(timed, in_periods, load):
    rct, obs = (frame.with_columns(pl.col("e") * (1 + (ROW % 5 == 0))) for frame in timed)
    keywords = {**TIMED, "competing": ("2",)}
    periods = in_periods(obs).with_columns(pl.col("age") + pl.col("start"))
    for trial in (rct, in_periods(rct)):
        study = load(trial, periods, entry="start", cluster="id", **keywords)
        assert rows_of(study) == rows_of(load(rct, obs, **keywords))
        assert adds_up(study)
    twice = load(
        rct, periods.with_columns(n=2), entry="start", cluster="id", counts="n", **keywords
    )
    assert rows_of(twice) == rows_of(load(rct, pl.concat([obs, obs]), **keywords))
    assert "covariates of the first row" in " ".join(study.summary["matched"])
    late = load(
        rct,
        periods.filter((pl.col("id") % 2 == 0) | (pl.col("start") > 0)),
        entry="start",
        cluster="id",
        **keywords,
    )
    assert late.entry.sum() == len(obs.filter(ROW % 2 == 1, pl.col("y") > 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": 1.25}, "have a gap"),
        ({"start": 0.5}, "overlap in time"),
        ({"t": 1 - pl.col("t")}, "change in their treatment, 't'"),
        ({"e": 1}, "go on after an event"),
        ({"y": None}, "cannot be joined without it"),
    ],
)
@pytest.mark.parametrize("contrast", ["effect", "control"])
def test_start_stop_rows_that_do_not_join(change, message, contrast, timed, in_periods, load):
    rct, obs = timed
    periods = in_periods(obs)
    one = (pl.col("id") == obs["y"].arg_max()) & (pl.col("start") == 1)
    ((name, value),) = change.items()
    periods = periods.with_columns(pl.when(one).then(value).otherwise(name).alias(name))
    with pytest.raises(DataError, match=message):
        load(rct, periods, entry="start", cluster="id", contrast=contrast, **TIMED)


@pytest.mark.parametrize("size", [2, 12])
def test_centres_and_households_are_not_joined(size, timed, load):
    rct, obs = timed
    obs = obs.with_columns(centre=ROW // size, s=pl.col("y") * (ROW % 4) / 8)
    study = load(rct, obs, entry="s", cluster="centre", **TIMED)
    assert study.summary["obs"]["rows_used"] == 500
    assert study.summary["obs"]["clusters"] == -(-500 // size)


def test_event_codes(timed, load):
    rct, obs = timed
    plain = rows_of(load(rct, obs, **TIMED))
    as_in_r = [frame.with_columns(pl.col("e") + 1) for frame in timed]
    with pytest.raises(DataError, match="add --event-value 2"):
        load(*as_in_r, **TIMED)
    assert rows_of(load(*as_in_r, event_value=("2",), **TIMED)) == plain
    adam = rct.with_columns(e=(1 - pl.col("e")) * (1 + ROW % 3))
    words = obs.with_columns(pl.col("e").replace_strict({0: "Alive", 1: "Dead"}))
    study = load(adam, words, event_value=("rct:0", "obs:dead"), **TIMED)
    assert rows_of(study) == plain
    assert "'0' read as the event; '1', '2', '3' read as censoring" in study.summary["matched"][0]
    with pytest.raises(DataError, match="as in ADaM, add --event-value 0"):
        load(*(f.rename({"e": "CNSR"}) for f in (adam, obs)), event="CNSR", horizon=2)
    with pytest.raises(DataError, match=r"'Alive', 'Dead'.*--event-value"):
        load(rct, words, **TIMED)
    with pytest.raises(DataError, match="Did you mean 'Dead'"):
        load(rct, words, event_value=("obs:deed",), **TIMED)
    mixed = load(rct, as_in_r[1], event_value=("1",), **TIMED)
    assert [(notice.code, notice.column) for notice in mixed.notices] == [("different-coding", "e")]
    assert load(rct, as_in_r[1], event_value=("rct:1", "obs:2"), **TIMED).notices == ()


@pytest.mark.parametrize(("both", "remedy"), [(True, "0"), (False, "rct:0")])
def test_a_column_named_for_censoring_is_doubted_once(both, remedy, timed, load):
    rct, obs = (frame.with_columns(CNSR=1 - pl.col("e")).drop("e") for frame in timed)
    tables, flags = (rct, obs if both else timed[1]), {"rename": ["CNSR=e"], **TIMED}
    (doubt,) = load(*tables, **flags).notices
    assert (doubt.code, doubt.column) == ("censoring-indicator", "e")
    assert f"add --event-value {remedy}." in doubt.message
    mended = load(*tables, event_value=[remedy], **flags)
    assert (rows_of(mended), mended.notices) == (rows_of(load(*timed, **TIMED)), ())
    assert load(rct, obs, event_value=["1"], **flags).notices == ()


def test_competing_events(timed, load):
    rct, obs = (frame.with_columns(pl.col("e") * (1 + ROW % 3)) for frame in timed)
    study = load(rct, obs, event_value=("1",), competing=("2", "obs:3"), **TIMED)
    assert study.event.sum() == (rct["e"] == 1).sum() + (obs["e"] == 1).sum()
    assert study.competing.sum() == (rct["e"] == 2).sum() + (obs["e"] >= 2).sum()
    with pytest.raises(DataError, match="Name the codes of the event in --event-value"):
        load(rct, obs, competing=("2",), **TIMED)
    with pytest.raises(KbiasError, match="both the event and --competing"):
        load(rct, obs, competing=("1",), **TIMED)


@pytest.mark.parametrize(
    ("arms", "taken"),
    [
        (("0", "1"), ("no", "Yes")),
        (("placebo", "drug"), ("Placebo", "DRUG")),
        (("placebo", "drug"), ("0", "1")),
        (("2", "1"), ("2", "1")),
        (("1", "2"), ("0", "1")),
        (("1", "0"), ("1", "0")),
        (("1", "0"), ("no", "yes")),
    ],
)
def test_received(arms, taken, rct, obs, load):
    def spelled(values, words):
        return values.cast(int).replace_strict(dict(enumerate(words)))

    took = (pl.col("t") == 1) & (ROW % 4 > 0)
    trial = rct.with_columns(d=spelled(took, taken), t=spelled(pl.col("t"), arms))
    study = load(
        trial, obs.with_columns(spelled(pl.col("t"), arms)), received="d", treated=arms[1:]
    )
    assert sorted(study.outcome[study.in_trial & study.received]) == sorted(rct.filter(took)["y"])
    assert np.array_equal(study.received[200:], study.treated[200:])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (ROW % 5 > 0, "barely differs"),
        (1 - pl.col("t"), "reversed"),
        (ROW % 3, "must name the arms as 't' does"),
        (ROW / 200, "choose a threshold"),
    ],
)
def test_bad_received(values, message, rct, load):
    with pytest.raises(DataError, match=message):
        load(rct.with_columns(d=values), received="d")


def test_covariates_of_the_study_alone(rct, obs, load):
    trial, named = rct.drop("city", "income"), {"covariates": ("age", "city", "income")}
    study = load(trial, **named)
    assert (study.obs_only, study.by, study.notices) == (("city", "income"), ("age",), ())
    assert study.covariates.null_count().row(0) == (0, 200, 200)
    assert sorted(study.covariates["income"][200:]) == sorted(obs["income"])
    both = pl.concat([trial.with_columns(s=1), obs.with_columns(s=0)], how="diagonal")
    assert rows_of(load(None, None, data=both, study="s", rct_value="1", **named)) == rows_of(study)
    for keywords, message in (
        ({**named, "by": ("city",)}, "--by uses 'city', which only"),
        ({"by": ("city",)}, "'city', which is not among the covariates"),
        ({**named, "group": "income > 5"}, "--group uses 'income', which only"),
        ({"group": "income > 5"}, "--group uses 'income', which is not among"),
        ({**named, "contrast": "control"}, "External controls"),
    ):
        with pytest.raises(KbiasError, match=message):
            load(trial, **keywords)
    misspelt = load(rct.rename({"income": "income_eur"}), **named)
    assert [notice.code for notice in misspelt.notices] == ["similar-spelling"]


@settings(max_examples=8)
@given(seed=st.integers(0, 999))
def test_the_order_follows_the_new_columns_too(seed, timed, load):
    rct, obs = (
        frame.with_columns(pl.col("y").ceil(), e=ROW % 3, w=1.1 + ROW % 4, s=ROW % 5 / 10)
        for frame in timed
    )
    rct = rct.with_columns(d=pl.col("t") * (ROW % 7 > 0)).drop("age")
    keywords = {"weights": "w", "entry": "s", "received": "d", "competing": ("2",), **TIMED}
    keywords |= {"covariates": ("sex", "age"), "strata": ("sex",)}
    shuffled = [frame.sample(fraction=1, shuffle=True, seed=seed) for frame in (rct, obs)]
    assert rows_of(load(*shuffled, **keywords)) == rows_of(load(rct, obs, **keywords))


@pytest.mark.parametrize("role", ["rct", "obs"])
def test_one_study_alone(role, timed, in_periods, load):
    table = in_periods(timed[role == "obs"]).with_columns(w=1 + pl.col("id") % 3)
    design = {"treatment": "t", "outcome": "y", "entry": "start", "cluster": "id", "weights": "w"}
    alone = DataSettings(**{role: table}, event="e", covariates=("*",), **design)
    study = load_one(alone, role)
    assert (study.in_trial == (role == "rct")).all()
    assert study.covariates.columns == ["age", "score", "sex"]
    assert sorted(study.outcome) == sorted(timed[role == "obs"]["y"])
    assert study.weight.mean() == pytest.approx(1)
    narrow = dataclasses.replace(alone, covariates=("sex",))
    assert load_one(narrow, role, ["age"]).covariates.columns == ["age", "sex"]
    with pytest.raises(DataError, match="no column 'height'"):
        load_one(narrow, role, ["height"])
