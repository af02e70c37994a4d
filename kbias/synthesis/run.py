"""What a run consists of: its studies, its outcomes and their imputed copies."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from kbias.data.cases.members import Member, expand_controls, has_trial, members_of, outcome_names
from kbias.data.summaries.model import Summary
from kbias.errors import DataError, KbiasError
from kbias.estimation.plan import Plan, make_plan
from kbias.settings.discovery import Catalogue
from kbias.settings.fields import Settings
from kbias.settings.registry import Components, resolve
from kbias.synthesis.ledger import Index
from kbias.synthesis.papers import Papers
from kbias.synthesis.shares import Shares, share_alpha


@dataclass(kw_only=True)
class Run:
    """Each file is opened once, and a case's tables are views of it."""

    settings: Settings
    components: Components
    members: list[Member]
    """The observational studies."""
    outcomes: Sequence[str]
    shares: Shares
    papers: Papers

    @classmethod
    def open(cls, settings: Settings, *, plugins: bool = True) -> "Run":
        components, papers = resolve(settings, Catalogue(plugins=plugins)), Papers()
        settings = papers.completing(settings)
        members = members_of(settings)
        if of_rows := [each.settings(settings) for each in members if each.has_rows]:
            settings = expand_controls(settings, of_rows)
        summaries = filter(None, (papers.at(_table_of(each)) for each in members))
        has_controls = bool(settings.negative_controls) or any(
            each.negative_controls for each in summaries
        )
        return cls(
            settings=settings,
            components=components,
            members=members,
            outcomes=outcome_names(settings),
            shares=share_alpha(
                settings, components.tolerance, len(members), has_controls=has_controls
            ),
            papers=papers,
        )

    @property
    def has_trial(self) -> bool:
        return has_trial(self.settings)

    def copies(self, study: int) -> range:
        return range(len(self.members[study].copies))

    def summary_of(self, study: int) -> Summary | None:
        """If that is all there is of the study."""
        return self.papers.at(_table_of(self.members[study]))

    def plan(self, case: Index) -> Plan:
        """With no trial, several studies are all matched to the first sound summary among them."""
        reference = None
        if self.members[1:] and not self.has_trial:
            reference = self._reference(case[1])
            self._require_same_people(case[0])
        return replace(self._plan(case, reference), share=self.shares.trial)

    def _plan(self, case: Index, reference: str | None) -> Plan:
        study, outcome, copy = case
        return make_plan(
            self.members[study].settings(self.settings, outcome, copy),
            self.components,
            primary=outcome == 0,
            reference=reference,
            read=self.papers.read,
        )

    def _reference(self, outcome: int) -> str | None:
        """A summary that has a fault, or lacks this outcome, fails in its own case alone."""
        for study in filter(self.summary_of, range(len(self.members))):
            with suppress(KbiasError):
                self._require_same_people(study)
                return str(self._plan((study, outcome, 0), None).settings.obs)
        return None

    def _require_same_people(self, study: int) -> None:
        """A site's summary has its effects in a trial's people, and does not say who those are."""
        own = self.summary_of(study)
        if own is None or own.weighted_to is None:
            return
        summaries = filter(None, map(self.summary_of, range(len(self.members))))
        has_rows = any(member.has_rows for member in self.members)
        if has_rows or any(each.weighted_to != own.weighted_to for each in summaries):
            raise DataError(
                f"{own.source} is weighted to a trial's people, and not every other study is, so a "
                "gap could come from who was studied. Give that trial's summary as --rct."
            )

    def release_tables(self) -> None:
        """Once every case has been taken from them, so that the fits have their memory."""
        self.members = [
            replace(each, copies=[{}] * len(each.copies)) if each.has_rows else each
            for each in self.members
        ]


def _table_of(member: Member) -> Any:
    return member.copies[0].get("obs") if member.copies else None
