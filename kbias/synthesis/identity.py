"""Rows keep an identity from case to case: their place in the table that they were read from."""

from dataclasses import dataclass, replace

import numpy as np

from kbias.data.study import Study
from kbias.estimation.routes.base import Pair
from kbias.estimation.scores.support import Support
from kbias.numerics.arrays import Ints, Mask

_COPIES = 2**24
"""More than the people whom one row of `--counts` stands for."""


def identities(study: Study) -> Ints:
    """A number for each row, which tells apart the studies, and the people of one row of counts."""
    assert study.position is not None
    place = 2 * study.position.astype(np.int64) + study.in_trial
    order = np.argsort(place, kind="stable")
    place[order] = (
        place[order] * _COPIES + np.arange(len(place)) - np.searchsorted(place[order], place[order])
    )
    return place


def arranged_as(people: Ints | None, study: Study) -> Study:
    """In the order of these identities, if it has the same rows."""
    if people is None or not _has(study, people):
        return study
    return study.take(np.argsort(identities(study))[np.argsort(np.argsort(people))])


def _has(study: Study, people: Ints) -> bool:
    """It may not if `--where` asks about an imputed value. That copy then stands alone."""
    return np.array_equal(np.sort(people), np.sort(identities(study)))


@dataclass(frozen=True)
class Anchor:
    """Who was compared in the first imputed copy."""

    people: Ints
    outside: Mask
    beyond_trial: Mask
    support: Support | None

    @classmethod
    def of(cls, pair: Pair) -> "Anchor | None":
        if (rows := pair.study) is None:
            return None
        return cls(identities(rows), rows.outside, rows.beyond_trial, pair.support)

    def fits(self, pair: Pair) -> bool:
        return pair.study is not None and _has(pair.study, self.people)

    def applied_to(self, pair: Pair) -> Pair:
        """A later copy, which is in the same order."""
        assert pair.study is not None
        study = replace(pair.study, outside=self.outside, beyond_trial=self.beyond_trial)
        return replace(pair, study=study, support=self.support)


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
