"""Missing values that were read as values, such as -99 or 'Unknown', or that differ by study."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from kbias.data import remedies
from kbias.data.cells.labels import says_unknown
from kbias.data.cells.spelling import count, fold, listing, number_text
from kbias.data.checks.base import Advice, Loaded, doubt
from kbias.data.checks.chance import shares_differ
from kbias.data.checks.heaps import coded_heaps
from kbias.data.checks.one_study import span_of, with_trial_controls
from kbias.data.checks.regression import Adjusted
from kbias.data.checks.values import present
from kbias.data.roles.variables import Variable
from kbias.data.sentences import Sentence, counted
from kbias.data.source import STUDIES
from kbias.errors import Notice
from kbias.numerics.arrays import Floats

_CODES = [
    *(-1.0, 9.0, 99.9, 999.9, 9999.9, 99.99, 999.99),
    *(-float(digit * length) for digit in "789" for length in range(1, 8)),
    *(float(digit * length) for digit in "789" for length in range(2, 10)),
    *(sign * float("9" * n + last) for sign in (1, -1) for n in range(1, 6) for last in "78"),
]
_SURVEY_CODES = [*_CODES, 7.0, 8.0]
"""Surveys put "refused" and "don't know" just under 9, after a gap."""
_CODED_DAYS = np.array(
    [
        *("0001-01-01", "1582-10-14", "1582-10-15", "1753-01-01", "1800-01-01", "1840-12-31"),
        *("1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01", "1960-01-01"),
        *("1970-01-01", "2099-01-01", "2099-12-31"),
    ],
    dtype="datetime64[D]",
).astype(np.float64)
"""Where the calendars of databases and statistical packages begin or end."""
_ALSO_UNKNOWN = re.compile(r"unk|\?|declined|unspecified|not (documented|reported|specified)")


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
        # A long tail may end in one such number by chance, but not so very far out.
        far = gap > max((0.75 if rows[at] >= 3 else 3) * (high - low), 2 * step)
        # A number that can be negative thins out below zero, where a code would heap.
        thin = (gap <= 2 and rows[[at, neighbour]].sum() < 20) or (rows[at] < 3 and gap < 3 * step)
        is_tail = (code == -1 and high <= 10) or (code > -10 and thin)
        if heaped or far or (code < 0 <= low and not is_tail):
            suspects.append(float(code))
    return suspects


def without_codes(values: Floats) -> Floats:
    """The same array, unless it holds likely codes for a missing value."""
    return values[~np.isin(values, codes)] if (codes := likely_codes(values)) else values


def coded_values(loaded: Loaded) -> Advice:
    """Codes for a missing value, in the outcome and in the covariates."""
    outcome = Variable(loaded.outcome, "number", loaded.design.outcome)
    for column in (outcome, *loaded.covariates):
        parts, found = loaded.parts(column.values), {}
        timed = column is outcome and loaded.design.event is not None
        for source, values in parts:
            others = next((own for other, own in parts if other is not source), None)
            own = replace(column, values=values)
            codes = _codes_of(own, others, outcome=column is outcome, timed=timed)
            if column is outcome and "0" in codes:
                # What most of an arm has is an outcome, however far the other arm's lie from it.
                treated = loaded.design.treated[span_of(source, loaded.design)]
                if any(2 * (values[arm] == 0).sum() > arm.sum() for arm in (treated, ~treated)):
                    del codes["0"]
            if codes:
                found[source.title] = codes
        if found:
            message = _message(column.name, found)
            if column is outcome and not timed and any({"0", "-1"} & {*c} for c in found.values()):
                message += " But it may be a score for death, and then those rows must stay."
            yield doubt("missing-value-code", column.name, message)


def codes_in(column: Variable, role: str) -> Iterator[tuple[str, str]]:
    """The code and the message of a doubt about one study's column, if it seems to hold codes."""
    if codes := _codes_of(column):
        yield "missing-value-code", _message(column.name, {STUDIES[role]: codes})


def _message(name: str, found: Mapping[str, Mapping[str, int]]) -> str:
    """`found` has, by study, the number of rows with each code."""
    places = [
        f"{' or '.join(codes)} in {count(sum(codes.values()))} of {title}"
        for title, codes in found.items()
    ]
    flags = remedies.na(name, [code for codes in found.values() for code in codes])
    return (
        f"Column {name!r} is {', and '.join(places)}, unlike its other values. If that means "
        f"missing, add {flags}."
    )


def _codes_of(
    column: Variable, others: Floats | None = None, *, outcome: bool = False, timed: bool = False
) -> dict[str, int]:
    """Numbers such as -99, or dates such as 1900-01-01, that stand apart; and their rows."""
    values = column.values
    if column.kind == "number":
        codes = likely_codes(values)
        rest = values[~np.isin(values, codes)] if codes else values
        codes += coded_heaps(rest, others, outcome=outcome, timed=timed)
        return {number_text(code): int((values == code).sum()) for code in codes}
    if column.kind != "date":
        return {}
    coded = np.isin(values, _CODED_DAYS) | (values > _CODED_DAYS[-1])
    if not coded.any() or not len(rest := present(values[~coded])):
        return {}
    # Among dates of birth, 1970-01-01 is as good a day as another, unless many share it.
    margin = max(0.25 * np.ptp(rest), 365)
    days, rows = np.unique(values[coded], return_counts=True)
    apart = (days < rest.min() - margin) | (days > rest.max() + margin)
    apart |= rows >= max(10, 5 * np.unique(rest, return_counts=True)[1].max())
    return {
        str(np.datetime64(int(days[at]), "D")): int(rows[at]) for at in np.flatnonzero(apart)[:3]
    }


def unequal_gaps(loaded: Loaded) -> Advice:
    """A covariate's missing shares differ by over 15 points, and three standard errors."""
    if len(loaded.sources) == 1:
        return
    for column in loaded.shared:
        gaps = [np.isnan(values) for _, values in loaded.parts(column.values)]
        if shares_differ(*gaps, by=0.15, errors=3):
            in_trial, in_obs = (counted(missing.sum(), of=len(missing)) for missing in gaps)
            message = Sentence(
                *(f"Column {column.name!r} is missing in ", in_trial, " of the trial and ", in_obs),
                " of the observational study. A missing value may not mean the same in both, and "
                "the comparison may rest on few rows. --missing says what is done with those that "
                "lack it.",
            )
            yield Notice("missing-values", message, column=column.name)


def unknown_levels(loaded: Loaded) -> Advice:
    """A level such as 'Not recorded' in a confounder, which leaves its rows unadjusted for it.

    Only where it holds a twentieth of the rows, and leaves over half a standard error. The sides
    compared are the study's arms, or else the trial's controls and the external ones.
    """
    study, external = loaded.studies[-1], loaded.external
    suspects = [column for column in study.covariates if _unknown(column)]
    if not suspects or loaded.settings.missing == "indicator" or study.source.role != "obs":
        return
    study = replace(study, covariates=suspects, unused=[])
    whose, predicted = "the observational study", "predicts both treatment and"
    if external and len(loaded.studies) == 2:
        study = with_trial_controls(study, loaded.studies[0])
        whose, predicted = "the trial's controls", "differs between the studies and predicts the"
    side = study.design.treated
    if not side.any():
        return
    for column in study.covariates:
        values, codes = column.values, _unknown(column)
        unknown = np.isin(values, codes)
        known = np.flatnonzero(~unknown & ~np.isnan(values))
        # External controls are weighted to the trial, so it is the trial's share that counts.
        share = float((unknown[side] if external else unknown).mean())
        # A level that the external controls lack is set aside, and confounds nothing.
        if share < 0.05 or (external and not unknown[~side].any()) or len(set(side[known])) < 2:
            continue
        crude = Adjusted(study.design.take(known), [])
        shift = crude.shift(column.take(known))
        error = crude.outcome.std() * math.sqrt(1 / side.sum() + 1 / (~side).sum())
        if shift and shift.p_value < 1e-3 and share * abs(shift.size) > error / 2:
            words = [column.levels[code] for code in codes if (values == code).any()]
            yield doubt(
                "missing-value-code",
                column.name,
                f"Column {column.name!r} is {listing(words)} in {share:.0%} of {whose}, which "
                f"was read as a level. The column {predicted} outcome, so those rows stay "
                f"confounded. If that means missing, add {remedies.na(column.name, words)}.",
            )


def _unknown(column: Variable) -> list[int]:
    """The levels that mean unknown. 'Not applicable' says something, and is not among them."""
    return [
        code
        for code, level in enumerate(map(fold, column.levels))
        if (says_unknown(level) and level != "not applicable") or _ALSO_UNKNOWN.fullmatch(level)
    ]
