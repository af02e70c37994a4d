"""Each figure of a summary, as a mean that the study's weighted rows must have."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold, listing, truth_of
from kbias.data.sql.conditions import columns_of, evaluate
from kbias.data.sql.quoting import literal, quote_name
from kbias.data.summaries.model import EVERYONE, Characteristic, Summary, last_digit
from kbias.data.summaries.values import with_sql_signs
from kbias.errors import DataError, UsageError
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.codes import levels, numbers

QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}
# When more rows than this lie on a printed quartile, it says only on which side the others lie.
MOST_TIED = 0.1


@dataclass(frozen=True, kw_only=True)
class Moment:
    """A function of each row, and the mean that it has in the trial."""

    entry: str
    """The line of the summary, as messages name it."""
    name: str
    statistic: str
    """mean, sd, share, size (of a subgroup), range, or the name of a quartile."""
    printed: str
    values: Floats
    """NaN where the study does not know. The mean is over the other rows."""
    target: float
    rounding: float = 0.0
    """How far the trial's true mean may lie from the target."""
    side: int = 0
    """1 if the mean need only be at least the target, and -1 if at most."""
    columns: frozenset[str] = frozenset()

    @property
    def is_share(self) -> bool:
        return self.statistic not in ("mean", "sd")

    def mean(self, weights: Floats) -> float:
        known = ~np.isnan(self.values)
        total = weights[known].sum()
        return float(weights[known] @ self.values[known] / total) if total > 0 else np.nan

    def figure(self, weights: Floats) -> float:
        """What the study would print under these weights."""
        return self.mean(weights) ** 0.5 if self.statistic == "sd" else self.mean(weights)


def as_sql(name: str, known: list[str]) -> str:
    """A baseline line's name as SQL. A column's own name need not be quoted, whatever it holds."""
    own = [name] if name in known else [column for column in known if fold(column) == fold(name)]
    if own:
        return quote_name(own[0])
    name = with_sql_signs(name)
    try:
        columns_of(name)
    except UsageError:
        # With no comparison in it, what is not SQL is a column that the study lacks.
        return name if re.search("[<=>']", name) else quote_name(name)
    return name


def column_keys(sql: str) -> frozenset[str]:
    """The columns of an expression, in a form that does not depend on their letter case."""
    return frozenset(map(fold, columns_of(sql)))


def members(frame: pl.DataFrame, sql: str, what: str) -> Mask:
    """The rows that meet a condition."""
    if sql == EVERYONE:
        return np.ones(frame.height, dtype=bool)
    return _indicator(_values(frame, sql, what), sql, what) == 1


def moments_of(summary: Summary, frame: pl.DataFrame, base: Floats) -> list[Moment]:
    """Those of the baseline table, and then those of the subgroups' sizes."""
    found: list[Moment] = []
    for line in summary.baseline:
        found += moments_of_line(summary, line, frame, base)
    shares: dict[frozenset[str], list[Moment]] = defaultdict(list)
    for moment in found:
        shares[moment.columns].append(moment)
    for effect in summary.effects[1:]:
        if effect.rows and summary.rows:
            size = Moment(
                entry=f"the size of {effect.group!r}",
                name=effect.group,
                statistic="size",
                printed=f"{effect.rows:,} rows",
                values=np.empty(0),
                target=effect.rows / summary.rows,
            )
            size = _share(size, frame, effect.group, f"In {summary.source}, the group")
            # The baseline table's own shares are better, as they allow for unknown values.
            if not _follows_from(size, shares[size.columns]):
                found.append(size)
    return found


def _follows_from(size: Moment, shares: list[Moment]) -> bool:
    """Whether the shares give the subgroup's prevalence, and its size is no more than that."""
    if not shares or any(share.name == size.name for share in shares):
        return bool(shares)
    known = ~np.isnan(size.values)
    design = np.nan_to_num(np.column_stack([known, *(share.values for share in shares)])[known])
    slopes = np.linalg.lstsq(design.T @ design, design.T @ size.values[known], rcond=1e-12)[0]
    prevalence = slopes @ [1, *(share.target for share in shares)]
    is_sum = np.allclose(design @ slopes, size.values[known], atol=1e-6)
    return bool(is_sum and size.target <= prevalence + sum(share.rounding for share in shares))


def moments_of_line(
    summary: Summary, line: Characteristic, frame: pl.DataFrame, base: Floats
) -> Iterator[Moment]:
    """Those of one line of the baseline table, under the rows' `base` weights."""
    sql, what = as_sql(line.name, frame.columns), f"In {summary.source}, the [baseline] line"

    def moment(statistic: str, figure: Decimal | int, values: Floats, target: float) -> Moment:
        return Moment(
            entry=line.entry,
            name=line.name,
            statistic=statistic,
            printed=str(figure),
            values=values,
            target=target,
            rounding=last_digit(figure) / 2 if isinstance(figure, Decimal) else 0.0,
        )

    # A share that is printed beside a count may be of those with a known value.
    if line.share is not None:
        yield _share(moment("share", line.share, np.empty(0), float(line.share)), frame, sql, what)
        return
    if line.count is not None:
        share = moment("share", line.count, np.empty(0), line.count / (summary.rows or 1))
        yield _share(
            replace(share, printed=f"{line.count:,} of {summary.rows:,}"), frame, sql, what
        )
        return
    values = _numbers(_values(frame, sql, what), sql, what)
    values = np.where(_known(frame, sql), values, np.nan)
    known = ~np.isnan(values)
    if line.range is not None:
        low, high = (
            float(end) + side * last_digit(end) / 2
            for end, side in zip(line.range, (-1, 1), strict=True)
        )
        inside = np.where(known, (low <= values) & (values <= high), np.nan)
        yield replace(moment("range", 0, inside, 1.0), printed="{} to {}".format(*line.range))
        # Rows outside the range get no weight, so they have no say in the quartiles' ties.
        base = base * (inside != 0)
    if line.mean is not None:
        yield moment("mean", line.mean, values, float(line.mean))
        # The spread of a column with two values follows from its mean.
        if line.sd is not None and len(np.unique(values[known])) > 2:
            squares = moment("sd", line.sd, (values - float(line.mean)) ** 2, float(line.sd) ** 2)
            yield replace(squares, rounding=2 * float(line.sd) * squares.rounding)
    for statistic, share_under in QUARTILES.items():
        if (cut := getattr(line, statistic)) is None:
            continue
        under, tied = np.where(known, values < float(cut), np.nan), values == float(cut)
        quartile = replace(moment(statistic, cut, under + tied / 2, share_under), rounding=0.0)
        ends = values[known].min(initial=np.inf), values[known].max(initial=-np.inf)
        if base[tied].sum() <= MOST_TIED * base[known].sum() and float(cut) not in ends:
            yield quartile
        else:
            yield replace(quartile, values=under, side=-1)
            yield replace(quartile, values=under + tied, side=1)


def _share(moment: Moment, frame: pl.DataFrame, sql: str, what: str) -> Moment:
    holds = _indicator(_values(frame, sql, what), sql, what)
    values = np.where(_known(frame, sql), holds, np.nan)
    return replace(moment, values=values, columns=column_keys(sql))


def _plain_column(frame: pl.DataFrame, sql: str, what: str = "The expression") -> pl.Series | None:
    """The column, if the expression is no more than its name."""
    names = columns_of(sql, what=what)
    is_name = len(names) == 1 and sql == quote_name(names[0])
    return frame.get_column(names[0], default=None) if is_name else None


def _values(frame: pl.DataFrame, sql: str, what: str) -> pl.Series:
    if (column := _plain_column(frame, sql, what)) is not None:
        return column
    try:
        return evaluate(frame, sql, what=what)
    except UsageError as problem:
        named = (
            str(problem) if sql in str(problem) else str(problem).replace(what, f"{what} {sql!r}")
        )
        gone = " If eligible or --where left out all such rows, leave this line out too."
        raise DataError(named + gone * ("uses the level" in named)) from None


def _known(frame: pl.DataFrame, sql: str) -> Mask:
    """The rows on which the expression has a value. A paper's shares leave out the others."""
    if (column := _plain_column(frame, sql)) is not None:
        return column.is_not_null().to_numpy()
    return evaluate(frame, f"({sql}) IS NOT NULL", what="The expression").to_numpy()


def _numbers(values: pl.Series, sql: str, what: str) -> Floats:
    names = levels(values)
    if names is None and (values.dtype.is_numeric() or values.dtype in (pl.Boolean, pl.Date)):
        return np.where(np.isfinite(plain := numbers(values)), plain, np.nan)
    if names is not None:
        meaning = truth_of(names) or pl.Series(names).cast(pl.Float64, strict=False).to_list()
        codes = list(meaning.values()) if isinstance(meaning, dict) else meaning
        if None not in codes:
            lookup = np.array([*codes, np.nan], dtype=np.float64)
            return lookup[np.nan_to_num(numbers(values), nan=-1).astype(int)]
        example = f"{sql} = {literal(names[0])}"
        raise DataError(
            f'{what} {sql!r} has the levels {listing(names)}. Name one of them: "{example}".'
        )
    raise DataError(f"{what} {sql!r} gives neither numbers nor yes and no. Write a condition.")


def _indicator(values: pl.Series, sql: str, what: str) -> Floats:
    plain = _numbers(values, sql, what)
    if not np.isin(plain[~np.isnan(plain)], (0, 1)).all():
        raise DataError(
            f"{what} {sql!r} is not 0 or 1 in the study, so it has no share. Write a condition, "
            f'such as "{sql} >= 2".'
        )
    return plain
