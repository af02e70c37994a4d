"""Columns that give the outcome away. Adjusting for one erases every effect, and every bias."""

import math
import re
from collections.abc import Collection, Sequence
from itertools import product

import numpy as np

from kbias.data.align.unused_columns import SAMPLE
from kbias.data.cells.spelling import fold
from kbias.data.roles.design import DesignColumns
from kbias.data.roles.identifiers import words
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.sampling import thin

_FEWEST = 20
"""With fewer rows on either side, a strong predictor may well make no mistake."""
_SAME_TIME = 0.97
"""The correlation that a time keeps with itself when it is rounded to a few whole years."""
_LATER = re.compile(
    r"\b(follow ?up|fup?|fu ?(time|days|months|years)|(surv(ival)?|os|pfs|dfs) (time|days|months"
    r"|years)|last (seen|contact|alive)|death|died|dead|dth\w*|dod|cod|censor\w*|cnsr|vital status"
    r"|(event|outcome|relapse|recurrence|progression|exit|end) (date|dt|day|time)|after"
    r"|(date of|(time|days) to) (event|relapse|recurrence|progression)|adverse|person years"
    r"|post ?(treatment|op|operative|test))\b"
)
_EARLIER = re.compile(
    r"\b(base(line)?|bl|before|pre|prior|prev(ious)?|past|history|hx|initial|index|start|entry"
    r"|enrol\w*|randomi[sz]\w*|screening|family|parent\w*|mother|father|risk|predicted|expected"
    r"|planned)\b|(?<![0-9])0$"
)


def later_parts(tied: Collection[str], derivations: Sequence[str]) -> set[str]:
    """The `tied` columns but for baselines: those named as such, or else those subtracted."""
    text = fold(" ; ".join(derivations))
    baselines = {name for name in tied if _EARLIER.search(words(name))} or {
        name for name in tied if re.search(rf'[-/][ 0-9.*("]*{re.escape(name)}\b', text)
    }
    return set(tied) - baselines


def is_named_as_later(name: str) -> bool:
    return _LATER.search(words(name)) is not None and not _EARLIER.search(words(name))


def doubt_giveaways(
    covariates: Sequence[Variable], sources: Sequence[Source], design: DesignColumns
) -> None:
    """Doubt any covariate that tells the outcome."""
    samples = [thin(np.flatnonzero(design.rows_of(source.role)), SAMPLE) for source in sources]
    designs = [design.take(rows) for rows in samples]
    for column in covariates:
        signs = [
            (*sign, source)
            for source, rows, own in zip(sources, samples, designs, strict=True)
            if (sign := sign_of_outcome(column.take(rows), own))
        ]
        if not signs:
            continue
        _, how, source = max(signs, key=lambda sign: sign[0])
        source.log.doubt(
            "unfit-covariate",
            column.name,
            f"{source.where(column.name)} {how}. Adjusting for what came after treatment hides "
            "bias, so leave it out of --covariates.",
        )
    for rows in samples if design.event is None else ():
        if parts := _parts_of_outcome(covariates, thin(rows, 60), design):
            sources[0].log.warn(
                "unfit-covariate",
                f"The outcome is the sum or difference of {parts[0]!r} and {parts[1]!r}, so "
                "adjusting for both erases the effect of treatment. Name the columns that were "
                "known before treatment, and no others, in --covariates.",
            )


def _parts_of_outcome(
    covariates: Sequence[Variable], rows: Ints, design: DesignColumns
) -> list[str]:
    """Two covariates that make the outcome up to rounding, as a change's two ends do."""
    numbers = [column for column in covariates if column.kind == "number"]
    outcome = design.outcome[rows]
    if len(numbers) < 2 or len(np.unique(outcome)) < 8:
        return []
    table, rounding = np.array([c.values[rows] for c in numbers]), 0.05 * outcome.std()
    for at, sign in product(range(len(table)), (1, -1)):
        rest = outcome - table[at]
        # The first rows rule out nearly every pair, which spares reading the others.
        others = np.flatnonzero(~(np.abs(rest[:4] + sign * table[:, :4]) > rounding).any(axis=1))
        gaps = np.abs(rest + sign * table[others])
        fits = ~(gaps > rounding).any(axis=1) & ((gaps <= rounding).sum(axis=1) >= _FEWEST)
        for other in others[fits & (others != at)]:
            return sorted((numbers[at].name, numbers[other].name))
    return []


def sign_of_outcome(column: Variable, design: DesignColumns) -> tuple[bool, str] | None:
    """Whether it is certain that one study's column tells its outcome, and how it does."""
    values, outcome = column.values, design.outcome
    blank = np.isnan(values)
    if blank.all():
        return None
    if column.kind != "levels" and _keeps_order(values[~blank], outcome[~blank]):
        return True, "rises or falls with the outcome without exception"
    if column.kind == "number" and _times_the_events(values, design):
        return True, "gives the time of each event, up to its units and rounding"
    event, what = design.event, "outcome" if design.event is None else "event"
    if event is None:
        event = outcome == outcome.max()
        if (outcome[~event] != outcome.min()).any():
            return _named_and_telling(column, outcome > outcome.mean(), what)
    fewer = min(int(event.sum()), int((~event).sum()))
    if fewer < _FEWEST:
        return None
    for how, side in _splits(column).items():
        wrong = min(int((side != event).sum()), int((side == event).sum()))
        if wrong <= 0.05 * fewer:
            where = "nearly every row" if wrong else "every row"
            return wrong == 0, f"{how} according to the {what}, in {where}"
    # A cause of death tells only a part of a composite outcome, and is not always recorded.
    rarer = event if event.sum() == fewer else ~event
    if (~blank).sum() >= _FEWEST and rarer[~blank].all():
        return False, f"is filled in only for rows with one value of the {what}"
    return _named_and_telling(column, event, what)


def _times_the_events(values: Floats, design: DesignColumns) -> bool:
    """Nothing known beforehand tells when events come, unless time is age, with a late entry."""
    if design.event is None or (design.entry is not None and design.entry.any()):
        return False
    rows = design.event & np.isfinite(values)
    values, times = values[rows], design.outcome[rows]
    if len(values) < _FEWEST or min(len(np.unique(own)) for own in (values, times)) < 4:
        return False
    return bool(np.corrcoef(values, times)[0, 1] > _SAME_TIME)


def _splits(column: Variable) -> dict[str, Mask]:
    """The rows that are blank, and those of each of the commonest values."""
    blank = np.isnan(column.values)
    distinct, rows = np.unique(column.values[~blank], return_counts=True)
    return {"is blank or filled in": blank} | {
        f"holds {column.show(code)} or not": column.values == code
        for code in distinct[np.argsort(-rows)[:3]]
    }


def _named_and_telling(column: Variable, event: Mask, what: str) -> tuple[bool, str] | None:
    if not is_named_as_later(column.name):
        return None
    sides = list(_splits(column).values())
    if column.kind != "levels":
        sides.append(column.values < np.nanmedian(column.values))
    if max(abs(standard_score(side * 1.0, event)) for side in sides) > 5:
        return False, f"is named like something that came after treatment, and tells the {what}"
    return None


def standard_score(values: Floats, event: Mask) -> float:
    """Of the correlation between the two, which is standard normal if there is none."""
    known = ~np.isnan(values)
    values, event = values[known], event[known]
    if len(values) < _FEWEST or np.ptp(values) == 0 or event.all() or not event.any():
        return 0.0
    return float(np.corrcoef(values, event)[0, 1]) * math.sqrt(len(values))


def is_monotone(values: Floats, outcome: Floats) -> bool:
    """Whether the values that are known rise or fall with the outcome without exception."""
    values, outcome = values[~np.isnan(values)], outcome[~np.isnan(values)]
    # The first rows nearly always settle it, and are far quicker to sort.
    return any(
        all((np.diff(own[:n][np.lexsort((own[:n], outcome[:n]))]) >= 0).all() for n in (200, None))
        for own in (values, -values)
    )


def _keeps_order(values: Floats, outcome: Floats) -> bool:
    """As the outcome's bands do, or it in other units, or the measurement that defines it."""
    if not is_monotone(values, outcome):
        return False
    varied = [len(own) - np.unique(own, return_counts=True)[1].max() for own in (values, outcome)]
    if min(varied) < 2.5 * _FEWEST:
        return False
    # One must fix the other. Else a common trait would pass, if all with a rare outcome have it.
    pairs = len(np.unique(np.column_stack([values, outcome]), axis=0))
    return pairs in (len(np.unique(values)), len(np.unique(outcome)))
