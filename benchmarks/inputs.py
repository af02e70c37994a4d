"""The files that are timed. Each function writes a pair and returns its flags."""

from pathlib import Path

import numpy as np
import polars as pl

from calibration.worlds.base import World
from kbias.simulation import hillstrom


def _write(pair: tuple[pl.DataFrame, pl.DataFrame], stem: Path, suffix: str) -> list[str]:
    flags = []
    for name, frame in zip(("rct", "obs"), pair, strict=True):
        path = stem.with_name(f"{stem.name}-{name}.{suffix}")
        (frame.write_csv if suffix == "csv" else frame.write_parquet)(path)
        flags += [f"--{name}", str(path)]
    return [*flags, "--treatment", "treated"]


def scenario_2(source: Path, stem: Path, times: int = 1) -> list[str]:
    """Hillstrom's scenario 2; for a multiple, its covariates and outcomes resampled apart."""
    rct, obs = hillstrom.scenario(source, 2, seed=0)
    if times > 1:
        rng, whole = np.random.default_rng(0), hillstrom.read(source)
        spend = (whole["spend"] - hillstrom.EFFECT * whole["treated"]).to_numpy()

        def resample(rows: int, bias: pl.Expr) -> pl.DataFrame:
            effect = (hillstrom.EFFECT + bias) * pl.col("treated")
            return whole[rng.integers(whole.height, size=rows)].with_columns(
                pl.col("history") + pl.Series(rng.random(rows)),
                spend=effect + pl.Series(rng.choice(spend, rows)),
            )

        rct = resample(times * rct.height, hillstrom.true_bias(0))
        obs = resample(times * obs.height, hillstrom.true_bias(2))
    return [*_write((rct, obs), stem, "csv"), "--outcome", "spend"]


def simulated(world: World, stem: Path) -> list[str]:
    flags = _write(world.draw(0), stem, "parquet")
    return [*flags, "--outcome", "y", "--covariates", ",".join(world.covariates)]
