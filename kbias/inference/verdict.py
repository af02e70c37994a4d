"""The verdict: whether the bias exceeds the margin, and whether the trial confirms the finding."""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from scipy.special import ndtri, stdtrit

from kbias.inference.bounds import critical_value, upper_bound
from kbias.inference.forest import Forest
from kbias.record.types import Agreement, Critical, Effect, ForestRow, Verdict
from kbias.scales.base import Scale
from kbias.scores.claim import Claim
from kbias.settings.fields import Settings
from kbias.tolerances.checked import Reach

POWER = 0.8
# Trials from half as large again to a thousand times as large are considered.
GROWTH = np.geomspace(1.5, 1000, 200)


@dataclass(frozen=True, kw_only=True)
class Question:
    """The study's finding in the group of interest, and what the trial has on that group."""

    claim: Claim
    scale: Scale
    """That of the claim."""
    trial_effect: Effect | None
    row: ForestRow | None


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """All of the answer that needs no test. `conclude` completes `critical` and `verdict`."""

    forest: list[ForestRow]
    agreement: Agreement
    upper_bound: float | None
    """Infinite if no strength is enough, and `None` if it was not asked for."""
    critical_value: float
    critical: Critical
    verdict: Verdict
    reach: Reach


def assess(
    forest: Forest, question: Question, strength: float | None, reach: Reach, settings: Settings
) -> Assessment:
    """`strength` is the one that was given to test, if any."""
    claim, scale, alpha, row = question.claim, question.scale, settings.alpha, question.row
    errors = -float(stdtrit(claim.df or np.inf, alpha / 2))
    upper = None if settings.no_bound else upper_bound(forest, reach, alpha)
    given = settings.critical_value
    critical = critical_value(claim, reach) if given is None else given
    margin = cautious = critical if strength is None else strength
    if strength is None and given is None:
        # The claim is itself an estimate, and a smaller bias explains away the end of its interval.
        cautious = critical_value(claim, reach, errors)
    effect = scale.effect(claim.at(reach.null)[0], claim.df, alpha)
    adjusted = None
    if upper is not None and upper < math.inf:
        low, high = claim.at(upper)
        ends = np.array([low.estimate - errors * low.se, high.estimate + errors * high.se])
        adjusted = tuple(scale.unlink(ends).tolist())
    within = upper is not None and upper < cautious
    ours, theirs = _direction(effect, scale), _direction(question.trial_effect, scale)
    return Assessment(
        forest=forest.rows,
        agreement=agreement(forest.rows[0], scale),
        upper_bound=upper,
        critical_value=critical,
        critical=Critical(
            group=settings.group,
            given=given is not None,
            effect=effect,
            bias=row.bias if row else None,
            rct=question.trial_effect,
            rct_rows=row.rct_rows if row else None,
            obs_rows=claim.obs_rows,
            obs_rows_left_out=claim.left_out,
            value=critical,
            discard=None,
            adjusted=adjusted,
        ),
        verdict=Verdict(
            margin=margin,
            cautious_margin=cautious,
            bias="within" if within else "inconclusive",
            finding=("unresolved", "confirmed", "contradicted")[ours * theirs] if ours else "none",
            trial_rows_needed=None if within else _rows_needed(forest, cautious, reach, alpha),
        ),
        reach=reach,
    )


def conclude(
    assessment: Assessment, rejected: bool | None, lower_bound: float | None
) -> tuple[Critical, Verdict]:
    """Add what the tests found. It comes first, as a small subgroup can lie outside the forest."""
    discard = discards(lower_bound, assessment.critical_value, assessment.reach.null)
    verdict = assessment.verdict
    if (discard or lower_bound == math.inf) if rejected is None else rejected:
        verdict = replace(verdict, bias="exceeds", trial_rows_needed=None)
    return replace(assessment.critical, discard=discard), verdict


def discards(lower_bound: float | None, critical: float, null_strength: float) -> bool | None:
    """The paper's rule: whether the bias that was shown could explain the finding away."""
    if lower_bound is None:
        return None
    return lower_bound > null_strength and critical < math.inf and lower_bound >= critical


def agreement(everyone: ForestRow, scale: Scale) -> Agreement:
    """The three measures of RCT-DUPLICATE (Franklin et al. 2020)."""
    low, high = everyone.rct.interval or (None, None)
    estimate, bias = everyone.obs.estimate, scale.linked(everyone.bias)
    return Agreement(
        significance=_direction(everyone.rct, scale) == _direction(everyone.obs, scale),
        estimate=None
        if low is None or high is None or estimate is None
        else low <= estimate <= high,
        standardised_difference=bias.estimate / bias.se if bias.se else None,
    )


def _direction(effect: Effect | None, scale: Scale) -> int:
    """The side of no effect on which the whole interval lies, or 0."""
    low, high = (effect and effect.interval) or (None, None)
    none = float(scale.unlink(0.0))
    return (low is not None and low > none) - (high is not None and high < none)


def _rows_needed(forest: Forest, margin: float, reach: Reach, alpha: float) -> int | None:
    """The size of a trial that would probably settle whether the bias passes the margin.

    A row's bias is taken as estimated where that is clear of chance, and otherwise as none. The
    study's own noise stays, so there may be no such size.
    """
    size = forest.rows[0].rct_rows
    if not size or not reach.null < margin <= reach.limit:
        return None
    lower, upper = (np.array([each.estimate for each in side]) for side in forest.excess(margin))
    bias, se = np.array([(each.estimate, each.se) for each in forest.excess(reach.null)[0]]).T
    trial = np.minimum(np.array([row.rct.se for row in forest.rows], dtype=float), se) ** 2
    searched = -ndtri(alpha / 2 / len(bias))
    chance = bias * (np.abs(bias) < np.r_[-ndtri(alpha / 2), np.full(len(bias) - 1, searched)] * se)
    beyond = np.maximum(lower - chance, chance - upper)
    errors = np.sqrt(se**2 - trial + trial / GROWTH[:, None])
    within = (beyond + (ndtri(POWER) - ndtri(alpha)) * errors < 0).all(axis=1)
    exceeds = (beyond - (ndtri(POWER) + searched) * errors > 0).any(axis=1)
    settled = GROWTH[within | exceeds]
    return int(float(f"{settled[0] * size:.2g}")) if len(settled) else None
