"""What the checks doubt and what they let pass, by the data and by names. All are simulated."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from kbias.data.checks.names import Named
from kbias.data.checks.regression import Regression
from kbias.data.doubts import is_doubt
from kbias.data.sentences import Private
from kbias.data.study import DesignColumns

Y, ROW = pl.col("y"), pl.int_range(pl.len())
SEEDS = st.integers(0, 10_000)


def doubts(study):
    return {(notice.code, notice.column) for notice in study.notices if is_doubt(notice)}


def with_column(seed, effect, values=40, *, on_outcome=1.0, rows=(800, 2500)):
    """Treatment in the study, and the outcome, follow `effect[k]` where the column `k` is k."""
    rng, frames = np.random.default_rng(seed), []
    for size, pull in zip(rows, (0, 1), strict=True):
        k, x = rng.integers(values, size=size), rng.normal(size=size).round(2)
        t = 1 * (rng.random(size) < expit(pull * effect[k]))
        y = (x + on_outcome * effect[k] + t + rng.normal(size=size)).round(3)
        frames.append(pl.DataFrame({"k": k + 101, "x": x, "t": t, "y": y}))
    return frames


@pytest.mark.parametrize(("values", "on_outcome"), [(12, 1), (60, 1), (60, 0)])
def test_codes_are_told_by_the_data_whatever_their_name(load, values, on_outcome):
    effect = np.random.default_rng(0).normal(size=values)
    tables = with_column(1, effect, values, on_outcome=on_outcome)
    assert doubts(load(*tables)) == {("numbered-levels", "k")}
    assert not doubts(load(*tables, categorical=["k"]))


def test_codes_that_confound_and_are_left_out_get_their_flag(load):
    tables = with_column(1, np.random.default_rng(0).normal(size=40))
    (warning,) = load(*tables, covariates=["x"]).notices
    assert (warning.code, warning.column) == ("unadjusted-confounder", "k")
    assert "--categorical 'k'" in warning.message


CURVES = {
    "a step": lambda u: 2.0 * (u > 0.6) - 1,
    "a staircase": lambda u: np.floor(4 * u) / 2 - 1,
    "a U": lambda u: 8 * (u - 0.5) ** 2 - 1,
    "a wave": lambda u: np.sin(7 * u),
    "a steep end": lambda u: np.exp(5 * u) / 60,
}


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("values", [10, 50])
def test_a_quantity_is_not_taken_for_codes(load, curve, values):
    effect = CURVES[curve](np.linspace(0, 1, values))
    assert not doubts(load(*with_column(2, effect, values, rows=(2000, 8000))))


@pytest.mark.parametrize(
    ("name", "values", "doubted"),
    [
        ("lopnr", ROW * 3 + ROW % 2, True),
        ("USUBJID", pl.format("S-{}", ROW.clip(1) * 7919), True),
        ("note", pl.format("seen on ward {}x", ROW.clip(1)), True),
        ("patient_no", (ROW * 48271 % 65537) * 1000, True),
        ("income", (pl.col("score").exp() * 30_000 + ROW * 48271 % 997).round(), False),
    ],
)
def test_an_identifier_among_the_covariates(load, people, name, values, doubted):
    tables = [people(rows, rows).with_columns(values.alias(name)) for rows in (600, 900)]
    study = load(*tables)
    assert doubts(study) == ({("unfit-covariate", name)} if doubted else set())
    if doubted:
        assert f"add --covariates '!{name}'" in study.notices[0].message
        assert not load(*tables, covariates=["*", f"!{name}"]).notices


def test_an_accepted_identifier_stays_a_covariate(load, people):
    tables = [people(600, seed).with_columns(rank=ROW) for seed in (1, 2)]
    assert "rank" in load(*tables, accept=["unfit-covariate:rank"]).covariates.columns


@pytest.mark.parametrize("kind", ["inverse", "stabilised", "for the treated"])
def test_a_weight_for_treatment_is_no_covariate_and_no_sampling_weight(load, kind):
    effect = np.linspace(-1.5, 1.5, 40)
    rct, obs = with_column(3, effect)
    p, t = expit(effect[obs["k"] - 101]), obs["t"].to_numpy()
    weight = 1 / np.where(t, p, 1 - p)
    weight *= {"inverse": 1, "stabilised": 0.5, "for the treated": p}[kind]
    obs = obs.with_columns(weight=weight.round(6))
    assert not doubts(load(rct, obs))
    (doubt,) = filter(is_doubt, load(rct, obs, covariates=["*", "w*"]).notices)
    assert (doubt.code, "'!weight'" in doubt.message) == ("undeclared-design", True)


@pytest.mark.parametrize("pull", [0.35, 1.0])
def test_a_mediator_is_rightly_left_out(load, people, pull):
    def mediated(rows):
        frame = people(rows, rows)
        later = pull * pl.col("t") + np.random.default_rng(rows + 1).normal(size=rows).round(2)
        return frame.with_columns(marker=later, y=Y + 2 * later)

    tables = mediated(2000), mediated(4000)
    assert doubts(load(*tables)) == {("imbalance", "marker")}
    assert load(*tables, covariates=["*", "!marker"]).notices == ()


def test_a_slight_imbalance_is_doubted_only_if_it_moves_the_estimate(load, people):
    def tables(slope):
        for rows in (400, 2000):
            frame = people(rows, rows).with_columns(
                noise=np.random.default_rng(rows + 1).normal(size=rows)
            )
            # In the trial the arms differ by 3.2 standard errors.
            marker = pl.col("noise") - pl.col("noise").mean().over("t") + 0.33 * pl.col("t")
            yield frame.with_columns(marker=marker, y=Y + slope * marker).drop("noise")

    assert doubts(load(*tables(4))) == {("imbalance", "marker")}
    assert not doubts(load(*tables(0)))
    assert not doubts(load(*(frame.rename({"marker": "baseline_ldl"}) for frame in tables(4))))


def test_every_doubt_is_listed_at_once(load, people):
    rct, obs = (
        people(rows, rows).with_columns(id=ROW, site=ROW % 7, kg=60 + ROW * 17 % 31, drug="t")
        for rows in (600, 900)
    )
    obs = obs.with_columns(pl.col("kg") * 2.2, y=pl.when(ROW % 20 == 0).then(-99).otherwise(Y))
    assert doubts(load(rct, obs)) == {
        *(("unfit-covariate", "id"), ("unfit-covariate", "drug"), ("numbered-levels", "site")),
        *(("possible-units", "kg"), ("missing-value-code", "y")),
    }


TAILS = {
    "costs": lambda rng, n: rng.lognormal(7, 1.8, n).round(),
    "a power law": lambda rng, n: rng.pareto(1.2, n).round(2),
    "few spend": lambda rng, n: (rng.random(n) < 0.055) * rng.lognormal(4, 1, n).round(2),
    "counts": lambda rng, n: rng.negative_binomial(0.3, 0.2, n),
    "one event in twenty": lambda rng, n: 1 * (rng.permutation(n) < n // 20),
}


@settings(max_examples=6, derandomize=True)
@given(seed=SEEDS)
@pytest.mark.parametrize("tail", TAILS)
def test_a_long_tail_is_no_slip_and_no_code(load, people, tail, seed):
    rng = np.random.default_rng(seed)
    tables = [people(n, n).with_columns(y=TAILS[tail](rng, n)) for n in (300, 2000)]
    assert not doubts(load(*tables))


def test_the_remedy_for_slips_keeps_every_other_row(load, people):
    obs = people(900, 2).with_columns(y=pl.when(ROW < 3).then(14_000).otherwise(140 + 15 * Y))
    rct = people(500, 1).with_columns(y=140 + 15 * Y)
    (doubt,) = load(rct, obs).notices
    keep = doubt.message.split("--where '")[1].removesuffix("'.")
    assert doubt.code == "stray-outcomes"
    assert load(rct, obs, where=[keep]).summary["obs"]["rows_used"] == 897


def test_an_outcome_that_is_mostly_one_value_in_each_arm_shows_no_copies(load, people):
    def spending(rows):
        spend = (ROW % 110 == 0) * (ROW % 37 + 1.5) + 30 * pl.col("t")
        return people(rows, rows).with_columns(pl.col("score").round(1), y=spend)

    assert not doubts(load(spending(5000), spending(6000)))
    biased = spending(3000).with_columns(Y + 60 * pl.col("t") * pl.col("sex"))
    assert not doubts(load(spending(70).with_columns(y=30.0 * pl.col("t")), biased))


def test_a_swapped_event_is_told_by_one_risk_factor(load, people):
    rct, obs = (people(rows, rows, "time") for rows in (3000, 4000))
    swapped, timed = obs.with_columns(e=1 - pl.col("e")), {"event": "e", "horizon": 2}
    (doubt,) = load(rct, swapped, **timed).notices
    assert (doubt.column, "--event-value rct:1,obs:0" in doubt.message) == ("e", True)
    assert load(rct, swapped, event_value=["rct:1", "obs:0"], **timed).notices == ()


def test_an_effect_that_a_confounder_mirrors_is_reported_and_not_stopped(load):
    rng, frames = np.random.default_rng(0), []
    for rows, pull in ((3000, 0), (6000, 0.25)):
        x, frail = rng.normal(size=rows).round(2), rng.choice([-1, 1], rows)
        t = 1 * (rng.random(rows) < 0.5 + pull * frail)
        y = (x + t - 2 * frail + rng.normal(size=rows)).round(3)  # The study finds 1 - 2.
        frames.append(pl.DataFrame({"x": x, "t": t, "y": y}))
    (warning,) = (notice for notice in load(*frames).notices if notice.decisive)
    assert (warning.code, warning.column) == ("unadjusted-confounder", "t")
    assert not doubts(load(*frames))


@pytest.mark.parametrize("kind", ["risk", "cost", "early deaths"])
def test_a_very_different_trial_is_no_fault_of_coding(load, people, kind):
    rng, frames = np.random.default_rng(0), []
    for rows, sick in ((2000, 0), (4000, 1)):
        frame = people(rows, rows)
        score = frame["score"].to_numpy()
        if kind == "risk":
            outcome = {"y": 1 * (rng.random(rows) < expit(0.5 * score + 3.4 * sick - 1.7))}
        elif kind == "cost":
            outcome = {"y": (rng.lognormal(7 + 0.3 * score, 0.6) * (1 + 2 * sick)).round()}
        else:  # The hazard falls steeply, and the trial follows people for a month.
            death, end = 3000 * rng.weibull(0.3, rows), 1500 if sick else 30
            outcome = {"y": np.ceil(np.minimum(death, end)), "e": 1 * (death <= end)}
        frames.append(frame.with_columns(**outcome))
    flags = {"event": "e", "horizon": 30} if "e" in outcome else {}
    assert not doubts(load(*frames, **flags))


def test_a_warning_marks_its_counts_and_extremes_for_masking(load, people):
    obs = people(3000, 2).with_columns(score=pl.col("score") + ROW / 1e7)
    study = load(people(600, 1), obs.filter(pl.col("score") < 1.2))
    (warning,) = study.notices
    private = [part for part in warning.message.parts if isinstance(part, Private)]
    assert any(part.text.startswith("about 1.2") and part.people == 1 for part in private)
    assert not any(
        map(str.isdigit, "".join(p for p in warning.message.parts if isinstance(p, str)))
    )


@pytest.mark.parametrize(
    ("named", "fitting", "others"),
    [
        (Named.PERSON, ["USUBJID", "patientID", "record_id", "Unnamed: 0"], ["site_id", "lipid"]),
        (Named.STRATUM, ["SITEID", "Centre", "strata_1"], ["injection_site_pain", "hospitalised"]),
        (Named.CENSORING, ["CNSR", "os_censored"], ["not_censored", "census"]),
        (Named.LATER, ["death_date", "FU_days"], ["mother_died", "death_risk", "age"]),
        (Named.PROBABILITY, ["sel_prob", "pi"], ["inv_prob", "prob_weight"]),
    ],
)
def test_names(named, fitting, others):
    assert list(filter(named.fits, [*fitting, *others])) == fitting


@given(seed=SEEDS, clustered=st.booleans())
def test_the_regression_is_weighted_least_squares_with_a_sandwich(seed, clustered):
    rng, rows = np.random.default_rng(seed), 120
    x, weight = rng.normal(size=(rows, 2)), rng.uniform(0.5, 2, rows)
    y, cluster = x @ [1, -2] + rng.normal(size=rows) * x[:, 0], np.arange(rows) // (1 + clustered)
    flat = np.zeros(rows, dtype=bool)
    design = DesignColumns(
        in_trial=flat,
        treated=flat,
        outcome=y,
        weight=weight,
        cluster=cluster if clustered else None,
    )
    found = Regression(list(x.T), design).coefficients(y)
    matrix = np.column_stack([np.ones(rows), x])
    bread = np.linalg.inv(matrix.T @ (weight[:, None] * matrix))
    slopes = bread @ matrix.T @ (weight * y)
    scores = np.zeros((rows, 3))
    np.add.at(scores, cluster, matrix * (weight * (y - matrix @ slopes))[:, None])
    assert found.values == pytest.approx(slopes, abs=1e-6)
    plain = np.diag(bread) * weight.mean() * np.var(y - matrix @ slopes)
    sandwich = np.diag(bread @ scores.T @ scores @ bread)
    assert found.variances == pytest.approx(np.maximum(sandwich, plain), rel=1e-4)
