"""A simulated trial and registry whose treatment multiplies a hazard, and the trial's paper."""

import numpy as np
import polars as pl
from scipy.special import expit

from kbias.analysis import analyse
from kbias.errors import DataError
from kbias.settings.checks import make_settings

GROUPS = ("age >= 70", "age < 70", "sex = 'F'", "sex = 'M'")
HORIZON = 3


def patients(rng, rows, *, trial, bias=1.0, dropout=0.0):
    """The registry's hazard ratio is `bias` times the trial's from the age of 70.

    `dropout` is how strongly the registry's frail controls are lost to follow-up.
    """
    age = np.round(rng.normal(64 if trial else 68, 8 if trial else 10, rows))
    female = rng.random(rows) < (0.3 if trial else 0.5)
    frailty = rng.normal(0, 1, rows)
    chance = 0.5 if trial else expit(0.04 * (age - 68) + 0.7 * frailty - 0.3 * female)
    treated = rng.random(rows) < chance
    ratio = np.where(female, 0.9, 0.6) * np.where(age >= 70, bias, 1)
    rate = 0.12 * np.exp(0.03 * (age - 65) + 0.7 * frailty) * np.where(treated, ratio, 1)
    onset = rng.exponential(1 / rate)
    lost = rng.exponential(1 / (0.08 * np.exp(dropout * (frailty + 1) * ~treated)))
    end = np.minimum(lost, 5)
    return pl.DataFrame(
        {
            "age": age,
            "sex": np.where(female, "F", "M"),
            "frailty": frailty,
            "t": treated.astype(int),
            "y": (onset <= HORIZON).astype(int),
            "time": np.minimum(onset, end),
            "event": (onset <= end).astype(int),
        }
    )


def roles(scale):
    """The keywords that name the columns."""
    timed = {"outcome": "time", "event": "event"} if scale == "hazard-ratio" else {"outcome": "y"}
    return {"treatment": "t", "covariates": ["age", "sex", "frailty"], "learner": "linear"} | timed


def _effect(table, scale):
    """By the textbook's formulas, with nothing of kbias."""
    if scale == "hazard-ratio":
        ordered = table.sort("time", descending=True)
        t = ordered["t"].to_numpy()
        event = (ordered["event"].to_numpy() == 1) & (ordered["time"].to_numpy() <= HORIZON)
        odds, estimate = (t.cumsum() / np.maximum((1 - t).cumsum(), 1))[event], 0.0
        for _ in range(8):
            share = 1 / (1 + np.exp(-estimate) / odds)
            information = share @ (1 - share)
            estimate += (t[event] - share).sum() / information
        return estimate, information**-0.5
    arms = [table.filter(t=arm)["y"] for arm in (0, 1)]
    p, n = np.array([(arm.mean(), len(arm)) for arm in arms]).T
    value, variance = {
        "difference": (p, p * (1 - p) / n),
        "ratio": (np.log(p), (1 - p) / (p * n)),
        "odds-ratio": (np.log(p / (1 - p)), 1 / (n * p * (1 - p))),
    }[scale]
    return value[1] - value[0], np.sqrt(variance.sum())


def publish(table, scale, path):
    lines = [f'scale = "{scale}"', f"rows = {len(table)}", f"horizon = {HORIZON}", "[baseline]"]
    lines.append(f"age = {{ mean = {table['age'].mean():.1f}, sd = {table['age'].std():.1f} }}")
    lines.append(f"\"sex = 'F'\" = {{ share = {(table['sex'] == 'F').mean():.2f} }}")
    for group in ("TRUE", *GROUPS):
        part = table.filter(pl.sql_expr(group)) if group != "TRUE" else table
        estimate, se = _effect(part, scale)
        ends = estimate + se * np.array([0, -1.96, 1.96])
        style, ends = (".3f", ends) if scale == "difference" else (".2f", np.exp(ends))
        printed = f"{ends[0]:{style}} ({ends[1]:{style}} to {ends[2]:{style}})"
        lines += [
            "[[effects]]",
            f'group = "{group}"',
            f"rows = {len(part)}",
            f'estimate = "{printed}"',
        ]
    path.write_text("\n".join(lines))
    return path


def stop_of(call, *given, **keywords):
    """By code, the message of each doubt at which the call stops. Empty if it goes through."""
    try:
        call(*given, **keywords)
    except DataError as error:
        if not error.doubts:
            raise
        return {doubt.code: doubt.message for doubt in error.doubts}
    return {}


def run(rct, obs, **keywords):
    return analyse(make_settings(rct=rct, obs=obs, **keywords))
