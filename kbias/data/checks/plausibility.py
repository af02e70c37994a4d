"""Signs that a column does not mean the same in both studies: units, codes and missingness."""

import math
import re
from collections.abc import Mapping
from typing import Literal

import numpy as np

from kbias.data.cells.spelling import count, fold, listing, number_text
from kbias.data.checks.synonyms import warn_of_synonyms
from kbias.data.log import Log
from kbias.data.roles.variables import Variable
from kbias.data.source import STUDIES
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Mask

_CODES = frozenset(
    [-1.0, 9.0, 99.9, 999.9, 9999.9, 99.99, 999.99]
    + [-float(digit * length) for digit in "789" for length in range(1, 8)]
    + [float(digit * length) for digit in "789" for length in range(2, 10)]
    + [
        sign * float("9" * length + last)
        for sign in (1, -1)
        for length in range(1, 6)
        for last in "78"
    ]
)
# Surveys put "refused" and "don't know" just under 9, after a gap.
_SHORT_CODES = frozenset([7.0, 8.0])
_CODED_DAYS = np.array(
    [
        *("0001-01-01", "1582-10-14", "1582-10-15", "1753-01-01", "1800-01-01", "1840-12-31"),
        *("1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01", "1960-01-01"),
        *("1970-01-01", "2099-01-01", "2099-12-31"),
    ],
    dtype="datetime64[D]",
).astype(np.float64)
_FAR_FUTURE = float(np.datetime64("2099-12-31").astype(np.int64))
_UNORDERED = re.compile(
    "((study|trial|treating) )?(site|cent(er|re)|hospital|clinic|practice|provider|physician"
    "|surgeon|region|country|state|province|county|district|zip|postcode|race|ethnicity)"
    " ?(id|no|nr|num|number)?|.+ code"
)
_SAMPLE = 100_000
MOST_GRADES = 12


def check_covariate(variable: Variable, studies: Mapping[str, Mask], log: Log) -> None:
    """`studies` holds the rows of each study that has the covariate."""
    parts = {role: variable.values[rows] for role, rows in studies.items()}
    if len(parts) == 2:
        _warn_of_missingness(variable.name, (parts["rct"], parts["obs"]), log)
    if variable.kind == "date":
        for role, days in parts.items():
            _warn_of_coded_dates(variable.name, days, role, log)
    if variable.kind == "levels":
        warn_of_synonyms(variable, log)
    if variable.kind != "number":
        return
    known = [
        without_likely_codes(variable.name, part[~np.isnan(part)], role, log)
        for role, part in parts.items()
    ]
    _warn_of_numbered_levels(variable.name, known[0], log)
    if len(known) == 1:
        return
    trial, obs = known
    _refuse_shifted_codes(variable.name, trial, obs)
    verdict, typical = compare_scales(trial, obs)
    message = f"Column {variable.name!r} seems to be in other units in one study: {typical}."
    if verdict == "clear":
        raise DataError(f"{message} Convert one of them, or leave it out of --covariates.")
    if verdict == "possible":
        log.warn("possible-units", f"{message} If so, convert one of them.", decisive=True)
    for role, values, others in (("rct", trial, obs), ("obs", obs, trial)):
        # A zero that both studies have is more likely a dose or a count.
        if others.all():
            warn_of_zeros(variable.name, values, role, log, gap=0.25)


def warn_of_zeros(name: str, values: Floats, role: str, log: Log, gap: float = 0.6) -> None:
    """Earnings and counts reach down to their zeros. A blood pressure does not.

    `gap` is how far above zero the rest must start, as a share of their range.
    """
    if len(values) == 0 or values.min() != 0 or len(rest := values[values > 0]) < 20:
        return
    low, high = np.quantile(rest, [0.005, 0.995])
    if low > gap * (high - low) and rest.min() > low / 2 and len(np.unique(rest)) > MOST_GRADES:
        log.warn(
            "missing-value-code",
            f"Column {name!r} of {STUDIES[role]} holds 0 in {count(len(values) - len(rest))}, far "
            f"from the rest. If that means missing, add --na {f'{name}=0'!r}.",
            decisive=True,
        )


def without_likely_codes(name: str, values: Floats, role: str, log: Log) -> Floats:
    """Warn of values such as -99 and 999 that stand apart from the rest, and return the rest."""
    if len(values) == 0 or not {values.min(), values.max()} & (_CODES | _SHORT_CODES):
        return values
    distinct, rows = np.unique(values, return_counts=True)
    gapped = not ((distinct > 4) & (distinct < 7)).any()
    ordinary = np.flatnonzero(~np.isin(distinct, list(_CODES | _SHORT_CODES if gapped else _CODES)))
    if len(ordinary) < 2:
        return values
    low, high = distinct[ordinary[0]], distinct[ordinary[-1]]
    step = np.diff(distinct[ordinary]).max()
    suspects = []
    for at in [*range(ordinary[0]), *range(ordinary[-1] + 1, len(distinct))]:
        code = distinct[at]
        gap, neighbour = (low - code, ordinary[0]) if code < low else (code - high, ordinary[-1])
        heaped = rows[at] >= max(5, 3 * rows[neighbour]) and gap > 2 * step
        negative = code < 0 <= low and (code < -1 or high > 10)
        if heaped or negative or gap > max(0.75 * (high - low), 2 * step):
            suspects.append(float(code))
    if not suspects:
        return values
    coded = np.isin(values, suspects)
    flags = " ".join(f"--na {f'{name}={number_text(code)}'!r}" for code in suspects)
    log.warn(
        "missing-value-code",
        f"Column {name!r} of {STUDIES[role]} holds {listing(suspects)} in "
        f"{count(int(coded.sum()))}, far from the rest. If that means missing, add {flags}.",
        decisive=True,
    )
    return values[~coded]


def _warn_of_coded_dates(name: str, days: Floats, role: str, log: Log) -> None:
    """Databases write an unknown date as the first or last that they can hold."""
    coded = np.isin(days, _CODED_DAYS) | (days > _FAR_FUTURE)
    rest = days[~coded & ~np.isnan(days)]
    if not coded.any() or len(rest) == 0:
        return
    # Among dates of birth, 1970-01-01 is as good a day as another, unless many share it.
    margin = max(0.25 * np.ptp(rest), 365)
    codes, rows = np.unique(days[coded], return_counts=True)
    apart = (codes < rest.min() - margin) | (codes > rest.max() + margin)
    if not apart.all():
        apart |= rows >= max(10, 5 * np.unique(rest, return_counts=True)[1].max())
    if apart.any():
        dates = [str(np.datetime64(int(day), "D")) for day in codes[apart][:3]]
        flags = " ".join(f"--na {f'{name}={date}'!r}" for date in dates)
        log.warn(
            "missing-value-code",
            f"Column {name!r} of {STUDIES[role]} holds {', '.join(dates)} in "
            f"{count(int(rows[apart].sum()))}, unlike its other dates. If that means missing, add "
            f"{flags}.",
            decisive=True,
        )


def compare_scales(trial: Floats, obs: Floats) -> tuple[Literal["clear", "possible", "no"], str]:
    """Whether one sample looks like the other times a constant, and their typical sizes in words.

    A change of units multiplies every quantile alike. Populations that really differ, as a
    survey's earnings do from those of the unemployed, differ in shape too.
    """
    sizes = [np.abs(np.compress(values != 0, values)) for values in (trial, obs)]
    if min(map(len, sizes)) < 10 or np.ptp(sizes[0]) == 0:
        return "no", ""
    if len(sizes[1]) > _SAMPLE:
        sizes[1] = np.sort(sizes[1])[:: len(sizes[1]) // _SAMPLE]
    first, second = (np.quantile(size, [0.1, 0.5, 0.9]) for size in sizes)
    if first[0] == first[2] or second[0] == second[2]:
        return "no", ""
    typical = (
        f"a typical value is {number_text(float(f'{first[1]:.3g}'))} in the trial and "
        f"{number_text(float(f'{second[1]:.3g}'))} in the observational study"
    )
    small, large = (first, second) if first[1] < second[1] else (second, first)
    ratios = large / small
    spread = (large[2] - large[0]) / (small[2] - small[0]) / ratios[1]
    same_shape = ratios.max() < 1.35 * ratios.min() and 1 / 1.6 < spread < 1.6
    apart = small[2] < large[0]
    if (ratios[1] >= 25 and ratios.min() >= 10) or (same_shape and ratios[1] >= 8):
        return "clear", typical
    if same_shape and apart and ratios[1] >= 1.5:
        return "clear", typical
    # Ranges that start at zero have the same shape whenever one study is merely narrower.
    if same_shape and ratios[1] >= 2 and small[0] > 0.3 * small[1]:
        return "possible", typical
    return "no", typical


def _refuse_shifted_codes(name: str, trial: Floats, obs: Floats) -> None:
    """Between 0/1 and 1/2, the code 1 would match while it may mean opposite things."""
    for role, ones, zeros in (("rct", trial, obs), ("obs", obs, trial)):
        ends = [(values.min(), values.max()) for values in (ones, zeros)]
        if (
            ends == [(1, 2), (0, 1)]
            and np.isin(ones, (1, 2)).all()
            and np.isin(zeros, (0, 1)).all()
        ):
            raise DataError(
                f"Column {name!r} is coded 1 and 2 in {STUDIES[role]}, but 0 and 1 in the other "
                f"study. Give both one coding, as with --rename {f'{role}:{name}:2=0'!r}; if the "
                "codes do mean the same, name the column in --categorical."
            )


def _warn_of_numbered_levels(name: str, trial: Floats, log: Log) -> None:
    """A smooth function of a hospital's number does not adjust for the hospital."""
    whole = _UNORDERED.fullmatch(fold(name)) and np.array_equal(trial, np.rint(trial))
    if whole and len(np.unique(trial)) > 2:
        log.warn(
            "numbered-levels",
            f"Column {name!r} was read as a quantity, but its name suggests codes. If they have no "
            f"order, add --categorical {name!r}: poor adjustment would be reported as bias.",
            decisive=True,
        )


def _warn_of_missingness(name: str, parts: tuple[Floats, Floats], log: Log) -> None:
    trial, obs = (float(np.isnan(part).mean()) for part in parts)
    pooled = np.average([trial, obs], weights=[len(part) for part in parts])
    noise = math.sqrt(pooled * (1 - pooled) * sum(1 / len(part) for part in parts))
    if abs(trial - obs) > max(0.15, 3 * noise):
        log.warn(
            "missing-differs",
            f"Column {name!r} is missing in {trial:.0%} of the trial and {obs:.0%} of the "
            "observational study. A missing value may not mean the same in both, and the "
            "comparison may rest on few rows. --missing says what is done with those that lack it.",
        )
