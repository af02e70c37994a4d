"""Trials against their emulations in claims data, from published hazard ratios alone.

The results of RCT-DUPLICATE (Wang, Schneeweiss and others, JAMA 2023), as tabulated by Heyard, Held
and others in the repository CharlotteMicheloud/RWE: a table with the columns Trial;Type;pe_95ci.
"""

import argparse
import csv
import tempfile
import warnings
from pathlib import Path
from typing import Any

import tomlkit
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

import kbias

KINDS = {"RCT result": "rct", "Pooled primary database study result": "obs"}
MARGIN = 1.25


def read_pairs(path: Path) -> dict[str, dict[str, str]]:
    """Each trial's two hazard ratios as printed, where both were published."""
    pairs: dict[str, dict[str, str]] = {}
    with path.open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file, delimiter=";"):
            if row["Type"] in KINDS and row["pe_95ci"].strip()[:1].isdigit():
                pairs.setdefault(row["Trial"], {})[KINDS[row["Type"]]] = row["pe_95ci"]
    return {trial: pair for trial, pair in pairs.items() if len(pair) == 2}


def compare(pair: dict[str, str], folder: Path) -> dict[str, Any]:
    for role, printed in pair.items():
        summary = {"scale": "hazard-ratio", "effects": [{"estimate": printed}]}
        (folder / f"{role}.toml").write_text(tomlkit.dumps(summary), encoding="utf-8")
    return kbias.run(folder / "rct.toml", folder / "obs.toml", delta=MARGIN).to_dict()


def draw(records: dict[str, dict[str, Any]], path: Path) -> None:
    figure = Figure(figsize=(9, 1.5 + 0.27 * len(records)), layout="constrained")
    effects, bias = figure.subplots(1, 2, sharey=True)
    for line, record in enumerate(records.values()):
        for key, label, axes, shift, style in (
            ("rct", "Trial", effects, -0.17, "oC0"),
            ("obs", "Emulation", effects, 0.17, "sC1"),
            ("bias", "", bias, 0, "ok"),
        ):
            effect = record["average"][key]
            axes.plot(effect["interval"], [line + shift] * 2, style[1:], linewidth=1)
            axes.plot(effect["estimate"], line + shift, style, ms=4, label=label * (line == 0))
    bias.axvspan(1 / MARGIN, MARGIN, color="0.9")
    effects.set_yticks(range(len(records)), list(records), parse_math=False)
    effects.set_ylim(len(records), -1)
    effects.legend(loc="upper left")
    for axes, title, ticks in (
        (effects, "Hazard ratio, with 95% interval", (0.1, 0.25, 0.5, 1, 2)),
        (bias, f"Emulation over trial; shaded within a factor of {MARGIN}", (0.5, 1, 2)),
    ):
        axes.axvline(1, color="0.5", linewidth=0.8)
        axes.set(xscale="log", xlabel=title)
        axes.set_xticks(ticks, map(str, ticks))
        axes.xaxis.set_minor_locator(NullLocator())
    figure.savefig(path, dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the table of published results")
    parser.add_argument("--out", type=Path, default="rct_duplicate.png", help="the plot to write")
    arguments = parser.parse_args()
    try:
        pairs = read_pairs(arguments.results)
    except (OSError, UnicodeDecodeError, KeyError) as problem:
        parser.error(f"{arguments.results} is not a table of Trial;Type;pe_95ci ({problem}).")
    if not pairs:
        parser.error(f"{arguments.results} has no trial with both results.")

    # Each line below lists its own warnings.
    warnings.simplefilter("ignore", kbias.KbiasWarning)
    with tempfile.TemporaryDirectory() as folder:
        records = {trial: compare(pair, Path(folder)) for trial, pair in pairs.items()}
    records = dict(sorted(records.items(), key=lambda item: item[1]["upper_bound"]))
    print(f"{'Trial':<16} {'Bias, as a factor':<18} Against a margin of {MARGIN}")
    for trial, record in records.items():
        bounds = f"{record['lower_bound']:.2f} to {record['upper_bound']:.2f}"
        codes = "".join(f" ({warning['code']})" for warning in record["warnings"])
        print(f"{trial:<16} {bounds:<18} {record['verdict']['bias']}{codes}")

    agreements = [record["agreement"] for record in records.values()]
    close = sum(abs(each["standardised_difference"]) < 1.96 for each in agreements)
    inside = sum(each["estimate"] for each in agreements)
    within = sum(record["upper_bound"] < MARGIN for record in records.values())
    print(f"\nOf {len(records)} pairs, whose populations were not matched:")
    print(f"  {close} have a standardised difference under 1.96;")
    print(f"  {inside} have the emulation's estimate in the trial's interval;")
    print(f"  {within} have an upper bound under {MARGIN}.")
    draw(records, arguments.out)
    print(f"The plot is in {arguments.out}.")


if __name__ == "__main__":
    main()
