"""Negative-control outcomes on a study's rows: their effects, and scores for the search.

A control has no effect at all, so one outcome model m(x) serves both arms. With the propensity
e(x), a row's score is (T - e)(Y - m), whose mean is 0 in every subgroup if either model is right
(Robins, Mark and Newey 1992). Its weights are bounded, so it keeps its level where an arm is rare.
The effect is the augmented inverse-probability estimate, as for any outcome.

The learner is used twice, however many controls there are: for the propensity, and for the
controls' sum. Each control's m is then least squares on those two fits and on the covariates.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import logit

from kbias.components.bias_tests.scores import Scores
from kbias.data.study import Study
from kbias.estimation.effects.estimators import FromMeans, Sample
from kbias.estimation.plan import Plan
from kbias.estimation.scales.base import Scale
from kbias.estimation.scores.folds import make_fitters
from kbias.estimation.scores.hidden_variance import Events
from kbias.estimation.scores.propensity import start_propensity
from kbias.estimation.scores.support import find_support
from kbias.estimation.scores.trial import continuous
from kbias.estimation.types import Effect
from kbias.inference.controls.calibration import is_separated
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.units import Estimate

KNOTS = (0.2, 0.4, 0.6, 0.8)
"""The quantiles at which a number's line may bend."""
# Covariates get bends while there are this many rows to a term, and the terms fit in this many
# cells. By judgement: the first keeps the fit steady, and the second under a few hundred MB.
ROWS_PER_TERM, MOST_CELLS = 20, 30_000_000
FEWEST_EVENTS = 5
"""A control is left out if fewer rows than this differ from its usual value. A convention."""


def unusual(values: Floats) -> Mask:
    """The rows in which a control does not have its usual value. NaN is missing."""
    known = values[~np.isnan(values)]
    usual = np.quantile(known, 0.5, method="lower") if len(known) else np.nan
    return np.asarray(np.abs(values - usual) > 0)


@dataclass(frozen=True)
class Residuals:
    """An outcome at each row, as its fitted mean and what is left."""

    observed: Floats
    """Before any correction for censoring. It is the usual value where it is not recorded."""
    fitted: Floats
    residual: Floats
    """0 where the outcome is not recorded."""
    recorded: Mask

    def added_to(self, total: "Residuals | None", weight: float) -> "Residuals":
        total = total or Residuals(np.zeros(1), np.zeros(1), np.zeros(1), self.recorded)
        return Residuals(
            total.observed + weight * self.observed,
            total.fitted + weight * self.fitted,
            total.residual + weight * self.residual,
            total.recorded | self.recorded,
        )


@dataclass(frozen=True)
class ControlModels:
    """What all the controls of one study share."""

    study: Study
    alpha: float
    either_arm: Mask
    """The rows that have the counterparts which the claim needs."""
    in_the_treated: bool
    """Whether effects are those of the treated, as the claim then is. Scores are of everyone."""
    propensity: Floats
    terms: Floats
    """One row for each term of the regression, and one column for each row of the study."""

    @classmethod
    def fit(cls, study: Study, plan: Plan, total: Floats, pool: Executor) -> "ControlModels":
        """`total` is the sum of the standardised controls."""
        settings, arms = plan.settings, [~study.treated, study.treated]
        fitter = make_fitters(study, arms, plan.learner, settings.folds, settings.seed, pool).full
        everyone = np.ones(len(total), dtype=bool)
        pending = start_propensity(fitter, study.treated, everyone, study.units)
        prognosis = continuous(fitter).predict(total, everyone)
        propensity = np.clip(pending(), 1e-3, 1 - 1e-3)
        columns = [*fitter.features[:].T]
        bends: list[Floats] = []
        room = min(len(total) / ROWS_PER_TERM, MOST_CELLS / len(total)) - len(columns)
        for column in (prognosis, logit(propensity), *columns):
            if len(bends) + len(KNOTS) <= room:
                bends += _bends(column)
        terms = np.array([everyone, prognosis, propensity, *columns, *bends], dtype=np.float64)
        terms[1:] -= terms[1:].mean(axis=1, keepdims=True)
        terms[1:] /= terms[1:].std(axis=1, keepdims=True) + 1e-12
        support, in_the_treated = find_support(study, arms, pool), settings.in_the_treated
        if in_the_treated and support.of_the_treated:
            support = support.of_the_treated
        return cls(study, settings.alpha, support.either_arm, in_the_treated, propensity, terms)

    @cached_property
    def _weight(self) -> Floats:
        return self.study.units.weigh(np.ones(len(self.propensity)))

    @cached_property
    def _gram(self) -> Floats:
        return (self.terms * self._weight) @ self.terms.T

    def residuals(self, observed: Floats, outcome: Floats) -> Residuals:
        """By weighted least squares on the rows that record it, with a ridge of one row."""
        recorded = ~np.isnan(outcome)
        values, absent = np.where(recorded, outcome, 0), self.terms[:, ~recorded]
        gram = self._gram - (absent * self._weight[~recorded]) @ absent.T
        gram += np.diag(np.r_[0, np.ones(len(gram) - 1)])
        fitted = cho_solve(cho_factor(gram), self.terms @ (self._weight * values)) @ self.terms
        observed = np.where(recorded, observed, np.nanquantile(observed, 0.5, method="lower"))
        return Residuals(observed, fitted, (values - fitted) * recorded, recorded)

    def scores(self, outcome: Residuals) -> Scores:
        """Means are taken over all the rows. The strength is a difference in the outcome."""
        study, variance = self.study, self.propensity * (1 - self.propensity)
        weight = self._weight / variance.mean()
        gap = weight * (self.propensity - study.treated) * outcome.residual
        width = weight * variance
        hidden = float(self._null_variance(outcome).mean() - gap.var())
        return Scores(
            by=study.covariates[:, [study.covariates.columns.index(name) for name in study.by]],
            in_trial=np.ones(len(gap), dtype=bool),
            treated=study.treated,
            cluster=study.cluster,
            weight=study.weight,
            at=lambda strength: (gap + strength * width, gap - strength * width),
            null_strength=0.0,
            step=float(outcome.residual.std()) / 10,
            max_strength=np.inf,
            hidden_variance=max(hidden, 0.0),
        )

    def _null_variance(self, outcome: Residuals) -> Floats:
        """Each score's, were the treatment drawn from the propensity. No test takes less.

        Where events are few and one arm is small, that arm often has none, and the scores then
        look both extreme and precise.
        """
        variance = self.propensity * (1 - self.propensity)
        return variance * (self._weight / variance.mean() * outcome.residual) ** 2

    def mean_score(self, outcome: Residuals, rows: Mask) -> Estimate:
        scores = self.scores(outcome)
        found = scores.mean(scores.gap, rows)
        least = math.sqrt(self._null_variance(outcome) @ rows) / float(self._weight @ rows)
        return Estimate(found.estimate, max(found.se, least))

    def effect(self, outcome: Residuals, rows: Mask, scale: Scale) -> Effect | None:
        """Among some rows, unless an arm has too little for one that can be believed."""
        study, rows, pseudo_outcomes = self.study, rows & self.either_arm, []
        propensity = np.where(study.treated, self.propensity, 1 - self.propensity)
        members, chance = (study.treated, self.propensity) if self.in_the_treated else (rows, 1.0)
        for arm in (~study.treated, study.treated):
            if np.count_nonzero(rows & arm & outcome.recorded) < 2:
                return None
            # Weights that add up to the people also make up for the rows that do not record it.
            weight = (arm & outcome.recorded) / propensity
            weight *= study.units.average(members, rows) / study.units.average(
                weight * chance, rows
            )
            pseudo_outcomes.append(outcome.fitted + weight * outcome.residual)
        means = FromMeans(
            sample=Sample.of(study, "obs"),
            scale=_CumulativeHazards(**vars(scale)) if scale.of_hazards else scale,
            arms=pseudo_outcomes,
            fitted=[outcome.fitted] * 2 if self.in_the_treated else (),
            events=Events.of(outcome.observed, outcome.recorded),
            propensity=propensity,
        )
        if self.in_the_treated:
            means = means.in_the_treated(study.treated, self.propensity)
        found = means(self._weight * rows)
        is_sound = found.usable and not is_separated(found.estimate, scale)
        return found.shown(scale, self.alpha) if is_sound else None


class _CumulativeHazards(Scale):
    """A control's hazard ratio is that of the arms' cumulative hazards, -log(1 - risk)."""

    def link_of_mean(self, mean: float) -> tuple[float, float]:
        if not 0 < mean < 1:
            return math.nan, math.nan
        hazard = -math.log1p(-mean)
        return math.log(hazard), 1 / ((1 - mean) * hazard)


def _bends(column: Floats) -> list[Floats]:
    knots = np.unique(np.quantile(column[:: max(len(column) // 5000, 1)], KNOTS, method="lower"))
    return [np.maximum(column - knot, 0) for knot in knots if column.min() < knot < column.max()]
