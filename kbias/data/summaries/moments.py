"""Each figure of a summary, as a mean that the study's weighted rows must have."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial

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
from kbias.numerics.differences import standardised_difference

QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}
# If a larger share of the rows lie on a printed quartile, it only bounds the shares on its sides.
MOST_TIED = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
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

    def miss(self, weights: Floats) -> float:
        """How far the mean is from the target. It is negative if a one-sided target is exceeded."""
        gap = self.target - self.mean(weights)
        return self.side * gap if self.side else abs(gap)

    def shift(self, weights: Floats) -> float:
        """The absolute standardised difference between the mean and the target."""
        mean, target = self.mean(weights), self.target
        variances = mean * (1 - mean), target * (1 - target)
        if not self.is_share:  # The summary may give no sd.
            variances = (float(np.nanvar(self.values)),) * 2
        return abs(standardised_difference(target - mean, variances) or 0.0)


def entries_of(moments: Iterable[Moment]) -> str:
    """Their lines and figures, for a message."""
    names = (
        f"{m.entry} ({m.printed if m.statistic == 'size' else f'{m.statistic} {m.printed}'})"
        for m in moments
    )
    return " and ".join(dict.fromkeys(names))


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
    return _indicator(frame, sql, what) == 1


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
                values=_holds(frame, effect.group, f"In {summary.source}, the group"),
                target=effect.rows / summary.rows,
                columns=column_keys(effect.group),
            )
            # The baseline table's own shares are better, as they allow for unknown values.
            if not _follows_from(size, shares[size.columns]):
                found.append(size)
    return found


def _follows_from(size: Moment, shares: list[Moment]) -> bool:
    """Whether the baseline shares imply the subgroup's prevalence, and its size is within that."""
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

    moment = partial(Moment, entry=line.entry, name=line.name)

    def rounded(statistic: str, figure: Decimal, values: Floats) -> Moment:
        target, rounding = float(figure), last_digit(figure) / 2
        return moment(
            statistic=statistic,
            printed=str(figure),
            values=values,
            target=target,
            rounding=rounding,
        )

    # A share that is printed beside a count may be of those with a known value.
    if line.share is not None:
        share = rounded("share", line.share, _holds(frame, sql, what))
        yield replace(share, columns=column_keys(sql))
        return
    if line.count is not None:
        yield moment(
            statistic="share",
            printed=f"{line.count:,} of {summary.rows:,}",
            values=_holds(frame, sql, what),
            target=line.count / (summary.rows or 1),
            columns=column_keys(sql),
        )
        return
    values = _numbers(frame, sql, what)
    values = np.where(_known(frame, sql), values, np.nan)
    known = ~np.isnan(values)
    if line.range is not None:
        low, high = (
            float(end) + side * last_digit(end) / 2
            for end, side in zip(line.range, (-1, 1), strict=True)
        )
        inside = np.where(known, (low <= values) & (values <= high), np.nan)
        printed = "{} to {}".format(*line.range)
        yield moment(statistic="range", printed=printed, values=inside, target=1.0)
        # Rows outside the range get no weight, so they have no say in the quartiles' ties.
        base = base * (inside != 0)
    if line.mean is not None:
        yield rounded("mean", line.mean, values)
        # The spread of a column with two values follows from its mean.
        if line.sd is not None and len(np.unique(values[known])) > 2:
            sd = rounded("sd", line.sd, (values - float(line.mean)) ** 2)
            yield replace(sd, target=sd.target**2, rounding=2 * sd.target * sd.rounding)
    for statistic, share_under in QUARTILES.items():
        if (cut := getattr(line, statistic)) is None:
            continue
        under, tied = np.where(known, values < float(cut), np.nan), values == float(cut)
        quartile = partial(moment, statistic=statistic, printed=str(cut), target=share_under)
        ends = values[known].min(initial=np.inf), values[known].max(initial=-np.inf)
        if base[tied].sum() <= MOST_TIED * base[known].sum() and float(cut) not in ends:
            yield quartile(values=under + tied / 2)
        else:
            yield quartile(values=under, side=-1)
            yield quartile(values=under + tied, side=1)


def _holds(frame: pl.DataFrame, sql: str, what: str) -> Floats:
    """1 where a condition holds, 0 where it does not, and NaN where that is not known."""
    holds = _indicator(frame, sql, what)
    return np.where(_known(frame, sql), holds, np.nan)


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
        message = str(problem)
        if sql not in message:
            message = message.replace(what, f"{what} {sql!r}")
        if "uses the level" in message:
            message += " If eligible or --where left out all such rows, leave this line out too."
        raise DataError(message) from None


def _known(frame: pl.DataFrame, sql: str) -> Mask:
    """The rows on which the expression has a value. A paper's shares leave out the others."""
    if (column := _plain_column(frame, sql)) is not None:
        return column.is_not_null().to_numpy()
    return evaluate(frame, f"({sql}) IS NOT NULL", what="The expression").to_numpy()


def _numbers(frame: pl.DataFrame, sql: str, what: str) -> Floats:
    """An expression's values as numbers, with yes as 1 and no as 0."""
    values = _values(frame, sql, what)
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


def _indicator(frame: pl.DataFrame, sql: str, what: str) -> Floats:
    plain = _numbers(frame, sql, what)
    if not np.isin(plain[~np.isnan(plain)], (0, 1)).all():
        raise DataError(
            f"{what} {sql!r} is not 0 or 1 in the study, so it has no share. Write a condition, "
            f'such as "{sql} >= 2".'
        )
    return plain
