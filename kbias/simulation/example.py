"""The built-in example: a simulated trial and registry of a drug that lowers blood pressure."""

from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from kbias.errors import DataError
from kbias.record.atomic import write_files
from kbias.simulation.example_databases import database_files

BIASED_GROUP = "age >= 65 AND diabetes = 'yes'"
BIAS = 8.0
EFFECT = 1.0
NOISE_SD = 6.0
COVARIATES = ("age", "bmi", "diabetes", "sbp", "sex", "smoking")

SIMULATED: dict[str, Any] = {
    "description": (
        f"The made-up registry overstates the effect of a blood-pressure drug by {BIAS:g} mmHg "
        f"where {BIASED_GROUP}, and has no bias elsewhere."
    ),
    "true_bias": BIAS,
}

CONFIG = f"""\
# SIMULATED DATA: no real patient is in these files.
# The drug lowers systolic pressure by {EFFECT:g} mmHg. The registry overstates that
# by {BIAS:g} mmHg where {BIASED_GROUP}, as unrecorded confounding would.
#
# `kbias run` reads this file. Keys are named after flags, and a flag overrides its key.

# The two tables, relative to this file.
rct = "trial.csv"
obs = "registry.csv"

# The treatment column, and the value that marks each arm.
treatment = "arm"
treated = ["drug"]
control = ["usual care"]

# The fall in systolic pressure after six months, in mmHg.
outcome = "sbp_fall"

# What was measured before treatment, and is adjusted for.
covariates = [{", ".join(f'"{name}"' for name in COVARIATES)}]

# To look for bias only in subgroups of some covariates:
# by = ["age", "diabetes"]

# To judge the registry's conclusion about one group instead of everyone:
# group = "age < 65"
"""

_SUBGROUPS = ("age < 65", "age >= 65", "diabetes = 'no'", "diabetes = 'yes'", BIASED_GROUP)
_SUMMARY = """\
# SIMULATED DATA: what a paper would print about trial.csv. Copy it for a trial that you have read.
#
#     kbias run --rct trial.toml
#
# Only the scale and the first effect are needed. Names are those of the other study's columns.

format = 1
name = "A simulated trial"

# difference, ratio, odds-ratio or hazard-ratio: always treated against control.
scale = "difference"
rows = {rows}

# Who could enter the trial, as SQL. The other study's rows that fail it are left out.
eligible = "age BETWEEN 45 AND 85"

# With a time to event, the follow-up, in the units of the other study's time column:
# horizon = 3

# Table 1, both arms together. A key is a column, or a SQL condition in quotes.
[baseline]
age = {{ mean = {age:.1f}, sd = {age_sd:.1f} }}
sbp = {{ mean = {sbp:.1f}, sd = {sbp_sd:.1f} }}
bmi = {{ median = {bmi:.1f}, q1 = {bmi_q1:.1f}, q3 = {bmi_q3:.1f} }}
"sex = 'female'" = {{ share = {female:.2f} }}
"smoking = 'current'" = {{ count = {smokers} }}

# The effect in everyone. Give se in place of the interval, or add level = 0.975 if it is not 95%.
[[effects]]
estimate = {0:.2f}
interval = [{1:.2f}, {2:.2f}]

# The forest plot, a line at a time. The figures may also be copied as printed, in quotes.
"""
_SUMMARY_LINE = """\
[[effects]]
group = "{group}"
rows = {rows}
estimate = "{0:.2f} ({1:.2f} to {2:.2f})"
"""


def _patients(rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
    # The trial's patients are a little younger and healthier, and it has narrower age limits.
    youngest, oldest = (45, 85) if trial else (40, 90)
    age = np.round(youngest + (oldest - youngest) * rng.beta(2.0, 2.0, rows))
    diabetes = rng.random(rows) < (0.36 if trial else 0.40) + 0.004 * (age - 65)
    bmi = np.round(np.exp(rng.normal(3.3 + 0.06 * diabetes, 0.13)), 1)
    sbp = np.round(rng.normal(148 + 0.25 * (age - 65), 10 if trial else 12))
    smoking = rng.choice(["never", "former", "current"], rows, p=[0.5, 0.3, 0.2])
    sex = rng.choice(["female", "male"], rows)

    # Doctors prescribe more to those with high pressure, whose pressure falls most anyway.
    log_odds = -0.3 + 0.04 * (sbp - 148) + 0.4 * diabetes - 0.3 * (smoking == "current")
    treated = rng.random(rows) < (0.5 if trial else 1 / (1 + np.exp(-log_odds)))
    untreated = 4 + 0.25 * (sbp - 148) - 1.5 * diabetes - 1.0 * (smoking == "current")
    effect = EFFECT + (0.0 if trial else BIAS) * ((age >= 65) & diabetes)
    fall = untreated - 0.1 * (bmi - 28) + treated * effect + rng.normal(0, NOISE_SD, rows)

    def with_gaps(values: Any, share: float) -> pl.Series:
        return pl.Series(np.where(rng.random(rows) < share, np.nan, values), nan_to_null=True)

    return pl.DataFrame(
        {
            "patient_id": [f"{'T' if trial else 'R'}{row:05d}" for row in range(1, rows + 1)],
            "age": age.astype(np.int64),
            "sex": sex,
            "bmi": with_gaps(bmi, 0.02),
            "sbp": sbp.astype(np.int64),
            "diabetes": np.where(diabetes, "yes", "no"),
            "smoking": smoking,
            "arm": np.where(treated, "drug", "usual care"),
            "sbp_fall": with_gaps(np.round(fall, 1) + 0.0, 0.005),
        }
    )


def example_frames(
    seed: int = 0, n_rct: int = 2_000, n_obs: int = 10_000
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The simulated trial and registry."""
    rng = np.random.default_rng(seed)
    return _patients(rng, n_rct, trial=True), _patients(rng, n_obs, trial=False)


def example_keywords() -> dict[str, Any]:
    """The example's tables and columns, as keywords of an analysis."""
    rct, obs = example_frames()
    return {
        "rct": rct,
        "obs": obs,
        "treatment": "arm",
        "treated": ("drug",),
        "control": ("usual care",),
        "outcome": "sbp_fall",
        "covariates": COVARIATES,
    }


def _published(trial: pl.DataFrame) -> str:
    """The trial's summary, from the plain statistics that a paper would give."""

    def effect(rows: pl.DataFrame) -> list[float]:
        drug, usual = (
            rows.filter(arm=arm)["sbp_fall"].to_numpy() for arm in ("drug", "usual care")
        )
        se = np.sqrt(drug.var(ddof=1) / len(drug) + usual.var(ddof=1) / len(usual))
        return [drug.mean() - usual.mean() + z * se for z in (0, -1.96, 1.96)]

    trial = trial.drop_nulls("sbp_fall")
    table = trial.select(
        pl.col("age", "sbp").mean(),
        pl.col("age", "sbp").std().name.suffix("_sd"),
        pl.col("bmi").median(),
        bmi_q1=pl.col("bmi").quantile(0.25),
        bmi_q3=pl.col("bmi").quantile(0.75),
        female=(pl.col("sex") == "female").mean(),
        smokers=(pl.col("smoking") == "current").sum(),
        rows=pl.len(),
    )
    groups = {group: trial.filter(pl.sql_expr(group)) for group in _SUBGROUPS}
    return _SUMMARY.format(*effect(trial), **table.row(0, named=True)) + "\n".join(
        _SUMMARY_LINE.format(*effect(rows), group=group, rows=len(rows))
        for group, rows in groups.items()
    )


def _example_files() -> dict[str, str]:
    rct, obs = example_frames()
    return {
        "trial.csv": rct.write_csv(),
        "registry.csv": obs.write_csv(),
        "kbias.toml": CONFIG,
        "trial.toml": _published(rct),
        "kbias.R": resources.files("kbias.cli").joinpath("kbias.R").read_text("utf-8"),
    }


def write_example(directory: str | Path, *, several: bool = False) -> tuple[Path, ...]:
    """Write the tables and what goes with them. Nothing is replaced."""
    folder, texts = Path(directory), database_files() if several else _example_files()
    for name, text in texts.items():
        if (path := folder / name).exists() and not _holds(path, text):
            raise DataError(
                f"{path} already exists and is not the example's. Move it, or use another folder."
            )
    write_files(folder, {name: text.encode() for name, text in texts.items()})
    return tuple(folder / name for name in texts)


def _holds(path: Path, text: str) -> bool:
    try:
        return path.is_file() and path.read_text(encoding="utf-8") == text
    except (OSError, UnicodeDecodeError):
        return False
