"""One study's marginal hazard ratio under any weights on its rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kbias.compare.estimators import Sample
from kbias.compare.linearised import UNKNOWN, Linearised
from kbias.data.study import Study
from kbias.errors import DataError
from kbias.learners.crossfit import CrossFitter
from kbias.numerics.arrays import Floats
from kbias.numerics.units import effective_rows
from kbias.scores.hidden_variance import FEW_EVENTS
from kbias.scores.trial import continuous
from kbias.summaries.censoring import FollowUp, Stretches, stretches_of
from kbias.summaries.cox import Spells, fit_cox

# Keeps a fitted rate finite where next to no time at risk is expected. Set by judgement.
LEAST_EXPOSURE = 0.05


@dataclass(frozen=True)
class FollowUpModels:
    """For each arm of one study, out-of-fold predictions at that study's rows."""

    risks: list[Floats]
    """Of the event."""
    losses: list[Floats]
    """Of being lost before the horizon."""
    exposures: list[Floats]
    """The share of all events that happen while the row is at risk: its cumulative hazard."""


def follow_up_of(study: Study, sample: Sample, horizon: float | None) -> FollowUp:
    """A competing event ends follow-up, so the ratio is of the cause-specific hazards."""
    assert study.event is not None
    rows, end = sample.rows, horizon or np.inf
    seen = study.outcome[rows]
    time, event = np.minimum(seen, end), study.event[rows] & (seen <= end)
    for arm, name in enumerate(("control", "treated")):
        if not event[sample.treated == arm].any():
            whose = "trial" if sample.role == "rct" else "observational study"
            when = f" by the horizon of {horizon:g}" if horizon else ""
            raise DataError(
                f"The {whose}'s {name} arm has no event{when}, so there is no hazard ratio. Check "
                "--event, and that the horizon is in the units of the follow-up time."
            )
    entry = np.zeros(len(time)) if study.entry is None else np.minimum(study.entry[rows], time)
    lost = ~event & (seen < end)
    lost &= True if study.competing is None else ~study.competing[rows]
    return FollowUp(entry, time, event, lost, sample.treated)


def start_follow_up(
    sample: Sample, follow_up: FollowUp, fitter: CrossFitter
) -> Callable[[Sequence[Floats] | None], FollowUpModels]:
    """Begin the fits. The function waits for them, and takes the study's own fitted risks."""
    spells = Spells.of(follow_up.time, follow_up.event, follow_up.treated, follow_up.entry)
    everyone, treated = np.zeros((2, len(fitter.fold)), dtype=bool)
    exposure, lost, event = np.zeros((3, len(everyone)))
    everyone[sample.rows], treated[sample.rows] = True, sample.treated
    exposure[sample.rows] = (spells.stop - spells.first) / spells.stop.max()
    lost[sample.rows], event[sample.rows] = follow_up.lost, follow_up.event
    arms = [everyone & ~treated, treated]
    exposures = [continuous(fitter).start(exposure, arm, at=everyone) for arm in arms]
    losses = [fitter.start(lost, arm, at=arm) for arm in arms]
    own = [fitter.start(event, arm, at=everyone) for arm in arms if sample.role == "rct"]

    def wait(risks: Sequence[Floats] | None) -> FollowUpModels:
        fitted = [[each() for each in pending] for pending in (own, losses, exposures)]
        fitted[0] = fitted[0] or [*(risks or ())]
        return FollowUpModels(*([values[sample.rows] for values in part] for part in fitted))

    return wait


@dataclass(frozen=True, kw_only=True)
class FromHazards:
    """The marginal hazard ratio: Cox's model, weighted by the inverse propensity of each arm.

    Fitted propensities leave some imbalance. So each row's influence is regressed on its
    prognosis, and the imbalance in that is taken out, as in the augmented estimate of a mean.
    """

    sample: Sample
    stretches: Stretches
    propensity: Floats
    prognosis: Sequence[Floats]
    """For each arm, columns that predict every row's follow-up in it."""

    @classmethod
    def of(
        cls, sample: Sample, follow_up: FollowUp, models: FollowUpModels, propensity: Floats
    ) -> "FromHazards":
        def prognosis(risk: Floats, exposure: Floats) -> Floats:
            rate = risk / (risk + np.maximum(exposure, LEAST_EXPOSURE))
            return np.column_stack([np.ones(len(risk)), risk, exposure, rate])

        return cls(
            sample=sample,
            stretches=stretches_of(follow_up, models.risks, models.losses),
            propensity=propensity[sample.rows],
            prognosis=list(map(prognosis, models.risks, models.exposures)),
        )

    def __call__(self, weights: Floats, target: Floats | None = None) -> Linearised:
        """The weights alone standardise a hazard ratio, so `target` is not needed."""
        inside, stands_for = self.sample.within(weights)
        rows, treated = weights[self.sample.rows] > 0, self.sample.treated[inside]
        weight, owner = stands_for / self.propensity[inside], self.stretches.row
        spells, factor = self.stretches.spells.take(rows[owner]), self.stretches.weight[rows[owner]]
        owner = (rows.cumsum() - 1)[owner[rows[owner]]]
        spell_weight = weight[owner] * factor
        estimate, by_spell = fit_cox(spells, spell_weight)
        if np.isnan(estimate):
            return UNKNOWN
        score = np.bincount(owner, factor * by_spell, len(weight)).astype(np.float64)
        arms = (~spells.treated, spells.treated)
        events = min(effective_rows(spell_weight[arm & spells.event]) for arm in arms)
        expected = np.zeros(len(weight))
        # With few events the regression would fit their noise, and hide it.
        prognosis = self.prognosis if events >= FEW_EVENTS else ()
        for arm, columns in zip((~treated, treated), prognosis, strict=False):
            design, root = columns[inside], np.sqrt(weight[arm])
            slopes = np.linalg.lstsq(design[arm] * root[:, None], score[arm] * root, 1e-6)[0]
            expected += design @ slopes
            score = score - arm * (design @ slopes)
        shift = float(stands_for @ expected)
        influence = weight * score + stands_for * (expected - shift / stands_for.sum())
        found = self.sample.linearised(estimate + shift, inside, influence, stands_for)
        # The sandwich and its degrees of freedom allow for few events, so nothing is added.
        return found.with_unseen(self.sample.role, 0.0) if events < FEW_EVENTS else found
