"""Figures of the two populations: distributions, fitted probabilities and survival."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from kbias.report import STUDIES, Record, formats, tables
from kbias.report.disclosure import CELLS, level_counts
from kbias.report.figures import style
from kbias.report.figures.style import Plot
from kbias.report.masking import Masker
from kbias.report.participants import few_events
from kbias.report.verdict import Verdict

_MOST_COVARIATES = 8
_MOST_LEVELS = 6
_PARTS = (200, 100, 50, 20, 10)
"""A histogram's mass is drawn in so many equal parts, and never in more than it has rows."""
_JOINED = "Bins with very few rows are joined to their neighbours."


def _histogram(
    axes: Axes,
    edges: Sequence[float],
    counts: Sequence[int],
    masker: Masker,
    colour: str,
    name: str,
    *,
    filled: bool,
    weighted: Sequence[float] | None = None,
) -> None:
    if not sum(counts) or not (runs := masker.runs(counts)):
        return
    mass = weighted or counts
    # Exact heights would give the total, and so a masked number of rows that it leaves out.
    parts = next((each for each in _PARTS if each <= sum(counts)), _PARTS[-1])
    shares = [round(parts * sum(mass[a:b]) / sum(mass)) / parts / (b - a) for a, b in runs]
    steps = [edges[0], *(edges[stop] for _, stop in runs)]
    if filled:
        axes.stairs(shares, steps, fill=True, color=colour, alpha=0.45, linewidth=0, label=name)
    else:
        axes.stairs(shares, steps, color=colour, linewidth=1.4, label=name)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])


def _by_study(axes: Axes, bins: Record, masker: Masker) -> None:
    for study, name in STUDIES.items():
        colour = style.STUDY_COLOURS[study]
        edges, counts, shares = bins["edges"], bins[study], bins.get(f"{study}_share")
        _histogram(
            axes, edges, counts, masker, colour, name, filled=study == "rct", weighted=shares
        )


def _imbalance(covariate: Record) -> float:
    parts = covariate["levels"] or [covariate]
    return float(max(abs((part["smd"] or {}).get("studies") or 0) for part in parts))


def distributions(verdict: Verdict, masker: Masker) -> Plot | None:
    """Each covariate in both studies, those that differ most first."""
    description = verdict.record["description"]
    if not (description and all(any(description["rows"][cells]) for cells in CELLS.values())):
        return None
    covariates = [each for each in description["covariates"] if each["bins"] or each["levels"]]
    drawn = sorted(covariates, key=_imbalance, reverse=True)[:_MOST_COVARIATES]
    if not drawn:
        return None
    columns = min(len(drawn), 2)
    figure = style.canvas(style.WIDE, 0.35 + 1.35 * -(-len(drawn) // columns))
    for axes, covariate in zip(style.panels(figure, len(drawn), columns), drawn, strict=True):
        axes.set_title(style.label(covariate["name"], 20))
        if not covariate["bins"]:
            _levels(axes, covariate, description["rows"], masker)
            continue
        _by_study(axes, covariate["bins"], masker)
        edges = covariate["bins"]["edges"]
        if covariate["kind"] == "date":
            ticks = np.linspace(edges[0], edges[-1], 5)[1::2]
            axes.set_xticks(ticks, [tables.day(tick) for tick in ticks])
        else:
            axes.ticklabel_format(axis="x", scilimits=(-3, 5))
    handles = [
        Patch(color=style.BLUE, alpha=0.45, linewidth=0, label=STUDIES["rct"]),
        Patch(color=style.ORANGE, fill=False, linewidth=1.4, label=STUDIES["obs"]),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    weights = "with their sampling weights" if description.get("weighted") else "before weighting"
    caption = f"Shares of each study's analysed rows, {weights}."
    if any(covariate["bins"] for covariate in drawn):
        caption += f" The end bins include all values beyond them. {_JOINED}"
    if len(drawn) < len(covariates):
        caption += f" These are the {len(drawn)} of {len(covariates)} covariates that differ most."
    return Plot(figure, "The covariates in both studies", caption)


def _levels(axes: Axes, covariate: Record, sizes: Sequence[int], masker: Masker) -> None:
    """Bars from the baseline table's masked counts, so that they give away no more than it does."""
    levels, counts = covariate["levels"], level_counts(covariate, sizes, masker)
    named = [at for at, level in enumerate(levels) if not masker.hides(sum(level["rows"]))]
    kept = sorted(sorted(named, key=lambda at: -sum(levels[at]["rows"]))[:_MOST_LEVELS])
    for (study, cells), shift in zip(CELLS.items(), (-0.2, 0.2), strict=True):
        colour = style.STUDY_COLOURS[study]
        for place, at in enumerate(kept):
            arms = [column[at] for column in counts[cells]]
            if all(arm.small or not arm.value for arm in arms) and any(arm.small for arm in arms):
                axes.text(0, place + shift, " masked", va="center", fontsize=6.5, color=colour)
                continue
            rows = [arm.value for arm in arms]
            if (weighted := levels[at].get("share")) and all(arm.exact for arm in arms):
                rows = [a * b for a, b in zip(weighted[cells], sizes[cells], strict=True)]
            share = sum(rows) / max(sum(sizes[cells]), 1)
            if study == "rct":
                axes.barh(place + shift, share, 0.36, color=colour, alpha=0.45)
            else:
                axes.barh(place + shift, share, 0.32, fill=False, edgecolor=colour, linewidth=1.2)
    axes.set_yticks(range(len(kept)), [style.label(levels[at]["label"], 14) for at in kept])
    axes.set_ylim(max(len(kept), 1) - 0.4, -0.6)
    axes.set_xlim(left=0)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])


def selection(verdict: Verdict, masker: Masker) -> Plot | None:
    """The fitted probability of being in the trial, in both studies."""
    if not (bins := (verdict.record["overlap"] or {}).get("selection")):
        return None
    figure = style.canvas(style.HALF, 2.3)
    axes = figure.add_subplot(xlabel="Probability of being in the trial")
    _by_study(axes, bins, masker)
    style.legend(figure, axes)
    caption = "Trial rows far to the right have few observational rows like them."
    return (
        Plot(figure, "Selection into the trial", f"{caption} {_JOINED}") if axes.patches else None
    )


def propensity(verdict: Verdict, masker: Masker) -> Plot | None:
    """The fitted probability of treatment, in the observational study's arms."""
    fitted, described = (verdict.record[key] or {} for key in ("overlap", "description"))
    if not (bins := fitted.get("propensity") or described.get("propensity")):
        return None
    figure = style.canvas(style.HALF, 2.3)
    axes = figure.add_subplot(xlabel="Probability of treatment")
    treated, control = (style.label(formats.capital(arm), 18) for arm in verdict.names.arms)
    _histogram(axes, bins["edges"], bins["treated"], masker, style.GREEN, treated, filled=True)
    _histogram(axes, bins["edges"], bins["control"], masker, style.INK, control, filled=False)
    style.legend(figure, axes)
    caption = "Values near 0 or 1 mean that one arm has few rows like those of the other."
    return Plot(figure, "Propensity in the observational study", caption) if axes.patches else None


def survival(verdict: Verdict, masker: Masker) -> Plot | None:
    """Kaplan-Meier curves by study and arm, in steps that each hold enough events to show."""
    if not (stored := (verdict.record["description"] or {}).get("survival")):
        return None
    times, competing = stored["times"], stored.get("competing")
    curves = [c for c in stored["curves"] if c["study"] not in few_events(verdict.record, masker)]
    if not (studies := list(dict.fromkeys(curve["study"] for curve in curves))):
        return None
    figure = style.canvas(style.WIDE, 2.9)
    panels = figure.subplots(1, len(studies), sharex=True, sharey=True, squeeze=False)[0]
    grid = dict(zip(studies, panels, strict=True))
    for curve in curves:
        axes, arm = grid[curve["study"]], curve["arm"]
        known = [value for value in curve["survival"] if value is not None]
        stops = [stop - 1 for _, stop in masker.runs(curve["events"][: len(known)])]
        colour, line = (style.GREEN, "-") if arm == "treated" else (style.INK, "--")
        across, up = [0, *(times[at] for at in stops)], [1, *(known[at] for at in stops)]
        up = [1 - each for each in up] if competing else up
        name = style.label(formats.capital(verdict.names.arms[arm != "treated"]), 24)
        axes.plot(across, up, line, color=colour, drawstyle="steps-post", linewidth=1.3, label=name)
        if not stops:
            height = 0.05 if arm == "treated" else 0.13
            axes.text(0.04, height, f"{name}: too few events to show", transform=axes.transAxes)
    for study, axes in grid.items():
        axes.set(title=STUDIES[study], xlim=(0, times[-1]))
        column = verdict.record["settings"].get("outcome")
        axes.set_xlabel(style.label(verdict.names.unit.capitalize() or column or "Time", 30))
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.6g}%")
        axes.grid(axis="y")
    panels[0].set_ylabel("Cumulative incidence" if competing else "Free of the event")
    style.legend(figure, panels[0])
    method = "Aalen-Johansen" if competing else "Kaplan-Meier"
    return Plot(
        figure,
        "Cumulative incidence by arm" if competing else "Survival by arm",
        f"{method} estimates, not adjusted, read off at fixed times. Steps with very few events "
        "are joined.",
    )
