"""Every model that the scores are built from."""

from dataclasses import dataclass
from functools import cached_property

from kbias.estimation.scores.observational import ArmModels
from kbias.estimation.scores.trial import TrialFit
from kbias.numerics.arrays import Floats
from kbias.numerics.logistic import odds_of


@dataclass(frozen=True)
class Nuisances:
    """Out-of-fold estimates."""

    obs: ArmModels
    trial: TrialFit
    selection: Floats
    """At every row, the probability of being in the trial rather than the observational study."""
    held_out_selection: Floats
    """The same, before any tilt to balance this sample."""

    @cached_property
    def odds(self) -> Floats:
        return odds_of(self.selection)
