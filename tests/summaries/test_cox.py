import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter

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
    columns = ["time", "event", "treated", *["entry"] * entry]
    spells = Spells.of(*(table[name].to_numpy() for name in columns))
    return fit_cox(spells, table["weight"].to_numpy() if weight is None else weight)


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
    whole = fit_cox(Spells.of(time, event, treated, entry), np.ones(300))[0]
    assert fit_cox(cut.spells, np.ones(len(cut.row)))[0] == pytest.approx(whole)
