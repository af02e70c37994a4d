"""Fine and Gray's ratio and the adjusted ratios, against independent implementations."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from sklearn.linear_model import LogisticRegression

import kbias
from kbias.estimation.regression import expected_influence, fit_logistic
from kbias.estimation.survival.censoring import FollowUp, Stretches
from kbias.estimation.survival.cox import Spells, fit_cox
from kbias.estimation.survival.time_weights import as_in_the_paper, followed, subdistribution
from kbias.numerics.units import Units


def cohort(rows=400, tied=False):
    """Simulated: a relapse (1), a competing death (2), and censoring that differs by arm."""
    rng = np.random.RandomState(7)  # Its stream is frozen, as the reference values need.
    treated, x, z = rng.rand(rows) < 0.4, rng.randn(rows), 1.0 * (rng.rand(rows) < 0.3)
    rates = [np.exp(-0.4 * treated + 0.7 * x + 0.3 * z), np.exp(0.6 * treated - 0.5), 0.3 + treated]
    times = rng.exponential(1 / np.array(rates))
    time = np.ceil(times.min(axis=0) * 8) / 8 if tied else times.min(axis=0)
    status, weight = (times.argmin(axis=0) + 1) % 3, rng.lognormal(0, 0.6, rows)
    entry = np.where(rng.rand(rows) < 0.5, 0, time * rng.rand(rows))
    return pd.DataFrame(
        {"time": time, "status": status, "treated": 1.0 * treated, "x": x, "z": z}
        | {"weight": weight, "entry": entry}
    )


def follow_up(table, entry=False):
    status, time = table["status"].to_numpy(), table["time"].to_numpy()
    treated, start = table["treated"].to_numpy() == 1, table["entry"].to_numpy() * entry
    return FollowUp(start, time, status == 1, status == 0, treated, status == 2)


def fit(table, columns, *, fine_gray=False, entry=False, emphasis=None):
    """The log ratio, its robust error, and each row's influence."""
    rows, weight = follow_up(table, entry), table["weight"].to_numpy()
    spells = Spells.of(rows.time, rows.event, rows.entry)
    cut = Stretches(spells, np.arange(len(table)), np.ones(len(table)))
    cut = subdistribution(cut, rows) if fine_gray else cut
    covariates = table[list(columns)].to_numpy()[cut.row] if columns else None
    spells, treated = replace(cut.spells, emphasis=emphasis), rows.treated[cut.row]
    estimate, by_spell = fit_cox(spells, treated, weight[cut.row] * cut.weight, covariates)
    influence = np.bincount(cut.row, by_spell * cut.weight)
    return estimate, np.linalg.norm(influence * weight), influence


def lifelines(table, **roles):
    table = table.assign(event=table["status"] == 1)
    columns = ["time", "event", "treated", "x", "z", "weight", *roles.values()]
    with warnings.catch_warnings(action="ignore"):
        model = CoxPHFitter().fit(
            table[columns], "time", "event", weights_col="weight", robust=not roles, **roles
        )
    return model.params_["treated"], model.standard_errors_["treated"]


def test_the_adjusted_hazard_ratio_and_its_error_agree_with_lifelines():
    assert fit(cohort(), "xz")[:2] == pytest.approx(lifelines(cohort()), rel=1e-3)
    tied = cohort(tied=True)
    expected = lifelines(tied, entry_col="entry")[0]
    assert fit(tied, "xz", entry=True)[0] == pytest.approx(expected, rel=1e-3)


# From R on the same rows. Without weights, cmprsk's crr(time, status, X, cengroup = treated). With
# them, survival's coxph, clustered by row, on Fine and Gray's risk sets written out from survfit's
# censoring curves by arm, which without weights gives crr's estimates.
@pytest.mark.parametrize(
    ("weighted", "columns", "estimate", "se"),
    [
        (False, "", -0.466689, 0.179920),
        (False, "xz", -0.533173, 0.182520),
        (True, "", -0.305946, 0.207881),
        (True, "xz", -0.344944, 0.216348),
    ],
)
def test_fine_and_grays_ratio_agrees_with_r(weighted, columns, estimate, se):
    table = cohort() if weighted else cohort().assign(weight=1.0)
    found = fit(table, columns, fine_gray=True)
    assert found[0] == pytest.approx(estimate, abs=1e-4)
    # crr also allows for the estimated censoring curve, which takes off a little.
    assert found[1] == pytest.approx(se, rel=1e-3 if weighted else 0.04)


def test_an_influence_is_the_slope_in_the_rows_weight():
    table = cohort(80, tied=True)
    emphasis = np.linspace(1, 4, table[table["status"] == 1]["time"].nunique())
    keywords = {"fine_gray": True, "entry": True, "emphasis": emphasis}
    estimate, _, influence = fit(table, "x", **keywords)
    nudged = (table.assign(weight=table["weight"] + 1e-4 * row) for row in np.eye(80))
    slopes = [(fit(each, "x", **keywords)[0] - estimate) / 1e-4 for each in nudged]
    # Efron's mean weight of tied events makes it inexact.
    assert np.linalg.norm(influence - slopes) < 0.06 * np.linalg.norm(slopes)


def test_a_constant_column_changes_nothing_and_an_arm_without_events_has_no_ratio():
    table = cohort().assign(same=1.0, copy=lambda rows: rows["x"])
    assert fit(table, ["x", "same", "copy"])[:2] == pytest.approx(fit(table, "x")[:2], rel=1e-4)
    assert np.isnan(fit(table.assign(status=table["status"] * table["treated"]), "x")[0])


def test_the_adjusted_odds_ratio_agrees_with_scikit_learn_and_r():
    table = cohort().assign(one=1.0)
    design, y = table[["treated", "x", "z", "one"]].to_numpy(), 1.0 * (table["status"] == 1)
    estimate, influence = fit_logistic(design, y.to_numpy(), table["weight"].to_numpy())
    model = LogisticRegression(C=1e9, tol=1e-10).fit(design[:, :3], y, table["weight"])
    assert estimate == pytest.approx(model.coef_[0, 0], rel=1e-3)
    # The sandwich of R's glm(quasibinomial), from its working residuals.
    assert np.linalg.norm(influence * table["weight"]) == pytest.approx(0.290876, rel=1e-3)


def losing(rate, rows=40_000):
    rng = np.random.default_rng(0)
    onset, lost = rng.exponential(4, rows), rng.exponential(1 / rate, rows)
    time, event = np.minimum(np.minimum(onset, lost), 3), onset < np.minimum(lost, 3)
    return FollowUp(np.zeros(rows), time, event, ~event & (time < 3), rng.random(rows) < 0.5)


def test_the_share_still_followed_is_the_censoring_curve():
    rows, times = losing(0.5), np.array([0, 1.0, 2.0, 2.9])
    found = followed(rows, rows.treated, times) / rows.treated.sum()
    assert found == pytest.approx(np.exp(-0.5 * times), abs=0.015)


def test_follow_up_is_reweighted_as_far_as_it_reaches():
    assert as_in_the_paper(losing(0.05), 3, None) == (None, 3, 0)
    weights, reach, share = as_in_the_paper(losing(0.5), 3, None)
    assert (weights[-1], reach, share) == pytest.approx((np.exp(1.5), 3, 0), rel=0.05)
    # A paper that enrolled evenly for all three years follows a third of its people for two.
    assert as_in_the_paper(losing(0.5), 3, 1.5)[0][-1] < 0.05
    _, reach, share = as_in_the_paper(losing(2.5), 3, None)
    later = (np.exp(-reach / 4) - np.exp(-3 / 4)) / (1 - np.exp(-3 / 4))
    assert (reach, share) == pytest.approx((np.log(20) / 2.5, later), rel=0.05)


def discharged(rows=300):
    """Simulated: everyone leaves hospital alive (1) or dead (2), and the treated far sooner."""
    rng = np.random.RandomState(11)
    treated = rng.rand(rows) < 0.5
    time, alive = rng.gamma(4, np.where(treated, 1, 2.5)), rng.rand(rows) < 0.7
    columns = {"time": time, "status": np.where(alive, 1, 2), "treated": 1.0 * treated}
    return pd.DataFrame(columns | {"x": rng.randn(rows), "z": rng.randn(rows)}).assign(
        weight=1.0, entry=0.0
    )


def test_competing_events_stay_at_risk_after_their_arm_empties():
    # With no censoring, Fine and Gray's model is Cox's with the competing events never leaving.
    table = discharged()
    assert table.query("treated == 1")["time"].max() < table["time"].quantile(0.85)
    staying = table.assign(time=table["time"].where(table["status"] == 1, 1000))
    assert fit(table, "xz", fine_gray=True)[:2] == pytest.approx(lifelines(staying), rel=1e-3)


def test_only_censoring_lowers_the_share_still_followed():
    time, times = np.array([1.0, 2, 3, 4]), np.array([0.5, 2.5, 4, 9])
    for last_is_lost, at_the_end in ((False, 2 / 3), (True, 0)):
        lost = np.array([False, True, False, last_is_lost])
        rows = FollowUp(np.zeros(4), time, ~lost, lost, np.ones(4, dtype=bool))
        found = followed(rows, rows.treated, times) / 4
        assert found == pytest.approx([1, 2 / 3, 2 / 3, at_the_end])


def test_follow_up_that_ends_in_events_reaches_the_papers_horizon():
    assert as_in_the_paper(follow_up(discharged()), 100, None) == (None, 100, 0)


def test_a_prediction_that_barely_varies_is_not_carried_to_the_other_arm():
    rng = np.random.default_rng(0)
    arm, influence = np.arange(400) < 200, rng.normal(size=400)
    risk = 0.4 + 0.03 * rng.normal(size=400)
    twin = risk + np.where(arm, 1e-5 * rng.normal(size=400), 0.01)
    found = expected_influence(influence, np.c_[risk, twin], arm, Units())
    assert np.abs(found - influence[arm].mean()).max() < 0.2


@pytest.mark.parametrize("cluster", [None, np.arange(4000) % 8])
def test_a_prediction_that_does_predict_keeps_its_slope(cluster):
    rng = np.random.default_rng(0)
    arm, risk = np.arange(4000) < 2000, rng.uniform(0.1, 0.9, 4000)
    found = expected_influence(3 * risk - 1, risk[:, None], arm, Units(cluster=cluster))
    assert found == pytest.approx(3 * risk - 1, abs=0.01)


def eight_clusters(seed):
    """Simulated: four clusters an arm, each with a hazard of its own, and no effect."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(8), 40)
    onset = rng.exponential(np.exp(rng.normal(0, 0.3, 8))[cluster])
    columns = {"c": cluster, "t": cluster % 2, "age": rng.normal(60, 8, 320).round()}
    return pd.DataFrame(columns | {"y": np.minimum(onset, 2), "d": 1 * (onset < 2)})


# In the last two, the fitted prognoses are all but collinear.
@pytest.mark.parametrize("seed", [0, 2, 38, 56])
def test_a_trial_of_eight_clusters_gives_coxs_hazard_ratio(seed, tmp_path):
    paper = tmp_path / "paper.toml"
    paper.write_text(
        'scale = "hazard-ratio"\nrows = 5000\nhorizon = 2\n'
        "[baseline]\nage = { mean = 60.0, sd = 8.0 }\n[[effects]]\nestimate = 1.0\nse = 0.02\n"
    )
    table = eight_clusters(seed)
    with warnings.catch_warnings(action="ignore"):
        result = kbias.run(
            rct=table,
            obs=paper,
            treatment="t",
            outcome="y",
            event="d",
            cluster="c",
            covariates=["age"],
        )
        cox = CoxPHFitter().fit(table[["y", "d", "t"]], "y", "d").params_["t"]
    assert np.log(result.to_dict()["average"]["rct"]["estimate"]) == pytest.approx(cox, abs=0.1)
