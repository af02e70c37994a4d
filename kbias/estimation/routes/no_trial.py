"""Studies with no trial. They can be shown to be biased, and never to be sound."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec.structs import replace as changed

from kbias.data.doubts import doubts_first
from kbias.data.load import load_one
from kbias.data.study import Study
from kbias.data.summaries.groups import same_group
from kbias.data.summaries.model import EVERYONE
from kbias.errors import Notice, UsageError
from kbias.estimation.account import Account
from kbias.estimation.description.tables import describe
from kbias.estimation.effects.claim import claim_of, require_effect
from kbias.estimation.effects.forest import Forest
from kbias.estimation.effects.linearised import UNKNOWN
from kbias.estimation.effects.one_study import fit_alone
from kbias.estimation.effects.people import Named, People
from kbias.estimation.effects.sides import measure, published
from kbias.estimation.models import Pooled
from kbias.estimation.published import common as paper
from kbias.estimation.routes.base import Comparison, Pair
from kbias.estimation.scores.incomplete import complete_rows
from kbias.settings.fields import Settings

MOST_UNSHARED = 0.9
"""Of the people of all the studies, the share that one of them may lack. A convention."""


def for_controls(pair: Pair) -> tuple[Study, Settings]:
    """The observational study by itself, with the covariates of the claim."""
    assert pair.study is not None
    settings = replace(pair.plan.settings, covariates=tuple(pair.study.covariates.columns))
    study = load_one(settings, "obs")
    with doubts_first(study.notices, settings.accept):
        return complete_rows(study, pair.plan.design, settings), settings


def without_trial(account: Account) -> Account:
    """Less whatever stood in for a trial."""
    alone = account.design == "no-trial"
    summary = account.summary if account.data["obs"] is None else None
    return Account(
        design="no-trial",
        inputs={"obs": account.inputs["obs"]},
        data=account.data | {"rct": None},
        summary=summary and changed(summary, rct=None, notes=[] if alone else summary.notes[1:2]),
        description=account.description if alone else None,
        notices=account.notices if alone else tuple(map(explained, account.notices)),
    )


def explained(notice: Notice) -> Notice:
    """A doubt or a warning may speak of a trial, and mean what stands in for one."""
    if not re.search(r"\b[Tt]rial\b", notice.message):
        return notice
    remark = " (Here the trial means the people to whom all the studies are standardised.)"
    return replace(notice, message=notice.message + remark)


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
        account = Account(design="no-trial", inputs={}, data=self._data())
        if study is None or pooled is None:
            effects = published(plan.summaries["obs"], "obs").effects
            line = next((r for r in effects if same_group(r, settings.group or EVERYONE)), None)
            if line is None:
                raise UsageError(f"{settings.obs} has no effect for --group {settings.group!r}.")
            found, summary = effects[line], paper.summarised({**plan.summaries}, matched=False)
            account = replace(
                account,
                inputs={"obs": plan.summaries["obs"].identity},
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
