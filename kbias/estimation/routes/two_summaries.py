"""The route for two summaries, for a reader who holds neither data set. Nothing is weighted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kbias.data.cells.spelling import listing
from kbias.data.log import Log
from kbias.data.summaries.adoption import in_time_unit
from kbias.data.summaries.groups import are_disjoint, columns_in, same_group, share_of
from kbias.data.summaries.model import EVERYONE, Summary
from kbias.data.summaries.outcomes import outcomes_left_out
from kbias.data.summaries.pairs import check_pair, paired_groups
from kbias.errors import Notice
from kbias.estimation.account import Account
from kbias.estimation.effects.claim import claim_of
from kbias.estimation.effects.claim_checks import check_claim
from kbias.estimation.effects.linearised import UNKNOWN, Linearised, combination
from kbias.estimation.effects.people import Named, People
from kbias.estimation.effects.sides import Side, published
from kbias.estimation.models import Pooled
from kbias.estimation.plan import Plan
from kbias.estimation.published import common as paper
from kbias.estimation.published.consistency import doubt_forest
from kbias.estimation.routes.base import Comparison, Pair
from kbias.estimation.types import Summarised
from kbias.numerics.arrays import Mask

LEAST_REST = 0.1
"""What is left of everyone is found by subtraction, so rounding swamps a smaller share."""


@dataclass(frozen=True, kw_only=True)
class TwoSummaries(Pair):
    rct: Summary
    obs: Summary
    """With its groups written as the trial's are."""
    rules: list[str]
    """The groups that both have."""
    group: str | None
    """The trial's line for the group of interest, if it has one."""
    finding: str
    """The study's line for it."""
    shares: Mapping[str, tuple[float | None, float | None]]
    """Each subgroup's share of the trial's people and of the study's, where the files give it."""
    log: Log

    @classmethod
    def open(cls, plan: Plan) -> "TwoSummaries":
        settings, log, rct = plan.settings, plan.log.copy(), plan.summaries["rct"]
        obs = in_time_unit(plan.summaries["obs"], rct.time_unit, log)
        check_pair(rct, obs, settings, log)
        for summary in (rct, obs):
            doubt_forest(summary, None, log)
        renamed = paired_groups(rct, obs, settings.by, log)
        group, finding = (_line_for(each, settings.group) for each in (rct, obs))
        if finding is None:
            raise paper.no_effect_for(settings.group, (each.group for each in obs.effects))
        log.notices += check_claim(plan, None)
        shares = {ours: (share_of(rct, ours), share_of(obs, its)) for its, ours in renamed.items()}
        renamed |= {finding: group} if group else {}
        obs = obs.with_effects(
            lambda each: replace(each, group=renamed.get(each.group, each.group))
        )
        shared = {EVERYONE, *renamed.values()}
        rules = [each.group for each in rct.effects if each.group in shared]
        return cls(
            plan=plan,
            rct=rct,
            obs=obs,
            rules=rules,
            group=group,
            finding=group or finding,
            shares=shares,
            log=log,
        )

    @property
    def notices(self) -> Sequence[Notice]:
        return self.log.notices

    def preview(self) -> dict[str, Any]:
        lines = [
            f"In {summary.source}, read {effect.entry} as {effect.printed}."
            for summary in (self.rct, self.obs)
            for effect in summary.effects
            if summary is self.obs or effect.group in self.rules
        ]
        return paper.previewed(self._data(), self._summarised(), lines, self.log)

    def compare(self, pooled: Pooled | None) -> Comparison:
        plan, log = self.plan, self.log.copy()
        rct, obs = published(self.rct, "rct"), published(self.obs, "obs")
        forest = paper.forest_of(rct, obs, self.rules, self.group, plan, log)
        finding = obs[self.finding]
        return Comparison(
            plan=plan,
            table=forest.of_rules,
            claim=claim_of(finding, plan),
            trial_effect=forest.group.rct if forest.group else None,
            people=partial(self._people, rct, obs),
            reach=paper.reach_of_effects(plan, [finding, *rct.values()]),
            account=Account(
                design="two-summaries",
                inputs={"rct": self.rct.identity, "obs": self.obs.identity},
                data=paper.with_matched(self._data(), log),
                summary=self._summarised(),
                if_biased=paper.mirrored(rct[EVERYONE], obs[EVERYONE]),
                notices=tuple(dict.fromkeys(log.notices)),
            ),
        )

    def _people(self, rct: Side, obs: Side, named: Sequence[Named]) -> People:
        """One row for each named group that shares nobody with those before it, and the rest."""
        parts: dict[str, float] = {}
        for rule in (each.rule for each in named if each.rule in self.shares):
            share = self._share(obs, rule, "obs")
            fits = self.finding == EVERYONE and share + sum(parts.values()) < 1 + LEAST_REST
            if fits and all(are_disjoint(rule, other) for other in parts):
                parts[rule] = share
        rest = 1 - sum(parts.values())
        weight = np.array([*parts.values(), rest if rest >= LEAST_REST else 0.0])

        def effect(role: str, rows: Mask) -> Linearised:
            side = rct if role == "rct" else obs
            if rows.all() or rows[:-1].any():
                return side.get(self.finding if rows.all() else [*parts][rows.argmax()], UNKNOWN)
            # A group counts in a difference by its people, and in a ratio by its events.
            counts = _information if self.rct.ratio else partial(self._share, role=role)
            taken = np.array([counts(side, rule) for rule in parts])
            if (left := 1 - taken.sum()) < LEAST_REST:
                return UNKNOWN
            return combination(np.r_[1, -taken] / left, [side[rule] for rule in (EVERYONE, *parts)])

        def size(role: str, rows: Mask) -> int | None:
            return getattr(effect(role, rows), "rows", None)

        everyone = np.ones(len(weight), dtype=bool)
        return People(
            weight=weight,
            group=everyone,
            inside=everyone,
            subgroups=[np.array([rule == n.rule for rule in parts] + [False]) for n in named],
            effects=lambda rows: (effect("obs", rows), effect("rct", rows)),
            own=partial(effect, "obs"),
            sizes=lambda rows: (size("rct", rows), size("obs", rows)),
            knows_who_is_inside=False,
            carried_by="nothing",
        )

    def _share(self, side: Side, rule: str, role: str) -> float:
        """A subgroup's share of one study's people: by its own file, or else by the other's."""
        in_trial, in_study = self.shares[rule]
        given = (in_study or in_trial) if role == "obs" else (in_trial or in_study)
        return given or _information(side, rule)

    def _remarks(self) -> Iterator[str]:
        rct, obs = self.rct, self.obs
        if obs.unweighted:
            yield f"In its own people, the study finds {obs.unweighted.printed}."
        for summary in (rct, obs):
            if names := outcomes_left_out(summary, self.plan.settings):
                yield f"The effects in {summary.source} on {listing(names)} were not compared."
        unsized = {rule: in_trial for rule, (in_trial, own) in self.shares.items() if not own}
        borrowed = [rule for rule in unsized if unsized[rule]]
        if borrowed and not obs.is_weighted_to(rct):
            yield (
                f"{obs.source} does not give the rows of {listing(borrowed)}, so any share of its "
                "people is taken from the trial."
            )
        if unknown := [rule for rule in unsized if not unsized[rule]]:
            yield (
                f"Neither summary gives the rows of {listing(unknown)}, so any share of the people "
                "is judged from the widths of the intervals, and may be far off."
            )

    def _data(self) -> dict[str, Any]:
        return paper.without_rows(columns_in(self.rules))

    def _summarised(self) -> Summarised:
        outcome = self.rct.outcome or self.obs.outcome or self.plan.settings.outcome
        return paper.summarised(
            {"rct": replace(self.rct, outcome=outcome), "obs": self.obs},
            matched=self.obs.is_weighted_to(self.rct),
            remarks=self._remarks(),
        )


def _line_for(summary: Summary, group: str | None) -> str | None:
    rules = (effect.group for effect in summary.effects)
    return next((rule for rule in rules if same_group(rule, group or EVERYONE)), None)


def _information(side: Side, rule: str) -> float:
    """A group's share of the precision of the effect in everyone."""
    return min((side[EVERYONE].se / side[rule].se) ** 2, 1)
