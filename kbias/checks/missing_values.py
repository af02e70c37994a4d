"""Missing values that were read as values, such as -99 or 'Unknown', or that differ by study."""

import math
import re

import numpy as np

from kbias.checks.base import Advice, Loaded
from kbias.data.align.codings import MOST_GRADES, likely_codes, without_codes
from kbias.data.align.unused_columns import SAMPLE, present
from kbias.data.cells.labels import says_unknown
from kbias.data.cells.spelling import count, fold, listing, number_text, pasted
from kbias.data.roles.needs import needs_of
from kbias.data.roles.variables import Variable
from kbias.data.source import STUDIES
from kbias.numerics.arrays import Floats, Ints, Mask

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


def coded_values(loaded: Loaded) -> Advice:
    """Codes for a missing value, in the outcome and in the covariates."""
    name = loaded.settings.outcome or ""
    for source, values in loaded.parts(loaded.design.outcome):
        yield from codes_in(Variable(name, "number", values), source.role)
        if loaded.design.event is None:
            yield from _zeros(name, values, source.role, gap=0.6)
    for column in loaded.covariates:
        parts = loaded.parts(column.values)
        for (source, values), (_, others) in zip(parts, parts[::-1], strict=True):
            yield from codes_in(Variable(column.name, column.kind, values), source.role)
            # A zero that both studies have is more likely a dose or a count.
            if column.kind == "number" and others.all() and not np.isnan(others).all():
                yield from _zeros(column.name, values, source.role, gap=0.25)


def _warning(name: str, role: str, shown: str, codes: list[str], rows: int, why: str) -> Advice:
    flags = " ".join(f"--na {pasted(f'{name}={code}')}" for code in codes)
    yield (
        "missing-value-code",
        f"Column {name!r} of {STUDIES[role]} holds {shown} in {count(rows)}, {why}. If that means "
        f"missing, add {flags}.",
    )


def codes_in(column: Variable, role: str) -> Advice:
    """Numbers such as -99, or dates such as 1900-01-01, that stand apart in one study's column."""
    name, values = column.name, column.values
    if column.kind == "number" and (codes := likely_codes(values)):
        texts, rows = [number_text(code) for code in codes], int(np.isin(values, codes).sum())
        yield from _warning(name, role, listing(codes), texts, rows, "far from the rest")
    if column.kind != "date":
        return
    coded = np.isin(values, _CODED_DAYS) | (values > _CODED_DAYS[-1])
    if not coded.any() or not len(rest := present(values[~coded])):
        return
    # Among dates of birth, 1970-01-01 is as good a day as another, unless many share it.
    margin = max(0.25 * np.ptp(rest), 365)
    days, held = np.unique(values[coded], return_counts=True)
    apart = (days < rest.min() - margin) | (days > rest.max() + margin)
    apart |= held >= max(10, 5 * np.unique(rest, return_counts=True)[1].max())
    if dates := [str(np.datetime64(int(day), "D")) for day in days[apart][:3]]:
        rows = int(held[apart].sum())
        yield from _warning(name, role, ", ".join(dates), dates, rows, "unlike its other dates")


def _zeros(name: str, values: Floats, role: str, gap: float) -> Advice:
    """Earnings and counts reach down to their zeros. A blood pressure does not.

    `gap` is how far above zero the rest must start, as a share of their range.
    """
    if values.all() or np.fmin.reduce(values := without_codes(values)) != 0:
        return
    rest = np.compress(values > 0, values)
    if len(rest) < 20 or len(np.unique(sample := rest[:: -(-len(rest) // SAMPLE)])) <= MOST_GRADES:
        return
    low, high = np.quantile(sample, [0.005, 0.995])
    if low > gap * (high - low) and rest.min() > low / 2:
        yield from _warning(name, role, "0", ["0"], int((values == 0).sum()), "far from the rest")


def unequal_gaps(loaded: Loaded) -> Advice:
    """A covariate's missing shares differ by over 15 points, and three standard errors."""
    for column in loaded.shared if len(loaded.sources) == 2 else ():
        gaps = [(np.count_nonzero(np.isnan(v)), len(v)) for _, v in loaded.parts(column.values)]
        trial, obs = (missing / rows for missing, rows in gaps)
        pooled = sum(missing for missing, _ in gaps) / len(column.values)
        noise = math.sqrt(pooled * (1 - pooled) * sum(1 / rows for _, rows in gaps))
        if abs(trial - obs) > max(0.15, 3 * noise):
            yield (
                "missing-values",
                f"Column {column.name!r} is missing in {trial:.0%} of the trial and {obs:.0%} of "
                "the observational study. A missing value may not mean the same in both, and the "
                "comparison may rest on few rows. --missing says what is done with those that lack "
                "it.",
            )


def unknown_levels(loaded: Loaded) -> Advice:
    """A level such as 'Not recorded' in a confounder, which leaves its rows unadjusted for it.

    Only where it holds a twentieth of the rows, and leaves over half a standard error. The sides
    compared are the study's arms, or else the trial's controls and the external ones.
    """
    design, settings = loaded.design, loaded.settings
    suspects = [(column, codes) for column in loaded.covariates if (codes := _unknown(column))]
    if not suspects or settings.missing == "indicator":
        return
    external = not needs_of(settings).treated_in("obs")
    rows = np.concatenate(loaded.samples(~design.treated if external else ~design.in_trial, 50_000))
    side, outcome = (design.in_trial if external else design.treated)[rows], design.outcome[rows]
    if side.all() or not side.any():
        return
    if design.event is not None:
        outcome = 1.0 * (design.event[rows] & (outcome <= (settings.horizon or np.inf)))
    error = outcome.std() * math.sqrt(1 / side.sum() + 1 / (~side).sum())
    whose, predicted = "the observational study", "predicts both treatment and"
    if external:
        whose, predicted = "the trial's controls", "differs between the studies and predicts the"
    for column, codes in suspects:
        unknown = np.isin(values := column.values[rows], codes)
        # External controls are weighted to the trial, so it is the trial's share that counts.
        share = float((unknown[side] if external else unknown).mean())
        # A level that the external controls lack is set aside, and confounds nothing.
        if share < 0.05 or (external and not unknown[~side].any()):
            continue
        known = ~unknown & ~np.isnan(values)
        if share * _gap(values[known].astype(np.int64), side[known], outcome[known]) > error / 2:
            words = [column.levels[code] for code in codes if (values == code).any()]
            flags = " ".join(f"--na {pasted(f'{column.name}={word}')}" for word in words)
            yield (
                "missing-value-code",
                f"Column {column.name!r} is {listing(words)} in {share:.0%} of {whose}, which "
                f"was read as a level. The column {predicted} outcome, so those rows stay "
                f"confounded. If that means missing, add {flags}.",
            )


def _unknown(column: Variable) -> list[int]:
    """'Not applicable' says something about a person, and so is a level."""
    return [
        code
        for code, level in enumerate(map(fold, column.levels))
        if (says_unknown(level) and level != "not applicable") or _ALSO_UNKNOWN.fullmatch(level)
    ]


def _gap(level: Ints, side: Mask, outcome: Floats) -> float:
    """The size of the gap that the levels alone make between the sides, or 0 within chance."""
    if side.all() or not side.any():
        return 0.0
    held, sides = np.maximum(np.bincount(level), 1), (side, ~side)
    first, second = (np.bincount(level[part], minlength=len(held)) / part.sum() for part in sides)
    # Within the sides, or their own difference would seem to be the levels'.
    rest = outcome - np.where(side, outcome[side].mean(), outcome[~side].mean())
    means = np.bincount(level, rest) / held
    gap = abs(float((first - second) @ means))
    variance = means[level].var() * sum(1 / part.sum() for part in sides)
    variance += rest.var() * ((first - second) ** 2 / held).sum()
    return gap if gap > 3 * math.sqrt(variance) else 0.0
