"""One study's effect under any weights on its rows, from its arms' means."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from kbias.data.study import Study
from kbias.estimation.effects.linearised import UNKNOWN, Linearised
from kbias.estimation.regression import expected_influence
from kbias.estimation.scales.base import Scale
from kbias.estimation.scores.hidden_variance import Events
from kbias.numerics.arrays import Floats, Ints, Mask, Values
from kbias.numerics.units import Units


class Estimator(Protocol):
    """Both arrays are over all of a `Study`'s rows, and are 0 outside the group.

    `weights` count on this study's rows, and say whom the effect is for. If they stand for the
    other study's people, `target` holds those people's own weights.
    """

    def __call__(self, weights: Floats, target: Floats | None = None) -> Linearised: ...


@dataclass(frozen=True)
class Sample:
    """The rows of one of a `Study`'s two studies."""

    role: str
    rows: slice
    treated: Mask
    cluster: Ints | None

    @classmethod
    def of(cls, study: Study, role: str) -> "Sample":
        first = int(study.in_trial.sum())
        rows = slice(0, first) if role == "rct" else slice(first, len(study.in_trial))
        cluster = study.units.take(rows).cluster
        if cluster is not None:
            cluster = np.unique(cluster, return_inverse=True)[1]
        return cls(role, rows, study.treated[rows], cluster)

    def within(self, weights: Floats) -> tuple[Ints, Floats]:
        """The rows that have weight, counted from this study's first, and their weights."""
        inside = np.flatnonzero(weights[self.rows])
        return inside, weights[self.rows][inside]

    def at(self, values: Values, inside: Ints) -> Values:
        return values if isinstance(values, float) else values[self.rows][inside]

    def linearised(
        self, estimate: float, inside: Ints, influence: Floats, weight: Floats
    ) -> Linearised:
        """From each row's influence to each independent unit's. Weights are taken as given."""
        units = Units(weight, None if self.cluster is None else self.cluster[inside])
        count = units.count(np.ones(len(inside), dtype=bool))
        if count < 2:
            return UNKNOWN
        if self.cluster is None:
            by_unit = np.zeros(len(self.treated))
            by_unit[inside] = influence * np.sqrt(count / (count - 1))
        else:
            # CR2: a cluster with a share h of the weight shows only 1 - h of its variance.
            total = partial(np.bincount, self.cluster[inside], minlength=self.cluster.max() + 1)
            by_unit = total(influence) / np.sqrt(1 - total(weight) / weight.sum())
        df = units.degrees_of_freedom(self.treated[inside])
        return Linearised(estimate, {self.role: by_unit}, {self.role: df})

    def augmented(
        self,
        found: tuple[float, Floats],
        inside: Ints,
        stands_for: Floats,
        propensity: Floats,
        prognosis: Sequence[Floats],
    ) -> Linearised:
        """A regression weighted by `stands_for / propensity`, less what imbalance did to it.

        `found` is its estimate and each row's influence. In each arm that is regressed on columns
        that predict the row's outcome, as in the augmented estimate of a mean (Tsiatis 2006).
        """
        (estimate, score), treated = found, self.treated[inside]
        weight, expected = stands_for / propensity[inside], np.zeros(len(inside))
        units = Units(weight, None if self.cluster is None else self.cluster[inside])
        for arm, columns in zip((~treated, treated), prognosis, strict=False):
            fitted = expected_influence(score, columns[inside], arm, units)
            expected += fitted
            score = score - arm * fitted
        shift = float(stands_for @ expected)
        influence = weight * score + stands_for * (expected - shift / stands_for.sum())
        return self.linearised(estimate + shift, inside, influence, stands_for)

    def mean(self, values: Values, inside: Ints, weight: Floats, people: Values) -> Linearised:
        """Hajek's weighted mean, sum(w v) / sum(w people), of values at the rows `inside`."""
        if isinstance(values, float) and isinstance(people, float):
            return Linearised(values / people)
        total = float((weight * people).sum())
        if not total > 0:
            return UNKNOWN
        mean = float((weight * values).sum()) / total
        return self.linearised(mean, inside, weight * (values - mean * people) / total, weight)


@dataclass(frozen=True, kw_only=True)
class FromMeans:
    """The contrast of the arms' augmented inverse-probability-weighted means (Robins et al. 1994).

    With `psi` an arm's pseudo-outcome, its mean is sum(w psi) / sum(w). Standardised to a target
    with weights `t`, it is [sum(t m) + sum(w (psi - m))] / sum(t), for the fitted mean `m`
    (Dahabreh et al. 2019). That is right if either `w` or `m` is.
    """

    sample: Sample
    scale: Scale
    arms: Sequence[Values]
    """Each arm's pseudo-outcome, control first. External controls have only the first."""
    fitted: Sequence[Values] = ()
    """Each arm's fitted mean, at the rows of both studies."""
    people: Values = 1.0
    """How much each row counts: under non-adherence, an estimate of whether it complies."""
    other: Sample | None = None
    other_people: Values = 1.0
    events: Events | None
    propensity: Floats
    """Of the arm that each row is in."""

    def __call__(self, weights: Floats, target: Floats | None = None) -> Linearised:
        return contrast(self.means(weights, target), self.scale)

    def means(self, weights: Floats, target: Floats | None = None) -> list[Linearised]:
        sample, other = self.sample, self.other
        inside, weight = sample.within(weights)
        people, found = sample.at(self.people, inside), []
        total = own_total = float((weight * people).sum())
        if target is not None and other is not None:
            theirs, their_weight = other.within(target)
            their_people = other.at(self.other_people, theirs)
            total = float((their_weight * their_people).sum())
        if not min(total, own_total) > 0:
            return [UNKNOWN] * len(self.arms)
        for arm, pseudo in enumerate(self.arms):
            values = sample.at(pseudo, inside)
            if target is None or other is None:
                mean = sample.mean(values, inside, weight, people)
            else:
                residuals = values - sample.at(self.fitted[arm], inside) * people
                fitted = other.at(self.fitted[arm], theirs) * their_people
                mean = other.mean(fitted, theirs, their_weight, their_people)
                mean += sample.mean(residuals, inside, weight, people) * (own_total / total)
            found.append(self._guarded(mean, arm, inside, weight / total))
        return found

    def _guarded(self, mean: Linearised, arm: int, inside: Ints, weight: Floats) -> Linearised:
        """An arm with few events looks too precise, and one with none has no ratio."""
        if self.events is None:
            return mean
        members = self.sample.treated[inside] == arm
        rows = self.sample.rows.start + inside[members]
        if not members.any() or (self.scale.logarithmic and not self.events.observed[rows].any()):
            return UNKNOWN
        unseen = self.events.unseen_variance(rows, weight[members] / self.propensity[rows])
        return mean.with_unseen(f"{self.sample.role} {arm}", unseen**0.5) if unseen else mean


def contrast(means: Sequence[Linearised], scale: Scale) -> Linearised:
    """The treated arm's mean against the control arm's, after the link; or one arm's alone."""
    linked = [mean.through(*scale.link_of_mean(mean.estimate)) for mean in means]
    return linked[1] - linked[0] if len(linked) > 1 else linked[0]
