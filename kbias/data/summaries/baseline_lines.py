"""Read a line of a summary's baseline table. Figures by arm are pooled."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

from kbias.data.summaries import values
from kbias.data.summaries.entries import Table, get, with_keys
from kbias.data.summaries.model import Characteristic, last_digit
from kbias.data.summaries.printed import read_fraction
from kbias.errors import DataError

STATISTICS = ("mean", "sd", "median", "q1", "q3", "range", "share", "count")


def read_characteristic(
    name: str, line: object, rows: int | None, arms: Sequence[int]
) -> Characteristic:
    """`rows` and `arms` are the study's sizes. Arms of unknown size are taken to be equal."""
    if not isinstance(line, dict) or not line:
        raise DataError("say what the figure is: { mean = 66.1, sd = 8.0 } or { share = 0.3 }.")
    line = with_keys(line, STATISTICS)
    if line.keys() & {"share", "count"} and line.keys() - {"share", "count"}:
        raise DataError("give a share or count, or else a mean or median, not both.")
    figures, ranges, unlabelled = _figures(line)
    sizes = [Decimal(size) for size in arms or (1, 1)]
    pooled: dict[str, Any] = {key: _pooled(each, sizes) for key, each in figures.items()}
    if "sd" in figures and ("mean" not in figures or min(figures["sd"]) <= 0):
        raise DataError("sd must be above 0, and stand beside its mean.")
    if len(figures.get("sd", ())) == len(figures.get("mean", ())) == 2:
        pairs = zip(figures["mean"], figures["sd"], strict=True)
        squares = [sd**2 + (mean - pooled["mean"]) ** 2 for mean, sd in pairs]
        pooled["sd"] = _mean(squares, sizes).sqrt().quantize(pooled["sd"])
    if ranges:
        pooled["range"] = min(ends[0] for ends in ranges), max(ends[1] for ends in ranges)
    if "count" in line:
        pooled["count"], share = _count(line, rows)
        pooled.setdefault("share", share)
    found = Characteristic(name=name.strip(), unlabelled=unlabelled, **pooled)
    _check(found, rows)
    return found


def _each(line: Table, key: str, read: Callable[[object], Any]) -> list[Any]:
    return get(line, key, lambda value: [read(part) for part in values.by_arm(value)]) or []


def _figures(line: Table) -> tuple[dict[str, list[Decimal]], list[tuple[Decimal, ...]], bool]:
    """Each statistic by arm; the ranges; and whether quartiles were assumed."""
    figures = {key: _each(line, key, values.as_number) for key in ("sd", "q1", "q3")}
    figures["share"] = _each(line, "share", values.as_share)
    ranges, unlabelled = get(line, "range", _as_ranges) or [], False
    for key, spread, read in (
        ("mean", ("sd",), values.as_mean),
        ("median", ("q1", "q3"), values.as_median),
    ):
        arms = _each(line, key, read)
        figures[key] = [arm.figures[0] for arm in arms]
        if len({len(arm.figures) for arm in arms}) > 1:
            raise DataError(f"write the {key} of both arms in the same way.")
        # Unquoted, [66,1] is two numbers to TOML.
        whole = isinstance(line.get(key), list) and all(isinstance(x, int) for x in line[key])
        if whole and max(line[key]) > 2 * min(line[key]) + 2:
            raise DataError(
                f"the arms' {key}s are far apart. If that is meant, put them in quotes."
            )
        if any("range" in arm.words for arm in arms):
            ranges += [arm.figures[1:] for arm in arms if len(arm.figures) == 3]
        elif arms and len(arms[0].figures) > 1:
            unlabelled = key == "median" and not ranges and "iqr" not in arms[0].words
            for place, part in enumerate(spread, start=1):
                if figures[part]:
                    raise DataError(f"{part} is given twice.")
                figures[part] = [arm.figures[place] for arm in arms]
    return {key: each for key, each in figures.items() if each}, ranges, unlabelled


def _as_ranges(value: object) -> list[tuple[Decimal, ...]]:
    try:
        return [values.as_interval(value, ratio=False).figures]
    except ValueError:
        return [values.as_interval(arm, ratio=False).figures for arm in values.by_arm(value)]


def _mean(figures: Sequence[Decimal], sizes: Sequence[Decimal]) -> Decimal:
    return (figures[0] * sizes[0] + figures[1] * sizes[1]) / (sizes[0] + sizes[1])


def _pooled(figures: Sequence[Decimal], sizes: Sequence[Decimal]) -> Decimal:
    """The mean over the arms, to one more digit. For a quartile it is an approximation."""
    if len(set(figures)) == 1:
        return figures[0]
    return round(_mean(figures, sizes), 1 - min(int(x.as_tuple().exponent) for x in figures))


def _count(line: Table, rows: int | None) -> tuple[int, Decimal | None]:
    """The count, and the share beside it if the count is not out of all the rows.

    It is then one arm's count, or is out of those with a value.
    """
    counts = [count for count, _ in _each(line, "count", read_fraction)]
    count, shares = sum(counts), _each(line, "count", values.share_beside_count)
    if not (rows and count and all(shares)):
        return count, None
    share = _pooled(shares, [each / share for each, share in zip(counts, shares, strict=True)])
    rounding = max(map(last_digit, shares))
    # A figure that is far too small for a percentage is a proportion, as in "1600 (0.20)".
    differs = abs(count / rows - float(share)) > rounding and 10 * share > count / rows
    return count, share if differs else None


def _check(line: Characteristic, rows: int | None) -> None:
    quartiles = [figure for figure in (line.q1, line.median, line.q3) if figure is not None]
    if quartiles != sorted(quartiles):
        raise DataError("q1, median and q3 are not in rising order.")
    if line.range:
        low, high = line.range
        inside = quartiles + ([] if line.mean is None else [line.mean])
        if low >= high or not all(low <= figure <= high for figure in inside):
            raise DataError(
                f"the range from {low} to {high} must rise, and hold the other figures."
            )
    if line.count is not None and rows is None and line.share is None:
        raise DataError("a count needs the size of the trial. Add rows = ... at the top.")
    if line.count is not None and rows is not None and line.count > rows:
        raise DataError(f"count = {line.count} is more than the {rows:,} rows.")
