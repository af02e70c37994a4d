"""The files that are timed. Each function writes a pair and returns its flags."""

from pathlib import Path

import numpy as np
import polars as pl

from calibration.worlds.base import World
from calibration.worlds.published import Published
from kbias.simulation import hillstrom

_PIECE = 1_000_000


def _write(pair: tuple[pl.DataFrame, pl.DataFrame], stem: Path, suffix: str) -> list[str]:
    flags = []
    for name, frame in zip(("rct", "obs"), pair, strict=True):
        path = stem.with_name(f"{stem.name}-{name}.{suffix}")
        (frame.write_csv if suffix == "csv" else frame.write_parquet)(path)
        flags += [f"--{name}", str(path)]
    return [*flags, "--treatment", "treated"]


def _columns(world: World) -> list[str]:
    return ["--outcome", "y", "--covariates", ",".join(world.covariates)]


def scenario_2(source: Path, stem: Path) -> list[str]:
    """Hillstrom's scenario 2."""
    flags = _write(hillstrom.scenario(source, 2, seed=0), stem, "csv")
    return [*flags, "--outcome", "spend", "--covariates", "*"]


def simulated(world: World, stem: Path) -> list[str]:
    return _write(world.draw(0), stem, "parquet") + _columns(world)


def counted(world: World, stem: Path) -> list[str]:
    """The study as a table of counts, which its rounded values make much shorter."""
    rct, obs = (
        table.select(*world.covariates, "treated", "y").with_columns(
            pl.col("age") // 5 * 5, pl.col("severity", "y").round()
        )
        for table in world.draw(0)
    )
    obs = obs.group_by(obs.columns, maintain_order=True).len("people")
    return _write((rct, obs), stem, "parquet") + _columns(world)


def published(world: Published, stem: Path) -> list[str]:
    """The same study as `simulated` writes, against the trial's summary."""
    paper = stem.with_suffix(".toml")
    paper.write_text(world.paper(world.draw(0)[0]), encoding="utf-8")
    return ["--rct", str(paper), *simulated(world, stem)[2:]]


def controls(world: World, stem: Path, count: int) -> list[str]:
    """The study also has yes-or-no outcomes that depend on age, and not on treatment."""
    (rct, obs), rng = world.draw(0), np.random.default_rng(1)
    risk = obs["age"].to_numpy() / 600
    added = {f"control{k}": (rng.random(len(risk)) < risk).astype(np.int8) for k in range(count)}
    flags = _write((rct, obs.with_columns(**added)), stem, "parquet") + _columns(world)
    return [*flags, "--negative-controls", ",".join(added)]


def imputed(world: World, stem: Path, count: int) -> list[str]:
    """Stacked copies of the study, which differ in a fifth of one covariate's values."""
    (rct, obs), rng = world.draw(0), np.random.default_rng(1)
    lost, severity = rng.random(obs.height) < 0.2, obs["severity"].to_numpy()
    copies = pl.concat(
        obs.with_columns(severity=np.where(lost, rng.permutation(severity), severity), copy=k + 1)
        for k in range(count)
    )
    return [*_write((rct, copies), stem, "parquet"), *_columns(world), "--imputation", "copy"]


def databases(world: World, stem: Path, count: int) -> list[str]:
    flags = simulated(world, stem)
    for seed in range(1, count):
        world.draw(seed)[1].write_parquet(path := stem.with_name(f"database{seed}.parquet"))
        flags += ["--obs", str(path)]
    return flags


def large(world: World, stem: Path) -> list[str]:
    """Only the columns that are analysed, drawn in pieces so that little memory is needed."""
    rng, kept = np.random.default_rng(0), (*world.covariates, "treated", "y")
    pieces = []
    for start in range(0, world.n_obs, _PIECE):
        pieces.append(stem.with_name(f"piece-{start}.parquet"))
        rows = min(_PIECE, world.n_obs - start)
        world.study(rng, rows, trial=False).select(kept).write_parquet(pieces[-1])
    rct = world.study(rng, world.n_rct, trial=True).select(kept)
    flags = _write((rct, rct.clear()), stem, "parquet")
    pl.scan_parquet(pieces).sink_parquet(flags[3])
    for piece in pieces:
        piece.unlink()
    return flags + _columns(world)
