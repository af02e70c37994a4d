"""The balance plot, often called a Love plot."""

from kbias.report.balance import balance_rows, contrasts
from kbias.report.figures import style
from kbias.report.figures.style import Plot
from kbias.report.reading import Reading
from kbias.report.tables import IMBALANCE

_MOST_ROWS = 24


def balance(reading: Reading) -> Plot | None:
    """The size of each standardised difference, before and after weighting."""
    rows = balance_rows(reading.record, _MOST_ROWS)
    if not (headings := contrasts(rows)):
        return None
    rows.sort(key=lambda row: (not row.is_model, -row.worst[1]))
    figure = style.canvas(style.WIDE, 1.15 + 0.19 * len(rows))
    grid = figure.subplots(1, len(headings), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (key, heading) in zip(grid, headings.items(), strict=True):
        for at, (name, colour, face) in enumerate(
            [("Before weighting", style.GREY, "white"), ("After", style.BLUE, style.BLUE)]
        ):
            values = [row.differences[key][at] for row in rows]
            sizes = [float("nan") if value is None else abs(value) for value in values]
            look = {"color": colour, "markerfacecolor": face, "markersize": 4.5, "clip_on": False}
            axes.plot(sizes, range(len(rows)), "o", label=name, **look)
        axes.axvline(IMBALANCE, color=style.INK, linewidth=0.8, linestyle=(0, (1, 2)))
        axes.set(title=heading, xlabel="Standardised difference")
        axes.tick_params(axis="y", length=0, pad=7)
        axes.grid(axis="y")
    grid[0].set_yticks(range(len(rows)), [style.label(row.label, 34) for row in rows])
    for label, row in zip(grid[0].get_yticklabels(), rows, strict=True):
        label.set_fontstyle("italic" if row.is_model else "normal")
    grid[0].set_ylim(len(rows) - 0.4, -0.6)
    grid[0].set_xlim(0, max(grid[0].get_xlim()[1], 1.5 * IMBALANCE))
    style.legend(figure, grid[0])
    caption = (
        f"Sizes, without their signs. What weighting leaves beyond {IMBALANCE} is worth a look, "
        "since a gap between the studies could come from it."
    )
    if any(row.is_model for row in rows):
        caption += " The fitted outcome models, in italics, matter most."
    if len(rows) == _MOST_ROWS < len(reading.record["balance"]):
        caption += f" These are the {len(rows)} least balanced."
    return Plot(figure, "Balance before and after weighting", caption)
