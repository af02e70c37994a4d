"""Whom the trial covers. The simulated effect is 1 + x, for x from 0 to 1."""

import numpy as np
import polars as pl
import pytest

import kbias
from kbias.record.masking import masked
from tests.support import pair, record_of, result_of

QUICK = {"learner": "linear", "test": "scan"}
X, T, Y = pl.col("x"), pl.col("t"), pl.col("y")


def studies(edge=0.6, inside=0.0, outside=0.0):
    """The trial stops at the edge. The study's effect is raised on each side of it."""
    rct, obs = pair(n_rct=4000, n_obs=6000)
    added = pl.when(edge > X).then(inside).otherwise(outside)
    return rct.filter(edge > X), obs.with_columns(Y + T * added)


def without_effect(*tables):
    return [each.with_columns(Y - T * (1 + X)) for each in tables]


def near(estimate, truth):
    return abs(estimate["estimate"] - truth) < 3 * estimate["se"]


def shares(record):
    return {each["reason"]: each["share"] for each in record["not_covered"]}


def paper(tmp_path, *lines, effect=1.3, baseline="x = { mean = 0.300, sd = 0.173 }"):
    table = f"[baseline]\n{baseline}\n" if baseline else ""
    head = "\n".join(['scale = "difference"', "rows = 2000", *lines])
    (path := tmp_path / "trial.toml").write_text(
        f"{head}\n{table}[[effects]]\nestimate = {effect:.3f}\nse = 0.045\n"
    )
    return str(path)


def test_the_correction_is_of_the_covered_and_the_extrapolation_stands_apart():
    record = record_of(*studies(inside=1.0), **QUICK)
    corrected, [outside], whole = record["corrected"], record["not_covered"], record["extrapolated"]
    assert record["conclusion"] == "upheld"
    assert [near(corrected, 1.3), near(corrected["obs"], 2.3), near(corrected["bias"], 1)] == [
        1
    ] * 3
    assert [near(outside["obs"], 1.8), near(outside["gap"], -0.5)] == [1] * 2
    assert near(record["critical"]["effect"], 2.1)
    assert outside["share"] == corrected["share_outside_trial"] == pytest.approx(0.4, abs=0.02)
    assert record["regions"][-1]["share"] == outside["share"]
    # Its assumption is false here, so it misses the true 1.5 by 40% of the bias.
    assert near(whole, 1.1)
    moved = outside["share"] * (whole["tipping_point"] - corrected["bias"]["estimate"])
    assert moved == pytest.approx(whole["interval"][0], abs=0.01)


def test_a_finding_that_is_all_bias_outside_the_trial_is_not_upheld():
    record = record_of(*without_effect(*studies(outside=1.0)), **QUICK)
    assert record["critical"]["effect"]["interval"][0] > 0
    assert record["conclusion"] == "unresolved"
    assert record["not_covered"][0]["gap"]["interval"][0] > 0


def test_a_bias_in_the_covered_does_not_explain_away_a_real_effect_in_the_others():
    record = record_of(*without_effect(*studies(inside=0.4, outside=1.5)), **QUICK)
    assert record["corrected"]["bias"]["interval"][0] > 0
    assert record["conclusion"] == "unresolved"
    everywhere = record_of(*without_effect(*studies(inside=0.4, outside=0.4)), **QUICK)
    assert everywhere["conclusion"] == "explained-away"


@pytest.mark.parametrize(
    ("enrolled", "rule"),
    [
        ("x <= 0.6", "x > 0.6"),
        ("sex = 0", "sex = 1"),
        ("x <= 0.6 AND sex = 0", "sex = 1 OR x > 0.6"),
        ("x <= 0.5 OR sex = 0", None),
    ],
)
def test_a_plain_rule_says_who_is_unlike_the_trial_if_there_is_one(enrolled, rule):
    rct, obs = pair(n_rct=4000, n_obs=4000)
    [outside] = record_of(rct.filter(pl.sql_expr(enrolled)), obs, **QUICK)["not_covered"]
    assert (outside["rule"], outside["share"] > 0.1) == (rule, True)


@pytest.mark.parametrize(("printed", "upheld"), [(0.0, False), (1.3, True)])
def test_a_paper_does_not_uphold_what_only_the_study_shows(tmp_path, printed, upheld):
    """Its people stop at 0.6, which it does not say. Beyond that the study adds 2."""
    obs = without_effect(pair(n_obs=12_000)[1])[0]
    obs = obs.with_columns(Y + T * (printed + 2 * (X > 0.6)))
    record = record_of(paper(tmp_path, effect=printed), obs, learner="linear")
    assert (record["conclusion"] == "upheld") == upheld
    assert upheld or near(record["corrected"], 0)


def test_nor_what_only_the_study_shows_of_its_treated(tmp_path):
    """No effect. The treated have a higher x, where the study is the more biased."""
    obs = without_effect(pair(n_obs=12_000)[1])[0].with_columns(Y + T * 2 * X)
    trial = paper(tmp_path, effect=0.0, baseline="x = { mean = 0.500, sd = 0.289 }")
    record = record_of(trial, obs, learner="linear", population="treated")
    low, high = record["corrected"]["interval"]
    assert record["corrected"]["estimate"] > 2 * 0.045
    assert (record["conclusion"] != "upheld", low < 0 < high) == (True, True)


def test_under_a_fifth_covered_settles_nothing():
    record = record_of(*studies(edge=0.15), **QUICK)
    assert (record["conclusion"], near(record["corrected"], 1.075)) == ("unresolved", True)
    assert record_of(*studies(edge=0.15), where="x < 0.15", **QUICK)["conclusion"] == "upheld"


def test_a_group_that_the_trial_lacks_has_no_corrected_effect():
    record = record_of(*studies(), group="x > 0.7", delta=5, **QUICK)
    assert (record["conclusion"], record["corrected"]) == ("unresolved", None)
    assert (shares(record), record["combined"]) == ({"unlike the trial": 1}, None)
    assert record["verdict"]["bias"] == record["verdict"]["average"] == "inconclusive"
    assert near(record["extrapolated"], 1.85)


def test_a_claim_moves_to_the_covered_as_far_as_the_own_estimate_does():
    record = record_of(*studies(), claim="1.70 (1.62 to 1.78)", **QUICK)
    own = record_of(*studies(), **QUICK)
    move = own["corrected"]["obs"]["estimate"] - own["critical"]["effect"]["estimate"]
    assert move == pytest.approx(-0.2, abs=0.08)
    assert record["corrected"]["obs"]["estimate"] == pytest.approx(1.7 + move)
    assert record["regions"][0]["obs"] == record["corrected"]["obs"]


@pytest.mark.parametrize("margin", [{"delta": 0.3}, {"tolerance": "msm", "gamma": 1.6}])
def test_the_margin_and_the_combined_estimate_are_of_the_covered(margin):
    record = record_of(*studies(outside=3.0), **margin, learner="linear", test="ate")
    low, high = record["combined"]["interval"]
    assert (record["verdict"]["average"], low < 1.3 < high < 1.6) == ("within", True)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("group", [None, "sex = 1", "old = 1"])
def test_those_set_aside_are_a_share_of_all_who_were_asked_about(tmp_path, group, weighted):
    rng, obs = np.random.default_rng(1), pair(n_obs=4000)[1]
    obs = obs.with_columns(w=1 + 3 * X * weighted, u=rng.random(4000), clinic=rng.random(4000))
    obs = obs.with_columns(
        y=pl.when(pl.col("u") > 0.2 * pl.col("sex")).then(Y),
        t=pl.when(pl.col("u") < 0.9).then(T).otherwise(2),
    )
    record = record_of(
        paper(tmp_path, 'eligible = "x < 0.6"'),
        obs,
        **{"covariates": "x,sex,old", "derive": ["old=x > 0.4", "t=t + 0"], "learner": "linear"},
        **{"where": "obs:clinic < 0.7", "treated": "1", "control": "0", "group": group},
        **({"weights": "w"} if weighted else {}),
    )
    asked = obs.with_columns(old=(X > 0.4).cast(int)).filter(pl.col("clinic") < 0.7, T < 2)
    asked = asked.filter(pl.sql_expr(group or "TRUE"))
    parts = {
        "not eligible: the trial required x < 0.6": X >= 0.6,
        "y is missing": (X < 0.6) & Y.is_null(),
    }
    expected = {
        key: asked.filter(rows)["w"].sum() / asked["w"].sum() for key, rows in parts.items()
    }
    assert shares(record) == pytest.approx(expected)
    assert [each["obs"] for each in record["not_covered"]] == [None, None]
    assert sum(each["share"] for each in record["regions"]) == pytest.approx(1)


def test_the_users_own_condition_takes_the_ineligible_out_of_the_question(tmp_path):
    trial = paper(tmp_path, 'eligible = "x < 0.6"')
    record = record_of(trial, pair()[1], where="obs:x < 0.6", learner="linear")
    assert (record["not_covered"], record["corrected"]["share_outside_trial"]) == ([], 0)


def test_a_person_with_several_visits_is_set_aside_once(tmp_path):
    people = pair()[1].with_row_index("id")
    visits = pl.concat([people, *[people.filter(X >= 0.6)] * 2, people])
    trial = paper(tmp_path, 'eligible = "x < 0.6"')
    record = record_of(trial, visits, person="id", covariates="x,sex", learner="linear")
    assert record["corrected"]["share_outside_trial"] == pytest.approx((people["x"] >= 0.6).mean())


def test_rows_that_lack_a_confounder_are_not_covered():
    rct, obs = pair(n_obs=6000)
    obs = obs.with_columns(x=pl.when(pl.int_range(pl.len()) % 4 > 0).then(X))
    record = record_of(rct, obs, **QUICK)
    assert shares(record)["x is missing"] == pytest.approx(0.25)


def test_the_share_is_unknown_where_a_summary_says_too_little(tmp_path):
    trial = paper(tmp_path, baseline="")
    for record in (
        record_of(trial, pair()[1], learner="linear"),
        kbias.run(trial, trial).to_dict(),
    ):
        assert shares(record) == {"unlike the trial": None}
        assert record["corrected"]["share_outside_trial"] is None


def test_a_paper_of_other_people_gives_no_verdict_even_when_that_is_accepted(tmp_path):
    trial = paper(tmp_path, baseline="x = { mean = 1.40, sd = 0.30 }")
    with pytest.raises(kbias.DataError, match="no weights can reach"):
        record_of(trial, pair()[1], learner="linear")
    record = record_of(trial, pair()[1], learner="linear", accept="summary-mismatch")
    assert (record["conclusion"], record["corrected"]) == ("unresolved", None)


def test_a_pool_covers_what_its_studies_do():
    rct, obs = studies(inside=1.0)
    record = record_of(rct, {"wide": obs[:4000], "narrow": obs[4000:].filter(X < 0.6)}, **QUICK)
    wide = next(each for each in record["studies"] if each["name"] == "wide")
    people = [each["data"]["obs"]["rows_read"] for each in record["studies"]]
    share = 4000 / sum(people) * wide["corrected"]["share_outside_trial"]
    assert record["corrected"]["share_outside_trial"] == pytest.approx(share, abs=0.005)
    assert [near(record["corrected"], 1.3), near(record["corrected"]["obs"], 2.3)] == [1] * 2
    assert sum(each["share"] for each in record["regions"]) == pytest.approx(1)


@pytest.mark.parametrize(("lost", "group"), [(3, None), (300, "x < 0.99")])
def test_a_saved_share_does_not_count_the_few_who_were_set_aside(lost, group):
    """With a group, the few are those outside it: the difference from the count of all."""
    rct, obs = pair()
    obs = obs.with_columns(y=pl.when(pl.int_range(pl.len()) >= lost).then(Y))
    result = result_of(rct, obs, group=group, **QUICK)
    exact = shares(result.to_dict())["y is missing"]
    saved = masked(result.to_dict(), 5)
    assert shares(saved)["y is missing"] == (round(exact, 2) if group else None)
    assert saved["regions"][-1]["share"] == saved["corrected"]["share_outside_trial"] != exact


def test_a_study_of_whom_nobody_is_covered_leaves_the_pool_its_answer(tmp_path):
    obs = pair(n_obs=8000)[1]
    both = {"like": obs.filter(X < 0.6), "others": obs.filter(X > 0.8)}
    record = record_of(paper(tmp_path), both, learner="linear", accept="summary-mismatch")
    like, others = record["studies"]
    assert (others["corrected"], record["conclusion"]) == (None, "upheld")
    assert record["corrected"]["estimate"] == pytest.approx(like["corrected"]["estimate"])
    assert shares(record)["unlike the trial"] == pytest.approx(0.25, abs=0.02)


def test_the_trial_is_not_blamed_for_people_whom_another_study_lacks():
    rct, obs = pair(n_rct=2000, n_obs=8000)
    result = result_of(rct, {"wide": obs[:4000], "narrow": obs[4000:].filter(X < 0.6)}, **QUICK)
    assert "whom the comparison covers" in result.headline
    assert "the trial cannot check" not in result.headline
    assert "run alone" in " ".join(str(result).split())


def test_the_headline_gives_the_share_that_is_known_and_its_reason(tmp_path):
    rct, obs = pair()
    eligible = paper(tmp_path, 'eligible = "x < 0.6"', baseline="")
    headline = result_of(eligible, obs, learner="linear").headline
    assert f"the other {(obs['x'] >= 0.6).mean():.0%}" in headline
    assert "How many more are unlike the trial is unknown" in headline
    few = obs.with_columns(y=pl.when(pl.int_range(pl.len()) % 8 == 0).then(Y))
    headline = result_of(rct, few, **QUICK).headline
    assert ("(y is missing)" in headline, "--where" in headline) == (True, False)


def test_masking_keeps_that_too_few_are_covered():
    record = record_of(*without_effect(*studies(edge=0.15, outside=0.3)), **QUICK)
    assert record["corrected"]["interval"][0] < 0 < record["critical"]["effect"]["interval"][0]
    assert "covers only <20%" in kbias.Result(masked(record, 1000)).headline


def test_a_less_precise_claim_adds_its_own_noise_to_the_bias():
    own = record_of(*pair(), **QUICK)
    se, estimate = (own["critical"]["effect"][key] for key in ("se", "estimate"))
    claim = f"{estimate:.4f} ({estimate - 3.92 * se:.4f} to {estimate + 3.92 * se:.4f})"
    bias = record_of(*pair(), claim=claim, **QUICK)["corrected"]["bias"]["se"]
    assert bias**2 == pytest.approx(own["corrected"]["bias"]["se"] ** 2 + 3 * se**2, rel=0.01)
