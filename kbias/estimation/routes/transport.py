"""With two sets of rows: the claim, and the trial's effect carried to the claim's people.

The trial is transported as in Dahabreh et al. (2019): the mean of the study's fitted outcome over
its people, plus the trial's residuals, weighted by the inverse odds of being in the trial. Each arm
is carried on its own, so a trial of healthier patients shows no bias on a ratio scale.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kbias.components.learners.balancing import tilted
from kbias.data.study import SetAside, Study
from kbias.errors import DataError
from kbias.estimation.effects.claim import Claim, claim_of, require_effect
from kbias.estimation.effects.estimators import Estimator, FromMeans, contrast
from kbias.estimation.effects.linearised import UNKNOWN, Linearised
from kbias.estimation.effects.people import NO_CONTROLS, ONE_TREATMENT, Named, People
from kbias.estimation.effects.sides import FEWEST_IN_ARM, Measured
from kbias.estimation.models import Pooled
from kbias.estimation.plan import Plan
from kbias.estimation.scores.scored import Scored
from kbias.estimation.scores.support import RARE_ARM
from kbias.numerics.arrays import Floats, Mask, Values
from kbias.numerics.logistic import odds_of
from kbias.numerics.sampling import thin

MOST_TARGET_ROWS = 20_000
"""The trial is balanced to so many of the study's rows, or to as many as it has. For speed."""


def transport(
    study: Study,
    plan: Plan,
    pooled: Pooled,
    scored: Scored,
    rows_of: Callable[[Named], Mask],
) -> tuple[Claim, Callable[[Sequence[Named]], People]]:
    """The claim, and its people, given the subgroups that the tests will name."""
    in_trial, support = study.in_trial, pooled.support
    build = _of_the_trial if plan.design.claims_for == "rct" else _of_the_study
    people = build(study, pooled, scored)
    group = study.group & ~in_trial
    rows = int((people.group & ~in_trial).sum())
    effect = require_effect(Measured.of(people.own(people.group), rows=rows), int(group.sum()))
    left_out = int((group & ~support.either_arm).sum())
    claim = claim_of(effect, plan, people.bounds and partial(people.bounds, people.group), left_out)

    def sizes(rows: Mask) -> tuple[int, int]:
        return int((rows & in_trial).sum()), int((rows & ~in_trial).sum())

    return claim, lambda named: replace(people, subgroups=[*map(rows_of, named)], sizes=sizes)


def _of_the_study(study: Study, pooled: Pooled, scored: Scored) -> People:
    """The study's rows that could have had either treatment, whether or not the trial has any."""
    trial, obs = scored.effects.trial, scored.effects.obs
    support, in_trial = pooled.support, study.in_trial
    group, weight = study.group & support.either_arm, study.units.weigh(~in_trial)
    _require_both_arms(study, group, scored.obs.models.members)
    inside, ours = support.used & ~support.beyond_trial, trial.sample.rows
    # Under non-adherence, a kind of person who seldom complies must count for as much as any.
    complies: Values = scored.sides.people
    carrying = _inverse_odds(study, pooled, inside) / (
        complies if isinstance(complies, float) else complies[ours]
    )

    def effects(rows: Mask) -> tuple[Linearised, Linearised]:
        target, weights = weight * rows, np.zeros(len(rows))
        weights[ours] = carrying * rows[ours]
        counted = float((weights[ours] * scored.sides.trial.people).sum())
        arms = np.bincount(trial.sample.treated[rows[ours]], minlength=2)
        if arms.min() < FEWEST_IN_ARM or not min(counted, target.sum()) > 0:
            return obs.effect(target), UNKNOWN
        weights[ours] *= target.sum() / counted
        return obs.effect(target), trial.effect(weights, target)

    def bounds(rows: Mask, strength: float) -> list[Linearised]:
        assert obs.bounds is not None
        return [end(weight * rows) for end in obs.bounds(strength)]

    return People(
        weight=weight,
        group=group,
        inside=inside,
        risk=obs.risk,
        effects=effects,
        own=lambda rows: obs.effect(weight * rows),
        bounds=bounds,
        set_aside=[
            *study.set_aside,
            SetAside.among(study, ~in_trial & ~support.either_arm, ONE_TREATMENT),
        ],
        carried_by="weights",
    )


def _of_the_trial(study: Study, pooled: Pooled, scored: Scored) -> People:
    """The trial's treated patients against external controls, so the people are the trial's own."""
    used, arms, obs = pooled.support.used, scored.effects.trial.means, scored.effects.obs
    group, weight, odds = study.group & used, study.units.weigh(used), scored.nuisances.odds
    if not (group & study.in_trial).any():
        raise DataError(
            "Every trial row in --group was set aside for lack of overlap, so the external "
            "controls claim nothing about it. Choose a wider group."
        )

    def own(rows: Mask, controls: Estimator = obs.effect) -> Linearised:
        assert isinstance(controls, FromMeans)
        target = weight * rows
        return contrast([*controls.means(odds * target, target), arms.means(target)[1]], arms.scale)

    def bounds(rows: Mask, strength: float) -> list[Linearised]:
        assert obs.bounds is not None
        # The effect is lowest where the controls' mean is highest.
        return [own(rows, end) for end in reversed(obs.bounds(strength))]

    return People(
        weight=weight * study.in_trial,
        group=group,
        inside=used,
        effects=lambda rows: (own(rows), arms(weight * rows)),
        own=own,
        bounds=bounds,
        set_aside=[*study.set_aside, SetAside.among(study, study.in_trial & ~used, NO_CONTROLS)],
        carried_by="nothing",
    )


def _inverse_odds(study: Study, pooled: Pooled, inside: Mask) -> Floats:
    """At the trial's rows, weights under which they resemble the study's.

    Where the study is biased its fitted means are wrong for the trial, so these weights alone
    must be right. They are therefore tilted until they balance the covariates in this sample.
    """
    models, trial = pooled.models, study.in_trial
    assert models.obs is not None
    assert models.selection is not None
    ours, weights = np.flatnonzero(trial & inside), np.zeros(int(trial.sum()))
    theirs = np.flatnonzero(~trial & inside)
    if min(len(ours), len(theirs)) < 2 * FEWEST_IN_ARM:
        return weights
    rows = np.r_[ours, thin(theirs, max(MOST_TARGET_ROWS, len(ours)))]
    selection, usual = np.clip(models.selection[rows], 1e-9, 1 - 1e-9), len(theirs) / len(ours)
    odds = np.minimum((1 - selection) / selection / usual, 1 / RARE_ARM)
    odds *= (len(rows) - len(ours)) / len(ours)
    in_study = tilted(
        odds / (1 + odds),
        ~trial[rows],
        np.ones(len(rows), dtype=bool),
        pooled.fitters.shared.features[rows],
        [mean[rows] for mean in models.obs.shared_means],
        study.units.take(rows),
        outcome_sd=float(models.outcome.values[rows].std()),
    )[: len(ours)]
    weights[ours] = study.units.take(ours).weigh(odds_of(in_study))
    return weights


def _require_both_arms(study: Study, group: Mask, arms: list[Mask]) -> None:
    if not all((group & arm).any() for arm in arms):
        control, treated = (int((study.group & arm).sum()) for arm in arms)
        amount = "next to none" if min(control, treated) else "none"
        raise DataError(
            f"Of the {control + treated:,} observational rows in --group, {amount} is "
            f"{'treated' if treated < control else 'untreated'}, so the study says nothing about "
            "the effect there. Choose a group that has both arms."
        )
