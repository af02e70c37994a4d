"""A clean column's text as numbers or dates."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from kbias.data import remedies
from kbias.data.cells import dates, numbers
from kbias.data.cells.base import (
    UnusableColumnError,
    without_codes,
)
from kbias.data.cells.bounds import BOUND, advise_on_bounds
from kbias.data.cells.spelling import count, listing, truth_of
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Floats


def typed(source: Source, name: str, values: pl.Series) -> pl.Series:
    """A column's text as numbers or dates, where all of it is. A mixture is refused."""
    if values.dtype != pl.String:
        return values
    where = source.where(name)
    parsed = numbers.parse_numbers(
        values,
        given=source.options.decimal,
        separator=source.table.separator,
        mark_of_file=source.decimal_mark,
        where=where,
        log=source.log,
    )
    if parsed is not None:
        return without_codes(parsed, source.edits.codes_for(name), where, source.log)
    counts = values.drop_nulls().value_counts(name="rows").sort("rows", values.name)
    levels, rows = counts.get_columns()
    if not levels.str.contains(r"\d").any():
        return values
    if len(levels) > 20 and dates.is_time_of_day(levels).all():
        raise UnusableColumnError(where, "times of day")
    is_date = dates.is_date(levels)
    if is_date.any() and (is_date | dates.lacks_day(levels)).all():
        days = dates.parse_dates(values, source.options.date_order, where, source.log)
        if partial := int(rows.filter(dates.lacks_day(levels)).sum()):
            source.without_day[name] = partial
        return without_codes(days, source.edits.codes_for(name), where, source.log)
    is_date |= dates.lacks_day(levels) & is_date.any()
    for kind, fits in (("dates", is_date), ("numbers", numbers.is_number(levels))):
        often = 2 * rows.filter(fits).sum() >= rows.sum()
        if often or (fits.sum() > 10 and 2 * fits.sum() > len(levels)):
            raise DataError(_describe_strays(source, name, kind, values, levels.filter(~fits)))
        if fits.any():
            source.log.say(f"{where}: read as levels, though some of its values are {kind}.")
    units = levels.str.extract(r"^[-+]?[0-9][0-9.,]*\s?([^0-9\s.,][^\s]{0,9})$")
    if len(levels) > 20 and not units.has_nulls() and units.n_unique() <= 2:
        raise DataError(
            f"{where} holds numbers with a unit, such as {levels[0]!r}. Remove the unit, or "
            "name the column in --categorical."
        )
    return values


def floats(source: Source, name: str, values: pl.Series) -> Floats:
    """Typed numbers as an array, with NaN where they are missing."""
    array = numbers.to_floats(values)
    if len(array) and max(np.fmax.reduce(array), -np.fmin.reduce(array)) > 1e100:
        infinite = np.abs(array) > 1e100
        raise DataError(
            f"{source.where(name)} holds {count(int(infinite.sum()), 'infinite value')} "
            f"({source.locate(infinite)}). Correct that, or leave the cell empty."
        )
    return array


def measure(source: Source, name: str) -> Floats:
    """A column that must hold numbers, or yes and no."""
    cells = source.cells(name)
    if cells.labels_are_values():
        cells = cells.labelled()
    values = cells.values
    if values.dtype == pl.String and values.n_unique() <= 12:
        truth = truth_of(cells.levels())
        if truth and not set(truth) <= {"0", "1"}:
            source.log.say(f"{source.where(name)}: {describe_truth(truth)}.")
            values = values.replace_strict(truth, default=None, return_dtype=pl.Float64)
    values = typed(source, name, values)
    if not values.dtype.is_numeric():
        raise DataError(
            f"{source.where(name)} must hold numbers, or yes and no, but holds "
            f"{listing(values.drop_nulls().unique().sort().head(5), 5)}. Give levels a number "
            f"with {remedies.rename(name, {'LEVEL': '1'})}, or name those that mean "
            "missing in --na."
        )
    return floats(source, name, values)


def _describe_strays(
    source: Source, name: str, kind: str, values: pl.Series, strays: pl.Series
) -> str:
    """The error for other text among numbers or dates. The `strays` come rarest first."""
    where, strays = source.where(name), strays.reverse()
    if kind == "numbers" and len(limits := strays.filter(strays.str.contains(BOUND))):
        places = source.locate(values.str.contains(BOUND).fill_null(False).to_numpy())
        return f"{where} {advise_on_bounds(name, limits, places)}"
    is_stray = values.is_in(strays.to_list()).fill_null(False).to_numpy()
    found = f"{where} holds {kind}, but also {listing(strays, 4)} ({source.locate(is_stray)})."
    if kind == "dates" and (advice := dates.advise_on_years(name, strays)):
        return f"{found} {advice}"
    found += (
        f" If that means missing, add {remedies.na(name, [strays[0][:60]])}; give it a value "
        "with --rename COLUMN:OLD=NEW; or, for a covariate with levels, use --categorical."
    )
    rows = source.rows[is_stray]
    if ((rows < 2) | (rows >= source.height - 5)).all():
        found += " If the row holds units, totals or a note, delete it."
    return found


def describe_truth(truth: Mapping[str, bool]) -> str:
    sides = [
        f"{listing(sorted(words))} read as {int(side)}"
        for side in (True, False)
        if (words := [word for word in truth if truth[word] == side])
    ]
    return ", and ".join(sides)
