"""Every case of a run is read and checked before anything is fitted."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from kbias.data.cases.coding import Coding, doubt_coding
from kbias.data.cases.double_counting import People, doubt_sharing, people_of
from kbias.data.cells.spelling import listing
from kbias.data.doubts import open_doubts
from kbias.data.study import Study
from kbias.data.summaries.opening import eligible_only
from kbias.data.tables import without_tables
from kbias.errors import DataError, KbiasError, UsageError
from kbias.estimation.plan import Plan
from kbias.estimation.routes.base import Pair
from kbias.estimation.routes.choice import completed, outcome_kinds, read_pair
from kbias.estimation.scales.known import DEFAULT
from kbias.inference.controls.rows import left_out
from kbias.inference.controls.testing import notices_of
from kbias.numerics.arrays import Ints
from kbias.synthesis.identity import arranged_as, identities
from kbias.synthesis.ledger import Index, Key, Ledger
from kbias.synthesis.run import Run

MOST_KEPT = 50_000_000
"""The cells of the cases that are kept from their checks until their fits: some hundreds of MB.
Any further case is taken from the tables again."""


class Cases:
    """A run's cases, checked. Making it stops at all their doubts together."""

    def __init__(self, run: Run, *, previews: bool = False) -> None:
        self.run = run
        names = [member.private_name for member in run.members]
        with_rows = {place for place, member in enumerate(run.members) if member.has_rows}
        with_controls = with_rows if run.settings.negative_controls else ()
        self.ledger = Ledger(names, run.outcomes, run.settings.accept, with_controls)
        self.plans: dict[Key, Plan] = {}
        """Those of the cases that can be analysed."""
        self.previews: dict[Key, dict[str, Any]] = {}
        """If they were asked for, what `kbias check` shows of each first copy."""
        self._kept: dict[Index, Pair] = {}
        self._room = MOST_KEPT
        self._orders: dict[Key, Ints] = {}
        self._outcome_kinds: list[str] = []
        self._people: dict[str, People] = {}
        self._codings: dict[int, Coding] = {}
        self._controls_below_zero: list[str] = []

        for key in product(range(len(run.members)), range(len(run.outcomes))):
            if failure := run.members[key[0]].failure:
                self.ledger.add_error((*key, 0), DataError(failure))
            for copy in run.copies(key[0]):
                self._check((*key, copy), previews)
        self.ledger.of_the_run += doubt_sharing(self._people, run.settings)
        self._people.clear()
        self._codings.clear()
        self.ledger.stop_at_doubts()
        self._choose_scale()

    def pair(self, case: Index) -> Pair:
        """A case's studies. It holds rows, and neither a table nor a path to open."""
        return completed(self._kept.get(case) or self._read(case), self._outcome_kinds)

    def holds(self, cases: Iterable[Index]) -> bool:
        """Whether all of these were kept, and so need their tables no more."""
        return all(case in self._kept for case in cases)

    def take(self, case: Index) -> Pair:
        """`pair`, for the last time."""
        pair = self.pair(case)
        self._kept.pop(case, None)
        return pair

    def _read(self, case: Index) -> Pair:
        """Later copies take the first one's order of rows, and so its folds."""
        key, copy = case[:2], case[2]
        pair = read_pair(self.run.plan(case), partial(arranged_as, self._orders.get(key)))
        if pair.study and copy == 0 and self.run.copies(key[0])[1:]:
            self._orders[key] = identities(pair.study)
        return replace(pair, plan=replace(pair.plan, settings=without_tables(pair.plan.settings)))

    def _check(self, case: Index, previews: bool) -> None:
        study, outcome, copy = case
        try:
            pair = self._read(case)
            if copy == 0 and self.run.members[1:] and not self.run.has_trial:
                self._compare_coding(case, pair)
        except KbiasError as error:
            self.ledger.add_error(case, error)
            return
        self.ledger.add(case, pair.notices)
        if self._room > 0:
            self._kept[case] = pair
            self._room -= _cells(pair.study)
        if pair.study and self.run.members[study].has_rows and outcome == 0:
            self._check_rows(case, pair.study, pair.plan)
        if copy == 0:
            self._outcome_kinds += outcome_kinds(pair)
            self.plans[study, outcome] = pair.plan
            if previews:
                self.previews[study, outcome] = pair.preview()

    def _compare_coding(self, case: Index, pair: Pair) -> None:
        """With no trial, each study meets the first one that has rows and is not in doubt."""
        if pair.study is None or open_doubts(pair.notices, self.run.settings.accept):
            return
        settings = eligible_only(
            self.run.plan(case).settings, pair.plan.summaries.get("rct"), "obs"
        )
        own = Coding.of(self.run.members[case[0]].name, pair.study, settings)
        if (first := self._codings.setdefault(case[1], own)) is not own:
            self.ledger.add(case, doubt_coding(first, own))

    def _check_rows(self, case: Index, rows: Study, plan: Plan) -> None:
        """What all of a study's outcomes share: its negative controls, and its people."""
        self.ledger.add(case, notices_of(left_out(rows, plan.settings).values()))
        self._controls_below_zero += [
            name for name, control in rows.controls.items() if (control.values < 0).any()
        ]
        member, studies = self.run.members[case[0]], sum(m.has_rows for m in self.run.members)
        if case[2] == 0 and studies > 1:
            self._people[member.name] = people_of(rows, member.settings(self.run.settings), studies)

    def _choose_scale(self) -> None:
        """One scale for every case, since they are pooled and calibrated together."""
        plans = {key: plan for key, plan in self.plans.items() if key not in self.ledger.failures}
        self.plans = {key: plan.for_outcome(*self._outcome_kinds) for key, plan in plans.items()}
        first = next(iter(plans))
        scale, is_default = self.plans[first].scale.name, plans[first].settings.scale is None
        if self._controls_below_zero and is_default and scale != DEFAULT:
            raise UsageError(
                "The outcome is a risk, which is compared as a ratio by default, but the negative "
                f"control {listing(dict.fromkeys(self._controls_below_zero))} has values below 0, "
                "and so has no ratio. If they mean missing, name them in --na. Otherwise give "
                "--scale difference; or --scale ratio, on which that control is tested but has no "
                "estimate."
            )
        self.run.settings = replace(self.run.settings, scale=scale)
        if self.run.settings.claim is not None:  # Only the scale says what it means.
            self.ledger.add((*first, 0), self.pair((*first, 0)).notices)
            self.ledger.stop_at_doubts()


def _cells(rows: Study | None) -> int:
    """Its covariates and negative controls, and some ten columns of the design."""
    return len(rows.treated) * (rows.covariates.width + len(rows.controls) + 10) if rows else 0
