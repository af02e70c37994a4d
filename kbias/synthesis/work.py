"""The work on one case, wherever it runs: a study, an outcome and an imputed copy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from kbias.components.discovery import Catalogue
from kbias.components.registry import Components, resolve
from kbias.data.cases.double_counting import People, people_of
from kbias.data.cases.members import Member, has_trial
from kbias.data.doubts import open_doubts
from kbias.data.study import Study
from kbias.errors import DataError, KbiasError, Notice
from kbias.estimation.effects.people import Named
from kbias.estimation.plan import Plan, make_plan
from kbias.estimation.routes import no_trial, shared_people
from kbias.estimation.routes.base import Comparison, Pair
from kbias.estimation.routes.choice import compare, open_pair
from kbias.estimation.routes.two_tables import TwoTables
from kbias.estimation.scores.folds import fitting_pool
from kbias.estimation.scores.overlap import require_overlap
from kbias.estimation.scores.support import Support, find_support
from kbias.inference.controls.rows import Checked, check_controls, search_rows
from kbias.inference.controls.testing import Searched
from kbias.inference.correction import carry
from kbias.inference.explanation import run_tests
from kbias.inference.findings import Carried, Findings, Tested
from kbias.inference.measurement import measure
from kbias.inference.scan.multiplicity import log_multiplicity
from kbias.numerics.arrays import Ints
from kbias.settings.fields import Settings, is_summary
from kbias.synthesis.identity import Anchor, Influence, influence_of, trial_units
from kbias.synthesis.notices import Key
from kbias.synthesis.portable import portable


@dataclass(frozen=True, kw_only=True)
class Opened:
    """What reading one case showed, before any fit."""

    notices: Sequence[Notice]
    followed: str | None = None
    """An error that came after a doubt, so that nothing more is known."""
    outcome_kind: str | None = None
    controls: Checked = Checked()
    people: People | None = None
    preview: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Survey:
    """Which of the trial's rows a study overlaps, as far as is known before any outcome model."""

    overlapped: Ints
    trial_rows: int
    support: Support


@dataclass(frozen=True, kw_only=True)
class Analysed:
    """What one case found, with nothing in it that holds its rows."""

    found: Findings
    carried: list[Carried]
    """With none of the named subgroups, with the first, and so on."""
    influence: Mapping[str, Influence]
    log_multiplicity: Mapping[str, float]
    """For each rule that a search chose."""
    anchor: Anchor | None
    """From the first imputed copy, for the others."""


@dataclass(frozen=True, kw_only=True)
class Work:
    """A task for `simulation.engine`. Each wave of cases adds what the next one needs."""

    settings: Settings
    members: Sequence[Member]
    share: float = 1.0
    """Each comparison's part of alpha."""
    control_share: float = 1.0
    checking: bool = False
    """Whether this is for `kbias check`, which shows what was read and loads no plugin."""
    stand_ins: Mapping[int, Study] = field(default_factory=dict)
    """By outcome, the rows that stand in for a trial."""
    supports: Mapping[Key, Support] = field(default_factory=dict)
    set_aside: Mapping[Key, Ints] = field(default_factory=dict)
    """The trial's rows that another study does not overlap."""
    firsts: Mapping[Key, Analysed] = field(default_factory=dict)
    controls: Mapping[int, list[Searched]] = field(default_factory=dict)

    def __call__(self, case: Mapping[str, Any]) -> Mapping[str, Any]:
        """An error that is meant for the user is returned, so that it keeps its kind."""
        try:
            return {"value": getattr(self, case["step"])(*case["of"])}
        except DataError as error:  # Pickle could not rebuild every subclass.
            return {"value": DataError(str(error), doubts=error.doubts)}
        except KbiasError as error:
            return {"value": error}

    def plan(self, study: int, outcome: int, copy: int = 0) -> Plan:
        settings = self.members[study].settings(self.settings, outcome, copy)
        plan = make_plan(settings, self.components(), primary=not outcome)
        # A claim is for one outcome, and cannot be checked without its scale.
        return replace(plan, share=self.share, scale_waits=settings.claim is None)

    def components(self) -> Components:
        return resolve(self.settings, Catalogue(plugins=not self.checking))

    def read(self, study: int, outcome: int, copy: int) -> Opened:
        """Reading goes on past the case's doubts, so that one stop also has those about its
        controls and its people. Any others that then arise may only follow from the first."""
        settings, doubts = self.settings, list[Notice]()
        while True:
            try:
                opened = replace(self, settings=settings)._read(study, outcome, copy)
                return replace(opened, notices=doubts or opened.notices)
            except KbiasError as error:
                raised = error.doubts if isinstance(error, DataError) else ()
                if not (found := open_doubts(raised, settings.accept)):
                    if not doubts:
                        raise
                    return Opened(notices=doubts, followed=str(error))
            doubts = doubts or found
            settings = replace(settings, accept=(*settings.accept, *(each.code for each in found)))

    def sample(self, study: int, outcome: int) -> Study:
        """This study's part of the rows that stand in for a trial."""
        return shared_people.sample_of(
            no_trial.rows_of(self.plan(study, outcome)), len(self.members)
        )

    def survey(self, study: int, outcome: int) -> Survey:
        pair = self._open(study, outcome, 0)
        rows = pair.study
        assert rows is not None
        assert rows.position is not None
        arms = pair.plan.design.obs_arms(rows)
        with fitting_pool() as pool:
            support = find_support(rows, arms, pool)
            require_overlap(rows, support.used, arms, pair.plan.settings.max_outside)
        overlapped = rows.position[rows.in_trial & support.used]
        return Survey(overlapped=overlapped, trial_rows=int(rows.in_trial.sum()), support=support)

    def analyse(self, study: int, outcome: int, copy: int) -> Analysed:
        """The first copy decides who is compared and searches. The others measure what it found."""
        key, first = (study, outcome), self.firsts.get((study, outcome)) if copy else None
        pair, imputed = self._open(study, outcome, copy), len(self.members[study].copies) > 1
        pair = self._supported(pair, key, first.anchor if first else None, decide=imputed)
        anchor = Anchor.of(pair) if imputed and not first else None
        influence = partial(influence_of, trial_units(pair.study))
        comparison = compare(pair)
        del pair
        if first is not None:
            rules = [Named(row.rule) for row in first.found.forest.rows]
            comparison = replace(comparison, table=partial(_fixed, comparison, rules))
            tested = first.found.tested
        else:
            tested = run_tests(comparison) if has_trial(self.settings) else Tested.nothing()
        found = measure(comparison, replace(tested, found=True) if imputed else tested)
        if not has_trial(self.settings) and self.members[1:]:
            notices = tuple(map(no_trial.explained, found.account.notices))
            found = replace(found, account=replace(found.account, notices=notices))
        people, named, plan = comparison.people(tested.named), tested.named, comparison.plan
        fewer = [carry(people, named[:k], found.claim, plan) for k in range(len(named))]
        chosen = found.searched.rows if imputed and comparison.scored and not first else ()
        return Analysed(
            found=portable(replace(found, tested=tested), plan),
            carried=[replace(each, shared={}) for each in (*fewer, found.carried)],
            influence={name: influence(each) for name, each in found.carried.shared.items()},
            log_multiplicity={
                row.rule: log_multiplicity(comparison.scored.scores, row.rule)
                for row in chosen
                if comparison.scored
            },
            anchor=anchor,
        )

    def search_controls(self, study: int, copy: int) -> list[Searched]:
        """With the covariates for which the claim was adjusted."""
        covariates = self.firsts[study, 0].found.account.data["covariates"]
        rows, settings = _alone(self.plan(study, 0, copy), covariates)
        rules = None
        if copy:
            rules = {each.name: [p.rule for p in each.places] for each in self.controls[study]}
        return search_rows(rows, settings, settings.alpha * self.control_share, rules)

    def _read(self, study: int, outcome: int, copy: int) -> Opened:
        pair = self._open(study, outcome, copy)
        rows, plan = pair.study, pair.plan
        opened = Opened(
            notices=pair.notices,
            outcome_kind=rows.summary["outcome_kind"] if rows else None,
            preview=pair.preview() if self.checking else {},
        )
        if rows is None or outcome or not self.members[study].has_rows:
            return opened
        if not copy and (count := sum(member.has_rows for member in self.members)) > 1:
            opened = replace(opened, people=people_of(rows, plan.settings, count))
        if plan.settings.negative_controls:
            covariates = rows.covariates.columns
            del pair, rows
            plan = self.plan(study, outcome, copy)
            opened = replace(opened, controls=check_controls(*_alone(plan, covariates)))
        return opened

    def _open(self, study: int, outcome: int, copy: int) -> Pair:
        plan, first = self.plan(study, outcome, copy), self.firsts.get((study, outcome))
        anchor = first.anchor if copy and first else None
        arranged = anchor.arranged if anchor else lambda rows: rows
        if anchor:
            plan = replace(plan, splits=first.found.splits if first else None)
        if has_trial(self.settings):
            return open_pair(plan, arranged)
        papers = [each.copies[0]["obs"] for each in self.members if each.copies]
        paper = next(filter(is_summary, papers), None) if papers[1:] else None
        return no_trial.open_alone(plan, arranged, self.stand_ins.get(outcome), paper)

    def _supported(self, pair: Pair, key: Key, anchor: Anchor | None, *, decide: bool) -> Pair:
        """With who is compared: as in the first copy, or as far as all the studies overlap."""
        rows, support = pair.study, self.supports.get(key)
        if rows is None:
            return pair
        if anchor is not None and anchor.fits(rows):
            return replace(pair, study=anchor.marked(rows), support=anchor.support)
        gone, support = self.set_aside.get(key, np.zeros(0, int)), None if anchor else support
        if len(gone) and isinstance(pair, TwoTables):
            rows, before = shared_people.without_trial_rows(rows, gone), support
            support = _support_of(rows, pair.plan)
            if before is not None:
                # More of the study may now be outside the trial, whose rows stay the common ones.
                common = np.where(rows.in_trial, before.used & ~rows.outside, support.used)
                support = replace(support, used=common, either_arm=support.either_arm | common)
        if support is None and decide:
            support = _support_of(rows, pair.plan)
        return replace(pair, study=rows, support=support)


def _alone(plan: Plan, covariates: Sequence[str]) -> tuple[Study, Settings]:
    """The observational study by itself, with the covariates of the claim."""
    settings = replace(plan.settings, covariates=tuple(covariates))
    return no_trial.rows_of(replace(plan, settings=settings)), settings


def _support_of(rows: Study, plan: Plan) -> Support:
    with fitting_pool() as pool:
        return find_support(rows, plan.design.obs_arms(rows), pool)


def _fixed(comparison: Comparison, rules: list[Named], named: Sequence[Named] | None) -> Any:
    """The table, with the first copy's cuts."""
    return comparison.table(rules if named is None else named)
