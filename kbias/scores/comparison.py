"""From a study to its scores, through whichever design it has."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from kbias.data.study import Study
from kbias.designs.horizon import outcome_at_horizon
from kbias.designs.outcome import Outcome, observed_outcome
from kbias.errors import Notice
from kbias.learners.base import AbstractLearner
from kbias.numerics.arrays import Floats, Mask
from kbias.scores import observational, weights
from kbias.scores.base import Scores
from kbias.scores.claim import Claim, external_claim, observational_claim
from kbias.scores.fit_quality import fit_quality
from kbias.scores.hidden_variance import hidden_variance
from kbias.scores.nuisances import Nuisances, fit_nuisances, make_fitter
from kbias.settings.fields import Settings
from kbias.tolerances.base import AbstractTolerance, Bounds

# A tolerance with no limit of its own is searched up to this many of its steps.
MOST_STEPS = 2**14
PLUG_IN_RATIO = 10
SMALL_GROUP = 30


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The scores, and what else the result needs from the estimation."""

    scores: Scores
    trial_side: Floats
    """The trial's part of each score: its effect or, for external controls, its control outcome."""
    trial_effect: Floats
    group: Mask
    """The scored rows that are in the group of interest."""
    claim: Claim
    used: Mask
    """The study's rows that were not set aside."""
    record: dict[str, Any]
    notices: list[Notice]


def compare(
    study: Study,
    settings: Settings,
    tolerance: AbstractTolerance,
    learner: AbstractLearner,
    seed: int,
    pool: Executor,
) -> Comparison:
    """Orthogonal scores on the rows of both studies; or the paper's, on the trial's alone."""
    external, plug_in = settings.contrast == "control", settings.preset == "paper"
    fitter = make_fitter(study, learner, settings.folds, seed, pool, external)
    if settings.horizon is None:
        outcome = observed_outcome(study)
    else:
        outcome = outcome_at_horizon(study, settings.horizon, settings.estimand, fitter)
    nuisances = fit_nuisances(study, outcome.values, fitter, external=external, plug_in=plug_in)
    used = ~study.outside & ~weights.extreme_rows(study, nuisances)
    weights.require_overlap(study, used, settings.max_outside, external)

    estimates = observational.estimate(study, outcome, nuisances, fitter)
    if plug_in and not external:
        estimates = observational.dr_learner(estimates)
    bounds, step = observational.checked_bounds(tolerance, estimates)

    rows = used & study.in_trial if plug_in else used
    control, treated = (arm[rows] for arm in _trial_outcomes(study, outcome.values, nuisances))
    trial_side = control if external else treated - control
    variance, event_notices = hidden_variance(study, outcome, nuisances, rows)
    scores = Scores(
        by=pl.DataFrame([_kept(study.covariates.get_column(name), rows) for name in study.by]),
        in_trial=study.in_trial[rows],
        treated=study.treated[rows],
        cluster=None if study.cluster is None else study.cluster[rows],
        at=_score_function(bounds, rows, study.in_trial[rows], trial_side, nuisances.odds[rows]),
        null_strength=tolerance.null_strength,
        step=step,
        max_strength=min(tolerance.max_strength, tolerance.null_strength + MOST_STEPS * step),
        hidden_variance=variance,
    )
    if external:
        claim = external_claim(scores, treated - control, study.group[rows])
    else:
        claim = observational_claim(study, estimates.pseudo_outcome, bounds)
    overlap, overlap_notices = weights.overlap_record(study, nuisances, used)
    return Comparison(
        scores=scores,
        trial_side=trial_side,
        trial_effect=treated - control,
        group=study.group[rows],
        claim=claim,
        used=used,
        record={
            "data": weights.data_record(study, used),
            "overlap": overlap,
            "nuisances": fit_quality(study, outcome.values, nuisances, plug_in=plug_in),
        },
        notices=[
            *overlap_notices,
            *event_notices,
            *_design_notices(study, nuisances.obs_arms, outcome, tolerance, plug_in),
        ],
    )


def _kept(column: pl.Series, rows: Mask) -> pl.Series:
    return column if rows.all() else column.filter(rows)


def _trial_outcomes(study: Study, outcome: Floats, nuisances: Nuisances) -> list[Floats]:
    """The augmented inverse-probability estimate of each arm's outcome; 0 outside the trial."""
    trial = study.in_trial
    treated, chance = study.treated[trial], nuisances.allocation
    arm_weights = (~treated / (1 - chance), treated / chance)
    estimates: list[Floats] = [np.zeros(len(outcome)), np.zeros(len(outcome))]
    for estimate, mean, weight in zip(estimates, nuisances.trial_means, arm_weights, strict=True):
        estimate[trial] = mean + weight * (outcome[trial] - mean)
    return estimates


def _score_function(
    bounds: Callable[[float], Bounds], rows: Mask, in_trial: Mask, trial_side: Floats, odds: Floats
) -> Callable[[float], tuple[Floats, Floats]]:
    def score(bound: Floats, pseudo_outcome: Floats) -> Floats:
        # The observational rows cancel the bound's error to first order, and carry its noise.
        values = np.where(in_trial, trial_side - bound[rows], odds * (bound - pseudo_outcome)[rows])
        values.flags.writeable = False
        return values

    @lru_cache(maxsize=2)
    def at(strength: float) -> tuple[Floats, Floats]:
        b = bounds(strength)
        return score(b.lower, b.lower_pseudo_outcome), score(b.upper, b.upper_pseudo_outcome)

    return at


def _design_notices(
    study: Study, arms: list[Mask], outcome: Outcome, tolerance: AbstractTolerance, plug_in: bool
) -> list[Notice]:
    notices = list(outcome.notices)
    in_group = min(int((arm & study.group).sum()) for arm in arms)
    if in_group < SMALL_GROUP and not study.group.all():
        message = (
            f"The group of interest has {in_group} observational rows in one arm. Its effect, and "
            "so the critical value and the verdict, are very uncertain. Choose a wider --group."
        )
        notices.append(Notice("small-group", message))
    ratio = (~study.in_trial).sum() / study.in_trial.sum()
    if plug_in and ratio < PLUG_IN_RATIO:
        message = (
            f"The observational study has only {ratio:.2g} times the trial's rows. The paper's "
            "scores ignore its sampling noise, so they can reject a sound study unless it is much "
            "larger. Without --preset paper, that noise is accounted for."
        )
        notices.append(Notice("plug-in-scores", message))
    if outcome.censored and not outcome.binary and tolerance.name == "msm":
        message = (
            "With a censored restricted mean, the sensitivity bounds hold but are wider than the "
            "sharp ones, because the correction for censoring adds spread. Both the lower bound "
            "and the critical Gamma are therefore too low. With --estimand risk they are sharp."
        )
        notices.append(Notice("wide-bounds", message))
    return notices
