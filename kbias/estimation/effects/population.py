"""Whom the finding is about: all of the study's people, or its treated.

The treated are a weight on the people. A row counts if it is treated, and each residual counts by
the propensity of treatment, so the untreated are weighted by their odds (Hahn 1998). The estimate
is right if the propensity or the untreated outcome's model is, and it needs no treated counterpart
for anyone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kbias.components.learners.balancing import tilted
from kbias.data.study import SetAside, Study
from kbias.estimation.effects.linearised import Linearised
from kbias.estimation.effects.one_study import Fitted, fit_study
from kbias.estimation.effects.people import ONE_TREATMENT
from kbias.estimation.effects.sides import Measured, measure
from kbias.estimation.models import Pooled
from kbias.estimation.plan import Plan
from kbias.estimation.scores import observational
from kbias.estimation.scores.observational import ArmModels, ObservationalFit
from kbias.estimation.scores.propensity import start_propensity
from kbias.estimation.scores.support import Support
from kbias.estimation.scores.weights import most_balanced_rows
from kbias.numerics.arrays import Floats, Mask, Values

LEAST_PROPENSITY = 1e-9
"""It only keeps an inverse finite: a treated row's weight is 1, whatever its propensity."""


@dataclass(frozen=True, kw_only=True)
class Population:
    """Some of the study's people. Arrays are over the rows of a `Study`."""

    fitted: Fitted
    """Under any sampling weights, it gives the study's effect in these people."""
    support: Support
    sampled: Floats
    """The sampling weights of the study's rows, of either arm."""
    members: Mask
    chance: Values
    """Of being a member, given the covariates."""
    group: Mask
    """The rows in `--group` that have the counterparts which the effect needs."""
    left_out: int
    """The members in `--group` who have none."""
    set_aside: Sequence[SetAside]
    """Those, and the members who have no row."""

    @classmethod
    def of(cls, study: Study, fitted: Fitted, support: Support, chance: Values) -> "Population":
        """Everyone's chance of being a member is 1. Otherwise the members are the treated."""
        is_everyone = isinstance(chance, float)
        members = ~study.in_trial & (study.treated | is_everyone)
        one_sided = members & ~support.either_arm
        lost = [*study.set_aside, SetAside.among(study, one_sided, ONE_TREATMENT)]
        return cls(
            fitted=fitted,
            support=support,
            sampled=study.units.weigh(~study.in_trial),
            members=members,
            chance=chance,
            group=study.group & support.either_arm,
            left_out=int((one_sided & study.group).sum()),
            set_aside=lost if is_everyone else [each._replace(control=0.0) for each in lost],
        )

    @property
    def is_everyone(self) -> bool:
        return isinstance(self.chance, float)

    @property
    def weight(self) -> Floats:
        """How many of these people each row stands for."""
        return self.sampled if self.is_everyone else self.sampled * self.members

    def size(self, rows: Mask) -> int:
        return int((rows & self.members).sum())

    def effect(self, rows: Mask) -> Linearised:
        return self.fitted.effect(self.sampled * rows)

    def bounds(self, rows: Mask, strength: float) -> list[Linearised]:
        assert self.fitted.bounds is not None
        return [end(self.sampled * rows) for end in self.fitted.bounds(strength)]

    def measured(self, rows: Mask) -> Measured:
        """The effect, unless an arm has hardly any rows."""
        found = measure(self.fitted, self.sampled, rows)
        return replace(found, rows=self.size(rows)) if found.usable else found


def population_of(study: Study, plan: Plan, pooled: Pooled, everyone: Fitted) -> Population:
    """The people whom `--population` names. `everyone` is the study's usual estimator."""
    if plan.settings.in_the_treated:
        return the_treated(study, plan, pooled)
    return Population.of(study, everyone, pooled.support, 1.0)


def the_treated(study: Study, plan: Plan, pooled: Pooled) -> Population:
    """With the untreated balanced on the treated."""
    models, support = pooled.models.obs, pooled.support.of_the_treated
    assert models is not None
    assert support is not None
    pooled = replace(pooled, support=support)
    chance = np.maximum(_balanced(study, models, pooled), LEAST_PROPENSITY)
    models = replace(
        models,
        shared_means=models.means,
        propensities=[1 - chance, chance],
        floors=[models.floors[0], LEAST_PROPENSITY],
    )
    outcome, fitter = pooled.models.outcome, pooled.fitters.full
    estimates = observational.estimate(study, outcome, models, fitter, plan.design.seen)
    # Of the treated, every outcome under treatment is seen, and none without it.
    arms = [replace(arm, seen=np.full(len(chance), float(arm.sign > 0))) for arm in estimates.arms]
    estimates = replace(estimates, arms=tuple(arms))
    fit = observational.bound(models, estimates, plan.tolerance, plan.means)
    fitted = fit_study(study, plan, pooled, fit, of_treated=chance)
    return Population.of(study, fitted, support, chance)


def in_shared_covariates(
    study: Study, plan: Plan, pooled: Pooled, population: Population, everyone: ObservationalFit
) -> Population:
    """People who are like these in the covariates that the trial has, and ordinary in the others.

    The trial can be made to resemble only those.
    """
    fitters = pooled.fitters
    if population.is_everyone or fitters.shared is fitters.full:
        return population
    chance = start_propensity(fitters.shared, study.treated, ~study.in_trial, study.units)()
    chance = np.maximum(chance, LEAST_PROPENSITY)
    fitted = fit_study(study, plan, pooled, everyone, of_treated=chance)
    return replace(population, fitted=fitted, chance=chance)


def _balanced(study: Study, models: ArmModels, pooled: Pooled) -> Floats:
    """Propensities whose odds make the untreated resemble the treated in this sample."""
    rows, features = pooled.support.either_arm & ~study.in_trial, pooled.fitters.full.features
    has_both = all((arm & rows).any() for arm in models.members)
    if rows.sum() > most_balanced_rows(features) or not has_both:
        return models.propensities[1]
    return tilted(
        models.propensities[1],
        study.treated,
        rows,
        features,
        models.means[:1],
        study.units,
        outcome_sd=float(pooled.models.outcome.values.std()),
        shapes=True,
    )
