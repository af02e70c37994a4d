"""Ratios that are conditional on some columns, as a paper's adjusted model gives them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kbias.data.sql.conditions import evaluate
from kbias.data.study import Study
from kbias.data.summaries.model import Summary
from kbias.data.summaries.moments import as_sql
from kbias.estimation.effects.estimators import Sample
from kbias.estimation.effects.linearised import UNKNOWN, Linearised
from kbias.estimation.regression import fit_logistic
from kbias.numerics.arrays import Floats
from kbias.numerics.codes import levels, numbers
from kbias.numerics.design import Encoding


def conditioning(study: Study, paper: Summary | None) -> Floats | None:
    """The paper's `adjusted_for`, standardised: a number as a line, and levels as indicators."""
    if paper is None or not paper.adjusted_for:
        return None
    frame, columns = study.covariates, []
    for name in paper.adjusted_for:
        sql, what = as_sql(name, frame.columns), f"In {paper.source}, adjusted_for"
        column = evaluate(frame, sql, what=what)
        values = numbers(column)
        if levels(column) is None:
            encoding = Encoding.of_number(values, missing=True)
        else:
            encoding = Encoding(
                levels=np.unique(values[~np.isnan(values)])[1:].tolist(), missing=True
            )
        columns += list(encoding.matrix(values))
    design = np.array([each for each in columns if np.ptp(each)]).T
    return (design - design.mean(axis=0)) / design.std(axis=0) if design.size else None


@dataclass(frozen=True)
class FromOdds:
    """The treatment's coefficient in a logistic regression, weighted by inverse propensity."""

    sample: Sample
    design: Floats
    outcome: Floats
    propensity: Floats
    risks: Sequence[Floats]
    """Each arm's fitted risk."""

    def __call__(self, weights: Floats, target: Floats | None = None) -> Linearised:
        (inside, stands_for), ones = self.sample.within(weights), np.ones(len(weights))
        design = np.column_stack([self.sample.treated, ones, self.design])[inside]
        found = fit_logistic(design, self.outcome[inside], stands_for / self.propensity[inside])
        if np.isnan(found[0]):
            return UNKNOWN
        prognosis = [risk[:, None] for risk in self.risks]
        return self.sample.augmented(found, inside, stands_for, self.propensity, prognosis)
