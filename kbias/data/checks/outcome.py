"""Outcomes with codes of their own, or with a few slips of the hand."""

import math

import numpy as np

from kbias.data import remedies
from kbias.data.cells.spelling import count, listing, number_text
from kbias.data.checks.base import Advice, Loaded, doubt
from kbias.data.checks.missing_values import without_codes
from kbias.data.checks.one_study import span_of
from kbias.data.checks.values import MOST_GRADES, is_whole, sampled, two_values
from kbias.data.source import Source
from kbias.numerics.arrays import Floats

_CHANCE = 1e-4
"""How often a tail that thins out as a power does may be taken for slips."""
_TAIL = 30
"""The number of values, next below the suspects, from which the tail's thickness is judged."""
_THINNEST = 0.15
"""The least thickness that is assumed: about that of a normal tail."""


def _measured(loaded: Loaded) -> list[tuple[Source, Floats]]:
    parts = loaded.parts(loaded.design.outcome) if loaded.design.event is None else []
    return [(source, without_codes(values)) for source, values in parts]


def strays(loaded: Loaded) -> Advice:
    """Outcomes beyond a wide gap, as a lost decimal point leaves and a long tail does not."""
    name = loaded.outcome
    for source, values in _measured(loaded):
        middle = float(np.median(sampled(values)))
        if (reach := reach_of_the_rest(np.abs(values - middle))) is None:
            continue
        digits = 1 - math.floor(math.log10(reach))
        low, high = (round(middle + side * 2 * reach, digits) for side in (-1, 1))
        far = values[(values < low) | (values > high)]
        keep = remedies.where(
            name, f"BETWEEN {number_text(low)} AND {number_text(high)}", source.role
        )
        yield doubt(
            "stray-outcomes",
            name,
            f"{source.where(name)} is {listing(np.unique(far).tolist(), 3)} in {count(len(far))}, "
            "so far from all the rest that it makes most of the variance, and can hide a bias. If "
            f"those are slips, mend them, or add {keep}.",
        )


def reach_of_the_rest(distances: Floats) -> float | None:
    """The distance from the median after which there is a void, and then at most 1% of the rows.

    In a Pareto tail, the k-th largest value's log ratio to the next is exponential, with a mean of
    the tail's thickness over k. Hill's estimator gives the thickness.
    """
    # Rows at the median do not count, so that neither events nor those who spend are strays.
    away = distances[distances > 0]
    most = min(len(away) // 100 + 1, 1000)
    if len(away) < max(100, most + _TAIL + 1):
        return None
    top = -np.sort(np.partition(-away, most + _TAIL)[: most + _TAIL + 1])
    logs = np.log(top)
    k = int(np.argmax(logs[:most] - logs[1 : most + 1])) + 1
    spacings = -np.diff(logs[k : k + _TAIL + 1]) * np.arange(1, _TAIL + 1)
    void = (logs[k - 1] - logs[k]) / max(float(spacings.mean()), _THINNEST)
    dominant = 2 * float(top[:k] @ top[:k]) > float(away @ away)
    return float(top[k]) if dominant and (1 + void / _TAIL) ** -_TAIL < _CHANCE else None


def other_codes(loaded: Loaded) -> Advice:
    """An outcome of a few values, which are not the same few in both studies."""
    parts, name = _measured(loaded), loaded.outcome
    if len(parts) < 2:
        return
    for low, high in (parts, parts[::-1]):
        if message := _shifted(name, *low, *high):
            yield doubt("different-coding", name, message)
            return
    for (one, few), (other, more) in (parts, parts[::-1]):
        if (pair := two_values(few)) is None:
            continue
        design = loaded.design.take(span_of(one, loaded.design))
        if design.treated.any() and np.ptp(design.outcome[design.treated]) == 0:
            continue  # Too few rows to show how the outcome varies.
        further = more[~np.isin(more, pair)]
        # A rare count may be 0 or 1 throughout a small study: 1 time in 20,000, if ten are due.
        if len(further) / len(more) * len(few) <= 10:
            continue
        codes = np.unique(further).tolist()
        found = (
            f"The outcome {name!r} holds only {listing(pair)} in {one.title}, but "
            f"{listing(codes, 4)} in {count(len(further))} of {other.title}."
        )
        rename = "give both one coding, with " + remedies.rename(name, {"OLD": "NEW"}, other.role)
        if len(codes) <= 2 and np.isin(pair, more).all():
            flags = remedies.na(name, codes)
            message = f"{found} If that means unknown, add {flags}. Otherwise {rename}."
            yield doubt("missing-value-code", name, message)
        else:
            yield doubt("different-coding", name, f"{found} To compare them, {rename} or --derive.")
        return


def _shifted(name: str, low: Source, lower: Floats, high: Source, higher: Floats) -> str:
    """The message for grades from 0 to 3 against 1 to 4. A bias would not empty a grade."""
    shift = higher.min() - lower.min()
    if shift <= 0 or any(np.ptp(part) > 100 or not is_whole(part) for part in (lower, higher)):
        return ""
    if min((part == part.min()).sum() for part in (lower, higher)) < 10:
        return ""
    # How many rows each study would have beyond its own end, if both used the same grades.
    # Where ten are expected, there are none with a chance under 1 in 20,000.
    below = (lower < higher.min()).mean() * len(higher)
    above = (higher > lower.max()).mean() * len(lower)
    alike = np.ptp(lower) == np.ptp(higher) < MOST_GRADES and min(below, above) >= 10
    if not alike and not (below >= 20 and (lower.min(), shift) == (0, 1) and np.ptp(lower) > 1):
        return ""
    ranges = [
        f"from {number_text(part.min())} to {number_text(part.max())} in {source.title}"
        for source, part in ((low, lower), (high, higher))
    ]
    recode = remedies.derive(name, "{} - " + number_text(shift), high.role)
    return (
        f"The outcome {name!r} runs {' but '.join(ranges)}. If its codes are shifted, and run the "
        f"same way in both, add {recode}."
    )
