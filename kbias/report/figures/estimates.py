"""Estimates in named rows on one axis: before and after correction, and of several studies."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from kbias.report import formats
from kbias.report.figures import style
from kbias.report.figures.style import Plot
from kbias.report.reading import Reading
from kbias.report.several import ranked

_MOST_REGIONS = 12


def regions(reading: Reading) -> Plot | None:
    """The study's estimate beside the corrected effect, in everyone and in each region."""
    record = reading.record
    if not record["corrected"]:
        return None
    parts = [each for each in record["regions"] if each["corrected"]]
    rows = [(record["critical"]["group"] or "Everyone", reading.claim, record["corrected"])]
    for each in parts[: _MOST_REGIONS - 1] if parts[1:] else ():
        rows.append((formats.region_name(each, others=True), each["obs"], each["corrected"]))
    figure = style.canvas(style.WIDE, 0.95 + 0.42 * len(rows))
    axes = figure.add_subplot()
    for at, (_, claim, corrected) in enumerate(rows):
        before, after = ("", "") if at else ("Uncorrected", "Corrected by the trial")
        style.estimate(axes, reading, claim, at - 0.16, style.ORANGE, label=before)
        style.estimate(axes, reading, corrected, at + 0.16, style.BLUE, marker="s", label=after)
    style.no_effect(axes, reading)
    _name_axes(axes, reading, [style.label(row[0], 26, 2) for row in rows], reading.effect_name)
    style.legend(figure, axes)
    caption = f"Estimates with {reading.level} intervals, in {reading.design.people}."
    return Plot(figure, "The effect before and after correction", caption)


def studies(reading: Reading) -> Plot | None:
    """Each study's estimate, the pool's and the trial's."""
    if not reading.record["studies"]:
        return None
    members = [(name, each, style.ORANGE, "o") for name, each in ranked(reading)]
    rows = [
        (name, each.record["average"]["obs"] if each.has_trial else each.claim, colour, marker)
        for name, each, colour, marker in [*members, ("Pooled", reading, style.INK, "D")]
    ]
    if reading.has_trial:
        rows.append(("Trial", reading.record["average"]["rct"], style.BLUE, "s"))
    figure = style.canvas(style.WIDE, 0.8 + 0.3 * len(rows))
    axes = figure.add_subplot()
    for at, (_, effect, colour, marker) in enumerate(rows):
        style.estimate(axes, reading, effect, at, colour, marker=marker)
    if reading.design.of_effects:
        style.no_effect(axes, reading)
    _name_axes(axes, reading, [style.label(row[0], 26) for row in rows], reading.quantity)
    where = reading.design.population if reading.has_trial else "in each study's own people"
    caption = f"Estimates with {reading.level} intervals, {where}."
    return Plot(figure, "The studies together", caption)


def _name_axes(axes: Axes, reading: Reading, rows: Sequence[str], quantity: str) -> None:
    style.effect_axis(axes, reading, 7)
    style.row_axis(axes, rows, margin=0.5)
    axes.set_xlabel(style.label(formats.capital(quantity), 64, lines=2))
    axes.spines["left"].set_visible(False)
