"""What a run consists of: its studies, its outcomes and their imputed copies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from kbias.data.cases.members import Member, expand_controls, has_trial, members_of, outcome_names
from kbias.data.summaries.model import Summary
from kbias.estimation.plan import Plan, make_plan
from kbias.settings.discovery import Catalogue
from kbias.settings.fields import Settings, is_summary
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
        """With no trial, several studies are all matched to the first summary among them."""
        study, outcome, copy = case
        paths = filter(is_summary, map(_table_of, self.members))
        plan = make_plan(
            self.members[study].settings(self.settings, outcome, copy),
            self.components,
            primary=outcome == 0,
            reference=None if self.has_trial or not self.members[1:] else next(paths, None),
            read=self.papers.read,
        )
        return replace(plan, share=self.shares.trial)

    def release_tables(self) -> None:
        """Once the last case has been taken from them, so that its fits have their memory."""
        self.members = [
            replace(each, copies=[{}] * len(each.copies)) if each.has_rows else each
            for each in self.members
        ]


def _table_of(member: Member) -> Any:
    return member.copies[0].get("obs") if member.copies else None
