"""The study's estimate beside the corrected effect, in everyone and in each region."""

from kbias.report import formats
from kbias.report.figures import style
from kbias.report.figures.style import Plot
from kbias.report.reading import Reading

_MOST_ROWS = 12


def regions(reading: Reading) -> Plot | None:
    """What the trial's correction does to the finding."""
    record = reading.record
    if not record["corrected"]:
        return None
    parts = [each for each in record["regions"] if each["corrected"]]
    rows = [(record["critical"]["group"] or "Everyone", reading.claim, record["corrected"])]
    if parts[1:]:
        rows += [
            (formats.region_name(each, others=True), each["obs"], each["corrected"])
            for each in parts
        ]
    rows = rows[:_MOST_ROWS]
    figure = style.canvas(style.WIDE, 0.95 + 0.42 * len(rows))
    axes = figure.add_subplot()
    for at, (_, claim, corrected) in enumerate(rows):
        for found, shift, colour, marker, name in (
            (claim, -0.16, style.ORANGE, "o", "Uncorrected"),
            (corrected, 0.16, style.BLUE, "s", "Corrected by the trial"),
        ):
            style.estimate(
                axes, reading, found, at + shift, colour, marker=marker, label=name * (not at)
            )
    axes.axvline(reading.scale.null, color=style.GREY, linewidth=0.7, zorder=1)
    style.effect_axis(axes, reading, 7)
    axes.set_yticks(range(len(rows)), [style.label(row[0], 26, lines=2) for row in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.set_xlabel(style.label(formats.capital(reading.effect_name), 64, lines=2))
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    style.legend(figure, axes)
    caption = f"Estimates with {reading.level} intervals, in {reading.design.people}."
    return Plot(figure, "The effect before and after correction", caption)
