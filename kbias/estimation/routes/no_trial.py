"""Studies with no trial. Each has effects of its own, and no benchmark to judge them by."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec.structs import replace as changed

from kbias.data.study import Study
from kbias.data.summaries.groups import same_group
from kbias.data.summaries.model import EVERYONE
from kbias.errors import DataError, Notice, UsageError
from kbias.estimation.account import Account
from kbias.estimation.description.tables import describe
from kbias.estimation.effects.bounds import Shifted
from kbias.estimation.effects.claim import Claim, claim_of, require_effect
from kbias.estimation.effects.forest import Forest
from kbias.estimation.effects.linearised import UNKNOWN
from kbias.estimation.effects.one_study import fit_alone
from kbias.estimation.effects.people import Named, People
from kbias.estimation.effects.sides import Measured, measure, published
from kbias.estimation.models import Pooled
from kbias.estimation.plan import Plan
from kbias.estimation.published import common as paper
from kbias.estimation.routes.base import Comparison, Pair
from kbias.estimation.routes.reference import Reference, Weighting
from kbias.estimation.types import Effect, ForestRow

DESIGN = "no-trial"
_ABSENT = Effect(estimate=None, se=None, df=None)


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
        weighting = self.reference and Weighting.fit(self.reference, study, plan, pooled)
        fitted = fit_alone(study, plan, pooled, weighting.weights if weighting else None)
        group = study.group & either_arm
        own = measure(fitted, study.units.weigh(group), group)
        own = require_effect(own, int(study.group.sum()))
        effects = weighting.effects(fitted, plan) if weighting else {}
        if weighting and EVERYONE not in effects:
            raise DataError(
                "The study has too few rows or events among the people whom all the studies have. "
                "Leave out of --covariates any that all but tells the studies apart."
            )
        treated = np.where(study.treated, fitted.propensity, 1 - fitted.propensity)
        account = Account(
            design=DESIGN,
            inputs=study.inputs,
            data=study.summary,
            description=describe(study, either_arm, plan.settings, treated),
            notices=(*study.notices, *fitted.notices, *(weighting.notices if weighting else ())),
        )
        claim = claim_of(own, plan, left_out=int((study.group & ~either_arm).sum()))
        allowance = {rule: effect.allowance for rule, effect in effects.items()}
        found = _unjudged(plan, claim, _rows(effects, plan), allowance, account)
        return replace(found, splits=pooled.splits)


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
        return _unjudged(plan, claim_of(effects[line], plan), [], {}, account)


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
    rows = [changed(r, rct=_ABSENT, bias=_ABSENT, rct_rows=None) for r in comparison.forest.rows]
    own = _unjudged(comparison.plan, comparison.claim, rows, comparison.forest.allowance, account)
    return replace(own, splits=comparison.splits)


def _rows(effects: Mapping[str, Measured], plan: Plan) -> list[ForestRow]:
    return [
        ForestRow(
            rule=rule,
            obs=effect.shown(plan.scale, plan.settings.alpha),
            obs_rows=effect.rows,
            rct=_ABSENT,
            rct_rows=None,
            bias=_ABSENT,
        )
        for rule, effect in effects.items()
    ]


def _unjudged(
    plan: Plan,
    claim: Claim,
    rows: list[ForestRow],
    allowance: Mapping[str, float],
    account: Account,
) -> Comparison:
    linked, unknown = plan.scale.linked(claim.effect), Shifted(UNKNOWN.plain, plan.tolerance)
    return Comparison(
        plan=plan,
        table=Forest(rows, [unknown] * len(rows), allowance=allowance).of_rules,
        claim=claim,
        trial_effect=None,
        people=_nobody,
        reach=paper.reach_of_effects(plan, [Measured(linked.estimate, {"": np.r_[linked.se]})]),
        account=account,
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
