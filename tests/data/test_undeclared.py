"""Designs that the tables have but no flag declares, and ordinary tables that resemble them."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from kbias.data.doubts import is_doubt, settle
from kbias.errors import DataError

ROW = pl.int_range(pl.len())
TIMED = {"event": "e", "horizon": 2}


def told(study, code):
    """The message of the one notice, beside any on overlap, which repeated rows may draw."""
    (notice,) = (notice for notice in study.notices if notice.code != "weak-overlap")
    assert notice.code == code
    assert is_doubt(notice) or notice.decisive
    return notice.message


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("SampWeight", 20.0 + ROW % 7),
        ("WTMEC2YR", 9000.0 + ROW),
        ("wt", pl.when(ROW % 2 == 0).then(0.4).otherwise(1.6)),
        ("factor", pl.when(pl.col("y") == 1).then(1).otherwise(4)),
        ("weight", pl.when(pl.col("y") == 1).then(1).otherwise(2)),
    ],
)
def test_weights(name, values, people, load):
    rct, obs = (people(rows, rows, outcome="binary") for rows in (500, 900))
    obs = obs.with_columns(values.alias(name))
    assert f"--weights '{name}'" in told(load(rct, obs), "undeclared-design")
    assert load(rct, obs, weights=name).notices == ()


@pytest.mark.parametrize("name", ["n", "_FREQ_", "Count", "anzahl"])
@pytest.mark.parametrize("covariates", [("*",), ("band", "sex")])
def test_counts(name, covariates, people, load):
    tables = [
        people(rows, rows, outcome="binary")
        .group_by("sex", "t", "y", band=pl.col("age") // 8)
        .len(name)
        for rows in (900, 1500)
    ]
    keywords = {"covariates": covariates}
    assert f"--counts '{name}'" in told(load(*tables, **keywords), "undeclared-design")
    assert load(*tables, counts=name, **keywords).notices == ()


def test_small_tables_of_counts_and_of_means(people, load):
    rows = people(900, 1, outcome="binary")
    with pytest.raises(DataError, match=r"at least 10.*--counts 'n'"):
        load(rows.group_by("sex", "t", "y").len("n"), people(900, 2, outcome="binary"))
    means = rows.group_by("sex", "t", age=pl.col("age") // 4 * 4).agg(pl.mean("y"), n=pl.len())
    found = {n.code: n.message for n in load(people(500, 3), means, max_outside=1).notices}
    assert "each person's outcome" in found["undeclared-design"]


@pytest.mark.parametrize("name", ["t0", "time_at_entry", "sequenced"])
def test_entry(name, people, load):
    rct, obs = people(400, 1, outcome="time"), people(1500, 2, outcome="time")
    obs = obs.with_columns(pl.Series(name, np.random.default_rng(0).uniform(0, 1.5, 1500)))
    obs = obs.filter(pl.col(name) < pl.col("y"))
    assert f"--entry '{name}'" in told(load(rct, obs, **TIMED), "undeclared-design")
    assert load(rct, obs, entry=name, **TIMED).notices == ()


@pytest.mark.parametrize("person", ["id", "lopnr"])
@pytest.mark.parametrize("declared", [(), ("cluster",), ("entry",)])
def test_start_stop_rows_are_doubted_until_joined(person, declared, people, in_periods, load):
    rct, obs = people(300, 1, outcome="time"), in_periods(people(500, 2, outcome="time"))
    obs = obs.rename({"id": person, "start": "from"})
    flags = {key: {"cluster": person, "entry": "from"}[key] for key in declared}
    message = told(load(rct, obs, **TIMED, **flags), "several-rows")
    assert f"--entry 'from' --cluster '{person}'" in message
    assert load(rct, obs, **TIMED, entry="from", cluster=person).notices == ()


def test_start_stop_rows_without_a_person(people, in_periods, load):
    rct, obs = people(300, 1, outcome="time"), in_periods(people(500, 2, outcome="time"))
    for flags in ({}, {"entry": "start"}):
        assert "--cluster" in told(load(rct, obs.drop("id"), **TIMED, **flags), "several-rows")


def layers(frame, name, values, change):
    parts = [
        frame.with_columns(pl.lit(value).alias(name), change(at), id=ROW)
        for at, value in enumerate(values)
    ]
    return pl.concat(parts).sample(fraction=1, shuffle=True, seed=0)


@pytest.mark.parametrize("name", [".imp", "_mi_m", "set"])
@pytest.mark.parametrize("outcome", ["binary", "number"])
@pytest.mark.parametrize("keep", [["id"], []])
def test_stacked_imputations(name, outcome, keep, people, load):
    def imputed(at):
        return pl.col("score") + at / 10 * (ROW % 5 == 0)

    obs = layers(people(400, 2, outcome=outcome), name, [1, 2, 3], imputed).drop({"id"} - {*keep})
    rct = people(400, 1, outcome=outcome)
    message = told(load(rct, obs, cluster=next(iter(keep), None)), "several-rows")
    assert f"--imputation '{name}'" in message
    assert "summarise and power, which cannot pool, keep one, as with --where" in message
    assert " = 1'" in message
    assert load(rct, obs, where=(f'obs:"{name}" = 1',)).summary["obs"]["rows_used"] == 400


def test_copies_of_the_incomplete_rows_alone_are_not_to_be_filtered(people, load):
    """As in Stata's mlong style, where one copy would hold only those with a missing value."""
    whole = people(900, 2).with_columns(_mi_id=ROW, _mi_m=0)
    gaps = pl.col("_mi_id") % 4 == 0
    copies = [whole.filter(gaps).with_columns(pl.col("score") + m / 9, _mi_m=m) for m in (1, 2, 3)]
    obs = pl.concat([whole.with_columns(pl.when(~gaps).then("score")), *copies])
    for table in (obs, obs.drop("_mi_id")):
        message = told(load(people(400, 1), table), "several-rows")
        assert "--imputation '_mi_m'" in message
        assert "--where" not in message
        filtered = load(people(400, 1), table, where=("obs:_mi_m = 1",))
        assert "has left out everyone else" in told(filtered, "doubtful-condition")


def test_periods_with_no_start(people, in_periods, load):
    rct = people(300, 1, outcome="time").with_columns(pl.col("y").ceil())
    obs = in_periods(people(900, 2, outcome="time")).with_columns(pl.col("y").ceil()).drop("start")
    for cluster in (None, "id"):
        assert "--person 'id'" in told(load(rct, obs, cluster=cluster, **TIMED), "several-rows")
    assert load(rct, obs, person="id", **TIMED).notices == ()


def test_the_arm_on_one_visit_and_the_outcome_on_another(people, load):
    obs = people(400, 2).with_columns(id=ROW)
    obs = pl.concat([obs.drop("y"), obs.select("id", "y")], how="diagonal")
    with pytest.raises(DataError, match="--person 'id'") as stop:
        load(people(400, 1), obs)
    assert [(doubt.code, doubt.column) for doubt in stop.value.doubts] == [("several-rows", "id")]
    assert load(people(400, 1), obs, person="id").notices == ()


def test_visits_at_which_every_covariate_changes(people, load):
    obs = people(1200, 2).with_columns(id=ROW // 12, month=ROW % 12 + 1, t=ROW // 12 % 2)
    assert "--where 'obs:month = 12'" in told(load(people(400, 1), obs), "several-rows")


def test_patients_numbered_within_each_site_are_not_repeated(people, load):
    obs = people(900, 2).with_columns(patient_id=ROW % 300)
    assert "--cluster 'patient_id'" in told(load(people(400, 1), obs), "several-rows")
    assert load(people(400, 1), obs.with_columns(site=ROW // 300)).notices == ()


@pytest.mark.parametrize("cluster", [None, "id"])
def test_endpoints_and_visits(cluster, people, load):
    def later(at):
        return pl.col("y") + at

    rct = people(400, 1)
    obs = layers(people(400, 2), "etype", ["death", "relapse"], later)
    assert "obs:etype = 'death'" in told(load(rct, obs, cluster=cluster), "several-rows")
    for name in ("week", "occasion"):
        obs = layers(people(400, 2), name, [4, 8, 12], later)
        message = told(load(rct, obs, cluster=cluster), "several-rows")
        assert f"--where 'obs:{name} = " in message
        assert "--cluster" not in message


@pytest.mark.parametrize("cluster", [None, "id"])
def test_visits_that_each_carry_the_survival_time(cluster, people, load):
    rct, obs = (people(400, seed, outcome="time") for seed in (1, 2))
    obs = obs.with_row_index("id")[np.repeat(np.arange(400), np.ceil(obs["y"]).cast(int))]
    obs = obs.with_columns(seen=pl.col("y") * (ROW * 0.37 % 1))
    message = told(load(rct, obs, cluster=cluster, **TIMED), "several-rows")
    assert ("--where" in message, "--cluster" in message) == (True, False)


def test_imputations_of_which_some_rows_have_gone(people, load):
    obs = layers(
        people(400, 2), "imp", [1, 2, 3], lambda at: pl.col("score") + at * (ROW % 5 == 0) / 4
    )
    tables = people(400, 1), obs.drop("id")
    assert "--imputation 'imp'" in told(load(*tables, where=("score < 1",)), "several-rows")


def test_follow_up_between_two_dates(people, load):
    began = pl.lit(18_000) + ROW % 300
    dates = {
        "began": began.cast(pl.Date),
        "y": (began + pl.col("y") * 365 + 1).cast(int).cast(pl.Date),
    }
    tables = [people(400, seed, outcome="time").with_columns(**dates) for seed in (1, 2)]
    for covariates in (("*",), ("age",)):
        with pytest.raises(DataError, match="--derive 'days=y - began' --outcome days"):
            load(*tables, covariates=covariates, **TIMED)
    study = load(*tables, derive=("days=y - began",), outcome="days", event="e", horizon=700)
    assert (study.covariates.columns, study.notices) == (["age", "score", "sex"], ())


def test_two_eyes_are_a_cluster(people, load):
    def other_eye(at):
        return pl.col("y") + (ROW * (7 + at) % 11 - 5) / 10

    obs = layers(people(400, 2), "eye", ["left", "right"], other_eye)
    assert "--cluster 'id'" in told(load(people(400, 1), obs), "several-rows")
    assert load(people(400, 1), obs, cluster="id").notices == ()
    # Both eyes may well have the same number of events.
    rct, obs = (people(400, seed, outcome="binary") for seed in (1, 2))
    obs = layers(obs, "eye", ["left", "right"], lambda at: pl.col("y").shuffle(at))
    assert load(rct, obs, cluster="id").notices == ()


@pytest.mark.parametrize("outcome", ["binary", "number"])
@pytest.mark.parametrize("times", [3, 7, "any"])
def test_rows_copied_any_number_of_times(outcome, times, people, load):
    copies = np.random.default_rng(0).geometric(0.5, 400) if times == "any" else times
    obs = people(400, 2, outcome=outcome)[np.repeat(np.arange(400), copies)]
    assert "Keep one row" in told(load(people(400, 1, outcome=outcome), obs), "several-rows")


def test_coarse_rows_copied(people, load):
    rct, obs = (people(900, seed, outcome="binary").drop("score") for seed in (1, 2))
    rct, obs = (frame.with_columns(pl.col("age") > 60, c=ROW % 3) for frame in (rct, obs))
    assert load(rct, obs).notices == ()
    told(load(rct, pl.concat([obs] * 3)), "several-rows")


def test_shifted_grades(people, load):
    grade = (pl.col("y") + 1.5).round().clip(0, 4)
    rct, obs = (people(600, seed).with_columns(y=grade) for seed in (1, 2))
    shifted = load(rct.with_columns(pl.col("y") + 1), obs)
    assert "--derive 'rct:y=y - 1'" in told(shifted, "different-coding")
    assert load(rct.with_columns(pl.col("y") + 1), obs, derive=("rct:y=y - 1",)).notices == ()
    # A large bias moves people between the grades, and is no fault of the coding.
    assert (
        load(rct, people(600, 2).with_columns(pl.col("y") + 1).with_columns(y=grade)).notices == ()
    )


def test_blank_times(people, load, codes):
    def doubts_raised(*tables):
        settle(load(*tables, **TIMED).notices, ())

    rct, obs = (people(600, seed, outcome="time") for seed in (1, 2))
    for ending, words in ((0, "censored rows"), (1, "rows with an event")):
        with pytest.raises(DataError, match=f"blank for 100% of the {words}"):
            doubts_raised(rct, obs.with_columns(pl.when(pl.col("e") != ending).then("y")))
    with pytest.raises(DataError, match="is 0 for the censored"):
        load(rct, obs.with_columns(pl.col("y") * pl.col("e")), **TIMED)
    marked = obs.with_columns(pl.when(pl.col("e") == 1).then("e"))
    with pytest.raises(DataError, match=r"--derive 'obs:e=COALESCE\(e, 0\)'"):
        doubts_raised(rct, marked)
    assert "incomplete-rows" in codes(
        load(rct, marked.with_columns(pl.col("y") * pl.col("e")), **TIMED)
    )
    some = pl.when((pl.col("e") == 1) | (ROW % 3 > 0)).then("y")
    assert "incomplete-rows" in codes(load(rct, obs.with_columns(some), **TIMED))
    assert codes(load(rct, obs.with_columns(pl.when(ROW % 10 > 0).then("y")), **TIMED)) == []


@pytest.mark.parametrize(
    "again",
    [pl.format("arm {}", "t"), pl.col("t") * (10 + ROW % 9), 5 - pl.col("t")],
)
@pytest.mark.parametrize("contrast", ["effect", "control"])
def test_the_treatment_under_another_name(again, contrast, people, load):
    tables = [people(400, seed).with_columns(drug=again) for seed in (1, 2)]
    assert "add --covariates '!drug'" in told(load(*tables, contrast=contrast), "unfit-covariate")
    assert load(*tables, contrast=contrast, covariates=("age", "sex")).notices == ()


def test_non_adherence(people, load):
    rct = people(600, 1).with_columns(took_drug=(pl.col("t") == 1) & (ROW % 4 > 0))
    message = told(load(rct, people(600, 2)), "undeclared-design")
    assert "--received 'took_drug'" in message
    assert "--strata" not in message
    # Under another name it may as well be a response to the treatment.
    assert load(rct.rename({"took_drug": "d"}), people(600, 2)).notices == ()


def confounded(people, seed, *, trial, outcome="number", levels=False, follows=False):
    rng = np.random.default_rng(100 + seed)
    frame, frail = people(1500, seed), rng.normal(size=1500)
    t = rng.random(1500) < (0.5 if trial or follows else expit(0.8 * frail))
    frail += follows * t
    frame = frame.with_columns(frail=frail, t=t, y=frame["y"] + frail, e=1)
    if levels:
        frame = frame.with_columns(
            frail=pl.Series(np.array([*"abcd"])[np.digitize(frail, [-0.6, 0, 0.6])])
        )
    return frame.with_columns((-pl.col("y")).exp()) if outcome == "time" else frame.drop("e")


@pytest.mark.parametrize("kind", [{}, {"levels": True}, {"outcome": "time"}])
@pytest.mark.parametrize("shared", [False, True])
def test_unnamed_confounder(kind, shared, people, load):
    rct, obs = (confounded(people, seed, trial=seed == 1, **kind) for seed in (1, 2))
    rct, flags = rct if shared else rct.drop("frail"), TIMED if "outcome" in kind else {}
    message = told(load(rct, obs, covariates=("age",), **flags), "unadjusted-confounder")
    assert "depend on 'frail', which" in message
    named = load(rct, obs, covariates=("age", "frail"), **flags)
    assert "unadjusted-confounder" not in [notice.code for notice in named.notices]


def test_what_the_trial_shows_to_follow_treatment_is_no_confounder(people, load):
    tables = [confounded(people, seed, trial=seed == 1, follows=True) for seed in (1, 2)]
    assert load(*tables, covariates=("age",)).notices == ()


def test_the_baseline_of_a_derived_change_is_named(people, load):
    tables = [confounded(people, seed, trial=seed == 1) for seed in (1, 2)]
    study = load(*tables, derive=("change=y - 2 * frail",), outcome="change")
    assert study.covariates.columns == ["age", "score", "sex"]
    assert "'frail'" in told(study, "unadjusted-confounder")


def test_codes_that_set_external_controls_apart_from_the_trials(people, load):
    level = np.random.default_rng(0).normal(size=30)

    def sites(seed, pull):
        chance = expit(pull * level)
        site = np.random.default_rng(seed + 9).choice(30, 1500, p=chance / chance.sum())
        frame = people(1500, seed)
        return frame.with_columns(k=site, y=frame["y"] + level[site])

    keywords = {"covariates": ("age", "score"), "contrast": "control"}
    message = told(load(sites(1, 0), sites(2, 2), **keywords), "unadjusted-confounder")
    assert "external controls is due to 'k'" in message
    assert "--categorical 'k'" in message
    assert load(sites(1, 0), sites(2, 0), **keywords).notices == ()


def test_only_the_subtracted_part_of_a_change_is_taken_for_its_baseline(people, load):
    rct, obs = (confounded(people, seed, trial=seed == 1) for seed in (1, 2))
    tables = [frame.with_columns(y_frail=pl.col("y")) for frame in (rct, obs)]
    for sql in ("y_frail - ROUND(frail, 9) / 2", "-(frail / 2) + y_frail"):
        study = load(*tables, derive=(f"y={sql}",), covariates=("age", "score"))
        assert "depend on 'frail', which" in told(study, "unadjusted-confounder")


@pytest.mark.parametrize("code", [pl.col("g"), pl.format("unit {}x", "g")])
def test_undeclared_clusters(code, people, load, codes):
    def taught(seed, first, spread):
        rng = np.random.default_rng(100 + seed)
        frame, group = people(1200, seed), rng.integers(40, size=1200)
        y = frame["y"] + frame["t"] * rng.normal(0, spread, 40)[group]
        return frame.with_columns(y=y, g=2 * group + first).with_columns(g=code)

    keywords = {"covariates": ("age", "score")}
    tables = taught(1, 0, 1), taught(2, 1, 1)
    assert "--cluster 'g'" in told(load(*tables, **keywords), "undeclared-design")
    assert codes(load(tables[0].drop("g"), tables[1])) == ["undeclared-design"]
    assert codes(load(*tables, cluster="g")) == []
    assert codes(load(taught(1, 0, 0), taught(2, 1, 0), **keywords)) == []
    # A centre's own level cancels between its arms.
    level = pl.col("y") + pl.col("g").rank("dense") * 7 % 5 / 2
    alike = [taught(seed, seed - 1, 0).with_columns(level) for seed in (1, 2)]
    assert codes(load(*alike, **keywords)) == []
    assert codes(load(taught(1, 0, 1), taught(2, 0, 1), **keywords)) == []
    if tables[0]["g"].dtype.is_numeric():
        assert "undeclared-design" in codes(load(*tables))
    assert "--cluster 'g'" in told(load(tables[0], taught(2, 100, 1)), "undeclared-design")


@pytest.mark.parametrize("outcome", ["number", "binary", "time"])
@pytest.mark.parametrize("seed", range(3))
def test_ordinary_columns_draw_nothing(outcome, seed, people, load):
    def ordinary(rows, seed):
        rng, frame = np.random.default_rng(100 + seed), people(rows, seed, outcome=outcome)
        return frame.with_columns(
            id=ROW,
            weight=rng.normal(80, 15, rows).round(),
            wt=rng.normal(3.3, 0.6, rows).round(2),
            count=rng.poisson(250, rows),
            n=rng.poisson(1.2, rows),
            frequency=rng.geometric(0.6, rows),
            age_at_entry=pl.col("age") + 0.5,
            start_year=rng.integers(2000, 2020, rows),
            ward=rng.integers(40, size=rows),
            w=rng.random(rows),
            prior_mi=ROW % 2,
            imputed=rng.integers(2, size=rows),
            visit=rng.integers(1, 4, rows),
            years=pl.col("y") / 1.2,
            rank=pl.col("y").rank() // 40,
            status=pl.col("e" if outcome == "time" else "y") + 1,
            arm=pl.format("arm {}", "t"),
        )

    rct, obs = ordinary(400, seed), ordinary(1500, 10 + seed)
    flags = TIMED if outcome == "time" else {}
    chosen = ("age", "score", "sex")
    assert load(rct, obs, covariates=chosen, **flags).notices == ()
    assert load(rct.select(people(20, 0, outcome=outcome).columns), obs, **flags).notices == ()
    coarse = [
        frame.select("sex", "n", "visit", "t", y=pl.col("age") / 20 > ROW % 7)
        for frame in (rct, obs)
    ]
    assert [notice for notice in load(*coarse).notices if is_doubt(notice)] == []


def test_a_large_study_is_searched_through_a_sample(people, load, monkeypatch):
    monkeypatch.setattr("kbias.data.checks.one_study.SAMPLE", 1000)
    monkeypatch.setattr("kbias.data.checks.one_study._MOST_CELLS", 1000)
    noise = {f"z{j}": (ROW * (j + 3)).sin() for j in range(8)}
    rct, obs = (confounded(people, seed, trial=seed == 1) for seed in (1, 2))
    obs = obs.select(**noise).hstack(obs)
    told(load(rct.drop("frail"), obs), "unadjusted-confounder")
    copies = pl.concat([obs.with_columns(copy=at) for at in (1, 2)])
    assert "'copy'" in told(load(rct, copies), "several-rows")


def test_real_studies_draw_nothing_decisive(shared_data, load):
    def decisive(*tables, **keywords):
        notices = load(*tables, **keywords).notices
        return [notice.code for notice in notices if notice.decisive or is_doubt(notice)]

    lalonde = {"treatment": "treat", "outcome": "re78", "contrast": "control"}
    for survey in ("cps", "psid"):
        files = [
            shared_data / "lalonde" / f"{name}.dta" for name in ("nsw_dw", f"{survey}_controls")
        ]
        assert decisive(*files, **lalonde) == []
    table = pl.read_csv(shared_data / "wsc" / "wsc.csv").sample(fraction=1, shuffle=True, seed=0)
    halves = table[:1100], table[1100:].filter(pl.col("mathSel") == pl.col("mathGrp"))
    later = {"mathSel", "mathGrp", "mathPost", "vocabPost", "MCSpost"}
    wsc = {"treatment": "mathGrp", "outcome": "mathPost"}
    assert decisive(*halves, covariates=tuple(set(table.columns) - later), **wsc) == []
    assert decisive(*halves, covariates=("female", "age"), **wsc) == ["unadjusted-confounder"]


CELLS = st.sampled_from([0.0, 1.0, 2.0, -1.0, 0.5, 1e99, 1e300, float("inf"), float("nan"), None])


@given(
    name=st.sampled_from(["id", "n", "weight", "entry", "imp", "PARAMCD", "site", "took", "z"]),
    cells=st.lists(CELLS, min_size=1, max_size=14),
    kind=st.sampled_from([pl.Float64, pl.String, pl.List(pl.Float64)]),
    outcome=st.sampled_from(["number", "binary", "time"]),
    covariates=st.sampled_from([(), ("age", "score")]),
    shared=st.booleans(),
)
def test_no_unused_column_changes_or_stops_an_ordinary_study(
    name, cells, kind, outcome, covariates, shared, people, load, contents
):
    def wider(frame):
        values = pl.Series("value", cells, dtype=pl.Float64).sample(
            len(frame), with_replacement=True, seed=0
        )
        values = values.reshape((-1, 1)).arr.to_list() if kind == pl.List else values.cast(kind)
        return frame.hstack([values.alias(name)])

    rct, obs = people(60, 1, outcome=outcome), people(150, 2, outcome=outcome)
    keywords = {"covariates": covariates, **(TIMED if outcome == "time" else {})}
    study = load(wider(rct) if shared else rct, wider(obs), **keywords)
    assert contents(study) == contents(load(rct, obs, **keywords))
