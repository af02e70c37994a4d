"""Outcomes on a scale of their own: a few slips of the hand, further codes, or other units."""

import math

import numpy as np

from kbias.checks.base import Advice, Loaded
from kbias.data.align.codings import compare_scales, in_each, without_codes
from kbias.data.align.unused_columns import SAMPLE
from kbias.data.cells.spelling import count, listing, number_text, pasted
from kbias.data.source import Source
from kbias.data.sql.conditions import quote_name
from kbias.numerics.arrays import Floats

_NEAR, _FAR = 2, 10
"""Distances from the median, in widths of the middle nine tenths, with nothing between them."""


def _measured(loaded: Loaded) -> list[tuple[Source, Floats]]:
    parts = loaded.parts(loaded.design.outcome) if loaded.design.event is None else []
    return [(source, without_codes(values)) for source, values in parts]


def strays(loaded: Loaded) -> Advice:
    """Costs thin out gradually. A lost decimal point leaves a void between it and the rest."""
    name, found = loaded.settings.outcome or "", []
    for source, values in _measured(loaded):
        sample = values[:: max(len(values) // SAMPLE, 1)]
        low, middle, high = np.quantile(sample, [0.05, 0.5, 0.95])
        near = _NEAR * (high - low)
        far = np.abs(values[(values < middle - near) | (values > middle + near)] - middle)
        if len(sample) < 100 or low == high or (far < _FAR * (high - low)).any():
            return
        if far @ far > len(values) * sample[np.abs(sample - middle) <= near].var():
            digits = -math.floor(math.log10(near / 2))
            ends = (number_text(round(float(middle + k * near), digits)) for k in (-2, 2))
            found.append((source, f"{source.role}:{quote_name(name)} BETWEEN {' AND '.join(ends)}"))
    for source, keep in found:
        yield (
            "stray-outcomes",
            f"{source.where(name)} has a few values so far from all the rest that they make most "
            "of its variance, and can hide a bias. If they are slips, mend them, or add --where "
            f"{pasted(keep)}.",
        )


def further_codes(loaded: Loaded) -> Advice:
    """Two values in one study, and more in the other."""
    parts = _measured(loaded) if len(loaded.sources) == 2 else []
    for (one, few), (other, more) in zip(parts, parts[::-1], strict=True):
        pair = [float(few.min()), float(few.max())]
        further = int((~np.isin(more, pair)).sum()) if np.isin(few, pair).all() else 0
        # A rare count may be 0 or 1 throughout a small study: 1 time in 1,000, if seven are due.
        if further / len(more) * len(few) > 7:
            yield (
                "missing-value-code",
                f"The outcome {loaded.settings.outcome!r} holds only {listing(pair)} in "
                f"{one.title}, but has other values in {count(further)} of {other.title}. If they "
                "mean unknown, name them in --na; or the difference will be reported as bias.",
            )


def other_units(loaded: Loaded) -> Advice:
    """Among controls alone, and only a warning: a gap in outcomes may be the very bias sought."""
    design = loaded.design
    if len(loaded.sources) == 1:
        return
    controls = (design.outcome[design.rows_of(s.role) & ~design.treated] for s in loaded.sources)
    verdict, typical = compare_scales(*controls)
    if typical := typical if verdict == "clear" else _other_clock(loaded):
        yield (
            "possible-units",
            f"The outcome {loaded.settings.outcome!r} may be in other units in one study: among "
            f"controls, {typical}. If so, convert one of them, or the difference will be reported "
            "as bias.",
        )


def _other_clock(loaded: Loaded) -> str:
    """Longer follow-up leaves the rate of events alone, and healthier patients the follow-up.

    Other units change both, and weeks against days, the nearest in use, sevenfold.
    """
    lengths, rates = [], []
    for own in map(loaded.design.take, loaded.samples(~loaded.design.treated)):
        at_risk = np.average(own.outcome - (0 if own.entry is None else own.entry), 0, own.weight)
        if own.event is None or own.event.sum() < 10 or at_risk <= 0:
            return ""
        lengths.append(float(at_risk))
        rates.append(float(np.average(own.event, weights=own.weight) / at_risk))
    short, long = np.argsort(lengths)
    if lengths[long] < 4 * lengths[short] or rates[short] < 5 * rates[long]:
        return ""
    return (
        f"follow-up averages {in_each(*lengths)}, and events come "
        f"{rates[short] / rates[long]:.0f} times as fast where it is shorter"
    )
