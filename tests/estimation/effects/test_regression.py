"""Fine and Gray's ratio and the adjusted ratios, against independent implementations."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from sklearn.linear_model import LogisticRegression

from kbias.estimation.regression import fit_cox_with, fit_logistic
from kbias.estimation.survival.censoring import FollowUp, Stretches
from kbias.estimation.survival.cox import Spells
from kbias.estimation.survival.time_weights import (
    as_in_the_paper,
    as_they_are,
    followed,
    subdistribution,
)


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
    spells = Spells.of(rows.time, rows.event, rows.treated, rows.entry)
    cut = Stretches(spells, np.arange(len(table)), np.ones(len(table)))
    cut, times = subdistribution(cut, rows) if fine_gray else (cut, as_they_are(cut, rows))
    times = times if emphasis is None else replace(times, emphasis=emphasis)
    design = table[["treated", *columns]].to_numpy()[cut.row]
    estimate, by_spell = fit_cox_with(cut.spells, design, weight[cut.row] * cut.weight, times)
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
