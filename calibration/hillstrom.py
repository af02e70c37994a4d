"""`python -m calibration.hillstrom FILE`: how close the bound comes to a known bias of 60."""

import statistics
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import polars as pl

from kbias.simulation import hillstrom
from kbias.simulation.engine import repeat

TOO_LARGE = 70.0
COLUMNS = {
    "default": "Default",
    "kernel": "Kernel",
    "scan": "Scan",
    "broad": "Broad",
    "holdout": "Held out",
    "trend": "Trend",
    "ate": "Averages",
}
CASES: dict[str, dict[str, int]] = {
    "No bias": {"number": 0},
    "Twelve subgroups": {"number": 2},
    "12% of rows": {"number": 1, "subgroup": 12},
    "3% of rows": {"number": 1, "subgroup": 3},
    "44% of rows, trial of 500": {"number": 1, "subgroup": 44, "n_rct": 500},
}


@dataclass(frozen=True)
class Split:
    path: Path

    def __call__(self, case: Mapping[str, Any]) -> dict[str, Any]:
        from kbias.analysis import analyse
        from kbias.settings.checks import make_settings

        scenario, seed = CASES[case["name"]], case["seed"]
        rct, obs = hillstrom.scenario(self.path, seed=seed, **scenario)
        only_test = {"delta": TOO_LARGE, "no_bound": True} if case["test"] else {}
        result = analyse(
            make_settings(rct=rct, obs=obs, seed=seed, **hillstrom.COLUMNS, **only_test)
        )
        truth = hillstrom.true_bias(scenario["number"], subgroup=scenario.get("subgroup", 12))
        found = {name: test["lower_bound"] for name, test in result.to_dict()["tests"].items()}
        found |= {"default": result.lower_bound, "rejected": result.rejected}
        found |= {"discard": result.discard, "named": result.subgroups.height}
        if result.subgroups.height and scenario["number"] and not case["test"]:
            worst = rct.filter(truth == hillstrom.LARGEST_BIAS)
            inside = worst.filter(pl.sql_expr(result.subgroups["rule"][0]))
            found["covered"] = inside.height / worst.height
        if result.witness_rows is not None and scenario["number"] == 2:
            cells = result.witness_rows.group_by("channel", "mens", "newbie")
            signs = cells.agg(right=pl.col("witness").mean() * truth.mean() > 0)
            found["signs"] = int(signs["right"].sum())
        return found


@click.command()
@click.argument("path", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--splits", type=click.IntRange(1), default=5, help="Random splits of each case.")
@click.option("--jobs", type=int, default=-1, help="Worker processes. Default: one per core.")
def main(path: Path, splits: int, jobs: int) -> None:
    """Analyse random splits of Hillstrom's data with the default settings."""

    def run(name: str, count: int, test: bool) -> list[Mapping[str, Any]]:
        cases = [{"name": name, "seed": seed, "test": test} for seed in range(count)]
        runs = repeat(Split(path), cases, jobs=jobs)
        if errors := [each.error for each in runs if each.error]:
            raise click.ClickException(f"{name}: {errors[0]}")
        return [each.value for each in runs]

    def spread(values: list[float], form: str = ".1f") -> str:
        low, high = min(values), max(values)
        return f"{statistics.mean(values):{form}} ({low:{form}} to {high:{form}})"

    titles = ["Bias", *COLUMNS.values(), "Discarded", "Covered by the first rule"]
    click.echo(f"| {' | '.join(titles)} |")
    click.echo("| --- " * len(titles) + "|")
    signs = []
    for name in CASES:
        runs = run(name, splits, test=False)
        whole, *parts = ([r[test] for r in runs] for test in COLUMNS)
        bounds = [spread(whole), *(f"{statistics.mean(part):.1f}" for part in parts)]
        covered = [r["covered"] for r in runs if "covered" in r]
        discarded = f"{sum(r['discard'] for r in runs)} of {splits}"
        rule = spread(covered, ".0%") if covered else f"{sum(r['named'] for r in runs)} rules named"
        click.echo(f"| {name} | {' | '.join(bounds)} | {discarded} | {rule} |")
        signs += [r["signs"] for r in runs if "signs" in r]
    click.echo(f"\nThe witness has the right sign in {sum(signs)} of {12 * splits} subgroups.")
    rejected = sum(r["rejected"] for r in run("Twelve subgroups", 4 * splits, test=True))
    click.echo(f"delta = {TOO_LARGE:g} is rejected in {rejected} of {4 * splits} splits.")


if __name__ == "__main__":
    main()
