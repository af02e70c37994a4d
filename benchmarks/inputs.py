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
    return [*_write(hillstrom.scenario(source, 2, seed=0), stem, "csv"), "--outcome", "spend"]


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
