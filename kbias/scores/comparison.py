"""From a study to its scores, through whichever design and scale it has."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from kbias.data.study import Study
from kbias.designs.horizon import outcome_at_horizon
from kbias.designs.outcome import Outcome, observed_outcome
from kbias.designs.plan import Plan
from kbias.errors import Notice
from kbias.numerics.arrays import Floats, Mask, Values
from kbias.numerics.codes import drain
from kbias.numerics.units import Units
from kbias.scores import observational, overlap
from kbias.scores.base import Scores
from kbias.scores.claim import Claim
from kbias.scores.effects import Sides
from kbias.scores.features import FeatureSample
from kbias.scores.folds import Fitters, make_fitters
from kbias.scores.hidden_variance import hidden_variance
from kbias.scores.nuisances import Nuisances
from kbias.scores.observational import ObservationalFit
from kbias.scores.trial import TrialSide, continuous, fit_trial
from kbias.tolerances.base import AbstractTolerance

SMALL_GROUP = 30
# A fitted size lies within this factor of the one that a constant multiple gives.
FURTHEST = 5.0


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The scores, and what else the result needs from the estimation."""

    make_scores: Callable[[], Scores]
    sides: Sides
    obs: ObservationalFit
    claim: Claim
    nuisances: Nuisances
    outcome: Outcome
    features: FeatureSample
    units: Units
    """Of all the study's rows."""
    used: Mask
    """The study's rows that were not set aside."""
    notices: list[Notice]

    @cached_property
    def scores(self) -> Scores:
        return self.make_scores()


def compare(
    study: Study, plan: Plan, seed: int, pool: Executor, *, last: bool = False
) -> Comparison:
    """Fit both studies, set aside the rows where they do not overlap, and score the rest.

    In the `last` comparison of a study, its covariates move to the scores when those are first
    read, and are not copied.
    """
    design, recipe, scale = plan.design, plan.recipe, plan.design.compared_on(plan.scale)
    fitters, outcome = prepare(study, plan, seed, pool)
    arms = observational.start_arms(
        study, outcome.values, design.obs_arms(study), fitters, scale, recipe.start_chance
    )
    selection = recipe.start_chance(fitters.shared, study, study.in_trial, ~study.outside)
    models = arms()
    trial = recipe.fit_trial(study, outcome.values, models.shared_means, fitters.shared)
    in_trial = selection()
    nuisances = Nuisances(models, trial, in_trial, in_trial)

    used = ~study.outside & ~overlap.extreme_rows(study, nuisances)
    overlap.require_overlap(study, used, models.members, plan.settings.max_outside)
    nuisances, rows = recipe.balanced(study, fitters, nuisances, used), recipe.scored(study, used)

    estimates = observational.estimate(study, outcome, nuisances.obs, fitters.full, design.seen)
    obs = observational.bound(nuisances.obs, recipe.refined(estimates), plan.tolerance, scale)
    del estimates
    side = design.trial_side(study, trial)
    size = scale.size(*scale.combine(side.arms, side.people))
    expected = scale.size(*(mean.fitted for mean in obs.effect))
    level = np.mean(size) / np.mean(np.broadcast_to(expected, len(rows))[study.in_trial])
    variance, few_events = hidden_variance(study, outcome, nuisances, rows, float(level))
    sides = Sides(
        scale=scale,
        rows=rows,
        cell=(2 * ~study.in_trial[rows] + study.treated[rows]).astype(np.int8),
        units=study.units.take(rows),
        trial=side,
        effect=obs.effect,
        odds=nuisances.odds,
        people=_smoothed(study, fitters, side.people, 1.0),
        size=_smoothed(study, fitters, size, expected),
        hidden_variance=variance,
    )
    notices = [*few_events, *outcome.notices, *obs.notices]
    return Comparison(
        make_scores=partial(_scores, study, sides, obs, plan.tolerance, last),
        sides=sides,
        obs=obs,
        claim=design.claim(study, obs, sides, plan.scale),
        nuisances=nuisances,
        outcome=outcome,
        features=FeatureSample.of(fitters.full.features, study),
        units=study.units,
        used=used,
        notices=[*notices, *_small_group(study, models.members), *recipe.notices(study)],
    )


def prepare(study: Study, plan: Plan, seed: int, pool: Executor) -> tuple[Fitters, Outcome]:
    """The folds, and the outcome that is compared. The study may hold either study alone."""
    settings, arms = plan.settings, plan.design.obs_arms(study)
    fitters = make_fitters(study, arms, plan.learner, settings.folds, seed, pool)
    if study.event is None or settings.horizon is None:
        outcome = observed_outcome(study)
    else:
        outcome = outcome_at_horizon(study, settings.horizon, settings.estimand, fitters.full)
    seen = {name: outcome.observed[rows] for name, rows in overlap.named_arms(study, arms).items()}
    plan.scale.check(settings.event or settings.outcome or "", outcome.observed, seen)
    return fitters, outcome


def fit_trial_alone(study: Study, plan: Plan, fitters: Fitters, outcome: Outcome) -> TrialSide:
    """The trial's side, for its summary."""
    return plan.design.trial_side(study, fit_trial(study, outcome.values, [], fitters.shared))


def _smoothed(study: Study, fitters: Fitters, values: Values, guide: Values) -> Values:
    """At every row, the mean of a trial's positive value: a corrected multiple of a guide."""
    if isinstance(values, float):
        return values
    trial, count = study.in_trial, len(values)
    target, guide = np.zeros(len(trial)), np.broadcast_to(guide, len(trial))
    target[:count] = values
    first = guide * max(study.units.average(target, trial), 0) / study.units.average(guide, trial)
    correction = continuous(fitters.shared).predict(target - first, trial)
    return np.clip(first + correction, first / FURTHEST, first * FURTHEST)


def _scores(
    study: Study, sides: Sides, obs: ObservationalFit, tolerance: AbstractTolerance, last: bool
) -> Scores:
    rows, covariates = sides.rows, study.covariates if last else study.covariates.clone()

    @lru_cache(maxsize=2)
    def at(strength: float) -> tuple[Floats, Floats]:
        if not sides.scale.logarithmic and (width := tolerance.fixed_width(strength)) is not None:
            return sides.shifted(width), sides.shifted(-width)
        lower, upper = obs.interval(strength)
        return sides.score(lower), sides.score(upper)

    def steadied(strength: float) -> tuple[Floats, Floats]:
        middle, span = np.mean(at(strength), axis=0), sides.span(*obs.interval(strength))
        return middle + span / 2, middle - span / 2

    return Scores(
        by=drain(covariates, study.by, None if rows.all() else np.flatnonzero(rows)),
        in_trial=sides.in_trial,
        treated=study.treated[rows],
        cluster=sides.units.cluster,
        weight=sides.units.weight,
        at=at,
        steadied=None if isinstance(sides.size, float) else steadied,
        null_strength=obs.reach.null,
        step=obs.reach.step,
        max_strength=obs.reach.limit,
        hidden_variance=sides.hidden_in_scores,
    )


def _small_group(study: Study, arms: list[Mask]) -> list[Notice]:
    in_group = min(int((arm & study.group).sum()) for arm in arms)
    message = (
        f"The group of interest has {in_group} observational rows in one arm. Its effect, and "
        "so the critical value and the verdict, are very uncertain. Choose a wider --group."
    )
    small = in_group < SMALL_GROUP and not study.group.all()
    return [Notice("small-group", message, decisive=True)] if small else []
