"""One case as a worker gets it, and what the worker sends back. Neither holds a path."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from kbias.errors import Notice
from kbias.estimation.effects.people import Named
from kbias.estimation.routes import shared_people
from kbias.estimation.routes.base import Comparison, Pair
from kbias.inference.controls.rows import search_rows
from kbias.inference.controls.testing import OneCopy, notices_of
from kbias.inference.findings import Findings
from kbias.inference.forest_test import NAME as FOREST_TEST
from kbias.inference.pooled.portable import portable
from kbias.numerics.arrays import Ints
from kbias.record.provenance import record_settings
from kbias.synthesis.identity import Anchor, trial_units


@dataclass(frozen=True, kw_only=True)
class Analysed:
    """What one case found."""

    found: Findings
    controls: OneCopy | None
    components: Mapping[str, Any]
    """Those that it used, as they are recorded."""
    anchor: Anchor | None
    """Who was compared in a first imputed copy."""

    @property
    def notices(self) -> list[Notice]:
        found, searched = self.found, self.controls.searched if self.controls else []
        return [*found.account.notices, *found.tested.notices, *notices_of(searched)]

    def applied_to(self, comparison: Comparison) -> Comparison:
        """A later copy's comparison, with this one's groups in its forest."""
        rules, table = [Named(row.rule) for row in self.found.forest.rows], comparison.table
        return replace(comparison, table=lambda named: table(rules if named is None else named))


@dataclass(kw_only=True)
class Case:
    """A study, an outcome and an imputed copy, read and checked."""

    pair: Pair | None
    """Until it is taken."""
    is_pooled: bool
    """Whether the run has other cases."""
    is_imputed: bool
    first: Analysed | None
    """For a later copy, the first one."""
    narrowing: shared_people.Narrowing | None
    """Who is compared, if other studies have a say in that."""
    control_level: float
    """The part of alpha for the study's negative controls, which its first outcome's case has."""
    _anchor: Anchor | None = None
    _trial_units: Ints | None = None

    def search_controls(self, pair: Pair, comparison: Comparison) -> OneCopy | None:
        """A later copy measures each control in the groups that the first one found."""
        study = pair.study
        if study is None or not (study.controls or study.unread_controls):
            return None
        rules = None
        if self.first and (first := self.first.controls):
            rules = {each.name: [p.rule for p in each.places] for each in first.searched}
        people, outside = comparison.people([]), None
        if (unlike := people.group & ~people.inside & ~study.in_trial).any():
            outside = unlike[~study.in_trial]
        return search_rows(study, pair.plan, self.control_level, rules, outside)

    def take_pair(self) -> Pair:
        """With who is compared: as in the first copy, or as far as all the studies overlap."""
        pair, self.pair = self.pair, None
        assert pair is not None
        anchor = self.first.anchor if self.first else None
        if self.first is not None:
            pair = replace(pair, plan=replace(pair.plan, splits=self.first.found.splits))
        if anchor is not None and anchor.fits(pair):
            pair = anchor.applied_to(pair)
        elif self.narrowing is not None:
            pair = self.narrowing.applied_to(pair, same_rows=self.first is None)
        if self.is_imputed and self.first is None:
            pair = shared_people.with_support(pair)
            self._anchor = Anchor.of(pair)
        if self.is_pooled:
            self._trial_units = trial_units(pair.study)
        return pair

    def analysed(
        self, found: Findings, comparison: Comparison, controls: OneCopy | None
    ) -> Analysed:
        """Among several cases, findings give up their rows, so that all of them can be kept."""
        plan, only_test = comparison.plan, None if comparison.scored else FOREST_TEST
        if self.is_pooled:
            found = replace(portable(found, comparison), trial_units=self._trial_units)
        used = record_settings(plan.settings, plan.components, {}, only_test=only_test)
        return Analysed(
            found=found, controls=controls, components=used["components"], anchor=self._anchor
        )
