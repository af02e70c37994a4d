"""The balance plot, often called a Love plot."""

import math

from kbias.report.balance import IMBALANCE, balance_rows, contrasts, is_model, label, worst_before
from kbias.report.figures import style
from kbias.report.figures.style import Plot
from kbias.report.reading import Reading

_MOST_ROWS = 24
_SERIES = {
    "before": ("Before weighting", style.GREY, "white"),
    "after": ("After", style.BLUE, style.BLUE),
}


def balance(reading: Reading) -> Plot | None:
    """The size of each standardised difference, before and after weighting."""
    rows = balance_rows(reading.record, _MOST_ROWS)
    if not (headings := contrasts(rows)):
        return None
    rows.sort(key=lambda row: (not is_model(row), -worst_before(row)))
    figure = style.canvas(style.WIDE, 1.15 + 0.19 * len(rows))
    grid = figure.subplots(1, len(headings), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (key, heading) in zip(grid, headings.items(), strict=True):
        for when, (name, colour, face) in _SERIES.items():
            values = [row[when][key] for row in rows]
            sizes = [abs(each) if isinstance(each, int | float) else math.nan for each in values]
            look = {"color": colour, "markerfacecolor": face, "markersize": 4.5, "clip_on": False}
            axes.plot(sizes, range(len(rows)), "o", label=name, **look)
        axes.axvline(IMBALANCE, color=style.INK, linewidth=0.8, linestyle=(0, (1, 2)))
        axes.set(title=heading, xlabel="Standardised difference")
        axes.tick_params(axis="y", length=0, pad=7)
        axes.grid(axis="y")
    style.row_axis(grid[0], [style.label(label(row), 34) for row in rows])
    for text, row in zip(grid[0].get_yticklabels(), rows, strict=True):
        text.set_fontstyle("italic" if is_model(row) else "normal")
    grid[0].set_xlim(0, max(grid[0].get_xlim()[1], 1.5 * IMBALANCE))
    style.legend(figure, grid[0])
    caption = (
        f"Sizes, without their signs. What weighting leaves beyond {IMBALANCE} is worth a look, "
        "since a gap between the studies could come from it."
    )
    if any(map(is_model, rows)):
        caption += " The fitted outcome models, in italics, matter most."
    if len(rows) == _MOST_ROWS < len(reading.record["balance"]):
        caption += f" These are the {len(rows)} least balanced."
    return Plot(figure, "Balance before and after weighting", caption)
