"""Negative-control outcomes on a study's rows: their effects, and scores for the search.

A control is a trial in which the effect is exactly none, so one outcome model m(x) serves both
arms. With the propensity e(x), a row's score is (T - e)(Y - m), whose mean is 0 in every subgroup
if either model is right (Robins, Mark and Newey 1992). Its weights are bounded, so it keeps its
level where an arm is rare. The effect is the augmented inverse-probability estimate.

The learner is used twice, however many controls there are: for the propensity, and for the
controls' sum. Each control's m is then least squares on those two fits and on the covariates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import logit

from kbias.components.bias_tests.scores import Scores
from kbias.components.learners.crossfit import CrossFitter
from kbias.data.study import Study
from kbias.estimation.scores.chances import start_chance
from kbias.estimation.scores.trial import continuous
from kbias.inference.controls.testing import Measure
from kbias.numerics.arrays import Floats, Mask

KNOTS = (0.2, 0.4, 0.6, 0.8)
"""The quantiles at which a number's line may bend."""
# Covariates get bends while there are this many rows to a term, and the terms fit in this many
# cells. By judgement: the first keeps the fit steady, and the second under a few hundred MB.
ROWS_PER_TERM, MOST_CELLS = 20, 30_000_000


@dataclass(frozen=True)
class Residuals:
    """An outcome at each row, as its fitted mean and what is left."""

    fitted: Floats
    residual: Floats
    """0 where the outcome is not recorded."""
    recorded: Mask

    def plus(self, other: "Residuals", weight: float) -> "Residuals":
        return Residuals(
            self.fitted + weight * other.fitted,
            self.residual + weight * other.residual,
            self.recorded | other.recorded,
        )


@dataclass(frozen=True)
class ControlModels:
    """What all the controls of one study share."""

    study: Study
    either_arm: Mask
    """The claim's people: those who could have had either treatment."""
    propensity: Floats
    terms: Floats
    """One row for each term of the regression, and one column for each row of the study."""

    @classmethod
    def fit(
        cls, study: Study, either_arm: Mask, fitter: CrossFitter, total: Floats
    ) -> "ControlModels":
        """`total` is the sum of the standardised controls."""
        everyone = np.ones(len(total), dtype=bool)
        pending = start_chance(fitter, study.treated, everyone, study.units)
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
        return cls(study, either_arm, propensity, terms)

    @cached_property
    def _weight(self) -> Floats:
        return self.study.units.weigh(np.ones(len(self.propensity)))

    @cached_property
    def _gram(self) -> Floats:
        return (self.terms * self._weight) @ self.terms.T

    def residuals(self, outcome: Floats) -> Residuals:
        """By weighted least squares on the rows that record it, with a ridge of one row."""
        recorded = ~np.isnan(outcome)
        values, absent = np.where(recorded, outcome, 0), self.terms[:, ~recorded]
        gram = self._gram - (absent * self._weight[~recorded]) @ absent.T
        gram += np.diag(np.r_[0, np.ones(len(gram) - 1)])
        fitted = cho_solve(cho_factor(gram), self.terms @ (self._weight * values)) @ self.terms
        return Residuals(fitted, (values - fitted) * recorded, recorded)

    def scores(self, outcome: Residuals) -> Scores:
        """Every row stands as a trial's. The strength is a difference in the outcome's units."""
        study = self.study
        deviation, variance = (
            study.treated - self.propensity,
            self.propensity * (1 - self.propensity),
        )
        gap = -self._weight * deviation * outcome.residual / variance.mean()
        width = self._weight * variance / variance.mean()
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
        )

    def effect(self, outcome: Residuals, rows: Mask, scale: str) -> Measure | None:
        """In some rows, the difference of the arms' linked means, if both have one."""
        rows = rows & self.either_arm
        units, treated = self.study.units.take(rows), self.study.treated[rows]
        fitted, residual, recorded = (each[rows] for each in vars(outcome).values())
        value, influence = 0.0, np.zeros(len(fitted))
        for sign, arm, propensity in _arms(treated, self.propensity[rows]):
            if np.count_nonzero(arm & recorded) < 2:
                return None
            everyone = np.ones_like(arm)
            weight = (arm & recorded) / propensity
            weight /= units.average(weight, everyone)
            base, shift = (units.average(each, everyone) for each in (fitted, weight * residual))
            seen = (fitted + residual)[arm & recorded]
            linked, slope = _link(base + shift, scale)
            if not np.isfinite(linked) or (scale != "difference" and np.abs(seen).max() < 1e-9):
                return None
            value += sign * linked
            influence += sign * slope * (fitted - base + weight * (residual - shift))
        se = units.mean(units.weigh(influence), np.ones_like(treated)).se
        return float(value), se, units.degrees_of_freedom(treated)


def _arms(treated: Mask, propensity: Floats) -> Sequence[tuple[int, Mask, Floats]]:
    return (-1, ~treated, 1 - propensity), (1, treated, propensity)


def _bends(column: Floats) -> list[Floats]:
    knots = np.unique(np.quantile(column[:: max(len(column) // 5000, 1)], KNOTS, method="lower"))
    return [np.maximum(column - knot, 0) for knot in knots if column.min() < knot < column.max()]


def _link(mean: float, scale: str) -> tuple[float, float]:
    """An arm's mean on the scale on which arms are subtracted, and the slope of that.

    A hazard ratio is that of the cumulative hazards, -log(1 - risk).
    """
    if scale == "difference":
        return mean, 1.0
    if not 0 < mean < (np.inf if scale == "ratio" else 1):
        return np.nan, np.nan
    if scale == "ratio":
        return np.log(mean), 1 / mean
    if scale == "odds-ratio":
        return logit(mean), 1 / (mean * (1 - mean))
    return np.log(-np.log1p(-mean)), -1 / ((1 - mean) * np.log1p(-mean))
