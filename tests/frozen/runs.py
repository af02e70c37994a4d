"""A small run of each design, scale and kind of input, on simulated studies."""

import numpy as np
import polars as pl
from scipy.special import expit

import kbias

COLUMNS = {"treatment": "t", "covariates": "age,sex"}
QUICK = {"learner": "linear"}
SCAN = {"test": "scan"}
TIMED = {"outcome": "time", "event": "died"}
CONTROLS = [f"nc{number}" for number in range(5)]


def people(seed, rows, *, trial=False, bias=0.0):
    """With an outcome of every kind. The bias, if any, is in men."""
    rng = np.random.default_rng(seed)
    age, male = rng.normal(60 if trial else 62, 8, rows).round(), rng.random(rows) < 0.5
    z, clinic = (age - 60) / 8, rng.integers(0, 40, rows)
    treated = rng.random(rows) < (0.5 if trial else expit(0.5 * z - 0.3 * male))
    took = treated & (rng.random(rows) < 0.8) if trial else treated
    effect = treated * (1 + bias * male)
    event = rng.exponential(np.exp(0.4 * effect - 0.3 * z))
    rival, lost = rng.exponential(4, rows), rng.uniform(0.5, 4, rows)
    time = np.minimum(np.minimum(event, rival), lost)
    columns = {
        "age": age,
        "sex": np.where(male, "m", "f"),
        "t": treated.astype(int),
        "took": took.astype(int),
        "y": (z + effect + rng.normal(size=rows)).round(3),
        "y2": (0.5 * effect + rng.normal(size=rows)).round(3),
        "sick": (rng.random(rows) < expit(0.4 * z - 0.5 * effect - 0.5)).astype(int),
        "time": time.round(4) + 0.001,
        "died": (time == event).astype(int),
        "ending": np.select([time == event, time == rival], [1, 2], 0),
        "clinic": clinic,
        "w": rng.uniform(0.5, 2, rows).round(2),
        "start": (time * rng.random(rows) * (rng.random(rows) < 0.3)).round(4),
    }
    columns |= {name: (rng.random(rows) < expit(0.3 * z - 1)).astype(int) for name in CONTROLS}
    return pl.DataFrame(columns)


TRIAL, SOUND, BIASED = people(0, 900, trial=True), people(1, 1500), people(2, 1500, bias=1.5)
DATABASES = {"north": SOUND, "south": BIASED, "west": people(3, 1000)}


def imputed(table):
    """Three copies, in which a fifth of the ages differ."""
    rng = np.random.default_rng(4)
    lacking = rng.random(table.height) < 0.2
    noise = (lacking * rng.normal(0, 4, table.height).round() for _ in range(3))
    return pl.concat(
        table.with_columns(age=pl.col("age") + each, copy=number)
        for number, each in enumerate(noise, start=1)
    )


def narrowed(table, keywords):
    """Without the columns of other designs, which kbias would ask about."""
    if isinstance(table, dict):
        return {name: narrowed(each, keywords) for name, each in table.items()}
    if not isinstance(table, pl.DataFrame):
        return table
    named = {"age", "sex", "t", *(name for value in keywords.values() for name in np.ravel(value))}
    return table.select(name for name in table.columns if name in named)


def summary(folder, table, answering=None, **keywords):
    """The trial's; or the study's, `answering` the trial's."""
    path, rows = folder / ("obs.toml" if answering else "rct.toml"), narrowed(table, keywords)
    tables = {"rct": answering, "obs": rows} if answering else {"rct": rows}
    kbias.summarise(**tables, out=path, **COLUMNS | keywords)
    return str(path)


def run(rct=TRIAL, obs=BIASED, **keywords):
    columns = {} if isinstance(rct, str) and isinstance(obs, str) else COLUMNS | QUICK
    return kbias.run(narrowed(rct, keywords), narrowed(obs, keywords), **columns | keywords)


def against_paper(folder, **keywords):
    return run(summary(folder, TRIAL, **keywords), **keywords)


def published_study(folder):
    paper = summary(folder, TRIAL, outcome="sick")
    return run(obs=summary(folder, BIASED, paper, outcome="sick"), outcome="sick")


def two_summaries(folder):
    paper = summary(folder, TRIAL, outcome="y")
    return run(paper, summary(folder, BIASED, paper, outcome="y"))


def plain(**keywords):
    return lambda folder: run(**keywords)


RUNS = {
    "difference": plain(outcome="y", **SCAN),
    "margin": plain(obs=SOUND, outcome="y", delta=1.0, **SCAN),
    "group-and-claim": plain(outcome="y", group="age > 60", claim="1.7 (1.5 to 1.9)", **SCAN),
    "treated": plain(outcome="y", population="treated", **SCAN),
    "msm": plain(outcome="y", tolerance="msm", gamma=1.5, **SCAN),
    "paper-preset": plain(outcome="y", preset="paper", test="ate"),
    "ratio": plain(outcome="sick", **SCAN),
    "odds-ratio": plain(outcome="sick", scale="odds-ratio"),
    "risk": plain(**TIMED, horizon=1.0, scale="ratio", **SCAN),
    "rmst": plain(**TIMED, horizon=1.5, estimand="rmst", **SCAN),
    "hazard-ratio": plain(**TIMED, scale="hazard-ratio"),
    "delayed-entry": plain(**TIMED, entry="start", scale="hazard-ratio"),
    "competing": plain(
        outcome="time",
        event="ending",
        event_value=1,
        competing=2,
        horizon=1.0,
        scale="ratio",
        **SCAN,
    ),
    "clusters": plain(outcome="y", cluster="clinic", **SCAN),
    "weights": plain(outcome="y", weights="w", **SCAN),
    "adherence": plain(outcome="y", received="took", **SCAN),
    "external-controls": plain(obs=SOUND.filter(t=0), outcome="y", contrast="control", **SCAN),
    "published-difference": lambda folder: against_paper(folder, outcome="y"),
    "published-hazard-ratio": lambda folder: against_paper(folder, **TIMED, scale="hazard-ratio"),
    "published-study": published_study,
    "two-summaries": two_summaries,
    "studies": plain(obs=DATABASES, outcome="y", **SCAN),
    "studies-and-paper": lambda folder: run(
        summary(folder, TRIAL, outcome="sick"), DATABASES, outcome="sick"
    ),
    "outcomes": plain(outcome=["y", "y2"], **SCAN),
    "imputations": plain(obs=imputed(BIASED), outcome="y", imputation="copy", **SCAN),
    "controls": plain(outcome="sick", negative_controls=CONTROLS, **SCAN),
    "controls-alone": plain(rct=None, outcome="sick", negative_controls=CONTROLS),
    "studies-alone": plain(rct=None, obs=DATABASES, outcome="y"),
}
