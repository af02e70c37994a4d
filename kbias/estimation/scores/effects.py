"""The two studies' evidence on the rows that are compared, as one score for each row.

Both studies' effects are quotients, a top over a bottom. A score multiplies them out, so that no
small risk is ever a divisor.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kbias.estimation.scales.base import MeanScale, Quotient
from kbias.estimation.scores.trial import TrialSide
from kbias.numerics.arrays import Floats, Ints, Mask, Values
from kbias.numerics.units import Units

# A score's divisor is at least this share of its average.
LEAST_SIZE = 0.1


@dataclass(frozen=True, kw_only=True)
class Sides:
    """The scored rows. Inputs are over all of the study's rows, and outputs over these."""

    scale: MeanScale
    rows: Mask
    cell: Ints
    """Each scored row's arm: 0 and 1 for the trial's control and treated, then 2 and 3."""
    units: Units
    trial: TrialSide
    effect: Quotient
    """The observational study's, with no tolerance."""
    odds: Floats
    """Of being in the trial."""
    people: Values
    """The conditional mean of `trial.people`."""
    size: Values
    """The conditional mean of the size of the trial's quotient."""
    hidden_variance: float
    """In the units of the trial's outcome, for each trial row."""

    @cached_property
    def in_trial(self) -> Mask:
        return self.cell < 2

    @cached_property
    def _places(self) -> tuple[Ints, Ints | slice]:
        """Where the scored rows of the trial, and of the observational study, are in the study."""
        places, count = np.flatnonzero(self.rows), len(self.trial.arms[0])
        ours, theirs = np.split(places, [np.searchsorted(places, count)])
        return ours.copy(), slice(count, None) if count + len(theirs) == len(self.rows) else theirs

    def _of(self, values: Values, study: int) -> Values:
        return values if isinstance(values, float) else values[self._places[study]]

    def _joined(self, trial: Values, obs: Values) -> Floats:
        joined, count = np.empty(len(self.cell)), len(self._places[0])
        joined[:count], joined[count:] = trial, obs
        return joined

    def on_trial_rows(self, values: Values) -> Floats:
        """Values of the trial's rows, and zero on the others."""
        spread = np.zeros(len(self.cell))  # Pages that are never written take no memory.
        spread[: len(self._places[0])] = self._of(values, 0)
        return spread

    @cached_property
    def _trial_parts(self) -> tuple[Values, Values]:
        return self.scale.combine(self.trial.arms, self.trial.people)

    @cached_property
    def _divisor(self) -> Values:
        size = self.scale.size(self.effect.top.fitted, self.effect.bottom.fitted)
        if isinstance(size, float):
            return size
        return np.maximum(size, LEAST_SIZE * np.mean(self._of(size, 0)))

    def score(self, bound: Quotient) -> Floats:
        """How far the trial's effect lies above a bound, weighted.

        The observational rows cancel the bound's error to first order, and carry its noise. They
        take the trial's means to be in the bound's proportion, as they are where it matters.
        """
        top, bottom = (self._of(part, 0) for part in self._trial_parts)
        trial = top * self._of(bound.bottom.fitted, 0) - bottom * self._of(bound.top.fitted, 0)
        top, top_pseudo, bottom, bottom_pseudo = (self._of(v, 1) for mean in bound for v in mean)
        share = self._of(self.size, 1) / (
            self.scale.size(top, bottom) * self._of(self._divisor, 1) + 1e-300
        )
        obs = self._of(self.odds, 1) * share * (top * bottom_pseudo - bottom * top_pseudo)
        values = self.units.weigh(self._joined(trial / self._of(self._divisor, 0), obs))
        values.flags.writeable = False
        return values

    @cached_property
    def _gap(self) -> Floats:
        return self.score(self.effect)

    def shifted(self, width: float) -> Floats:
        """The score of a difference less a fixed width, which moves only the trial's rows."""
        if width == 0:
            return self._gap
        values, trial = self._gap.copy(), slice(len(self._places[0]))
        people = np.broadcast_to(self._of(self.trial.people, 0), trial.stop)
        values[trial] += width * self.units.take(trial).weigh(people)
        values.flags.writeable = False
        return values

    def span(self, lower: Quotient, upper: Quotient) -> Floats:
        """The conditional mean of the lower bound's score less the upper one's, on trial rows."""
        top, bottom = (mean.fitted for mean in self.effect)
        share = self.size / (self.scale.size(top, bottom) * self._divisor)
        wider = top * (lower.bottom.fitted - upper.bottom.fitted)
        wider += bottom * (upper.top.fitted - lower.top.fitted)
        return self.units.weigh(self.on_trial_rows(share * wider))

    @cached_property
    def hidden_in_scores(self) -> float:
        """`hidden_variance` in the scores' units: each arm is multiplied by the other's mean."""
        if not self.scale.noisy_bottom:
            return self.hidden_variance
        factors = (self._of(mean.fitted / self._divisor, 0) for mean in self.effect)
        return self.hidden_variance * max(float(np.mean(np.square(f))) for f in factors)
