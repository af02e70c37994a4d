"""How a known bias is put into outcomes, which may have only so much room to move."""

from dataclasses import dataclass, replace

import numpy as np

from kbias.estimation.scales.base import Scale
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
    return replace(law, outcomes=measured(law.outcomes, settings))


def no_bias(scale: Scale) -> float:
    """Zero, or a factor of 1."""
    return float(scale.unlink(0.0))


@dataclass(frozen=True)
class Free:
    """An outcome that is simply shifted, or multiplied."""

    scale: Scale

    def furthest(self, up: bool) -> float:
        """The furthest bias, upward or downward, that the outcome's range allows."""
        return np.inf if up else -np.inf

    def plant(self, bias: float, outcomes: Floats, rows: Ints, rng: np.random.Generator) -> Floats:
        """The outcomes of these rows, with the bias in them."""
        return outcomes * bias if self.scale.logarithmic else outcomes + bias


@dataclass(frozen=True)
class Bounded(Free):
    """An outcome that cannot be shifted. Some rows get a low or a high value in its place."""

    ends: tuple[Floats, Floats]
    """The outcomes that lower the mean, and those that raise it."""
    room: tuple[Floats, Floats]
    """How far each of those would move each row's mean."""
    unit: Floats
    """How far a bias of one more moves each row's mean: by 1, or for a factor by that mean."""
    group: Ints
    """The rows over which the bias is averaged."""

    def furthest(self, up: bool) -> float:
        movable = self.group[self.unit[self.group] > 0]
        reach = self.room[up][movable].sum() / max(self.unit[movable].sum(), 1e-300)
        return no_bias(self.scale) + float(reach if up else -reach)

    def plant(self, bias: float, outcomes: Floats, rows: Ints, rng: np.random.Generator) -> Floats:
        """Move every row's mean alike, as far as it can go, so that the group's moves by `bias`."""
        excess = bias - no_bias(self.scale)
        if not excess:
            return outcomes
        room, movable = self.room[excess > 0], self.group[self.unit[self.group] > 0]
        most = room[movable] / self.unit[movable]
        most, unit = np.sort(most), self.unit[movable][np.argsort(most)]
        reached = (np.cumsum(most * unit) + most * (unit.sum() - np.cumsum(unit))) / unit.sum()
        shift = np.interp(abs(excess), [0, *reached], [0, *most]) * self.unit[rows]
        replaced = rng.random(len(rows)) * room[rows] < np.minimum(shift, room[rows])
        return np.where(replaced, rng.choice(self.ends[excess > 0], len(rows)), outcomes)


def planter(outcomes: Floats, law: Donors, group: Ints, settings: Settings, scale: Scale) -> Free:
    """The room that a binary outcome or a time to event has. Any other is free to move."""
    if settings.horizon is not None:
        events, none = outcomes[outcomes <= settings.horizon], np.array([never(settings.horizon)])
        low, high = (none, events) if settings.estimand == "risk" else (events, none)
    elif len(values := np.unique(outcomes)) == 2:
        low, high = values[:1], values[1:]
    else:
        return Free(scale)
    mean = measured_law(law, settings).mean()
    down, up = mean - measured(low, settings).mean(), measured(high, settings).mean() - mean
    unit = mean if scale.logarithmic else np.ones(len(mean))
    return Bounded(scale, (low, high), (np.maximum(down, 0), np.maximum(up, 0)), unit, group)
