"""Combining random splits by their median (Meinshausen, Meier and Buehlmann 2009).

Each split is tested at half the level. By Markov's inequality, the chance that half or more of
them reject a true null is then at most the full level, however the splits depend on each other.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from kbias.errors import Notice
from kbias.inference.critical import discards
from kbias.inference.decision import bound_record

# A lower bound within this share of the critical value could cross it on another split.
CLOSE = 0.1


@dataclass(frozen=True)
class Split:
    """What one random split found. Only summaries, so that many can be kept."""

    rejected: bool | None
    p_value: float
    lower_bound: float | None
    critical_value: float
    record: dict[str, Any]
    notices: list[Notice]
    witness_rows: pl.DataFrame | None


def level_of_each(alpha: float, repeats: int) -> float:
    return alpha if repeats == 1 else alpha / 2


def combine(splits: Sequence[Split], null_strength: float) -> Split:
    """The split with the median bound, carrying the combined decision and the spread."""
    middle = (len(splits) - 1) // 2
    typical = sorted(splits, key=lambda s: (-(s.lower_bound or 0), s.p_value))[middle]
    at_strength = sorted(splits, key=lambda s: s.p_value)[middle]
    p_value = min(1.0, at_strength.p_value / level_of_each(1, len(splits)))
    bound, critical = typical.lower_bound, sorted(s.critical_value for s in splits)[middle]
    verdicts = [discards(s.lower_bound, s.critical_value, null_strength) for s in splits]
    spread = {
        "count": len(splits),
        "lower_bounds": [s.lower_bound for s in splits],
        "critical_values": [s.critical_value for s in splits],
        "discards": verdicts,
        "rejections": [s.rejected for s in splits],
    }
    record = typical.record | {
        "rejected": at_strength.rejected,
        "p_value": None if at_strength.rejected is None else p_value,
        **bound_record(bound),
        "critical": typical.record["critical"]
        | {"value": critical, "discard": discards(bound, critical, null_strength)},
        "repeats": spread if len(splits) > 1 else None,
    }
    notices = [*typical.notices, *_stability(splits, verdicts, null_strength)]
    return Split(
        at_strength.rejected, p_value, bound, critical, record, notices, typical.witness_rows
    )


def _stability(splits: Sequence[Split], verdicts: list[bool | None], null: float) -> list[Notice]:
    if len(set(verdicts)) > 1:
        message = (
            f"{sum(map(bool, verdicts))} of the {len(splits)} splits would discard the finding and "
            "the others would not. The verdict compares the medians, and is a close call."
        )
        return [Notice("close-call", message)]
    bound, critical = splits[0].lower_bound, splits[0].critical_value
    if len(splits) > 1 or bound is None or not null < bound < math.inf or critical == math.inf:
        return []
    if abs(bound - critical) > CLOSE * (critical - null):
        return []
    message = (
        "The lower bound is close to the critical value, so another seed could change the verdict. "
        "Use --repeats 5 to combine several splits."
    )
    return [Notice("close-call", message)]
