"""Several studies on one axis, and negative controls against their standard errors."""

import numpy as np
from scipy.special import ndtri

from kbias.report import formats
from kbias.report.figures import style
from kbias.report.figures.style import Plot
from kbias.report.reading import Reading
from kbias.report.several import ranked


def studies(reading: Reading) -> Plot | None:
    """Each study's estimate, the pool's and the trial's."""
    if not reading.record["studies"]:
        return None

    def found(each: Reading) -> object:
        return each.record["average"]["obs"] if each.has_trial else each.claim

    rows = [(name, found(each), style.ORANGE, "o") for name, each in ranked(reading)]
    rows.append(("Pooled", found(reading), style.INK, "D"))
    if reading.has_trial:
        rows.append(("Trial", reading.record["average"]["rct"], style.BLUE, "s"))
    figure = style.canvas(style.WIDE, 0.8 + 0.3 * len(rows))
    axes = figure.add_subplot()
    for at, (_, effect, colour, marker) in enumerate(rows):
        assert isinstance(effect, dict)
        style.estimate(axes, reading, effect, at, colour, marker=marker)
    if reading.design.of_effects:
        axes.axvline(reading.scale.null, color=style.GREY, linewidth=0.7, zorder=1)
    style.effect_axis(axes, reading, 7)
    axes.set_yticks(range(len(rows)), [style.label(row[0], 26) for row in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.set_xlabel(style.label(formats.capital(reading.quantity), 64, lines=2))
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    where = reading.design.population if reading.has_trial else "in each study's own people"
    return Plot(
        figure, "The studies together", f"Estimates with {reading.level} intervals, {where}."
    )


def controls(reading: Reading) -> Plot | None:
    """The plot of Schuemie et al. (2014)."""
    found, scale, claim = reading.record["negative_controls"], reading.scale, reading.claim
    effects = [each["effect"] for each in (found or {}).get("controls", ())]
    points = [
        (e["estimate"], e["se"]) for e in effects if e and e["se"] and scale.holds(e["estimate"])
    ]
    if not found or len(points) < 2 or not claim:
        return None
    figure = style.canvas(style.WIDE, 3.4)
    axes = figure.add_subplot()
    errors = np.linspace(0, 1.15 * max(se for _, se in [*points, (0, claim["se"])]), 60)
    z, back = -ndtri(reading.alpha / 2), np.vectorize(scale.back)
    for side in (-1, 1):
        axes.plot(back(side * z * errors), errors, color=style.GREY, linestyle="--", linewidth=0.8)
    caption = f"Without bias, {reading.level} of the controls would lie between the dashed lines."
    if null := found["null"]:
        low, high = (back(null["mean"] + s * z * np.hypot(null["sd"], errors)) for s in (-1, 1))
        axes.fill_betweenx(errors, low, high, color=style.AMBER, alpha=0.2, linewidth=0)
        caption += " The band is where they do lie. A claim inside it may be bias alone."
    axes.plot(*zip(*points, strict=True), "o", color=style.BLUE, markersize=4, label="Controls")
    if scale.null:  # Differences are each in their own units.
        axes.plot(claim["estimate"], claim["se"], "D", color=style.ORANGE, label="The claim")
    style.effect_axis(axes, reading, 7)
    axes.set(xlabel=formats.capital(scale.plain), ylabel="Standard error", ylim=(0, errors[-1]))
    style.legend(figure, axes)
    return Plot(figure, "The negative controls", caption)
