"""The semi-synthetic experiments of De Bartolomeis et al. (2024) on Kevin Hillstrom's e-mail data.

One real experiment is split at random into a trial and an "observational study", and a known bias
is added to the outcomes of that study's treated rows.
"""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from kbias.errors import DataError, UsageError

COVARIATES = ("history", "mens", "womens", "zip_code", "newbie", "channel")
COLUMNS: dict[str, Any] = {"treatment": "treated", "outcome": "spend", "covariates": "*"}
"""The keywords that analyse a scenario's frames, in which every other column is a covariate."""
EFFECT = 30.0
LARGEST_BIAS = 60.0
SUBGROUPS = {
    100: "TRUE",
    44: "channel = 'Phone'",
    22: "channel = 'Phone' AND newbie = 1",
    12: "channel = 'Phone' AND newbie = 1 AND mens = 1",
    3: "channel = 'Phone' AND newbie = 1 AND mens = 1 AND history < 70",
}
"""The biased subgroups of scenario 1, by their share of the rows in percent."""


def read(path: str | Path) -> pl.DataFrame:
    """The covariates, `treated` (sent either e-mail), and `spend` with the effect added."""
    try:
        frame = pl.read_csv(path, glob=False, infer_schema_length=None)
        treated = (pl.col("segment") != "No E-Mail").cast(pl.Int64)
        return frame.select(*COVARIATES, treated=treated, spend=pl.col("spend") + EFFECT * treated)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise DataError(
            f"{path} cannot be read as Hillstrom's e-mail data, a CSV file with the columns "
            f"segment, spend, {', '.join(COVARIATES)}: {str(error).splitlines()[0]}"
        ) from error


def true_bias(number: int, *, subgroup: int = 12, seed: int = 0) -> pl.Expr:
    """A scenario's bias at each row. Scenario 0 has none, and `seed` draws that of scenario 3."""
    if number == 0:
        return pl.lit(0.0)
    if number == 1:
        if subgroup not in SUBGROUPS:
            raise UsageError(f"The subgroup is {subgroup}; choose one of {list(SUBGROUPS)}.")
        return pl.sql_expr(SUBGROUPS[subgroup]).cast(pl.Float64) * LARGEST_BIAS
    if number == 2:
        by_channel = pl.when(pl.col("channel") == "Web").then(40.0).otherwise(-40.0)
        return by_channel + 20.0 * pl.col("mens") - 10.0 * pl.col("newbie")
    if number == 3:
        # The paper's text has coefficients of sd 0.01, which make the bias run to tens of
        # thousands. These are the smaller ones, and the squashing, that its authors ran.
        history = pl.col("history")
        old, new = (
            float(a) + float(b) * history + float(c) * history**2
            for a, b, c in np.random.default_rng(seed).normal(0, 1e-4, (2, 3))
        )
        return 100.0 * pl.when(pl.col("newbie") == 1).then(new).otherwise(old).tanh()
    raise UsageError(f"The scenario is {number}; choose 0 (no bias), 1, 2 or 3.")


def scenario(
    path: str | Path,
    number: int,
    *,
    seed: int,
    subgroup: int = 12,
    n_rct: int | None = None,
    n_obs: int | None = None,
    noise: int = 0,
    bias_seed: int = 0,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A random fifth of the rows as the trial, and the rest, biased, as the observational study.

    `n_rct` and `n_obs` keep only so many rows of each. `noise` adds that many standard normal
    columns, `noise1` and on. `bias_seed` is the seed of `true_bias`, kept apart so that every split
    has the same truth.
    """
    frame = read(path)
    rng = np.random.default_rng(seed)
    frame = frame[rng.permutation(frame.height)].with_columns(
        pl.Series(f"noise{column + 1}", rng.standard_normal(frame.height))
        for column in range(noise)
    )
    fifth = frame.height // 5
    rct, obs = frame[:fifth], frame[fifth:]
    for name, wanted, part in (("n_rct", n_rct, rct), ("n_obs", n_obs, obs)):
        if wanted is not None and not 0 < wanted <= part.height:
            raise UsageError(f"{name} is {wanted}; it must be from 1 to {part.height}.")
    bias = true_bias(number, subgroup=subgroup, seed=bias_seed)
    return rct[:n_rct], obs[:n_obs].with_columns(pl.col("spend") + bias * pl.col("treated"))
