"""The figures of the reproduction: the paper's recipe beside the default."""

import io
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from claims import THRESHOLD
from experiments import CONVERGENCE_DELTA, G_CLASSES, METHODS
from findings import Findings
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kbias.numerics.arrays import Floats
from kbias.report.figures.style import BLUE, GREEN, GREY, ORANGE
from kbias.simulation.hillstrom import LARGEST_BIAS

COLOURS = {"paper": ORANGE, "default": BLUE}
Both = Mapping[str, Findings]


def png(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=150)
    return file.getvalue()


def _figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def _bounds(
    axes: Axes, both: Both, x: Sequence[int], read: Callable[[Findings, str], Floats], label: str
) -> None:
    """Each run as a dot and their mean as a line, so that one wild run is seen as such."""
    ceiling = 1.5 * LARGEST_BIAS
    for method, key, name, colour, style in (
        ("paper", "bound", METHODS["paper"], ORANGE, "s-"),
        ("default", "bound", METHODS["default"], BLUE, "o-"),
        ("default", "kernel", "Default's kernel test", BLUE, ":"),
        ("paper", "ate", "Test of averages", GREEN, "^--"),
    ):
        bounds = read(both[method], key)
        axes.plot(x, np.minimum(bounds.mean(1), ceiling), style, color=colour, label=name, ms=4)
        if key == "bound":
            axes.plot(x, np.minimum(bounds, ceiling), ".", color=colour, alpha=0.4)
    axes.axhline(LARGEST_BIAS, color=GREY, linewidth=0.8, label="True bias")
    axes.set(xscale="log", xlabel=label, ylabel="Lower bound")
    axes.set_xticks(x, [f"{point:,}" for point in x])
    axes.minorticks_off()


def scenario_1(both: Both) -> Figure:
    figure, found = _figure(9, 3.8), both["paper"]
    left, right = figure.subplots(1, 2, sharey=True)
    _bounds(left, both, found.design.shares, Findings.by_share, "Biased rows (%)")
    _bounds(right, both, found.trial_sizes, Findings.by_trial_size, "Trial rows, with 44% biased")
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def columns(both: Both) -> Figure:
    figure = _figure(7, 3.6)
    sizes, label = both["paper"].design.by_sizes, "Columns in --by (past six, they are noise)"
    _bounds(figure.subplots(), both, sizes, Findings.by_columns, label)
    figure.legend(loc="outside right center")
    return figure


def rejections(both: Both) -> Figure:
    figure = _figure(9, 5.6)
    grid = figure.subplots(2, 2, sharey=True)
    styles = tuple(zip(G_CLASSES, (GREEN, BLUE, ORANGE), ("^:", "o-", "s--"), strict=True))
    for row, scenario in zip(grid, (2, 3), strict=True):
        for axes, (method, found) in zip(row, both.items(), strict=True):
            deltas = found.truth(scenario) * np.array(found.design.deltas)
            for size, (name, colour, style) in zip((10, 7, 4), styles, strict=True):
                rate = found.rejections(scenario, name).mean(1)
                label = "Linear" if name == "linear" else f"{name.capitalize()} network"
                axes.plot(deltas, rate, style, color=colour, label=label, ms=size)
            axes.axvline(found.truth(scenario), color=GREY, linewidth=0.8, label="True bias")
            axes.set(title=f"Scenario {scenario}: {METHODS[method]}", xlabel="delta")
        row[0].set(ylabel="Share of runs that reject", ylim=(-0.06, 1.06))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def convergence(both: Both) -> Figure:
    figure = _figure(9, 3.4)
    for axes, (method, found) in zip(figure.subplots(1, 2, sharey=True), both.items(), strict=True):
        for start in found.traces():
            axes.plot(start["steps"], start["trace"], ".-", color=COLOURS[method], alpha=0.6)
        axes.axhline(THRESHOLD, color=GREY, linestyle="--", linewidth=0.8, label="Threshold")
        axes.set(title=f"{METHODS[method]}, delta = {CONVERGENCE_DELTA:g}", xlabel="Step")
        axes.set(ylabel="Smallest statistic so far", yscale="symlog", ylim=(-0.1, None))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.legend()
    return figure


def witness(both: Both) -> Figure:
    figure = _figure(7.5, 4.4)
    axes = figure.subplots()
    truth = both["paper"].witness("truth")[:, 0]
    place = np.argsort(np.argsort(truth, kind="stable"))
    axes.barh(place, truth, color="#DDDDDD", label="True bias")
    for shift, marker, (method, found) in zip((0.15, -0.15), "so", both.items(), strict=True):
        dots = axes.plot(found.witness(), place + shift, marker, color=COLOURS[method], ms=4)
        dots[0].set_label(METHODS[method])
    axes.set_yticks(place, both["paper"].subgroups())
    axes.set(xlabel="Witness at the lower bound, one dot per run")
    axes.legend(loc="lower right")
    return figure


FIGURES: dict[str, Callable[[Both], Figure]] = {
    "scenario-1": scenario_1,
    "rejections": rejections,
    "columns": columns,
    "convergence": convergence,
    "witness": witness,
}
