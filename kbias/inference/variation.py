"""Whether the bias varies between groups, and which of them may be set against the rest."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, islice, takewhile
from typing import NamedTuple

import numpy as np

from kbias.estimation.effects.linearised import UNKNOWN, Linearised
from kbias.estimation.effects.people import Named
from kbias.estimation.routes.base import Comparison
from kbias.inference.findings import Tested
from kbias.inference.types import BiasVaries
from kbias.numerics.arrays import Mask

MOST_REGIONS = 4
"""Beside the rest. As many as fit on a screen."""


class Contrast(NamedTuple):
    """A group whose bias is compared with that of the people whom no earlier group took."""

    group: Named
    p_value: float
    """Allowing for all the groups that could have been chosen."""


def with_variation(tested: Tested, contrasts: Iterable[Contrast], level: float) -> Tested:
    """The first contrast is the test. Groups are named up to the first that is not shown to differ.

    A bias that varies is a bias, so by closed testing it needs no level of its own.
    """
    later = iter(contrasts)
    if (first := next(later, None)) is None:
        return replace(tested, named=[], varies=None)
    shown = takewhile(lambda each: each.p_value <= level, chain([first], later))
    named = [each.group for each in islice(shown, MOST_REGIONS)] if tested.found else []
    p_value = first.p_value if tested.found else max(first.p_value, tested.p_value)
    return replace(tested, named=named, varies=BiasVaries(rejected=bool(named), p_value=p_value))


def against_the_rest(comparison: Comparison, groups: Sequence[Named]) -> Linearised:
    """The bias in the last group less that in the rest, with the earlier groups taken out."""
    people = comparison.people(groups)
    *earlier, last = people.subgroups
    left = people.inside & ~np.any(earlier, axis=0)

    def bias(rows: Mask) -> Linearised:
        study, trial = people.effects(rows) if people.weight @ rows > 0 else (UNKNOWN, UNKNOWN)
        return study - trial

    return bias(left & last) - bias(left & ~last)
