import re
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.data.log import Log
from kbias.data.summaries.model import Characteristic, Effect, Summary
from kbias.errors import DataError
from kbias.estimation.published.balance import balance_of
from kbias.estimation.published.balancing import entropy_tilt
from kbias.estimation.published.matching import match

ROWS = 3000
rng = np.random.default_rng(0)
AGE, EGFR = rng.normal(62, 11, ROWS), rng.lognormal(4.3, 0.3, ROWS)
FEMALE, STAYS = rng.random(ROWS) < 0.5, rng.poisson(1.2, ROWS)
SMOKING = rng.choice(["never", "former", "current"], ROWS)
BMI = np.where(rng.random(ROWS) < 0.2, np.nan, rng.normal(27, 4, ROWS))
FRAME = pl.DataFrame(
    {
        "age": AGE,
        "egfr": EGFR,
        "female": FEMALE.astype(float),
        "stays": STAYS.astype(float),
        "BMI (kg/m2)": pl.Series(BMI, nan_to_null=True),
        "smoking": pl.Series(SMOKING, dtype=pl.Enum(["current", "former", "never"])),
        "ill": pl.Series(np.where(STAYS > 1, "yes", "no"), dtype=pl.Enum(["no", "yes"])),
    }
)


def weights_for(baseline, sizes=None, base=None, log=None):
    lines = [
        Characteristic(
            name=name, **{k: v if k == "count" else Decimal(str(v)) for k, v in line.items()}
        )
        for name, line in baseline.items()
    ]
    effects = [
        Effect(group=group, rows=rows, estimate=Decimal(1), se=Decimal(1))
        for group, rows in {"TRUE": None, **(sizes or {})}.items()
    ]
    summary = Summary(scale="ratio", rows=1000, baseline=tuple(lines), effects=tuple(effects))
    matched = match(summary, FRAME, base, log := log or Log())
    log.notices += matched.shortfalls(summary.source, FRAME.columns).notices
    return matched.weights


def levels(**shares):
    return {f"smoking = '{level}'": {"share": share} for level, share in shares.items()}


def test_every_kind_of_figure_is_met():
    w = weights_for(
        {
            "age": {"mean": 66.1, "sd": 8.0},
            "egfr": {"median": 74, "q1": 63, "q3": 85},
            "Female": {"share": 0.3},
            "ill": {"share": 0.4},
            "BMI (kg/m2)": {"mean": 28.5},
            "smoking = 'current'": {"count": 200},
        },
        {"age >= 75": 140, "age < 75": 860, "female = 1": 300},
        base=np.where(FEMALE, 3.0, 1.0),
    )
    known = ~np.isnan(BMI)
    found = [w @ AGE, np.sqrt(w @ (AGE - 66.1) ** 2), *(w @ (cut > EGFR) for cut in (63, 74, 85))]
    found += [w @ FEMALE, w @ (STAYS > 1), np.average(BMI[known], weights=w[known])]
    found += [w @ (SMOKING == "current"), w @ (AGE >= 75)]
    expected = [66.1, 8, 0.25, 0.5, 0.75, 0.3, 0.4, 28.5, 0.2, 0.14]
    assert found == pytest.approx(expected, abs=1e-6)


@given(st.integers(0, 10**6), st.integers(1, 8), st.floats(0, 0.7))
def test_a_tilt_of_the_base_weights_is_recovered(seed, columns, strength):
    rng = np.random.default_rng(seed)
    x, base = rng.normal(size=(200, columns)), rng.lognormal(0, 0.5, 200)
    tilted = base * np.exp(x @ rng.normal(0, strength, columns))
    tilted /= tilted.sum()
    weights, _ = entropy_tilt(x - tilted @ x, base, np.ones(columns))
    assert weights == pytest.approx(tilted, 1e-5)


def test_figures_that_disagree_by_their_rounding_pass_in_silence():
    log = Log()
    baseline = levels(never=0.51, former=0.30, current=0.20) | {"female": {"share": 0.3}}
    w = weights_for(
        baseline | {"age": {"mean": 64}}, {"female = 1": 304, "female = 0": 696}, log=log
    )
    assert w @ (SMOKING == "never") == pytest.approx(0.51 / 1.01, abs=1e-6)
    assert w @ AGE == pytest.approx(64, abs=1e-6)
    assert 0.3 <= w @ FEMALE <= 0.301
    assert not log.notices


def test_subgroups_that_omit_the_unknown_are_scaled_up():
    log = Log()
    w = weights_for({}, {'"BMI (kg/m2)" < 30': 600, '"BMI (kg/m2)" >= 30': 300}, log=log)
    assert w @ (BMI >= 30) / (w @ (BMI > 0)) == pytest.approx(1 / 3)
    assert w @ np.isnan(BMI) == pytest.approx(np.isnan(BMI).mean())
    assert "add up to 90.0%" in " ".join([*log.matched, *(n.message for n in log.notices)])


@pytest.mark.parametrize("shares", [{"current": 0}, {"never": 0.6, "former": 0.401}])
def test_a_level_that_the_trial_lacks_gets_no_weight(shares):
    w = weights_for(levels(**shares) | {"age": {"mean": 64}})
    assert w @ (SMOKING == "current") < 1e-7
    assert w @ AGE == pytest.approx(64, abs=1e-6)


def test_quartiles_of_a_count_are_met_as_quartiles():
    w = weights_for({"stays": {"q1": 0, "median": 0, "q3": 1}})
    assert w @ (STAYS == 0) == pytest.approx(0.5)
    assert w @ (STAYS <= 1) >= 0.75
    assert np.ptp(weights_for({"stays": {"q1": 0, "median": 1, "q3": 2}})) == 0


def test_the_balance_shows_a_tied_quartile_that_moved_the_rows():
    def balance(median):
        line = Characteristic(name="stays", median=Decimal(median))
        everyone = Effect(group="TRUE", estimate=Decimal(1), se=Decimal(1))
        summary = Summary(scale="ratio", baseline=(line,), effects=(everyone,))
        return balance_of(match(summary, FRAME, None, Log()), FEMALE)

    (entry,) = balance(0)
    assert entry.name == "stays at or under 0 (median)"
    assert entry.obs == pytest.approx(np.mean(STAYS == 0))
    assert entry.obs_weighted == pytest.approx(0.5)
    assert [entry.name for entry in balance(2)] == ["stays under 2 (median)"]
    assert balance(1) == ()


@pytest.mark.parametrize(
    ("baseline", "sizes", "message"),
    [
        ({"egfr": {"mean": 1.2}}, {}, r"'egfr' \(mean 1.2\): every eligible row .* above"),
        ({"egfr": {"median": 900}}, {}, r"'egfr' \(median 900\): every eligible row .* below"),
        ({"age": {"mean": 62, "sd": 39}}, {}, r"'age' \(sd 39\)"),
        ({"age > 200": {"share": 0.1}}, {}, "holds for no eligible row"),
        (
            {"female": {"share": 0.3}},
            {"female = 1": 700},
            "'female'.* and the size of 'female = 1'",
        ),
    ],
)
def test_what_cannot_be_reached_is_named(baseline, sizes, message):
    w = weights_for({"ill": {"share": 0.4}} | baseline, sizes, log=(log := Log()))
    [doubt] = log.notices
    assert doubt.code == "summary-mismatch"
    assert re.search(message, doubt.message)
    assert "'ill'" not in doubt.message
    assert w @ (STAYS > 1) == pytest.approx(0.4)


@pytest.mark.parametrize(("name", "message"), [("smoking", "Name one of"), ("stays", "not 0 or 1")])
def test_a_share_needs_a_condition(name, message):
    with pytest.raises(DataError, match=message):
        weights_for({name: {"share": 0.2}})


def test_shares_that_leave_nobody_are_blamed_together():
    weights_for({"age < 50": {"share": 1}, "age > 60": {"share": 1}}, log=(log := Log()))
    [doubt] = log.notices
    assert re.search("'age < 50'.* and .*'age > 60'", doubt.message)


@pytest.mark.parametrize(
    ("never", "code"), [(0.2, "missing-values"), (0.45, None), (0.62, "doubtful-summary")]
)
def test_shares_that_do_not_add_up(never, code):
    weights_for(levels(never=never, former="0.30", current="0.20"), log=(log := Log()))
    assert [notice.code for notice in log.notices] == ([code] if code else [])


def test_a_small_effective_size_is_decisive():
    log = Log()
    weights_for({"age": {"mean": 84, "sd": 4}}, log=log)
    assert [(n.code, n.decisive) for n in log.notices] == [("weak-overlap", True)]


def test_a_match_is_made_again_on_fewer_rows_or_else_only_loses_the_others():
    line = Characteristic(name="age", mean=Decimal("66.0"))
    everyone = Effect(estimate=Decimal(1), se=Decimal(1))
    matched = match(
        Summary(scale="ratio", baseline=(line,), effects=(everyone,)), FRAME, None, Log()
    )
    again = matched.among(AGE < 75).weights
    assert (again @ AGE, again @ (AGE >= 75)) == pytest.approx((66, 0), abs=1e-6)
    assert matched.among(AGE < 60).weights == pytest.approx(matched.weights * (AGE < 60))
