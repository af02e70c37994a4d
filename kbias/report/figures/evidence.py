"""Figures of the tests: the statistic against the tolerance, and the solver's progress."""

from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from kbias.report import Record, findings, formats
from kbias.report.figures import style
from kbias.report.figures.style import Plot
from kbias.report.reading import Reading

_SERIES = (
    (style.BLUE, "o"),
    (style.GREEN, "s"),
    (style.PURPLE, "D"),
    (style.SKY, "v"),
    (style.AMBER, "P"),
)


def statistic(reading: Reading) -> Plot:
    """Each test's statistic at the strengths that were tried."""
    record = reading.record
    tolerance, tests = record["tolerance"], record["tests"]
    figure = style.canvas(style.WIDE, 3.5)
    axes = figure.add_subplot()
    series = cycle(_SERIES)
    colours: dict[float, list[str]] = {}
    for test in tests.values():
        look = next(series) if test["decides"] else (style.GREY, "^")
        _curve(axes, test["curve"], style.label(test["diagnostics"]["title"], 26), *look)
        if test["decides"] and test["threshold"] is not None:
            colours.setdefault(round(test["threshold"], 2), []).append(look[0])

    thresholds = sorted(colours)
    for threshold in thresholds:
        name = f"Threshold {threshold:.2f}"
        if len(thresholds) > 1:
            name = "" if threshold < thresholds[-1] else "Each test's threshold"
        colour = style.INK if colours[threshold][1:] else colours[threshold][0]
        axes.axhline(threshold, color=colour, linewidth=0.9, linestyle=(0, (1, 2)), label=name)

    marks = _marks(reading)
    for value, name, colour, line in marks:
        axes.axvline(value, color=colour, linestyle=line, linewidth=1.3, label=name)

    null = tolerance["null_strength"]
    tried = [point["strength"] for test in tests.values() for point in test["curve"]]
    ends = [mark[0] for mark in marks] + (tried if record["unbounded"] else [])
    span = 1.3 * (max(ends, default=null) - null) or max(tried, default=null) - null or 1.0
    first_step = min((each - null for each in tried if each > null), default=span)
    if record["unbounded"] and span > 30 * first_step:
        axes.set_xscale("symlog", linthresh=null + first_step, linscale=0.7)
        axes.xaxis.set_major_formatter(ScalarFormatter())
        axes.set_xlim(null - 0.1 * first_step, null + span)
    else:
        axes.set_xlim(null - 0.02 * span, null + span)
    heights = [point["statistic"] or 0 for test in tests.values() for point in test["curve"]]
    low, high = min([0, *heights, *thresholds]), max([0, *heights, *thresholds])
    room = 0.03 * (high - low) or 1.0
    axes.set_ylim(low - room, high + 2 * room)
    axes.set_ylabel("Test statistic")
    _strength_axis(axes, reading)
    axes.grid(axis="y")
    style.legend(figure, axes)
    caption = "A test rejects a tolerance (filled points) when its statistic reaches its threshold."
    if not reading.bounded:
        caption += " Only the given tolerance was tested."
    elif not reading.bias_found:
        caption += " Even exact agreement was not rejected, so no wider tolerance is."
    elif not record["unbounded"]:
        caption += " The lower bound is where the last deciding test stops rejecting."
    if starts(record)[0]:
        caption += (
            " The kernel test stops searching once it is under the threshold, so its open points"
            " are upper limits."
        )
    return Plot(figure, "The statistic against the tolerance", caption)


def _marks(reading: Reading) -> list[tuple[float, str, str, str]]:
    """Each strength to mark, with its name, colour and line. It is named as the verdict has it."""
    record, marks = reading.record, []
    if (value := record["lower_bound"]) is not None:
        marks.append((value, f"Lower bound: {findings.outside(reading, record)}", style.INK, "-"))
    if (value := record["critical"]["value"]) is not None and (
        reading.side(reading.claim) or record["critical"]["given"]
    ):
        shown = reading.either_way(reading.critical)
        marks.append((value, f"Critical value: {shown}", style.ORANGE, "--"))
    if (value := record["tolerance"]["strength"]) is not None:
        shown = reading.either_way(reading.margin)
        marks.append((value, f"Your margin: {shown}", style.GREY, "-."))
    return [(value, style.label(name), colour, line) for value, name, colour, line in marks]


def _strength_axis(axes: Axes, reading: Reading) -> None:
    """A strength has no side. That of a ratio is marked with both of the biases that it allows."""
    name = f"Tolerance, {reading.symbol}"
    if reading.record["tolerance"]["fixed_width"]:
        name = "Tolerance: the bias that is allowed, in either direction"
        if reading.scale.is_ratio:
            if axes.get_xscale() == "linear":
                axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axes.xaxis.set_major_formatter(
                lambda size, _: reading.either_way(formats.number(size, 4)) if size > 1 else "1"
            )
    axes.set_xlabel(style.label(name))


def _curve(axes: Axes, curve: list[Record], name: str, colour: str, marker: str) -> None:
    points = sorted(
        (point["strength"], point["statistic"], point["rejected"])
        for point in curve
        if point["statistic"] is not None
    )
    if not points:
        return
    strengths, statistics, _ = zip(*points, strict=True)
    axes.plot(strengths, statistics, color=colour, linewidth=1.3)
    for rejected, face in ((True, colour), (False, "white")):
        chosen = [point for point in points if point[2] == rejected]
        across, up = ([point[at] for point in chosen] for at in (0, 1))
        axes.plot(across, up, marker, color=colour, markerfacecolor=face, markersize=4, zorder=3)
    axes.plot([], [], marker=marker, color=colour, markersize=4, linewidth=1.3, label=name)


def starts(record: Record) -> tuple[Record, list[Record]]:
    """The test that recorded a solver's starts, if any did, and those of them that took a step."""
    for test in record["tests"].values():
        if isinstance(found := test["diagnostics"].get("starts"), list):
            return test, [
                each for each in found if isinstance(each, dict) and each.get("trace", ())[1:]
            ]
    return {}, []


def convergence(reading: Reading) -> Plot | None:
    """The kernel statistic as the solver lowered it, from each start."""
    test, traced = starts(reading.record)
    if not traced:
        return None
    figure = style.canvas(style.WIDE, 2.3)
    axes = figure.add_subplot()
    for number, (start, (colour, marker)) in enumerate(zip(traced, cycle(_SERIES))):
        name = style.label(start["start"], 20) if number < len(_SERIES) else None
        axes.plot(
            start["trace"], color=colour, marker=marker, markersize=3, linewidth=1, label=name
        )
    if test["threshold"] is not None:
        axes.axhline(test["threshold"], color=style.INK, linestyle=(0, (1, 2)), label="threshold")
    axes.set(xlabel="Checkpoint of the solver", ylabel="Kernel statistic")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(axis="y")
    style.legend(figure, axes, 5)
    return Plot(
        figure,
        "The solver's convergence",
        "Each line is one start, at the largest tolerance that the kernel test rejected. The "
        "statistic is a minimum, so a rejection is credible when the starts level off together.",
    )
