"""The interface of a design: which arms are compared, and what the study claims."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from kbias.data.study import Study
from kbias.estimation.scales.base import MeanScale
from kbias.estimation.scores.trial import TrialFit, TrialSide
from kbias.numerics.arrays import Floats, Mask


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """Two sets of rows that adjustment must make alike, and the value in which it matters."""

    rows: Mask
    exposed: Mask
    """Which of the rows are in the second set."""
    outcome: Floats
    measured: Mask
    """The rows on which `outcome` is known."""


class Design(ABC):
    """What is compared with what."""

    name: ClassVar[str]
    assignment: ClassVar[str] = "treatment"
    """What hidden confounding would change the odds of."""
    claims_for: ClassVar[str] = "obs"
    """The study whose people the claim is about."""

    @abstractmethod
    def obs_arms(self, study: Study) -> list[Mask]:
        """The observational rows in each arm that is compared, control first."""

    @abstractmethod
    def trial_side(self, study: Study, trial: TrialFit) -> TrialSide:
        """What the trial says about those same arms."""

    @abstractmethod
    def exposures(self, study: Study, outcome: Floats) -> list[Exposure]:
        """The comparisons that a covariate could confound."""

    def seen(self, chance: Floats) -> Floats:
        """The share of people whose outcome in an arm hidden confounding cannot touch."""
        return chance

    def compared_on(self, scale: MeanScale) -> MeanScale:
        """The scale on which the studies are compared, given that of the effect."""
        return scale
