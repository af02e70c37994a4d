"""The check on kbias's own adjustment."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from tests.support import codes, record_of


def studies(confounder, bias=0.0):
    rng = np.random.default_rng(4)

    def study(rows, trial):
        a, b = rng.normal(0.5 * trial, 1, rows), rng.normal(size=rows)
        t = rng.random(rows) < (0.5 if trial else expit(confounder(a, b)))
        y = confounder(a, b) + t * (1 + bias * (not trial)) + rng.normal(size=rows)
        site = np.where(np.arange(rows) == 0, "only one", np.where(b > 0, "north", "south"))
        return pl.DataFrame({"a": a, "b": b, "site": site, "t": 1 * t, "y": y})

    return study(2000, True), study(6000, False)


def test_weights_remove_the_differences_that_the_table_shows_before():
    rct, obs = studies(lambda a, b: 0.7 * a, bias=0.6)
    record = record_of(rct, obs, learner="linear", test="ate")
    entries = {(each["name"], each["level"]): each for each in record["balance"]}
    a = entries["a", None]
    control, treated = (obs.filter(t=arm)["a"] for arm in (0, 1))
    raw = (treated.mean() - control.mean()) / np.sqrt((treated.var() + control.var()) / 2)
    assert a["before"] == pytest.approx({"studies": -0.5, "arms": raw}, abs=0.06)
    assert (a["rct"], a["obs"], a["obs_weighted"]) == pytest.approx((0.5, 0, 0.5), abs=0.08)
    assert max(abs(value) for each in entries.values() for value in each["after"].values()) < 0.1
    assert ("site", "only one") not in entries
    assert entries["Fitted outcome, control arm", None]["kind"] == "model"
    assert record["lower_bound"] > 0
    assert "adjustment-suspect" not in codes(record)


@pytest.mark.parametrize("confounder", [lambda a, b: 0.6 * a * b, lambda a, b: 0.7 * b**2 - 0.7])
def test_a_gap_that_the_adjustment_leaves_is_not_blamed_on_the_study_in_silence(
    confounder, monkeypatch
):
    frames, keywords = studies(confounder), {"learner": "linear", "test": "scan"}
    assert record_of(*frames, **keywords)["lower_bound"] == 0
    # The largest studies are not balanced, so there nothing makes up for what the learner misses.
    monkeypatch.setattr(
        "kbias.estimation.designs.recipes.balanced", lambda study, fitters, fitted, used: fitted
    )
    record = record_of(*frames, **keywords)
    assert record["lower_bound"] > 0
    [warning] = [each for each in record["warnings"] if each["code"] == "adjustment-suspect"]
    assert warning["decisive"]
