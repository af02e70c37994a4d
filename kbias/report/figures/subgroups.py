"""Figures of the bias by group: the subgroups that the tests named, and the witness."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import offset_copy

from kbias.record.marks import least
from kbias.report import STUDIES, findings, formats, gaps
from kbias.report.facts import Facts
from kbias.report.figures import style
from kbias.report.figures.style import Plot

_MOST_SUBGROUPS = 10
_MOST_COVARIATES = 6
_MOST_LEVELS = 8
_LABEL = 17
_DIVERGING = LinearSegmentedColormap.from_list("bias", ["#08508a", "#f7f7f7", "#a84300"])


def forest(reading: Facts) -> Plot:
    """Both studies' estimates, overall and in each named subgroup."""
    record = reading.record
    rows = [(f"Overall, {reading.design.population}", record["average"])]
    named = [found for found in record["subgroups"] if found["rule"] != formats.EVERYONE]
    rows += [(findings.subgroup_name(found), found) for found in named[:_MOST_SUBGROUPS]]
    names = [style.label(name, 76, lines=2) for name, _ in rows]
    heights = np.array([1 + 0.3 * name.count("\n") for name in names])
    figure = style.canvas(style.WIDE, 0.95 + 0.55 * heights.sum())
    axes = figure.add_subplot()
    beside = offset_copy(axes.get_yaxis_transform(), figure, x=3, units="points")
    for at, (name, (_, row), bottom) in enumerate(zip(names, rows, heights.cumsum(), strict=True)):
        top = bottom - heights[at]
        if at % 2 == 0:
            axes.axhspan(top, bottom, color="#f3f5f7", linewidth=0, zorder=0)
        axes.text(0, top + 0.08, name, transform=beside, va="top", fontsize=8.5, in_layout=False)
        for study, marker, lift in (("rct", "s", 0.48), ("obs", "o", 0.22)):
            name = STUDIES[study] if at == 0 else ""
            colour = style.STUDY_COLOURS[study]
            style.estimate(
                axes, reading, row[study], bottom - lift, colour, marker=marker, label=name
            )
    # The line of no effect breaks for the labels.
    nulls = [reading.scale.null] * len(rows)
    if reading.design.of_effects:
        axes.vlines(nulls, heights.cumsum() - 0.64, heights.cumsum(), style.GREY, linewidth=0.7)
    style.effect_axis(axes, reading, 8)
    axes.set(ylim=(heights.sum(), 0), yticks=[])
    axes.set_xlabel(style.label(formats.capital(reading.quantity), 80))
    axes.spines["left"].set_visible(False)
    style.legend(figure, axes)
    caption = f"Estimates with {reading.level} intervals, {gaps.whom(reading)}."
    if not named:
        return Plot(figure, "Both studies on average", caption)
    caption += " Subgroups were picked for their gap, so their estimates tend to overstate it."
    return _by_group(reading, figure, gaps.title(reading), caption)


def _by_group(reading: Facts, figure: Figure, title: str, caption: str) -> Plot:
    """A figure may be shown without its caption, so one that could mislead says so itself."""
    if caution := gaps.caution(reading):
        figure.suptitle(style.label(gaps.variation(reading), 90, lines=2), fontsize=8.5)
    return Plot(figure, title, formats.joined(caption, caution))


def _commonest(sizes: list[int]) -> list[int]:
    """The places of the levels to draw, in their own order."""
    shown = [at for at, size in enumerate(sizes) if size]
    return formats.foremost(shown, _MOST_LEVELS, sizes.__getitem__)


def witness(reading: Facts) -> Plot | None:
    """The witness and the direct estimate of bias, by level of each covariate."""
    covariates = (reading.record["witness"] or {}).get("by_covariate", [])
    drawn = []
    for covariate in covariates[:_MOST_COVARIATES]:
        levels = covariate["levels"]
        if kept := _commonest([least(level["rct_rows"]) for level in levels]):
            drawn.append((covariate["covariate"], [levels[at] for at in kept]))
    if not drawn:
        return None
    columns = min(len(drawn), 2)
    tallest = [
        max(len(levels) for _, levels in drawn[at : at + columns])
        for at in range(0, len(drawn), columns)
    ]
    wrapped = any(len(level["label"]) > _LABEL for _, levels in drawn for level in levels)
    pitch = 0.3 if wrapped else 0.18
    figure = style.canvas(style.WIDE, 0.6 + sum(0.55 + pitch * rows for rows in tallest))
    grid = style.panels(figure, len(drawn), columns, height_ratios=tallest)
    for axes, (name, levels) in zip(grid, drawn, strict=True):
        if axes is not grid[0]:
            axes.sharex(grid[0])
        places = range(len(levels))
        fitted = np.array([level["witness"] for level in levels], dtype=float)
        thickness = 0.7 * len(levels) / tallest[grid.index(axes) // columns]
        null = reading.scale.null
        axes.barh(
            places, fitted - null, thickness, null, color=style.SKY, alpha=0.7, label="Witness"
        )
        for place, level in enumerate(levels):
            direct = "" if place else f"Direct estimate, {reading.level} interval"
            if gaps.is_informative(reading, found := formats.bias_of(level)):
                style.estimate(axes, reading, found, place, style.INK, label=direct)
        axes.axvline(null, color=style.GREY, linewidth=0.7)
        axes.use_sticky_edges = False
        style.row_axis(axes, [style.label(level["label"], _LABEL, lines=2) for level in levels])
        axes.set_title(style.label(name, 20))
    style.effect_axis(grid[0], reading)
    for axes in grid[-columns:]:
        axes.set_xlabel(gaps.axis(reading))
    style.legend(figure, grid[0])
    caption = (
        "The witness is the pattern of bias that a test fitted, held within the lower "
        "bound. These panels describe; they are not corrected for multiple comparisons."
    )
    if sum(len(levels) for _, levels in drawn) < sum(len(each["levels"]) for each in covariates):
        caption += " Rare levels, and covariates that matter less, are not drawn."
    return _by_group(reading, figure, "The fitted pattern of bias, by covariate", caption)


def witness_map(reading: Facts) -> Plot | None:
    """The witness over the two covariates that matter most."""
    if not (grid := (reading.record["witness"] or {}).get("grid")):
        return None
    sizes = np.array([list(map(least, row)) for row in grid["rct_rows"]])
    across, down = (_commonest(sizes.sum(axis=axis).tolist()) for axis in (0, 1))
    if not (across and down):
        return None
    chosen = np.ix_(down, across)
    values = np.array(grid["witness"], dtype=float)[chosen]
    if np.isnan(values).all():
        return None
    scale = reading.scale
    shades = np.vectorize(scale.link, otypes=[float])(values)
    shades[np.isnan(values)] = np.nan
    reach = float(np.abs(shades[np.isfinite(shades)]).max(initial=0)) or 1.0
    figure = style.canvas(style.WIDE, max(1.7, 0.9 + 0.36 * len(down)))
    axes = figure.add_subplot()
    mesh = axes.pcolormesh(
        np.ma.masked_invalid(shades), cmap=_DIVERGING, vmin=-reach, vmax=reach, edgecolors="white"
    )
    for (y, x), value in np.ndenumerate(values):
        text = "\N{EN DASH}" if np.isnan(value) else scale.written([value], reach)[0]
        colour = "white" if abs(shades[y, x]) > 0.7 * reach else style.INK
        axes.text(x + 0.5, y + 0.5, text, ha="center", va="center", color=colour, fontsize=8)
    names = [style.label(grid["x_labels"][at], 60 // len(across), lines=3) for at in across]
    axes.set_xticks(np.arange(len(across)) + 0.5, names)
    axes.set_yticks(
        np.arange(len(down)) + 0.5,
        [style.label(grid["y_labels"][y], _LABEL, lines=2) for y in down],
    )
    axes.set_xlabel(style.label(grid["x"], 50))
    axes.set_ylabel(style.label(grid["y"], 16, lines=2))
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    marks = FuncFormatter(lambda shade, _: formats.number(round(scale.unlink(shade), 15)))
    figure.colorbar(mesh, label=f"Witness ({gaps.name(reading).lower()})", aspect=14, format=marks)
    caption = (
        "Orange is where the fit puts the observational estimate above the trial's; blue, below. "
        "A cell is not a tested finding."
    )
    if np.isnan(values).any():
        caption += " A dash marks a cell with no trial rows, or too few to show."
    title = "The fitted pattern of bias, over the two covariates that matter most"
    return _by_group(reading, figure, title, caption)
