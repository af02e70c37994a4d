"""Rows keep an identity from case to case: their place in the table that they were read from."""

from dataclasses import dataclass, replace

import numpy as np

from kbias.data.study import Study
from kbias.estimation.routes.base import Pair
from kbias.estimation.scores.support import Support
from kbias.numerics.arrays import Floats, Ints, Mask

_COPIES = 2**24
"""More than the people whom one row of `--counts` stands for."""

Influence = tuple[Ints, Floats]
"""Some of the trial's independent units, and how far each moves an estimate."""


def identities(study: Study) -> Ints:
    """A number for each row, which tells apart the studies, and the people of one row of counts."""
    assert study.position is not None
    place = 2 * study.position.astype(np.int64) + study.in_trial
    order = np.argsort(place, kind="stable")
    place[order] = (
        place[order] * _COPIES + np.arange(len(place)) - np.searchsorted(place[order], place[order])
    )
    return place


@dataclass(frozen=True)
class Anchor:
    """The first imputed copy's order of rows, and so its folds; and who was compared in it."""

    people: Ints
    outside: Mask
    beyond_trial: Mask
    support: Support | None

    @classmethod
    def of(cls, pair: Pair) -> "Anchor | None":
        if (rows := pair.study) is None:
            return None
        return cls(identities(rows), rows.outside, rows.beyond_trial, pair.support)

    def fits(self, study: Study) -> bool:
        """It does not if `--where` asks about an imputed value. That copy then stands alone."""
        return np.array_equal(np.sort(self.people), np.sort(identities(study)))

    def arranged(self, study: Study) -> Study:
        if not self.fits(study):
            return study
        return study.take(np.argsort(identities(study))[np.argsort(np.argsort(self.people))])

    def marked(self, study: Study) -> Study:
        return replace(study, outside=self.outside, beyond_trial=self.beyond_trial)


def trial_units(study: Study | None) -> Ints | None:
    """For each row or cluster of the trial, the least of its rows' identities."""
    if study is None or not study.in_trial.any():
        return None
    own = identities(study)[study.in_trial]
    if study.cluster is None:
        return own
    cluster = np.unique(study.cluster[study.in_trial], return_inverse=True)[1]
    least = np.full(cluster.max() + 1, own.max())
    np.minimum.at(least, cluster, own)
    return least


def influence_of(units: Ints | None, values: Floats) -> Influence:
    """A published trial has no rows, and its groups take their place."""
    if units is None or len(units) != len(values):
        return -1 - np.arange(len(values)), values
    return units, values


def shared_covariance(one: Influence, other: Influence) -> float:
    """That of two estimates, through the trial's rows."""
    (ours, u), (theirs, v) = one, other
    if len(u) != len(v) and (ours < 0).all():
        # Other published groups cannot be lined up, so all of the trial's error is taken as shared.
        return float(np.linalg.norm(u) * np.linalg.norm(v))
    _, here, there = np.intersect1d(ours, theirs, assume_unique=True, return_indices=True)
    return float(u[here] @ v[there])
