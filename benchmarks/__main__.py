"""`python -m benchmarks`: print a table of whole-process times, memory and ratios."""

import json
import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import click

from benchmarks import inputs
from benchmarks.process import Usage, measure, typical
from calibration.worlds.base import HORIZON
from calibration.worlds.basic import Basic

PAPER_STEPS = 6000
WORLD = Basic(n_rct=12_800, n_obs=51_200, bias=1.0, pattern="half")


@dataclass(frozen=True)
class Bench:
    folder: Path
    hillstrom: Path
    runs: int

    def write(self, writer: Callable[..., list[str]], *arguments: Any) -> list[str]:
        """In a process of its own: a child's peak memory starts from its parent's."""
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(writer, *arguments).result()

    def scenario(self, times: int = 1) -> list[str]:
        return self.write(inputs.scenario_2, self.hillstrom, self.folder / f"x{times}", times)

    def world(self, name: str, **changes: Any) -> list[str]:
        return self.write(inputs.simulated, replace(WORLD, **changes), self.folder / name)

    def analyse(self, flags: list[str], *, warm: bool) -> Usage:
        cache = str(self.folder / "cache") if warm else tempfile.mkdtemp(dir=self.folder)
        return measure(["-m", "kbias", "run", "--no-config", "--json", *flags], cache)

    def compare(self, cases: dict[str, list[str]], *, warm: bool) -> dict[str, Usage]:
        """The cases take turns, so that a drift in the machine's speed falls on all alike."""
        rounds = [
            {name: self.analyse(flags, warm=warm) for name, flags in cases.items()}
            for _ in range(self.runs + warm)
        ]
        return {name: typical([each[name] for each in rounds[warm:]]) for name in cases}


def show(name: str, usage: Usage, **baselines: float) -> None:
    ratios = ", ".join(f"{usage.seconds / s:.3g} of {base}" for base, s in baselines.items())
    bound = json.loads(usage.output)["lower_bound"] if usage.output.startswith("{") else None
    found = "" if bound is None else f"{bound:.3g}"
    click.echo(f"| {name} | {usage.seconds:.1f} | {usage.gigabytes:.2f} | {ratios} | {found} |")


def headline(bench: Bench) -> None:
    flags = bench.scenario()
    dense = measure(["-m", "benchmarks.dense", flags[1], PAPER_STEPS], "")
    dense = replace(dense, seconds=float(dense.output))
    show("Dense baseline, one delta", dense)
    floor = ["-m", "benchmarks.floor", flags[1], flags[3]]
    least = typical([measure(floor, "") for _ in range(bench.runs)])
    show("Floor", least, dense=dense.seconds)
    for cache, warm in (("cold", False), ("warm", True)):
        usage = bench.compare({"": flags}, warm=warm)[""]
        show(f"Default, {cache} cache", usage, dense=dense.seconds, floor=least.seconds)


def methods(bench: Bench) -> None:
    flags = bench.scenario()
    cases = {"kernel": ["--test", "kernel"], "default": [], "msm": ["--tolerance", "msm"]}
    usages = bench.compare({name: flags + more for name, more in cases.items()}, warm=True)
    show("`--test kernel`", usages["kernel"])
    show("Default", usages["default"], kernel=usages["kernel"].seconds)
    show("`--tolerance msm`", usages["msm"], default=usages["default"].seconds)


def designs(bench: Bench) -> None:
    timed = [*bench.world("time", outcome="time"), "--event", "event", "--horizon", str(HORIZON)]
    cases = {
        "Plain": bench.world("plain"),
        "Strata": [*bench.world("strata", allocation="strata"), "--strata", "site"],
        "Propensity": [*bench.world("chance", allocation="propensity"), "--propensity", "chance"],
        "Clusters of 4": [*bench.world("clusters", cluster_size=4), "--cluster", "clinic"],
        "External controls": [*bench.world("external", external=True), "--contrast", "control"],
        "Risk": timed,
        "Restricted mean": [*timed, "--estimand", "rmst"],
    }
    usages = bench.compare(cases, warm=True)
    for name, usage in usages.items():
        show(name, usage, plain=usages["Plain"].seconds)


def scale(bench: Bench) -> None:
    base = bench.analyse(bench.scenario(), warm=False)
    show("Scenario 2", base)
    show("Ten times the rows", bench.analyse(bench.scenario(10), warm=False), it=base.seconds)
    wide = bench.world("wide", noise=96)
    kernel = bench.analyse([*wide, "--test", "kernel"], warm=False)
    show("100 covariates, `--test kernel`", kernel, it=base.seconds)
    show("100 covariates", bench.analyse(wide, warm=False), kernel=kernel.seconds)


def registry(bench: Bench) -> None:
    flags = bench.world("registry", n_obs=5_000_000, noise=26)
    show("5 million rows, 30 covariates", bench.analyse(flags, warm=False))


PARTS = {part.__name__: part for part in (headline, methods, designs, scale, registry)}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--runs", type=click.IntRange(1), default=3, help="Runs behind each median.")
def main(parts: tuple[str, ...], runs: int) -> None:
    """Time the given parts, or all. Hillstrom's file is read from the folder KBIAS_DATA."""
    data = os.environ.get("KBIAS_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data"
    source = Path(data, "hillstrom", "hillstrom.csv")
    click.echo(
        "| Case | Seconds | Peak GB | Ratio | Lower bound |\n| --- | --- | --- | --- | --- |"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in parts or PARTS:
            if name in ("designs", "registry") or source.is_file():
                PARTS[name](Bench(Path(folder), source, runs))
            else:
                click.echo(f"Skipped {name}: KBIAS_DATA has no hillstrom/hillstrom.csv.", err=True)


if __name__ == "__main__":
    main()
