import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from statsmodels.duration.hazard_regression import PHReg

from kbias.estimation.survival import hazards
from kbias.estimation.survival.censoring import FollowUp, stretches_of
from kbias.estimation.survival.cox import Spells, fit_cox


def follow_up(seed, rows=300, tied=False):
    rng = np.random.default_rng(seed)
    treated = rng.random(rows) < 0.4
    time = rng.exponential(np.where(treated, 1.6, 1.0))
    time = np.ceil(time * 4) / 4 if tied else time
    return pd.DataFrame(
        {
            "time": time,
            "event": rng.random(rows) < 0.7,
            "treated": treated,
            "weight": rng.lognormal(0, 0.6, rows),
            "entry": np.where(rng.random(rows) < 0.5, 0, time * rng.random(rows)),
            "cluster": rng.integers(0, 40, rows),
        }
    )


def fit(table, weight=None, entry=False):
    columns = ["time", "event", *["entry"] * entry]
    spells = Spells.of(*(table[name].to_numpy() for name in columns))
    weight = table["weight"].to_numpy() if weight is None else weight
    return fit_cox(spells, table["treated"].to_numpy(), weight)


def reference(table, **roles):
    columns = ["time", "event", "treated", "weight", *roles.values()]
    with warnings.catch_warnings(action="ignore"):
        model = CoxPHFitter().fit(
            table[columns],
            "time",
            "event",
            weights_col="weight",
            robust="entry_col" not in roles,
            fit_options={"precision": 1e-12, "r_precision": 1e-14},
            **roles,
        )
    return model.params_.iloc[0], model.standard_errors_.iloc[0]


@pytest.mark.parametrize("clustered", [False, True])
def test_the_ratio_and_its_robust_error_agree_with_lifelines(clustered):
    table = follow_up(0)
    estimate, influence = fit(table)
    moves = influence * table["weight"].to_numpy()
    moves = np.bincount(table["cluster"], moves) if clustered else moves
    expected = reference(table, **({"cluster_col": "cluster"} if clustered else {}))
    assert (estimate, np.sqrt(moves @ moves)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("tied", [False, True])
def test_ties_and_delayed_entry_agree_with_lifelines(tied):
    table = follow_up(1, tied=tied)
    assert fit(table, entry=True)[0] == pytest.approx(reference(table, entry_col="entry")[0], 1e-5)


@pytest.mark.parametrize(("tied", "tolerance"), [(False, 1e-4), (True, 0.05)])
def test_an_influence_is_the_slope_in_the_rows_weight(tied, tolerance):
    # lifelines' robust error ignores ties and entry, so here the reference is the definition.
    table = follow_up(2, rows=120, tied=tied)
    weight = table["weight"].to_numpy()
    estimate, influence = fit(table, entry=True)
    slopes = [(fit(table, weight + 1e-5 * row, True)[0] - estimate) / 1e-5 for row in np.eye(120)]
    assert np.linalg.norm(influence - slopes) < tolerance * np.linalg.norm(slopes)
    assert weight @ influence == pytest.approx(0, abs=1e-9)


def test_an_arm_without_events_has_no_ratio():
    table = follow_up(3)
    assert np.isnan(fit(table.assign(event=table["event"] & table["treated"]))[0])
    assert np.isnan(fit(table.assign(event=False))[0])


def test_stretches_keep_every_risk_set():
    table = follow_up(4, tied=True)
    time = np.floor(table["time"].to_numpy())  # Many events fall on the first day.
    entry = np.minimum(np.floor(table["entry"].to_numpy()), np.maximum(time - 1, 0))
    event, treated = table["event"].to_numpy(), table["treated"].to_numpy()
    chances = [np.full(300, 0.5)] * 2, [np.where(event, 0.1, 0.4)] * 2
    cut = stretches_of(FollowUp(entry, time, event, ~event, treated), *chances)
    assert len(cut.row) > 300
    whole = fit_cox(Spells.of(time, event, entry), treated, np.ones(300))[0]
    assert fit_cox(cut.spells, treated[cut.row], np.ones(len(cut.row)))[0] == pytest.approx(whole)


def test_on_a_grid_the_ratios_and_the_baseline_agree_with_statsmodels(monkeypatch):
    monkeypatch.setattr(hazards, "RIDGE", 1e-9)
    rng = np.random.default_rng(5)
    index, event = rng.uniform(-2, 2, 2000), rng.random(2000) < 0.7
    stop = np.ceil(rng.exponential(4 * np.exp(-index / 2))).clip(1, 10).astype(int)
    first = np.where(rng.random(2000) < 0.5, 0, rng.integers(0, stop))
    spells, design = Spells(first, stop, event), np.c_[index, index**2]
    found = hazards.proportional_hazards(spells, index[:, None], np.ones(2000), 10)
    model = PHReg(stop, design, event, entry=first + 0.5, ties="breslow").fit()
    assert found.ratio == pytest.approx(np.exp(design @ model.params), rel=0.005)
    rate = [
        (event & (stop == k)).sum() / found.ratio[(first < k) & (stop >= k)].sum()
        for k in range(1, 11)
    ]
    assert found.rate == pytest.approx(rate)


def test_arms_that_are_never_at_risk_together_have_no_ratio():
    treated = np.arange(8) >= 4
    spells = Spells.of(np.arange(1.0, 9), np.ones(8, dtype=bool), 4.5 * treated)
    assert np.isnan(fit_cox(spells, treated, np.ones(8))[0])
