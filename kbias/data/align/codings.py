"""Columns whose codes or units surely differ between the studies, which would pass for bias."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from kbias.data.align.unused_columns import OneStudy, is_whole, present, span_of
from kbias.data.cells.spelling import listing, number_text, pasted
from kbias.data.roles.design import DesignColumns
from kbias.data.roles.variables import Variable
from kbias.data.source import STUDIES, Source
from kbias.data.sql.conditions import quote_name
from kbias.errors import DataError
from kbias.numerics.arrays import Floats

MOST_GRADES = 12
"""More values than a rating scale has, from 0 to 10, are taken for a measurement."""
_QUANTILE_ROWS = 100_000
"""Enough for a decile to within a percent of the spread."""
_CODES = [
    *(-1.0, 9.0, 99.9, 999.9, 9999.9, 99.99, 999.99),
    *(-float(digit * length) for digit in "789" for length in range(1, 8)),
    *(float(digit * length) for digit in "789" for length in range(2, 10)),
    *(sign * float("9" * n + last) for sign in (1, -1) for n in range(1, 6) for last in "78"),
]
_SURVEY_CODES = [*_CODES, 7.0, 8.0]
"""Surveys put "refused" and "don't know" just under 9, after a gap."""


def likely_codes(values: Floats) -> list[float]:
    """Values such as -99 and 999 that stand apart from the rest."""
    if not len(values) or not {np.fmin.reduce(values), np.fmax.reduce(values)} & {*_SURVEY_CODES}:
        return []
    distinct, rows = np.unique(present(values), return_counts=True)
    gapped = not ((distinct > 4) & (distinct < 7)).any()
    ordinary = np.flatnonzero(~np.isin(distinct, _SURVEY_CODES if gapped else _CODES))
    if len(ordinary) < 2:
        return []
    low, high = distinct[ordinary[0]], distinct[ordinary[-1]]
    step, suspects = np.diff(distinct[ordinary]).max(), []
    for at in [*range(ordinary[0]), *range(ordinary[-1] + 1, len(distinct))]:
        code = distinct[at]
        gap, neighbour = (low - code, ordinary[0]) if code < low else (code - high, ordinary[-1])
        heaped = rows[at] >= max(5, 3 * rows[neighbour]) and gap > 2 * step
        negative = code < 0 <= low and (code < -1 or high > 10)
        if heaped or negative or gap > max(0.75 * (high - low), 2 * step):
            suspects.append(float(code))
    return suspects


def without_codes(values: Floats) -> Floats:
    """The same array, unless it holds likely codes for a missing value."""
    return values[~np.isin(values, codes)] if (codes := likely_codes(values)) else values


def compare_scales(trial: Floats, obs: Floats) -> tuple[Literal["clear", "possible", "no"], str]:
    """Whether one sample looks like the other times a constant, and their typical sizes in words.

    A change of units multiplies every quantile alike. Populations that really differ, as a
    survey's earnings do from those of the unemployed, differ in shape too.
    """
    # A prime stride, so that it does not keep step with a pattern in the rows.
    strides = (1 if len(part) <= 7 * _QUANTILE_ROWS else 7 for part in (trial, obs))
    sizes = [np.abs(part[::stride]) for part, stride in zip((trial, obs), strides, strict=True)]
    sizes = [np.compress(size > 0, size) for size in sizes]
    if any(len(size) < 10 or np.ptp(size) == 0 for size in sizes):
        return "no", ""
    first, second = (np.quantile(size, [0.1, 0.5, 0.9]) for size in sizes)
    if first[0] == first[2] or second[0] == second[2]:
        return "no", ""
    typical = f"a typical value is {in_each(first[1], second[1])}"
    small, large = (first, second) if first[1] < second[1] else (second, first)
    ratios = large / small
    spread = (large[2] - large[0]) / (small[2] - small[0]) / ratios[1]
    same_shape = ratios.max() < 1.35 * ratios.min() and 1 / 1.6 < spread < 1.6
    # Populations seldom differ eightfold, or by half with no rows in common.
    apart = ratios[1] >= 8 or (small[2] < large[0] and ratios[1] >= 1.5)
    if (ratios[1] >= 25 and ratios.min() >= 10) or (same_shape and apart):
        return "clear", typical
    # Ranges that start at zero have the same shape whenever one study is merely narrower.
    possible = same_shape and ratios[1] >= 2 and small[0] > 0.3 * small[1]
    return "possible" if possible else "no", typical


def in_each(*figures: float) -> str:
    trial, obs = (number_text(float(f"{figure:.3g}")) for figure in figures)
    return f"{trial} in the trial and {obs} in the observational study"


def _two_values(values: Floats) -> list[float] | None:
    ends = [float(np.fmin.reduce(values)), float(np.fmax.reduce(values))]
    between = any(((part > ends[0]) & (part < ends[1])).any() for part in (values[:99], values))
    return None if between else ends


def check_covariate(column: Variable, sources: Sequence[Source], design: DesignColumns) -> None:
    """Refuse a shared number in other units, or in shifted codes. Warn if units may differ."""
    name, log = column.name, sources[0].log
    parts = [without_codes(column.values[span_of(source, design)]) for source in sources]
    # Between 0/1 and 1/2, the code 1 would match while it may mean opposite things.
    if (trial := _two_values(parts[0])) in ([0, 1], [1, 2]):
        ones = sources[trial == [0, 1]].role
        if _two_values(parts[1]) == ([1, 2] if ones == "obs" else [0, 1]):
            raise DataError(
                f"Column {name!r} is coded 1 and 2 in {STUDIES[ones]}, but 0 and 1 in the other "
                f"study. Give both one coding, as with --rename {pasted(f'{ones}:{name}:2=0')}; if "
                "the codes do mean the same, name the column in --categorical."
            )
        if trial == [0, 1]:
            return
    verdict, typical = compare_scales(*parts)
    message = f"Column {name!r} seems to be in other units in one study: {typical}."
    if verdict == "clear":
        raise DataError(f"{message} Convert one of them, or leave it out of --covariates.")
    if verdict == "possible":
        log.warn("possible-units", f"{message} If so, convert one of them.")


def check_outcome(sources: Sequence[Source], design: DesignColumns, name: str) -> None:
    """Refuse an outcome that is constant, or that the studies code differently."""
    if design.event is not None:
        return
    parts = [design.outcome[span_of(source, design)] for source in sources]
    for source, values in zip(sources, parts, strict=True):
        if values.min() == values.max():
            fill = f"{source.role}:{name}=COALESCE({quote_name(name)}, 0)"
            blanks = values[0] == 1 and f"{name} is missing" in source.left_out
            raise DataError(
                f"{source.where(name)} is constant: it is {listing([float(values[0])])} in "
                "every usable row. An outcome must vary; check --outcome."
                + (f" If its blanks mean no, add --derive {pasted(fill)}." if blanks else "")
            )
    if len(sources) == 1:
        return
    trial, obs = map(_two_values, parts)
    if trial and obs and trial != obs and [0, 1] in (trial, obs):
        raise DataError(
            f"Column {name!r} is coded {listing(trial)} in {sources[0].title} but "
            f"{listing(obs)} in {sources[1].title}. Code both as 0 and 1, with --rename "
            f"{f'rct:{name}:OLD=NEW'!r} or {f'obs:{name}:OLD=NEW'!r}."
        )
    _check_shifted_grades(sources, [without_codes(part) for part in parts], name)


def _check_shifted_grades(sources: Sequence[Source], parts: Sequence[Floats], name: str) -> None:
    """Grades from 0 to 3 and from 1 to 4. A bias moves people between grades, but empties none."""
    if any(np.ptp(part) > 100 or not is_whole(part) for part in parts):
        return
    low, high = sorted((0, 1), key=lambda at: parts[at].min())
    lower, higher = parts[low], parts[high]
    shift = higher.min() - lower.min()
    if shift == 0 or min((part == part.min()).sum() for part in parts) < 10:
        return
    # How many rows each study would have beyond its own end, if both used the same grades.
    # Where ten are expected, there are none with a chance under 1 in 20,000.
    below = (lower < higher.min()).mean() * len(higher)
    above = (higher > lower.max()).mean() * len(lower)
    found = f"The outcome {name!r} runs " + " but ".join(
        f"from {number_text(part.min())} to {number_text(part.max())} in {source.title}"
        for source, part in zip(sources, parts, strict=True)
    )
    recode = f"{sources[high].role}:{name}={quote_name(name)} - {number_text(shift)}"
    remedy = f"Give both one coding, as with --derive {pasted(recode)}."
    if np.ptp(lower) == np.ptp(higher) < MOST_GRADES and min(below, above) >= 10:
        raise DataError(f"{found}: its codes are shifted, which would pass for bias. {remedy}")
    if below >= 20 and (lower.min(), shift) == (0, 1):
        message = f"{found}. If the codes are shifted, that will be reported as bias. {remedy}"
        sources[0].log.warn("different-coding", message)


def refuse_second_treatment(study: OneStudy) -> None:
    """A covariate that gives away the arm leaves nobody to compare with."""
    treated = study.design.treated[study.sample]
    if min(treated.sum(), (~treated).sum()) < 10:
        return
    for column in study.covariates:
        values = np.nan_to_num(column.values[study.sample], nan=-np.inf)
        arms = [np.unique(values[rows]) for rows in (treated, ~treated)]
        fewest, most = sorted(map(len, arms))
        # Many values in each arm are measurements or randomised clusters.
        few = fewest == 1 or (most <= 3 and study.design.cluster is None)
        if few and not np.isin(arms[0], arms[1]).any():
            raise DataError(
                f"{study.source.where(column.name)} tells every row's arm, so it is the treatment "
                "under another name, or follows from it. It cannot be adjusted for: name the "
                "other columns in --covariates."
            )
