"""Causes of a gap other than the study: the choice of scale, and kbias's own adjustment."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kbias.errors import Notice
from kbias.estimation.scales.base import Mean
from kbias.estimation.scales.ratio import Ratio
from kbias.estimation.scores.features import FeatureSample
from kbias.estimation.scores.scored import Scored
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.sampling import thin
from kbias.numerics.units import Members, among

CLEAR = 3.0
"""The z of a difference that is clear of chance, also in a subgroup that a search chose."""
MISSED = 4.0
"""The z of a term, among thousands, that an outcome model missed."""
# For speed: the missed terms that are fitted, the multiplications in a screen, and the rows read.
MOST_MISSED, MOST_PRODUCTS, MOST_ROWS = 30, 1e9, 50_000
REAL_PART = 1 / 3
"""The share of a gap that the adjustment must be able to explain for a warning. By judgement."""


def doubts(scored: Scored, subgroups: list[Mask], found: bool) -> list[Notice]:
    """`subgroups` are those that were named, and `found` says whether the tests showed a gap."""
    groups = [*subgroups, np.ones_like(scored.sides.in_trial)]
    notices = _scale_dependent(scored, [among(rows) for rows in groups], found)
    return [*notices, *(_adjustment_at_fault(scored, groups[0]) if found else ())]


def _z(scored: Scored, groups: list[Members], *arms: Mean) -> Floats:
    """Of each group's bias: on the run's scale, or as ratios of these arms of the study."""
    obs = scored.effects.obs.means
    if arms:
        fitted, pseudo = zip(*arms, strict=True)
        obs = replace(obs, scale=Ratio(), arms=pseudo, fitted=fitted)
    biases = [each.bias.plain for each in scored.effects.in_groups(groups, obs)]
    return np.array([abs(bias.estimate) / (bias.se + 1e-300) for bias in biases])


def _scale_dependent(scored: Scored, groups: list[Members], found: bool) -> list[Notice]:
    """Where untreated risks differ, differences and ratios cannot both agree."""
    sides, models, outcome = scored.sides, scored.obs.models, scored.outcome
    if sides.scale.logarithmic or len(models.members) < 2 or outcome.range[0] < 0:
        return []
    control, treated = (
        Mean(mean, arm.pseudo_outcome(outcome.values))
        for arm, mean in zip(models.arms(), models.shared_means, strict=True)
    )
    if not (_z(scored, groups, control) > CLEAR).any():
        return []
    ratios = _z(scored, groups, control, treated)
    # A search flatters the differences in its subgroups, and with them the ratios.
    limits = np.r_[np.maximum(CLEAR, 0.75 * _z(scored, groups)[:-1]), CLEAR - 0.5 * found]
    if np.isnan(ratios[-1]) or found == (ratios > limits).any():
        return []
    disagree, agree = ("differences", "ratios") if found else ("ratios", "differences")
    message = (
        f"The finding depends on the scale: the studies' {disagree} disagree, but their {agree} "
        "are not shown to. Their untreated patients fare differently, as when a trial enrols "
        "healthier ones, and then the two cannot both agree. Run it with --scale ratio too."
    )
    return [Notice("scale-dependent", message, decisive=True)]


def _adjustment_at_fault(scored: Scored, group: Mask) -> list[Notice]:
    """The scores' own error is the weights' imbalance in whatever the outcome models miss."""
    sides, features = scored.sides, scored.features
    inside, in_trial = np.zeros((2, len(sides.rows)), dtype=bool)
    inside[sides.rows], in_trial[sides.rows] = group, sides.in_trial
    trial = thin(features.among(inside & in_trial), MOST_ROWS)
    most = min(MOST_ROWS, max(int(MOST_PRODUCTS / features.values.shape[1] ** 2), 5000))
    trial_weight = sides.units.weigh(group & sides.in_trial).sum()
    missed = leaned_on = 0.0
    for arm in scored.obs.models.arms():
        rows = thin(features.among(inside & arm.member), MOST_ROWS)
        if len(rows) == 0 or len(trial) == 0:
            return []
        units = scored.units.take(rows)
        weight = units.weigh(scored.nuisances.odds[rows] * arm.weight[rows])
        fitted = thin(features.among(arm.member), most)
        remainder = _remainder(features, arm.mean, scored.outcome.values, fitted)
        unit = arm.sign / (arm.mean[trial].mean() if sides.scale.logarithmic else 1.0)
        coverage = weight.mean() * (inside & arm.member).sum() / trial_weight
        corrected = coverage * np.average(remainder(rows), weights=weight)
        missed += unit * (corrected - remainder(trial).mean())
        leaned_on += unit * (np.average(arm.mean[rows], weights=weight) - arm.mean[trial].mean())
    [gap] = (each.bias for each in scored.effects.in_groups([among(group)]))
    # What the weights leave of the fitted outcome is corrected only as far as that fit is right.
    left = max(missed * np.sign(gap.estimate), abs(leaned_on) / 2)
    if not left > max(REAL_PART * abs(gap.estimate), gap.se):
        return []
    share = min(left / abs(gap.estimate), 1)
    message = (
        "kbias's own adjustment may be at fault: after weighting, the rows that are compared still "
        f"differ in ways that predict the outcome, by enough for {share:.0%} of the gap. See the "
        "balance in the report. Try another --learner, or --derive the curves and products that "
        "you expect."
    )
    return [Notice("adjustment-suspect", message, decisive=True)]


def _remainder(
    features: FeatureSample, mean: Floats, outcome: Floats, rows: Ints
) -> Callable[[Ints], Floats]:
    """What an outcome model misses, as far as lines, squares and products of its inputs show."""
    centre, spread = mean[rows].mean(), mean[rows].std() or 1.0

    def inputs(at: Ints) -> Floats:
        own = np.column_stack([np.ones(len(at)), (mean[at] - centre) / spread])
        return np.clip(np.hstack([own, features.at(at)], dtype=np.float32), -3, 3)

    seen, residual = inputs(rows), (outcome - mean)[rows]
    signed = (seen.T * (residual / (residual.std() or 1.0)).astype(np.float32)).astype(np.float32)
    z = np.triu(np.abs(signed @ seen) / np.sqrt(signed**2 @ seen**2 + 1))
    best = np.argsort(-z, axis=None)[:MOST_MISSED]
    left, right = np.unravel_index(np.r_[0, best[z.flat[best] > MISSED]], z.shape)
    slopes = np.linalg.lstsq(seen[:, left] * seen[:, right], residual)[0]

    def predict(at: Ints) -> Floats:
        new = inputs(at)
        return (new[:, left] * new[:, right]) @ slopes

    return predict
