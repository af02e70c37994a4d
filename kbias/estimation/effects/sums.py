"""The sums over one study's rows from which its effect in a group follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kbias.estimation.effects.linearised import UNKNOWN, Linearised
from kbias.numerics.arrays import Floats


class ArmSums(NamedTuple):
    """Over an arm's rows, what says how far their variance can be trusted."""

    rows: float
    squares: float
    """Of the weighted residuals."""
    fourth_powers: float
    # The rest are needed only if the outcome has events.
    events: float = 0.0
    nonzero: float = 0.0
    weight: float = 0.0
    """Of the outcomes, so it includes the inverse propensity."""
    squared_weight: float = 0.0

    @classmethod
    def of_both(cls, sums: Floats) -> list["ArmSums"]:
        """From the control arm's sums, followed by the treated arm's."""
        return [cls(*arm) for arm in sums.reshape(2, -1).tolist()]


@dataclass(frozen=True)
class Sums:
    """One study's rows in one group."""

    means: list[Linearised]
    """Of each column, per person."""
    people: float
    arms: list[ArmSums]

    @property
    def rows(self) -> int:
        return round(sum(arm.rows for arm in self.arms))


def with_products(columns: Sequence[Floats]) -> Floats:
    """The columns, and then the product of each pair of them."""
    terms, (left, right) = np.array(columns), np.triu_indices(len(columns))
    return np.vstack([terms, terms[left] * terms[right]])


def means_of_totals(
    totals: Floats, centres: Sequence[float], role: str, arms: Sequence[ArmSums]
) -> Sums:
    """From the sums of `with_products`: of columns less their centres, and last of the people.

    The rows' influences are not kept. In their place is a short vector with the same inner
    products, so these means can be combined with each other, but with no other group's.
    """
    count, sizes = len(centres), [round(arm.rows) for arm in arms if arm.rows]
    people = float(totals[count])
    if min(sizes, default=0) < 2 or not people > 0:
        return Sums([UNKNOWN] * count, people, [*arms])
    products, (left, right) = np.zeros((count + 1, count + 1)), np.triu_indices(count + 1)
    products[left, right] = products[right, left] = totals[count + 1 :]
    means = totals[:count] / people
    gradient = np.column_stack([np.eye(count), -means]) / people
    variances, axes = np.linalg.eigh(gradient @ products @ gradient.T)
    influences = axes * np.sqrt(variances.clip(0) * sum(sizes) / (sum(sizes) - 1))
    found = [
        Linearised(float(mean + centre), {role: influence}, {role: min(sizes) - 1})
        for mean, centre, influence in zip(means, centres, influences, strict=True)
    ]
    return Sums(found, people, [*arms])
