"""Outcomes on a scale of their own: a few slips of the hand, or a whole study's clock."""

import math
from collections.abc import Sequence

import numpy as np

from kbias.data.cells.spelling import number_text
from kbias.data.checks.spare import SAMPLE
from kbias.data.roles.design import Design
from kbias.data.source import Source
from kbias.data.sql.conditions import quote_name
from kbias.numerics.arrays import Floats
from kbias.numerics.sampling import thin

_NEAR, _FAR = 2, 10
"""Distances from the median, in widths of the middle nine tenths."""


def warn_of_strays(sources: Sequence[Source], parts: Sequence[Floats], name: str) -> None:
    """Costs thin out gradually. A lost decimal point leaves a void between it and the rest."""
    found = []
    for source, values in zip(sources, parts, strict=True):
        sample = values[:: max(len(values) // SAMPLE, 1)]
        if len(sample) < 100:
            return
        low, middle, high = np.quantile(sample, [0.05, 0.5, 0.95])
        near = _NEAR * (high - low)
        far = np.abs(values[(values < middle - near) | (values > middle + near)] - middle)
        if low == high or (far < _FAR * (high - low)).any():
            return
        if far @ far > len(values) * sample[np.abs(sample - middle) <= near].var():
            found.append((source, middle - 2 * near, middle + 2 * near))
    for source, *ends in found:
        digits = -math.floor(math.log10((ends[1] - ends[0]) / 8))
        start, stop = (number_text(round(float(end), digits)) for end in ends)
        keep = f"{source.role}:{quote_name(name)} BETWEEN {start} AND {stop}"
        source.log.warn(
            "stray-outcomes",
            f"{source.where(name)} has a few values so far from all the rest that they make most "
            "of its variance, and can hide a bias. If they are slips, mend them, or add --where "
            f"{keep!r}.",
            decisive=True,
        )


def compare_clocks(design: Design) -> str:
    """In words, if one study's controls seem to live through the other's story at another pace.

    Longer follow-up leaves the rate of events alone, and healthier patients the follow-up.
    """
    assert design.event is not None
    lengths, rates = [], []
    for role in ("rct", "obs"):
        own = design.take(thin(np.flatnonzero(design.rows_of(role) & ~design.treated), SAMPLE))
        assert own.event is not None
        at_risk = np.average(own.outcome - (0 if own.entry is None else own.entry), 0, own.weight)
        if own.event.sum() < 10 or at_risk <= 0:
            return ""
        lengths.append(float(at_risk))
        rates.append(float(np.average(own.event, weights=own.weight) / at_risk))
    short, long = np.argsort(lengths)
    if lengths[long] < 4 * lengths[short] or rates[short] < 5 * rates[long]:
        return ""
    trial, obs = (number_text(float(f"{length:.3g}")) for length in lengths)
    return (
        f"follow-up averages {trial} in the trial and {obs} in the observational study, and events "
        f"come {rates[short] / rates[long]:.0f} times as fast where it is shorter"
    )
