"""The power curve. Imported only when it is drawn."""

import polars as pl
from matplotlib.ticker import PercentFormatter

from kbias.report import Record
from kbias.report.figures.style import BLUE, GREY, WIDE, Plot, canvas, label, styled


@styled()
def draw(curve: pl.DataFrame, record: Record, target: float, *, factors: bool) -> Plot:
    """The rejection rate against the planted bias, with its Monte Carlo intervals."""
    figure = canvas(WIDE, 3.8)
    axes = figure.subplots()
    curve = curve.drop_nulls("rejection_rate")
    rate = curve["rejection_rate"]
    spread = [rate - curve["low"], curve["high"] - rate]
    axes.errorbar(curve["bias"], rate, spread, marker="o", capsize=3, color=BLUE)
    for level, name in ((target, f"{target:.0%} power"), (record["settings"]["alpha"], "level")):
        axes.axhline(level, color=GREY, linestyle="--", linewidth=0.8)
        axes.text(1.01, level, name, color=GREY, va="center", transform=axes.get_yaxis_transform())
    where = "in everyone" if record["group"] is None else f"where {label(record['group'], 60, 2)}"
    axes.set_xlabel(f"{'Factor' if factors else 'Bias'} planted {where}")
    axes.set(ylabel="Runs that reject", ylim=(-0.03, 1.03))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    title = f"Simulated trials of {record['n_rct']:,} rows, {record['reps']:,} runs a point"
    axes.set_title(title)
    return Plot(figure, title, caption="")
