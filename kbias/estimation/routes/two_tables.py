"""The route for two sets of rows: each is weighted to the other by a model of selection."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from kbias.data.log import Log
from kbias.data.sentences import counted
from kbias.data.study import Study
from kbias.data.summaries.model import EVERYONE
from kbias.data.summaries.moments import members
from kbias.errors import Notice
from kbias.estimation.account import Account
from kbias.estimation.description.tables import describe
from kbias.estimation.effects import forest
from kbias.estimation.effects.estimators import FromMeans
from kbias.estimation.effects.forest import Forest
from kbias.estimation.effects.one_study import Fitted, fit_study, fit_trial
from kbias.estimation.effects.people import Named
from kbias.estimation.effects.sides import Measured, Side, Weighted, measure
from kbias.estimation.models import Pooled
from kbias.estimation.plan import Plan
from kbias.estimation.published.timing import doubt_timing
from kbias.estimation.routes.base import Comparison, Pair
from kbias.estimation.routes.transport import transport
from kbias.estimation.scores import overlap
from kbias.estimation.scores.balance import balance_table
from kbias.estimation.scores.effects import Group
from kbias.estimation.scores.fit_quality import fit_quality
from kbias.estimation.scores.nuisances import Nuisances
from kbias.estimation.scores.scored import Scored, score
from kbias.estimation.types import Effect
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.units import among

SMALL_GROUP = 30
"""With fewer rows in an arm, the claim is too uncertain to judge by. A convention."""


@dataclass(frozen=True, kw_only=True)
class TwoTables(Pair):
    study: Study

    @property
    def notices(self) -> Sequence[Notice]:
        return self.study.notices

    def preview(self) -> dict[str, Any]:
        return {"data": self.study.summary, "overlap": self.study.overlap}

    def compare(self, pooled: Pooled | None) -> Comparison:
        assert pooled is not None
        study, plan, models, used = self.study, self.plan, pooled.models, pooled.support.used
        assert models.obs is not None
        assert models.trial is not None
        assert models.selection is not None
        described = pooled.fitters.full.pool.submit(describe, study, used, plan.settings)
        nuisances = Nuisances(models.obs, models.trial, models.selection, models.selection)
        scored = score(study, plan, pooled.fitters, models.outcome, nuisances, used)
        sides = scored.sides
        trial = fit_trial(study, plan, pooled, sides.trial)
        obs = fit_study(study, plan, pooled, scored.obs, sides.trial.people)
        # The paper's scores, and odds and hazard ratios, do not hold the columns of all the rows.
        kept = None if plan.has_scores and sides.rows is used else _by_columns(study)
        groups = _Groups(scored, used, kept, study.group, plan.settings.group)
        claim, people = transport(study, plan, pooled, scored, trial, obs, groups.rows)
        effects = partial(_effects, scored, used, trial, obs, groups.rows)
        log = Log(notices=[*trial.notices, *obs.notices])
        table: Callable[[Sequence[Named] | None], Forest]
        trial_effect: Effect | None
        if plan.has_scores:
            table = partial(_scored_table, groups, effects, plan)
            group, alpha = among(study.group[sides.rows]), plan.settings.alpha
            trial_effect = sides.trial_effect(plan.means, group, alpha)
        else:
            fixed = _table(groups, effects, plan, log, None)
            table = partial(_table, groups, effects, plan, Log(), fixed=fixed)
            trial_effect = fixed.group.rct if fixed.group else None
            self._doubt_timing(scored, used, trial, obs, effects(EVERYONE), log)
        return Comparison(
            plan=plan,
            table=table,
            claim=claim,
            trial_effect=trial_effect,
            people=people,
            reach=scored.obs.reach,
            account=replace(
                self._account(pooled, scored, trial.uptake, log), description=described.result()
            ),
            scored=scored if plan.has_scores else None,
            splits=pooled.splits,
            relative_error=pooled.relative_error,
        )

    def _doubt_timing(
        self,
        scored: Scored,
        used: Mask,
        trial: Fitted,
        obs: Fitted,
        everyone: tuple[Measured, Measured],
        log: Log,
    ) -> None:
        sides = []
        for fitted, weights, effect in zip(
            (trial, obs), _weights(scored, used), everyone, strict=True
        ):
            rows = fitted.sample.rows
            weighted = Weighted(_part(self.study, rows), weights[rows] / fitted.propensity[rows])
            sides.append(Side({EVERYONE: effect}, weighted))
        doubt_timing(sides[0], sides[1], self.plan.settings, log)

    def _account(self, pooled: Pooled, scored: Scored, uptake: Effect | None, log: Log) -> Account:
        study, plan, support, sides = self.study, self.plan, pooled.support, scored.sides
        record, notices = overlap.overlap_record(study, scored.nuisances, support)
        everyone, alpha = among(sides.in_trial), plan.settings.alpha
        rct_effect = None
        if len(scored.obs.models.members) == 1:
            rct_effect = sides.trial_effect(plan.means, everyone, alpha)
        notices += [*scored.notices, *_small_group(study, scored.obs.models.members)]
        return Account(
            design=plan.design.name if plan.has_scores or uptake else "forest",
            inputs=study.inputs,
            data=overlap.data_record(study, support, plan.settings.horizon),
            overlap=record,
            nuisances=tuple(fit_quality(study, scored.outcome.values, scored.nuisances)),
            balance=tuple(balance_table(study, scored.nuisances, support.used)),
            uptake=uptake,
            rct_effect=rct_effect,
            notices=tuple(dict.fromkeys([*study.notices, *notices, *log.notices])),
        )


@dataclass(frozen=True)
class _Groups:
    """From a rule to its rows, without the study, which may be gone."""

    scored: Scored
    used: Mask
    columns: pl.DataFrame | None
    """The subgroup columns of all rows, unless the scores have all that are needed."""
    group: Mask
    rule: str | None
    """That of the group of interest."""

    def rows(self, named: Named) -> Mask:
        """Among all of the study's rows."""
        if named.rule in (EVERYONE, self.rule):
            return self.used if named.rule == EVERYONE else self.used & self.group
        if self.columns is not None:
            return self.used & members(self.columns, named.rule, "The rule")
        rows = np.zeros(len(self.used), dtype=bool)
        rows[self.used] = self.scored_rows(named)
        return rows

    def scored_rows(self, named: Named) -> Mask:
        if named.rows is not None:
            return named.rows
        if named.rule in (EVERYONE, self.rule):
            return self.rows(named)[self.scored.sides.rows]
        return members(self.scored.scores.by, named.rule, "The rule")

    def family(self) -> list[Group]:
        """Over the scored rows."""
        sides = self.scored.sides
        chosen = Group(self.rule, among(self.group[sides.rows])) if self.rule else None
        return forest.fixed_family(self.scored.scores.by, sides.in_trial, chosen)


Effects = Callable[[str], tuple[Measured, Measured]]


def _weights(scored: Scored, used: Mask) -> tuple[Floats, Floats]:
    """The trial's own; and the odds of being in it, which make the study's rows resemble it."""
    own = scored.units.weigh(used)
    return own, own * scored.nuisances.odds * scored.sides.people


def _effects(
    scored: Scored,
    used: Mask,
    trial: Fitted,
    obs: Fitted,
    rows_of: Callable[[Named], Mask],
    rule: str,
) -> tuple[Measured, Measured]:
    (own, odds), rows = _weights(scored, used), rows_of(Named(rule))
    if len(scored.obs.models.members) == 2:
        return measure(trial, own, rows), measure(obs, odds, rows, own)
    untreated: FromMeans = replace(trial.means, arms=scored.sides.trial.arms)
    return Measured.of(untreated(own * rows)), Measured.of(obs.effect(odds * rows, own * rows))


def _scored_table(
    groups: _Groups, effects: Effects, plan: Plan, named: Sequence[Named] | None
) -> Forest:
    scored = groups.scored
    if named is not None and not named:
        return Forest([], lambda strength: ([], []))
    if named is None:
        chosen = forest.large_enough(scored, groups.family())
    else:
        chosen = [Group(each.rule, among(groups.scored_rows(each))) for each in named]
    found, rule = forest.forest_of_scores(scored, chosen, plan), groups.rule or EVERYONE
    row = found.row(rule)
    if row is None and groups.rule and (named is None or named[0].rule == EVERYONE):
        own = [Group(rule, among(groups.scored_rows(Named(rule))))]
        [row] = scored.sides.effects(own, plan.settings.alpha)
    return replace(found, effects=effects, group=row)


def _table(
    groups: _Groups,
    effects: Effects,
    plan: Plan,
    log: Log,
    named: Sequence[Named] | None,
    fixed: Forest | None = None,
) -> Forest:
    if named is None and fixed is not None:
        return fixed
    rules = [each.rule for each in (groups.family() if named is None else named)]
    found = forest.forest_of_effects(rules, effects, plan, log)
    return replace(found, group=found.row(groups.rule or EVERYONE))


def _by_columns(study: Study) -> pl.DataFrame:
    return pl.DataFrame([study.covariates.get_column(name) for name in study.by])


def _part(both: Study, rows: slice) -> Study:
    """One study of the two, without its covariates."""
    arrays = {
        field.name: value[rows]
        for field in fields(both)
        if isinstance(value := getattr(both, field.name), np.ndarray)
    }
    return replace(both, covariates=pl.DataFrame(), **arrays)  # type: ignore[arg-type]


def _small_group(study: Study, arms: list[Mask]) -> list[Notice]:
    in_group = min(int((arm & study.group).sum()) for arm in arms)
    message = "The group of interest has " + counted(in_group, "observational row")
    message += (
        " in one arm. Its effect, and so the critical value and the verdict, are very uncertain. "
        "Choose a wider --group."
    )
    small = in_group < SMALL_GROUP and not study.group.all()
    return [Notice("small-sample", message, decisive=True)] if small else []
