"""Whether subgroups that split a study can pool to its effect in everyone."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from kbias.data.cells.spelling import listing
from kbias.data.log import Log
from kbias.data.sql.conditions import columns_of
from kbias.data.summaries.adoption import NONCOLLAPSIBLE
from kbias.data.summaries.groups import made_up_members
from kbias.data.summaries.model import Effect, Summary
from kbias.data.summaries.moments import column_keys
from kbias.estimation.pooling import pool, precision_weights
from kbias.numerics.arrays import Mask
from kbias.numerics.units import Estimate

# Sets of subgroups of the same columns that are tried, since there may be exponentially many.
MOST_TRIED = 2000
# Subgroups may leave out the few people who lack the value.
LEAST_COVERED = 0.9
# Pooled subgroups may have a standard error this much above that of everyone.
WIDER = 1.2
# Ratios pool nearly by their precision, and are given less room.
WIDER_RATIO = 1.05
# A marginal odds or hazard ratio is nearer to 1 than its subgroups', and an adjusted one further.
SHRUNK, GROWN = 0.5, 1.15


def doubt_forest(summary: Summary, groups: Mapping[str, Mask] | None, log: Log) -> None:
    """Doubt subgroups that contradict everyone. `groups` are their members, if there are rows."""
    if summary.written:
        return
    families: dict[frozenset[str], list[Effect]] = defaultdict(list)
    for effect in summary.effects[1:]:
        families[column_keys(effect.group)].append(effect)
    for family in families.values():
        if len(family) < 2 or not columns_of(family[0].group):
            continue
        rules = [effect.group for effect in family]
        masks = [groups[rule] for rule in rules] if groups else made_up_members(rules)
        for places, covered in islice(_disjoint(masks), MOST_TRIED) if masks else ():
            parts = [family[place] for place in places]
            if summary.rows and all(part.rows for part in parts):
                splits = sum(part.rows or 0 for part in parts) >= LEAST_COVERED * summary.rows
            else:
                splits = covered
            if splits and len(parts) > 1 and (pooled := _misfit(summary, parts)) is not None:
                log.doubt(
                    "doubtful-summary",
                    columns_of(rules[0])[0],
                    f"In {summary.source}, {listing(part.group for part in parts)} split the study "
                    f"and pool to about {pooled:.3g}, but the effect in everyone is "
                    f"{summary.effects[0].estimate:f}. Check these lines against the paper: a "
                    "slip, or a line of another outcome, will be reported as bias.",
                )
                break


def _disjoint(masks: Sequence[Mask]) -> Iterator[tuple[list[int], bool]]:
    """Each set of groups that share nobody, and whether it holds everyone."""
    bits = [int.from_bytes(np.packbits(mask).tobytes(), "big") for mask in masks]

    def grow(places: list[int], held: int) -> Iterator[tuple[list[int], bool]]:
        for place in range(places[-1] + 1 if places else 0, len(bits)):
            if not held & bits[place]:
                more = held | bits[place]
                yield [*places, place], more.bit_count() >= 0.99 * len(masks[0])
                yield from grow([*places, place], more)

    return grow([], 0)


def _misfit(summary: Summary, parts: Sequence[Effect]) -> float | None:
    """The parts' pooled effect, if no weighting of them can give the effect in everyone.

    Everyone's effect is some mean of the parts', by weights that are not known. But they must give
    about the printed standard error, which confines the mean to a range round the most precise one.
    """
    link = math.log if summary.ratio else float
    whole, *others = (
        Estimate(link(effect.estimate), effect.standard_error(ratio=summary.ratio))
        for effect in (summary.effects[0], *parts)
    )
    estimates, errors = np.array([(part.estimate, part.se) for part in others]).T
    common = pool(others, [None] * len(others), precision_weights(errors))
    if WIDER * whole.se < common.se:
        return None
    widest = WIDER_RATIO * max(whole.se, common.se) if summary.ratio else WIDER * whole.se
    pooled = common.estimate
    cochran_q = (((estimates - pooled) / errors) ** 2).sum()
    reach = math.sqrt((widest**2 - common.se**2) * cochran_q)
    ends = np.clip([pooled - reach, pooled + reach], estimates.min(), estimates.max())
    if not summary.ratio and all(sizes := [part.rows or 0 for part in parts]):
        # Differences pool by size, or by precision if the paper adjusted for these groups.
        ends = np.array([pooled, np.average(estimates, weights=sizes)])
        pooled = float(ends[1])
    if summary.scale in NONCOLLAPSIBLE:
        ends = np.outer(ends, (SHRUNK, GROWN))
    if ends.min() - 2 * whole.se <= whole.estimate <= ends.max() + 2 * whole.se:
        return None
    return math.exp(pooled) if summary.ratio else pooled
