"""Fit the models of one study alone, on any of the four scales."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from kbias.data.cells.spelling import listing
from kbias.data.study import Study
from kbias.designs.outcome import Outcome
from kbias.designs.plan import Plan
from kbias.errors import DataError, Notice, UsageError
from kbias.learners.balancing import tilted
from kbias.numerics.arrays import Floats, Mask, Values
from kbias.numerics.units import Units
from kbias.scales.base import Quotient
from kbias.scales.known import MEAN_SCALES
from kbias.scales.ratio import Ratio
from kbias.scores import observational
from kbias.scores.chances import EVERYONE, MOST_BALANCED_ROWS
from kbias.scores.claim import either_arm
from kbias.scores.comparison import fit_trial_alone, prepare
from kbias.scores.folds import Fitters, make_fitters
from kbias.scores.observational import ArmModels
from kbias.scores.trial import continuous
from kbias.summaries.censoring import FollowUp, stretches_of
from kbias.summaries.cox import Spells
from kbias.summaries.estimators import Estimator, FromHazards, FromMeans, Link, log_odds_ratio
from kbias.tolerances.checked import Reach


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """A study that can give its effect in any weighted group of its rows."""

    effect: Estimator
    chance: Floats
    """That of the arm that each row is in."""
    either_arm: Mask
    """The rows that could have had either treatment."""
    bounds: Callable[[float], list[Estimator]] | None = None
    """A tolerance's lower and upper bound at a strength, where its width is not fixed."""
    reach: Reach | None = None
    notices: tuple[Notice, ...] = ()


def means_behind(scale: str) -> str:
    """The scale on which the arms' means are modelled. Odds and hazards need positive ones."""
    return scale if scale in MEAN_SCALES else Ratio.name


@dataclass(frozen=True)
class _Job:
    study: Study
    plan: Plan
    seed: int
    pool: Executor
    target: Floats | None


def fit_alone(
    study: Study, plan: Plan, scale: str, seed: int, pool: Executor, target: Floats | None = None
) -> Fitted:
    """The study is a trial or an observational one, and `plan` is on a scale of means.

    The latter's arms are balanced where it matters: under the `target` weights.
    """
    return _FITS[scale](_Job(study, plan, seed, pool, target))


def _fit_quotient(job: _Job) -> Fitted:
    return _fit_means(job, lambda sums: job.plan.scale.quotient(*sums[:2]))


def _fit_odds(job: _Job) -> Fitted:
    study, plan = job.study, job.plan
    if study.event is None and not np.isin(study.outcome, (0, 1)).all():
        raise DataError(
            f"An odds ratio needs an outcome of 0 or 1, and {plan.settings.outcome!r} has other "
            "values. Make one with --derive, or name the event column with --event."
        )
    return _fit_means(job, log_odds_ratio, with_people=True)


def _fit_means(job: _Job, link: Link, *, with_people: bool = False) -> Fitted:
    study, plan = job.study, job.plan
    fitters, outcome = prepare(study, plan, job.seed, job.pool)
    notices = (*outcome.notices, *_doubt_codes(outcome, plan))

    def estimator(top: Values, bottom: Values, people: Values, chance: Floats) -> FromMeans:
        return FromMeans(
            columns=[bottom, top, people] if with_people else [top, bottom],
            link=link,
            ratio=plan.scale.logarithmic,
            observed=outcome.observed,
            treated=study.treated,
            chance=chance,
            clusters=Units(cluster=study.cluster),
        )

    if study.in_trial.all():
        side, chance = fit_trial_alone(study, plan, fitters, outcome), _allocation(study)
        effect = estimator(*plan.scale.combine(side.arms, side.people), side.people, chance)
        return Fitted(effect=effect, chance=chance, either_arm=study.in_trial, notices=notices)

    models = _arm_models(job, outcome.values, fitters)
    estimates = observational.estimate(study, outcome, models, fitters.full, plan.design.seen)
    obs = observational.bound(models, estimates, plan.tolerance, plan.scale)
    chance = _own_chance(models)

    def of(quotient: Quotient) -> Estimator:
        return estimator(quotient.top.pseudo, quotient.bottom.pseudo, 1.0, chance)

    notices += obs.notices
    return Fitted(
        effect=of(obs.effect),
        chance=chance,
        either_arm=either_arm(study, obs.models),
        bounds=lambda strength: [of(bound) for bound in obs.interval(strength)],
        reach=obs.reach,
        notices=notices,
    )


def _arm_models(job: _Job, outcome: Floats, fitters: Fitters) -> ArmModels:
    """The observational arms' means, and chances that balance them in the target population."""
    study, plan = job.study, job.plan
    arms = plan.design.obs_arms(study)
    start_chance = plan.recipe.start_chance
    models = observational.start_arms(study, outcome, arms, fitters, plan.scale, start_chance)()
    rows = either_arm(study, models)
    if len(rows) > MOST_BALANCED_ROWS or not all((arm & rows).any() for arm in arms):
        return models
    counts = (
        np.ones(len(rows))
        if job.target is None
        else job.target / study.units.weigh(~study.in_trial)
    )
    counts = counts + EVERYONE * study.units.average(counts, rows)
    features = fitters.full.features
    chance = tilted(
        models.chances[1], study.treated, rows, features, models.means, study.units, counts
    )
    return replace(models, chances=[1 - chance, chance])


def _own_chance(models: ArmModels) -> Floats:
    control, treated = map(np.maximum, models.chances, models.floors)
    return np.where(models.members[1], treated, control)


def _doubt_codes(outcome: Outcome, plan: Plan) -> list[Notice]:
    """With one study alone, there is no other coding to compare it with."""
    if not outcome.binary or outcome.range == (0, 1):
        return []
    message = (
        f"The outcome {plan.settings.outcome!r} is coded {listing(outcome.range)}, and is taken as "
        "those numbers. If it says whether an event happened, make it 0 and 1 with --derive."
    )
    return [Notice("outcome-codes", message, decisive=True)]


def _allocation(study: Study) -> Floats:
    share = study.allocation
    if share is None:
        share = np.full(len(study.treated), study.units.average(study.treated, study.in_trial))
    return np.where(study.treated, share, 1 - share)


def _fit_hazards(job: _Job) -> Fitted:
    """A competing event ends follow-up, so the ratio is of the hazards of the event itself."""
    study, plan = job.study, job.plan
    settings, arms = plan.settings, [~study.treated, study.treated]
    assert study.event is not None
    if settings.received is not None:
        raise UsageError(
            "--received gives the effect among those who comply from the arms' means, and a hazard "
            "ratio has none. Use --scale ratio with a --horizon, or leave out --received."
        )
    horizon = settings.horizon or np.inf
    time, event = np.minimum(study.outcome, horizon), study.event & (study.outcome <= horizon)
    for name, arm in zip(("control", "treated"), arms, strict=True):
        if not event[arm].any():
            whose = "trial" if study.in_trial.all() else "observational study"
            when = f" by the horizon of {horizon:g}" if settings.horizon else ""
            raise DataError(
                f"The {whose}'s {name} arm has no event{when}, so there is no hazard ratio. Check "
                "--event, and that the horizon is in the units of the follow-up time."
            )
    entry = np.zeros(len(time)) if study.entry is None else np.minimum(study.entry, time)
    lost = ~event & (study.outcome < horizon)
    lost &= True if study.competing is None else ~study.competing
    members = plan.design.obs_arms(study)
    fitters = make_fitters(study, members, plan.learner, settings.folds, job.seed, job.pool)
    spells = Spells.of(time, event, study.treated, entry)
    # The share of all events that happen while a row is at risk stands for its cumulative hazard.
    exposure = (spells.stop - spells.first) / spells.stop.max()
    exposures = [continuous(fitters.full).start(exposure, arm) for arm in arms]
    losses = [fitters.full.start(lost, arm, at=arm) for arm in arms]
    if study.in_trial.all():
        risks = [wait() for wait in [fitters.full.start(event, arm) for arm in arms]]
        chance, overlap = _allocation(study), study.in_trial
    else:
        models = _arm_models(job, 1.0 * event, fitters)
        risks, chance, overlap = models.means, _own_chance(models), either_arm(study, models)
    follow_up = FollowUp(entry, time, event, lost, study.treated)
    effect = FromHazards(
        stretches=stretches_of(follow_up, risks, [wait() for wait in losses]),
        treated=study.treated,
        chance=chance,
        prognosis=[_prognosis(risk, wait()) for risk, wait in zip(risks, exposures, strict=True)],
        clusters=Units(cluster=study.cluster),
    )
    return Fitted(
        effect=effect, chance=chance, either_arm=overlap, notices=effect.stretches.notices
    )


def _prognosis(risk: Floats, exposure: Floats) -> Floats:
    rate = risk / (risk + np.maximum(exposure, 0.05))
    return np.column_stack([np.ones(len(risk)), risk, exposure, rate])


_FITS = {
    "difference": _fit_quotient,
    "ratio": _fit_quotient,
    "odds-ratio": _fit_odds,
    "hazard-ratio": _fit_hazards,
}
