"""How a known bias is put into outcomes, which may have only so much room to move."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from kbias.numerics.arrays import Floats, Ints
from kbias.settings.fields import Settings
from kbias.simulation.donors import Donors
from kbias.simulation.follow_up import never


def measured(outcomes: Floats, settings: Settings) -> Floats:
    """What the analysis averages. With an event column, the outcomes are event times."""
    if settings.horizon is None:
        return outcomes
    if settings.estimand == "risk":
        return (outcomes <= settings.horizon).astype(np.float64)
    return np.minimum(outcomes, settings.horizon)


def measured_law(law: Donors, settings: Settings) -> Donors:
    return dataclasses.replace(law, outcomes=measured(law.outcomes, settings))


@dataclass(frozen=True)
class Bounded:
    """An outcome that cannot be shifted. Some rows get a low or a high value in its place."""

    ends: tuple[Floats, Floats]
    """The outcomes that lower the mean, and those that raise it."""
    room: tuple[Floats, Floats]
    """How far each of those would move each row's mean."""
    group: Ints
    """The rows over which the bias is averaged."""

    def largest(self, sign: float) -> float:
        return float(self.room[sign > 0][self.group].mean())

    def plant(self, bias: float, outcomes: Floats, rows: Ints, rng: np.random.Generator) -> Floats:
        """Move every row's mean alike, as far as it can go, so that the group's moves by `bias`."""
        room = self.room[bias > 0]
        ordered = np.sort(room[self.group])
        reached = (np.cumsum(ordered) + ordered * np.arange(len(ordered))[::-1]) / len(ordered)
        shift = np.interp(abs(bias), [0, *reached], [0, *ordered])
        replaced = rng.random(len(rows)) < (room[rows] > 0) * shift / np.maximum(room[rows], shift)
        return np.where(replaced, rng.choice(self.ends[bias > 0], len(rows)), outcomes)


def bounded(outcomes: Floats, law: Donors, group: Ints, settings: Settings) -> Bounded | None:
    """The room that a binary outcome or a time to event has. Any other is simply shifted."""
    if settings.horizon is not None:
        events, none = outcomes[outcomes <= settings.horizon], np.array([never(settings.horizon)])
        low, high = (none, events) if settings.estimand == "risk" else (events, none)
    elif len(values := np.unique(outcomes)) == 2:
        low, high = values[:1], values[1:]
    else:
        return None
    mean = measured_law(law, settings).mean()
    down, up = mean - measured(low, settings).mean(), measured(high, settings).mean() - mean
    return Bounded((low, high), (np.maximum(down, 0), np.maximum(up, 0)), group)
