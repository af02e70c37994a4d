"""Two sets of published results, for a reader who holds neither data set."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from kbias.data.cells.spelling import listing
from kbias.data.log import Log
from kbias.data.source import STUDIES
from kbias.errors import DataError
from kbias.settings.fields import DataSettings
from kbias.summaries.groups import same_group
from kbias.summaries.model import EVERYONE, Summary
from kbias.summaries.pair import Fit, Forests, Pair, Preview, columns_in, identity_of, wanted_groups
from kbias.summaries.pooling import doubt_forest
from kbias.summaries.sides import published
from kbias.summaries.units import compare_units


@dataclass(frozen=True, kw_only=True)
class TwoSummaries(Pair):
    design: ClassVar[str] = "two-summaries"
    finding: str | None
    """The observational summary's line for the group of interest."""

    @classmethod
    def open(cls, settings: DataSettings, rct: Summary, obs: Summary, log: Log) -> "TwoSummaries":
        compare_units(rct, obs, log)
        for summary in (rct, obs):
            doubt_forest(summary, None, log)
        if (rct.estimand or "risk") != (obs.estimand or "risk"):
            raise DataError(f"Only one of {rct.source} and {obs.source} has estimand = 'rmst'.")
        if rct.horizon and obs.horizon and rct.horizon != obs.horizon:
            log.warn(
                "different-horizons",
                f"The horizon is {rct.horizon:g} in {rct.source} but {obs.horizon:g} in "
                f"{obs.source}. An effect that changes with time will be reported as bias.",
                decisive=True,
            )
        rules, renamed = wanted_groups(rct, settings), {EVERYONE: EVERYONE}
        for theirs in wanted_groups(obs, settings)[1:]:
            free = (rule for rule in rules if rule not in renamed.values())
            if ours := next((rule for rule in free if same_group(rule, theirs)), None):
                renamed[theirs] = ours
                log.say(f"The group {ours!r} is {theirs!r} in {obs.source}.")
        for summary, paired in ((rct, renamed.values()), (obs, renamed)):
            if alone := [rule for rule in wanted_groups(summary, settings) if rule not in paired]:
                log.warn(
                    "unpaired-subgroups",
                    f"Only {summary.source} has {listing(alone, 12)}, so the bounds do not cover "
                    "that. If the other has it too, write its condition in the same way.",
                    decisive=True,
                )
        effects = [replace(e, group=renamed.get(e.group, e.group)) for e in obs.effects]
        obs = replace(obs, effects=tuple(effects))
        group, finding = (_line_for(each, settings.group) for each in (rct, obs))
        shared = [e for e in rct.effects if e.group in renamed.values() or e.group == group]
        lacking: dict[str, Any] = {
            "rct": None,
            "obs": None,
            "covariates": [],
            "ignored": [],
            "outcome_kind": None,
        }
        return cls(
            summaries={"rct": replace(rct, effects=tuple(shared)), "obs": obs},
            data=lacking | {"by": columns_in(list(renamed.values())), "matched": []},
            inputs={role: identity_of(getattr(settings, role)) for role in STUDIES},
            group=group,
            finding=finding,
        )

    def preview(self, log: Log) -> Preview:
        return Preview(
            tuple(
                f"In {summary.source}, read {effect.entry} as {effect.printed}."
                for summary in self.summaries.values()
                for effect in summary.effects
            )
        )

    def forests(self, fit: Fit, log: Log) -> Forests:
        rct, obs = self.summaries["rct"], self.summaries["obs"]
        return Forests(rct=published(rct, self.group), obs=published(obs, self.finding))


def _line_for(summary: Summary, group: str | None) -> str | None:
    rules = (effect.group for effect in summary.effects)
    return next((rule for rule in rules if same_group(rule, group or EVERYONE)), None)
