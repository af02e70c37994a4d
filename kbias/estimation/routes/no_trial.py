"""Studies with no trial. They can be shown to be biased, and never to be sound."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec.structs import replace as changed

from kbias.data.doubts import doubts_first, open_doubts
from kbias.data.load import load_one
from kbias.data.study import Study
from kbias.data.summaries.groups import same_group
from kbias.data.summaries.model import EVERYONE
from kbias.errors import Notice, UsageError
from kbias.estimation.account import Account
from kbias.estimation.description.tables import describe
from kbias.estimation.effects.claim import claim_of, require_effect
from kbias.estimation.effects.claim_checks import check_claim
from kbias.estimation.effects.forest import Forest
from kbias.estimation.effects.linearised import UNKNOWN
from kbias.estimation.effects.one_study import fit_alone
from kbias.estimation.effects.people import Named, People
from kbias.estimation.effects.sides import measure, published
from kbias.estimation.models import Pooled
from kbias.estimation.plan import Plan, make_plan
from kbias.estimation.published import common as paper
from kbias.estimation.routes import shared_people
from kbias.estimation.routes.base import Arrange, Comparison, Pair
from kbias.estimation.routes.choice import open_pair
from kbias.estimation.routes.two_tables import TwoTables
from kbias.estimation.scores.incomplete import complete_rows
from kbias.inference.bounds import critical_value
from kbias.inference.findings import Findings
from kbias.inference.types import Critical, Verdict
from kbias.inference.verdict import discards
from kbias.record.assembly import settled, tolerance_of
from kbias.record.types import Record
from kbias.settings.fields import Settings, flag

MOST_UNSHARED = 0.9
"""Of the people of all the studies, the share that one of them may lack. A convention."""


def refuse_what_needs_a_trial(settings: Settings, plan: Plan, studies: int) -> None:
    """Only a gap between two studies can be held to a margin, and only to one of a fixed size."""
    given = [flag(name) for name in settings.strengths] if studies < 2 else []
    if plan.tolerance.fixed_width(plan.tolerance.null_strength) is None:
        given.append(f"--tolerance {plan.tolerance.name}")
    if given or settings.no_bound:
        raise UsageError(f"{[*given, '--no-bound'][0]} needs a trial. Give --rct, or leave it out.")


def rows_of(plan: Plan) -> Study:
    study = load_one(plan.settings, "obs")
    with doubts_first(study.notices, plan.settings.accept):
        return complete_rows(study, plan.design, plan.settings)


def explained(notice: Notice) -> Notice:
    """A doubt or a warning may speak of a trial, and mean what stands in for one."""
    if not re.search(r"\b[Tt]rial\b", notice.message):
        return notice
    remark = " (Here the trial means the people to whom all the studies are standardised.)"
    return replace(notice, message=notice.message + remark)


def open_alone(plan: Plan, arranged: Arrange, stand_in: Study | None, paper: str | None) -> Pair:
    """The study against what stands in for a trial: a summary, the studies' rows, or nothing."""
    if paper is not None:
        return open_pair(
            replace(make_plan(replace(plan.settings, rct=paper)), splits=plan.splits), arranged
        )
    if plan.summaries:
        plan.log.notices += check_claim(plan, None)
        return Alone(plan=plan)
    rows = rows_of(plan)
    if stand_in is None:
        if not open_doubts(rows.notices, plan.settings.accept):  # Else the outcome may be misread.
            plan = plan.for_outcome(rows.summary["outcome_kind"])
            rows = replace(rows, notices=(*rows.notices, *check_claim(plan, rows)))
        return Alone(plan=plan, study=arranged(rows))
    settings = replace(plan.settings, max_outside=MOST_UNSHARED)
    if rows.event is not None and settings.horizon is None:
        settings = replace(settings, horizon=float(stand_in.outcome.max()))
    both = arranged(shared_people.against(stand_in, rows))
    return TwoTables(plan=replace(plan, settings=settings), study=both, given=plan.settings)


@dataclass(frozen=True, kw_only=True)
class Alone(Pair):
    """One study, which has a claim and nothing to compare it with."""

    @property
    def notices(self) -> Sequence[Notice]:
        return self.study.notices if self.study else self.plan.log.notices

    def preview(self) -> dict[str, Any]:
        return {"data": self._data(), "overlap": None}

    def compare(self, pooled: Pooled | None) -> Comparison:
        plan, study, settings = self.plan, self.study, self.plan.settings
        account = Account(settings=settings, design="no-trial", inputs={}, data=self._data())
        if study is None or pooled is None:
            effects = published(plan.summaries["obs"], "obs").effects
            line = next((r for r in effects if same_group(r, settings.group or EVERYONE)), None)
            if line is None:
                raise UsageError(f"{settings.obs} has no effect for --group {settings.group!r}.")
            found, summary = effects[line], paper.summarised({**plan.summaries}, matched=False)
            account = replace(
                account,
                inputs={"obs": paper.identity_of(settings.obs)},
                summary=changed(summary, notes=[]),
                notices=tuple(plan.log.notices),
            )
        else:
            fitted, group = fit_alone(study, plan, pooled), study.group & pooled.support.either_arm
            weights = study.units.weigh(group)
            found = require_effect(measure(fitted, weights, group), int(study.group.sum()))
            treated = np.where(study.treated, fitted.propensity, 1 - fitted.propensity)
            account = replace(
                account,
                inputs=study.inputs,
                description=describe(study, fitted.either_arm, settings, treated),
                notices=(*study.notices, *fitted.notices),
            )
        return Comparison(
            plan=plan,
            table=lambda named: Forest([], lambda strength: ([], [])),
            claim=claim_of(found, plan),
            trial_effect=None,
            people=_nobody,
            reach=paper.reach_of_effects(plan, [found]),
            account=account,
            splits=pooled.splits if pooled else 0,
        )

    def _data(self) -> dict[str, Any]:
        return self.study.summary if self.study else paper.without_rows([])


def _nobody(named: Sequence[Named]) -> People:
    everyone = np.ones(1, dtype=bool)
    return People(
        weight=np.ones(1),
        group=everyone,
        inside=everyone,
        effects=lambda rows: (UNKNOWN, UNKNOWN),
        own=lambda rows: UNKNOWN,
        carried_by="nothing",
    )


def judge_alone(found: Findings, plan: Plan) -> Record:
    """The record of a claim, and of any lower bound from a gap. What stood in for a trial goes."""
    account, claim, tested = found.account, found.claim, found.tested
    given, strength = plan.settings.critical_value, plan.tolerance.strength
    value = critical_value(claim, found.reach) if given is None else given
    discard = discards(tested.lower_bound, value, found.reach.null)
    summary = account.summary if account.data["obs"] is None else None
    alone = account.design == "no-trial"
    return Record(
        simulated=None,
        settings=found.settings | {"inputs": {"obs": account.inputs["obs"]}},
        design="no-trial",
        scale=plan.scale.name,
        summary=summary and changed(summary, rct=None, notes=summary.notes[1:2] * (not alone)),
        data=account.data | {"rct": None},
        overlap=None,
        tolerance=tolerance_of(plan.tolerance, found.reach),
        rejected=tested.rejected,
        p_value=None,
        lower_bound=tested.lower_bound,
        unbounded=tested.lower_bound == math.inf,
        verdict=Verdict(
            margin=value if strength is None else strength,
            bias="exceeds"
            if (discard if strength is None else tested.rejected)
            else "inconclusive",
            finding="unresolved",
        ),
        critical=Critical(
            group=plan.settings.group,
            given=given is not None,
            effect=claim.effect,
            own_effect=claim.own_effect,
            bias=None,
            rct_rows=None,
            obs_rows=claim.obs_rows,
            obs_rows_left_out=claim.left_out,
            value=value,
            discard=discard,
        ),
        average=None,
        subgroups=[],
        tests={},
        witness=None,
        repeats=None,
        nuisances=[],
        description=account.description if alone else None,
        **settled(account.notices, plan.settings.accept),
    )
