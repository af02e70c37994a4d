"""The claim's people, and the study's effect and its bias in any part of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from kbias.data.study import SetAside
from kbias.estimation.effects.linearised import Linearised
from kbias.numerics.arrays import Floats, Mask, Values

ONE_TREATMENT = "could not have had either treatment"
NO_CONTROLS = "unlike the external controls"


@dataclass(frozen=True)
class Named:
    """A group, by its SQL condition."""

    rule: str
    rows: Mask | None = None
    """Its scored rows, if a test has found them."""
    optimism: float = 0.0
    """How far its having been chosen has moved its bias, after the link."""
    log_multiplicity: float = 0.0
    """The log of the number of groups among which it was chosen."""


@dataclass(frozen=True, kw_only=True)
class People:
    """Arrays are over the rows that a route has, which may be of either study or of both."""

    weight: Floats
    """How many of the study's people a row stands for."""
    group: Mask
    """The claim's people, and the trial's rows that are of their kind."""
    inside: Mask
    """Rows of a kind that the trial can speak for."""
    outsiders: str | None = None
    """A rule that says who the group's other people mostly are."""
    subgroups: Sequence[Mask] = ()
    risk: Values = 1.0
    """On a ratio scale, each row's expected outcome, which is its weight in the ratio."""
    effects: Callable[[Mask], tuple[Linearised, Linearised]]
    """Among some of the people inside: the study's effect, and the trial's, carried to them."""
    own: Callable[[Mask], Linearised]
    """The study's effect among any of the people."""
    bounds: Callable[[Mask, float], Sequence[Linearised]] | None = None
    """On that effect, at a strength. Only a tolerance whose width varies needs them."""
    set_aside: Sequence[SetAside] = ()
    """Those of the group who are not among these people, in the units of `weight`."""
    knows_who_is_inside: bool = True
    """A summary may not say enough of its people, and then everyone is taken to be inside."""
    sizes: Callable[[Mask], tuple[int | None, int | None]] = lambda rows: (None, None)
    """The trial's rows and the study's."""
    carried_by: str

    def mass(self, rows: Mask) -> float:
        """How much some rows count in an effect: by their weight, and in a ratio by their risk."""
        return float((self.weight * self.risk) @ rows)
