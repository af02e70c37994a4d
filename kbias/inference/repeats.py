"""Combining random splits by their median (Meinshausen, Meier and Buehlmann 2009).

Each split is tested at half the level. By Markov's inequality, the chance that half or more of
them reject a true null is then at most the full level, however the splits depend on each other.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from kbias.errors import Notice
from kbias.inference.explanation import Tested
from kbias.inference.verdict import Assessment, discards
from kbias.record.types import Repeats
from kbias.scores.account import Account

# A lower bound within this share of the critical value could cross it on another split.
CLOSE = 0.1


@dataclass(frozen=True)
class Split:
    """What one random split found. Only summaries, so that many can be kept."""

    tested: Tested
    assessment: Assessment
    account: Account
    repeats: Repeats | None = None


def level_of_each(alpha: float, repeats: int) -> float:
    return alpha if repeats == 1 else alpha / 2


def combine(splits: Sequence[Split]) -> Split:
    """The tests of the split with the median bound; the estimates of that with the median claim."""
    middle, null = (len(splits) - 1) // 2, splits[0].assessment.reach.null
    tests = [split.tested for split in splits]
    criticals = [split.assessment.critical_value for split in splits]
    typical = sorted(tests, key=lambda each: (-(each.lower_bound or 0), each.p_value))[middle]
    at_strength = sorted(tests, key=lambda each: each.p_value)[middle]
    verdicts = [discards(t.lower_bound, c, null) for t, c in zip(tests, criticals, strict=True)]
    spread = Repeats(
        count=len(splits),
        lower_bounds=[each.lower_bound for each in tests],
        critical_values=[*criticals],
        discards=verdicts,
        rejections=[each.rejected for each in tests],
    )
    tested = replace(
        typical,
        rejected=at_strength.rejected,
        p_value=min(1.0, at_strength.p_value / level_of_each(1, len(splits))),
        notices=(*typical.notices, *_stability(splits, verdicts, null)),
    )
    estimated = sorted(splits, key=lambda split: split.assessment.critical_value)[middle]
    return replace(estimated, tested=tested, repeats=spread if len(splits) > 1 else None)


def _stability(splits: Sequence[Split], verdicts: list[bool | None], null: float) -> list[Notice]:
    if len(set(verdicts)) > 1:
        message = (
            f"{sum(map(bool, verdicts))} of the {len(splits)} splits would discard the finding and "
            "the others would not. The verdict compares the medians, and is a close call."
        )
        return [Notice("close-call", message, decisive=True)]
    bound, critical = splits[0].tested.lower_bound, splits[0].assessment.critical_value
    if len(splits) > 1 or bound is None or not null < bound < math.inf or critical == math.inf:
        return []
    if abs(bound - critical) > CLOSE * (critical - null):
        return []
    message = (
        "The lower bound is close to the critical value, so another seed could change the verdict. "
        "Use --repeats 5 to combine several splits."
    )
    return [Notice("close-call", message, decisive=True)]
