"""The people to whom several studies are all standardised: those whom every one overlaps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from kbias.data.study import Study
from kbias.estimation.plan import Plan
from kbias.estimation.routes.base import Pair
from kbias.estimation.routes.no_trial import Alone
from kbias.estimation.scores.folds import fitting_pool
from kbias.estimation.scores.overlap import require_overlap
from kbias.estimation.scores.support import Support, find_support
from kbias.estimation.types import NOT_SHARED
from kbias.numerics.arrays import Ints

K = TypeVar("K")


@dataclass(frozen=True)
class Narrowing:
    """Who is compared in one of several studies."""

    support: Support
    """As the study alone would have it."""
    set_aside: Ints
    """The trial's rows that another study does not overlap."""

    def applied_to(self, pair: Pair, *, same_rows: bool) -> Pair:
        """An imputed copy need not have the `same_rows` as the one that was surveyed."""
        if not len(self.set_aside):
            return replace(pair, support=self.support if same_rows else None)
        assert pair.study is not None
        rows = without_trial_rows(pair.study, self.set_aside)
        support = _support_of(rows, pair.plan)
        if same_rows:
            # More of the study may now be outside the trial, whose rows stay the common ones.
            common = np.where(rows.in_trial, self.support.used & ~rows.outside, support.used)
            support = replace(support, used=common, either_arm=support.either_arm | common)
        return replace(pair, study=rows, support=support)


@dataclass(frozen=True)
class Survey:
    """Which rows of the trial, or of the reference, a study overlaps. No outcome decides it."""

    overlapped: Ints
    rows: int
    """All that there are."""
    support: Support

    def narrowed_to(self, compared: Ints) -> Narrowing:
        return Narrowing(self.support, np.setdiff1d(self.overlapped, compared))


def survey(pair: Pair) -> Survey:
    rows, plan = pair.study, pair.plan
    assert rows is not None
    if isinstance(pair, Alone) and pair.reference:
        rows = pair.reference.above(rows)
    support = _support_of(rows, plan)
    if plan.has_trial:
        require_overlap(rows, support.used, plan.design.obs_arms(rows), plan.settings.max_outside)
    assert rows.position is not None
    return Survey(rows.position[rows.in_trial & support.used], int(rows.in_trial.sum()), support)


def common_people(surveys: Mapping[K, Survey], max_outside: float) -> tuple[dict[K, Ints], set[K]]:
    """The rows on which each study is compared, and the studies that stand apart.

    One that would leave the others too few rows is judged on its own rows, and is not ranked.
    """
    first, *others = sorted(surveys, key=lambda name: -len(surveys[name].overlapped))
    common, apart = surveys[first].overlapped, set()
    fewest = (1 - max_outside) * max(each.rows for each in surveys.values())
    for name in others:
        both = np.intersect1d(common, surveys[name].overlapped)
        if len(both) >= fewest:
            common = both
        else:
            apart.add(name)
    return {name: surveys[name].overlapped if name in apart else common for name in surveys}, apart


def with_support(pair: Pair) -> Pair:
    """With who is compared decided now, so that later imputed copies can follow it."""
    if pair.study is None or pair.support is not None:
        return pair
    return replace(pair, support=_support_of(pair.study, pair.plan))


def _support_of(rows: Study, plan: Plan) -> Support:
    with fitting_pool() as pool:
        return find_support(rows, plan.design.obs_arms(rows), pool)


def without_trial_rows(study: Study, positions: Ints) -> Study:
    """With these rows of the trial set aside, and counted."""
    assert study.position is not None
    gone = study.in_trial & ~study.outside & np.isin(study.position, positions)
    if not gone.any():
        return study
    entry = dict(study.summary["rct"])
    count, treated = int(gone.sum()), int((gone & study.treated).sum())
    lost = {"reason": NOT_SHARED, "rows": count, "treated": treated, "control": count - treated}
    entry["left_out"] = [*entry["left_out"], lost]
    return replace(study, outside=study.outside | gone, summary=study.summary | {"rct": entry})
