"""Negative controls against their standard errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kbias.inference.controls.calibration import MOST_RATIO
from kbias.report import formats
from kbias.report.figures import style
from kbias.report.figures.style import Plot
from kbias.report.reading import Reading


def controls(reading: Reading) -> Plot | None:
    """The plot of Schuemie et al. (2014)."""
    found, scale, claim = reading.record["negative_controls"], reading.scale, reading.claim
    effects = [each["effect"] for each in (found or {}).get("controls", ())]
    z, unlink = formats.quantile(reading.alpha), np.vectorize(scale.unlink)

    def error(effect: Mapping[str, Any]) -> float:
        """A standard error that was masked is about that which the interval implies."""
        if effect["se"] is not None or None in (ends := effect["interval"] or [None]):
            return effect["se"] or 0.0
        return (scale.link(ends[1]) - scale.link(ends[0])) / (2 * z)

    points = [(e["estimate"], error(e)) for e in effects if e and scale.holds(e["estimate"])]
    points = [(ratio, se) for ratio, se in points if se and not _is_extreme(reading, ratio)]
    if not found or len(points) < 2 or not claim:
        return None
    figure = style.canvas(style.WIDE, 3.4)
    axes = figure.add_subplot()
    errors = np.linspace(0, 1.15 * max(se for _, se in [*points, (0, error(claim))]), 60)
    for side in (-1, 1):
        axes.plot(
            unlink(side * z * errors), errors, color=style.GREY, linestyle="--", linewidth=0.8
        )
    caption = f"Without bias, {reading.level} of the controls would lie between the dashed lines."
    if null := found["null"]:
        low, high = (unlink(null["mean"] + s * z * np.hypot(null["sd"], errors)) for s in (-1, 1))
        axes.fill_betweenx(errors, low, high, color=style.AMBER, alpha=0.2, linewidth=0)
        caption += (
            " The band is where they do lie. A finding inside it may be bias alone. One outside it "
            "is not cleared: it may have a bias that the controls lack."
        )
    if found["agrees_with_trial"] is False:
        caption += " The trial shows a different bias from theirs."
    if undrawn := len(effects) - len(points):
        caption += (
            f" Not drawn: {undrawn} of the {len(effects)}, with no estimate or an extreme one."
        )
    axes.plot(*zip(*points, strict=True), "o", color=style.BLUE, markersize=4, label="Controls")
    if scale.is_ratio:  # Differences are each in their own units.
        axes.plot(claim["estimate"], error(claim), "D", color=style.ORANGE, label="The finding")
    style.effect_axis(axes, reading, 7)
    axes.set(xlabel=formats.capital(scale.noun), ylabel="Standard error", ylim=(0, errors[-1]))
    style.legend(figure, axes)
    return Plot(figure, "The negative controls", caption)


def _is_extreme(reading: Reading, estimate: float) -> bool:
    """Such a ratio comes of an arm with next to no events, and is left out of the calibration."""
    return reading.scale.is_ratio and not 1 / MOST_RATIO <= estimate <= MOST_RATIO
