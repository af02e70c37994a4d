"""The search again, on centred scores: the rules whose bias differs from the rest's."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from kbias.components.bias_tests.base import Subgroup
from kbias.estimation.effects.people import Named
from kbias.estimation.scores.scored import Scored
from kbias.inference.scan.beam import BeamSearch
from kbias.inference.scan.centring import Centred, centred
from kbias.inference.scan.component import Scan, usual_cuts
from kbias.inference.scan.rules import Family, Rule
from kbias.inference.scan.selection import Z, winners_curse
from kbias.inference.scan.sums import MOST_SUBGROUPS, SubgroupSums
from kbias.inference.subgroups import DISTINCT
from kbias.inference.variation import Contrast
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.units import among

BY_LENGTH = np.array([0, 0.8, 0.14, 0.04, 0.02])
"""The parts of the level for the rules of each length. A large group is the hardest to tell from
the rest, and a longer rule still has as much as the tests give it. By judgement."""
NEAR_BEST = 4.0
"""A subgroup that the tests named keeps its rule if its z squared is this near the best: about the
95% limit of a likelihood ratio."""


@dataclass(frozen=True)
class _Candidate:
    sql: str
    log_multiplicity: float
    rule: Rule = ()
    listed: Subgroup | None = None
    """In place of a rule of the family, one that a test named."""

    def members(self, family: Family) -> Mask:
        return self.listed.rows if self.listed else family.members(self.rule)


def rule_contrasts(scored: Scored, listed: Sequence[Subgroup], level: float) -> Iterator[Contrast]:
    """The rule that differs most from the rest; then, among that rest, the next; and so on.

    `listed` are the subgroups that the tests named, whose edges were drawn with more care.
    """
    scores = scored.scores
    family = Family(scores.by, scores.in_trial, Scan.depth, usual_cuts(scores))
    if not family.conditions:
        return
    left = np.ones(len(scores.in_trial), dtype=bool)
    centre = centred(scored, left)
    search = BeamSearch(centre.scores, family, level, centre.scores.gap, centred=True)
    candidates = [_of_listed(family, each) for each in listed if not each.rows.all()]
    candidates += [_of_rule(family, rule) for rule in search.candidates(MOST_SUBGROUPS)[1:]]
    candidates = candidates[: MOST_SUBGROUPS - 1]
    del search
    while candidates := [each for each in candidates if _divides(each, family, left, scored)]:
        gaps, z = _contrasts(centre, family, candidates, left)
        penalty = np.array([_penalty(family, *pair) for pair in zip(candidates, z, strict=True)])
        log_p = math.log(2) + log_ndtr(-z) + penalty
        p_value, passed = math.exp(min(log_p.min(), 0)), log_p <= math.log(level)
        if not passed.any():
            yield Contrast(Named(candidates[log_p.argmin()].sql), p_value)
            return
        best = _choice(candidates, gaps, np.where(passed, z, 0), int(log_p.argmin()))
        threshold = -float(ndtri_exp(math.log(level / 2) - penalty[best]))
        excess = winners_curse(z[best], log_ndtr(z[best] - Z - threshold)) / z[best]
        chosen, optimism = _more_biased(scored, family, candidates[best], left, excess)
        rows = chosen.members(family)
        yield Contrast(Named(chosen.sql, rows, optimism, chosen.log_multiplicity), p_value)
        left = left & ~rows
        centre = centred(scored, left)


def _choice(candidates: Sequence[_Candidate], gaps: Floats, z: Floats, best: int) -> int:
    """A listed rule that is as short as the best and does about as well, or is clearly the more
    extreme; or else the best. `z` is 0 for one that did not pass."""
    for place, each in enumerate(candidates):
        is_short = len(each.rule) <= len(candidates[best].rule)
        is_near = is_short and z[place] > 0 and z[best] ** 2 - z[place] ** 2 < NEAR_BEST
        if each.listed and (is_near or gaps[place] * (z[place] - DISTINCT) > gaps[best] * z[place]):
            return place
    return best


def _of_rule(family: Family, rule: Rule) -> _Candidate:
    """Two opposite rules make one test."""
    part = BY_LENGTH[len(rule)] / BY_LENGTH[: len(family.sizes)].sum() * len(family.sizes)
    part *= 2 if family.opposite(rule) else 1
    return _Candidate(family.sql(rule), -family.log_prior(rule) - math.log(part), rule)


def _of_listed(family: Family, subgroup: Subgroup) -> _Candidate:
    places = {each.sql: place for place, each in enumerate(family.conditions)}
    rule = tuple(places.get(sql, -1) for sql in subgroup.rule.split(" AND "))
    if -1 in rule or len(rule) >= len(family.sizes):
        return _Candidate(subgroup.rule, float(family.log_multiplicity.max()), (), subgroup)
    return _Candidate(subgroup.rule, _of_rule(family, rule).log_multiplicity, rule, subgroup)


def _divides(candidate: _Candidate, family: Family, left: Mask, scored: Scored) -> bool:
    """Whether some who are left do not meet it, and most who do are left.

    Otherwise it is only an earlier rule with another edge.
    """
    trial = slice(np.count_nonzero(scored.sides.in_trial))
    rows, left = candidate.members(family)[trial], left[trial]
    new = np.count_nonzero(rows & left)
    return bool(np.count_nonzero(rows) < 2 * new and new < np.count_nonzero(left))


def _contrasts(
    centre: Centred, family: Family, candidates: Sequence[_Candidate], left: Mask
) -> tuple[Floats, Floats]:
    """For the smaller side of each, how far it is from the common bias, and the size of its z."""
    scores = centre.scores
    trial = slice(np.count_nonzero(scores.in_trial))

    def sides() -> Iterator[Mask]:
        yield left
        for rows in (each.members(family) & left for each in candidates):
            is_smaller = 2 * np.count_nonzero(rows[trial]) <= np.count_nonzero(left[trial])
            yield rows if is_smaller else left & ~rows

    gaps, z = SubgroupSums(scores, sides()).contrasts(scores.gap, centre.slope)
    return np.abs(gaps[1:]), z[1:]


def _penalty(family: Family, candidate: _Candidate, z: float) -> float:
    """The log of the number of tests that a rule answers for.

    Neighbouring cuts pass together, and only the highest of them counts. Along the log odds of its
    share a rule's z is a Markov chain, whose steps d give that chance as (x^2 / 2) v(x), where
    x = z sqrt(d), with Siegmund and Yakir's (2007) approximation of v.
    """
    penalty, share = candidate.log_multiplicity, math.prod(family.shares[k] for k in candidate.rule)
    for index in candidate.rule:
        for other in family.neighbours(index):
            step = abs(math.log(family.shares[other] / family.shares[index])) / (1 - share)
            # Under a z of 2 nothing is rejected, and the approximation fails.
            half = max(z, 2) * math.sqrt(step) / 2
            tail, density = float(ndtr(half)), math.exp(-(half**2) / 2) / math.sqrt(2 * math.pi)
            penalty += math.log(2 * half * (tail - 0.5) / (half * tail + density) or 1) / 2
    return penalty


def _more_biased(
    scored: Scored, family: Family, chosen: _Candidate, left: Mask, excess: float
) -> tuple[_Candidate, float]:
    """The rule, or its opposite if that is the more biased; and its optimism.

    `excess` is the share of its contrast that is due to its having been chosen.
    """
    rows = chosen.members(family)
    groups = [among(each) for each in (left, left & rows, left & ~rows)]
    common, own, rest = (each.bias.estimate for each in scored.effects.in_groups(groups))
    if abs(rest) > abs(own) and (other := family.opposite(chosen.rule)):
        chosen, own = _of_rule(family, other), rest
    optimism = excess * (own - common)
    if chosen.listed:
        gap = scored.scores.mean(scored.scores.gap, rows).estimate or math.inf
        optimism = max(optimism, own * chosen.listed.optimism / gap, key=abs)
    return chosen, float(np.nan_to_num(optimism))
