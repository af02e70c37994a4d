"""Studies with no trial. Each has effects of its own, and no benchmark to judge them by."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace as changed

from kbias.data.log import Log
from kbias.data.study import Study
from kbias.data.summaries.groups import same_group
from kbias.data.summaries.model import EVERYONE
from kbias.errors import Notice, UsageError
from kbias.estimation.account import Account
from kbias.estimation.description.tables import describe
from kbias.estimation.effects.claim import Claim, claim_of, require_effect
from kbias.estimation.effects.forest import Compared, Forest
from kbias.estimation.effects.linearised import UNKNOWN
from kbias.estimation.effects.one_study import fit_alone
from kbias.estimation.effects.people import Named, People
from kbias.estimation.effects.population import population_of
from kbias.estimation.effects.sides import Measured, published
from kbias.estimation.models import Pooled
from kbias.estimation.plan import Plan
from kbias.estimation.published import common as paper
from kbias.estimation.published.follow_up import FollowUp
from kbias.estimation.published.timing import warn_of_follow_up
from kbias.estimation.routes.base import Comparison, Pair
from kbias.estimation.routes.reference import Reference, Weighting
from kbias.estimation.routes.two_tables import small_group

DESIGN = "no-trial"
FEW_EVENTS = "An arm of the study has, once weighted, few events. The intervals allow for it."


@dataclass(frozen=True, kw_only=True)
class Alone(Pair):
    """One study's rows. Among several, it also has effects in the groups of their `reference`."""

    study: Study
    reference: Reference | None = None

    @property
    def notices(self) -> Sequence[Notice]:
        return self.study.notices

    def preview(self) -> dict[str, Any]:
        return {"data": self.study.summary, "overlap": None}

    def compare(self, pooled: Pooled | None) -> Comparison:
        assert pooled is not None
        plan, study, either_arm = self.plan, self.study, pooled.support.either_arm
        reference, effects = self.reference, {}
        log = Log(notices=[*study.notices, *small_group(study, plan.design.obs_arms(study))])
        weighting = Weighting.fit(reference, study, plan, pooled, log) if reference else None
        fitted = fit_alone(study, plan, pooled, weighting.weights if weighting else None)
        log.notices += fitted.notices
        population = population_of(study, plan, pooled, fitted)
        own = require_effect(population.measured(population.group), int(study.group.sum()))
        if reference and weighting:
            effects = weighting.effects(fitted, plan)
            if plan.scale.of_hazards:
                rows, se = FollowUp.of(study, fitted, weighting.weights), effects[EVERYONE].se
                horizon = plan.settings.horizon or np.inf
                warn_of_follow_up(reference.follow_up, rows, horizon, se, log)
        if effects.get(EVERYONE, own).unseen:
            log.warn("small-sample", FEW_EVENTS)
        treated = np.where(study.treated, fitted.propensity, 1 - fitted.propensity)
        account = Account(
            design=DESIGN,
            inputs=study.inputs,
            data=study.summary,
            description=describe(study, either_arm, plan.settings, treated),
            notices=tuple(log.notices),
        )
        claim = claim_of(own, plan, left_out=population.left_out)
        return _unjudged(plan, claim, effects, account, pooled.splits)


@dataclass(frozen=True, kw_only=True)
class SummaryAlone(Pair):
    """The summary of the only study."""

    @property
    def notices(self) -> Sequence[Notice]:
        return self.plan.log.notices

    def preview(self) -> dict[str, Any]:
        return {"data": paper.without_rows([]), "overlap": None}

    def compare(self, pooled: Pooled | None) -> Comparison:
        plan, settings = self.plan, self.plan.settings
        effects = published(plan.summaries["obs"], "obs")
        line = next((r for r in effects if same_group(r, settings.group or EVERYONE)), None)
        if line is None:
            raise UsageError(f"{settings.obs} has no effect for --group {settings.group!r}.")
        account = Account(
            design=DESIGN,
            inputs={"obs": plan.summaries["obs"].identity},
            data=paper.without_rows([]),
            summary=changed(paper.summarised({**plan.summaries}, matched=False), notes=[]),
            notices=tuple(plan.log.notices),
        )
        return _unjudged(plan, claim_of(effects[line], plan), {}, account)


def beside_summary(comparison: Comparison) -> Comparison:
    """One of several studies, once it is matched to the summary of the first that has no rows.

    That summary gives the population and the groups. It is one more study and no benchmark, so a
    gap from it is no bias of this study's.
    """
    whole, summary = comparison.account, comparison.account.summary
    assert summary is not None
    account = Account(
        design=DESIGN,
        inputs={"obs": whole.inputs["obs"]},
        data=whole.data,
        summary=None if whole.data["obs"] else changed(summary, rct=None, notes=summary.notes[1:2]),
        notices=whole.notices,
    )
    forest = comparison.forest
    assert forest.effects is not None
    effects = {row.rule: forest.effects(row.rule)[1] for row in forest.rows}
    return _unjudged(comparison.plan, comparison.claim, effects, account, comparison.splits)


def _unjudged(
    plan: Plan, claim: Claim, effects: Mapping[str, Measured], account: Account, splits: int = 0
) -> Comparison:
    """A forest with the study's effects, and no trial's."""
    groups = ((rule, Compared(Measured.of(UNKNOWN), own, UNKNOWN)) for rule, own in effects.items())
    linked = plan.scale.linked(claim.effect)
    return Comparison(
        plan=plan,
        table=Forest.of(groups, plan).of_rules,
        claim=claim,
        trial_effect=None,
        people=_nobody,
        reach=paper.reach_of_effects(plan, [Measured(linked.estimate, {"": np.r_[linked.se]})]),
        account=account,
        splits=splits,
    )


def _nobody(named: Sequence[Named]) -> People:
    """There is no trial's effect to carry to anyone."""
    everyone = np.ones(1, dtype=bool)
    return People(
        weight=np.ones(1),
        group=everyone,
        inside=everyone,
        effects=lambda rows: (UNKNOWN, UNKNOWN),
        own=lambda rows: UNKNOWN,
        carried_by="nothing",
    )
