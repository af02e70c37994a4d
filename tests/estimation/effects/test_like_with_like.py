"""Sound studies that look biased unless kbias estimates what the trial estimated."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import kbias
from calibration.worlds.estimands import Comorbid, Relapse
from tests.summaries.trials import stop_of
from tests.support import codes, record_of


def z_of(record):
    bias = record["average"]["bias"]
    return (
        abs((np.log if record["scale"] != "difference" else float)(bias["estimate"])) / bias["se"]
    )


def warning(record, code):
    [found] = [each for each in record["warnings"] if each["code"] == code]
    assert found["decisive"]
    return found["message"]


@pytest.fixture
def against(tmp_path):
    def against(text, obs, **keywords):
        (tmp_path / "paper.toml").write_text(text)
        return record_of(str(tmp_path / "paper.toml"), obs, **{"learner": "linear"} | keywords)

    return against


@pytest.mark.parametrize("timed", [False, True])
def test_odds_and_hazards_on_two_tables_match_the_joint_distribution(tmp_path, timed):
    inputs = Comorbid(n_rct=6000, n_obs=9000, timed=timed).inputs(0, tmp_path)
    flags = {"scale": "hazard-ratio", "event": "event"} if timed else {"scale": "odds-ratio"}
    record = record_of(**inputs | flags)
    assert z_of(record) < 3
    assert all(record[key] for key in ("overlap", "balance", "description"))


def test_a_paper_with_those_margins_alone_leaves_the_gap_in_doubt(against):
    rct, obs = Comorbid(n_rct=6000, n_obs=9000).draw(0)
    keywords = {"treatment": "treated", "covariates": "heart,kidney", "learner": "lightgbm"}
    text = kbias.summarise(rct, outcome="y", by=[], **keywords)
    assert "[baseline]" in warning(against(text, obs, **keywords), "adjustment-suspect")
    both = (rct["heart"] * rct["kidney"]).mean()
    settled = text.replace(
        "[baseline]", f'[baseline]\n"heart = 1 AND kidney = 1" = {{ share = {both:.3f} }}'
    )
    record = against(settled, obs, **keywords)
    assert z_of(record) < 3
    assert "adjustment-suspect" not in codes(record)


def test_uptake_is_reported_on_the_odds_scale():
    rng = np.random.default_rng(0)

    def study(rows, share):
        t = rng.integers(2, size=rows)
        took = t * (rng.random(rows) < share)
        return pl.DataFrame({"t": t, "took": took, "y": 1 * (rng.random(rows) < expit(-took))})

    record = record_of(
        study(5000, 0.6),
        study(5000, 1).drop("took"),
        received="took",
        scale="odds-ratio",
        covariates=[],
    )
    assert record["uptake"]["estimate"] == pytest.approx(0.6, abs=0.03)
    assert (record["design"], z_of(record) < 3) == ("adherence", True)


@pytest.mark.parametrize(
    ("shape", "key"),
    [
        ({"subdistribution": True}, "hazard"),
        ({"adjusted": True}, "adjusted_for"),
        ({"lag": 1.0, "stay": 1.4}, "horizon"),
    ],
)
def test_a_key_settles_which_hazard_ratio_is_meant(tmp_path, against, shape, key):
    inputs = Relapse(n_rct=20_000, n_obs=30_000, **shape).inputs(0, tmp_path)
    lines = Path(inputs.pop("rct")).read_text().splitlines()
    assert z_of(against("\n".join(lines), **inputs)) < 3
    without = "\n".join(line for line in lines if not line.startswith(f"{key} ="))
    assert z_of(record := against(without, **inputs)) > 3
    assert ("limited-follow-up" in codes(record)) == (key == "horizon")


def test_rows_that_cannot_reach_the_horizon_are_not_accused(tmp_path, against):
    inputs = Relapse(n_rct=20_000, n_obs=30_000, lag=1.0, stay=0.3).inputs(0, tmp_path)
    record = against(Path(inputs.pop("rct")).read_text(), **inputs)
    assert "the horizon is 3" in warning(record, "limited-follow-up")
    assert (record["lower_bound"], record["verdict"]["bias"]) == (1, "inconclusive")


def test_an_adjusted_odds_ratio_is_conditional(against):
    rng = np.random.default_rng(0)
    x = rng.normal(size=30_000)
    t = rng.random(30_000) < expit(0.5 * x)
    obs = pl.DataFrame({"x": x, "t": 1 * t, "y": 1 * (rng.random(30_000) < expit(2 * x - t))})
    paper = 'scale = "odds-ratio"\n[baseline]\nx = { mean = 0, sd = 1 }\n[[effects]]\n'
    record = against(paper + 'estimate = "adjusted OR 0.37 (0.35 to 0.39)"', obs)
    assert "adjusted for its baseline table: 'x'" in " ".join(record["data"]["matched"])
    reference = LogisticRegression(C=1e9).fit(obs["t", "x"].to_numpy(), obs["y"]).coef_[0, 0]
    assert np.log(record["average"]["obs"]["estimate"]) == pytest.approx(reference, abs=0.02)
    assert z_of(against(paper + 'estimate = "0.37 (0.35 to 0.39)"', obs)) > 3
    # Adjusting for less than x could make this gap, but not the next, which is a bias.
    stop = stop_of(against, paper + 'estimate = "adjusted OR 0.52 (0.49 to 0.55)"', obs)
    assert "adjusted_for" in stop["doubtful-summary"]
    assert against(paper + 'estimate = "adjusted OR 0.90 (0.85 to 0.95)"', obs)["subgroups"]


def followed(rows=8000):
    """Days. The hazard is 0.001 a day, and half of that on the drug."""
    rng = np.random.default_rng(0)
    t = rng.integers(2, size=rows)
    onset = np.ceil(rng.exponential(1000 * (1 + t)))
    age = rng.normal(62, 14, rows).round()
    return pl.DataFrame({"age": age, "t": t, "y": onset.clip(0, 1500), "e": 1 * (onset <= 1500)})


def paper(top, estimate, table="", more=""):
    head = f'scale = "difference"\nrows = 3000\n{top}\n[baseline]\n{table}\n'
    return f'{head}[[effects]]\nestimate = "{estimate}"\n{more}'


def test_months_against_days(against):
    # 2000 (1 - exp(-730.5 / 2000)) - 1000 (1 - exp(-730.5 / 1000)) days are 3.07 months.
    text = paper('estimand = "rmst"\nhorizon = 24', "3.07 (2.55 to 3.59)")
    assert "--time-unit" in stop_of(against, text, followed(), event="e")["possible-units"]
    record = against('time_unit = "months"\n' + text, followed(), event="e", time_unit="days")
    assert z_of(record) < 3
    assert (record["settings"]["horizon"], codes(record)) == (730.5, set())


def test_survival_against_risk(against):
    text = paper("horizon = 730", "21.2% (17.8 to 24.6)")
    stop = stop_of(against, text, followed(), event="e")
    assert 'estimand = "survival"' in stop["different-coding"]
    record = against('estimand = "survival"\n' + text, followed(), event="e")
    assert (z_of(record) < 3, record["conclusion"], codes(record)) == (True, "upheld", set())
    declared = against('estimand = "risk"\n' + text, followed(), event="e")
    assert (declared["conclusion"], "different-coding" in codes(declared)) == ("reversed", False)


def test_a_ratio_on_the_other_side_is_a_bias_unless_it_fits_survival(against):
    # By 730 days the risks are 0.31 and 0.52, so the ratio of survival is 1.44.
    def typed(estimate):
        return paper("horizon = 730", estimate).replace("difference", "ratio")

    assert "different-coding" in stop_of(
        against, typed("1.44 (1.35 to 1.53)"), followed(), event="e"
    )
    assert against(typed("2.5 (2.2 to 2.84)"), followed(), event="e")["conclusion"] == "reversed"
    # Among 3,000 patients, only a ratio of risks has so wide an interval.
    assert against(typed("1.44 (1.32 to 1.57)"), followed(), event="e")["conclusion"] == "reversed"


def marked(rows=6000):
    rng = np.random.default_rng(0)
    marker, t, age = rng.integers(2, size=rows), rng.integers(2, size=rows), rng.normal(62, 9, rows)
    return pl.DataFrame({"age": age, "marker": marker, "t": t, "y": rng.normal(2 * t * marker)})


def test_a_subgroups_size_is_not_silently_its_prevalence(against):
    group = '[[effects]]\ngroup = "marker = 1"\nrows = 900\nestimate = "2.00 (1.87 to 2.13)"'
    stop = stop_of(against, paper("", "1.00 (0.91 to 1.09)", more=group), marked())
    assert '"marker = 1" = { share = 0.300 }' in stop["doubtful-summary"]
    record = against(
        paper("", "1.00 (0.91 to 1.09)", '"marker = 1" = { share = 0.5 }', group), marked()
    )
    assert (z_of(record) < 3, codes(record)) == (True, set())


def test_a_subgroups_size_is_doubted_only_if_it_could_make_the_gap(against):
    def typed(everyone, within):
        group = f'[[effects]]\ngroup = "marker = 1"\nrows = 900\nestimate = "{within}"'
        return paper("", everyone, more=group)

    # Only the rows are precise enough to show that the marker changes the effect.
    vague = typed("1.00 (0.72 to 1.28)", "1.6 (1.0 to 2.2)")
    assert "doubtful-summary" in stop_of(against, vague, marked())
    assert against(typed("3.00 (2.91 to 3.09)", "3.00 (2.84 to 3.16)"), marked())["subgroups"]


@pytest.mark.parametrize(
    ("code", "table", "keywords"),
    [
        ("doubtful-summary", 'age = { median = "62 (45-79)" }', {}),
        ("doubtful-condition", "", {"where": "age > 50"}),
        ("different-coding", "", {"derive": "y=1 + (y > 1)::INT"}),
    ],
)
def test_a_doubt_about_a_paper_stops_the_run(against, code, table, keywords):
    text = paper("", "0.30 (0.27 to 0.33)", table)
    assert list(stop_of(against, text, marked(), **keywords)) == [code]


@pytest.mark.parametrize(
    ("code", "table", "keywords"),
    [
        ("subgroup-not-estimated", "bmi = { mean = 27 }", {"unmatched": "skip"}),
        ("subgroup-not-estimated", "", {"group": "age > 50"}),
        (
            "missing-values",
            '"marker = 1" = { share = 0.3 }\n"marker = 0" = { share = 0.3 }',
            {},
        ),
        (
            "weak-overlap",
            "age = { mean = 62 }",
            {"derive": "t=CASE WHEN age > 70 THEN 0 ELSE t END"},
        ),
    ],
)
def test_a_limit_of_a_paper_has_its_warning(against, code, table, keywords):
    record = against(paper("", "1.00 (0.91 to 1.09)", table), marked(), **keywords)
    assert [each["code"] for each in record["warnings"]].count(code) == 1


def test_two_horizons_that_differ_are_doubted(against):
    text = paper("horizon = 730", "-21.2% (-24.6 to -17.8)")
    assert "possible-units" in stop_of(against, text, followed(), event="e", horizon=365)
