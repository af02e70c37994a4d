"""A run's cases: each is read and checked in this process, and then analysed wherever it fits."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from kbias.data.cases.double_counting import doubt_sharing, people_of
from kbias.data.cases.members import expand_controls, has_trial, members_of, outcome_names
from kbias.data.cells.spelling import listing
from kbias.data.log import Log
from kbias.data.summaries.adoption import agree
from kbias.data.summaries.model import Summary
from kbias.data.summaries.outcomes import with_shared_outcomes
from kbias.data.tables import without_tables
from kbias.errors import DataError, KbiasError, UsageError
from kbias.estimation.plan import Plan, make_plan, read_with_log
from kbias.estimation.routes import no_trial, shared_people
from kbias.estimation.routes.base import Pair
from kbias.estimation.routes.choice import completed, outcome_kinds, read_pair
from kbias.estimation.routes.reference import Reference
from kbias.estimation.scales.known import DEFAULT
from kbias.inference.controls.rows import left_out
from kbias.inference.controls.testing import Searched, from_summary, notices_of
from kbias.numerics.arrays import Ints
from kbias.record.provenance import record_settings
from kbias.settings.consistency import reads_rows
from kbias.settings.discovery import Catalogue
from kbias.settings.fields import Settings, is_summary
from kbias.settings.registry import resolve
from kbias.synthesis.case import Analysed, Case
from kbias.synthesis.dispatch import run_each
from kbias.synthesis.identity import arranged_as, identities
from kbias.synthesis.ledger import Index, Key, Ledger
from kbias.synthesis.shares import share_alpha

A = TypeVar("A")
V = TypeVar("V")
Progress = Callable[[str], None]

MOST_KEPT = 50_000_000
"""The cells of the cases that are kept from their checks until their fits: some hundreds of MB.
Any further case is taken from the tables again."""
_OF_THE_OUTCOME = ("outcome", "event", "horizon", "estimand")


class Run:
    """Making one reads every case, and stops at all their doubts together."""

    def __init__(
        self, settings: Settings, progress: Progress | None = None, *, checking: bool = False
    ) -> None:
        """`kbias check` is only `checking`, and so loads no plugin."""
        self.say = progress or _silent
        self.say("Reading the data")
        self.components = resolve(settings, Catalogue(plugins=not checking))
        self._read_summary = cache(read_with_log)
        self.has_trial = has_trial(settings)
        self.settings = self._agreed(settings if reads_rows(settings) else self._named(settings))
        self.members = members_of(self.settings)
        if of_rows := [each.settings(self.settings) for each in self.members if each.has_rows]:
            self.settings = expand_controls(self.settings, of_rows)
        self.outcomes = outcome_names(self.settings)
        papers = self._papers = [self._paper(study) for study in range(len(self.members))]
        paths = filter(None, map(self._path, range(len(self.members))))
        self._reference = None if self.has_trial or not self.members[1:] else next(paths, None)
        self.shares = share_alpha(
            self.settings,
            self.components.tolerance,
            len(self.members),
            has_controls=bool(settings.negative_controls)
            or any(p and p.negative_controls for p in papers),
        )
        names = [member.private_name for member in self.members]
        self.ledger = Ledger(names, self.outcomes, settings.accept)
        self.plans: dict[Key, Plan] = {}
        """Those of the cases that can be analysed."""
        self.previews: dict[Key, dict[str, Any]] = {}
        self.references: dict[Key, Reference] = {}
        """With no trial, the people to whom every study is standardised."""
        self.narrowings: dict[Key, shared_people.Narrowing] = {}
        self.apart: set[tuple[str, int]] = set()
        """The names of studies that overlap too few of the others' people to be pooled with them,
        each with its outcome."""
        self._kept: dict[Index, Pair] = {}
        self._kinds: list[str] = []
        self._orders: dict[Key, Ints] = {}
        self._controls: dict[Index, Sequence[Searched]] = {}
        self._read_cases(checking)

    def pair(self, index: Index) -> Pair:
        """A case's studies, with no table left in their settings."""
        pair = completed(self._kept.get(index) or self._read(index), self._kinds)
        if isinstance(pair, no_trial.Alone):
            pair = replace(pair, reference=self.references.get(index[:2]))
        return pair

    def each(
        self,
        done: str,
        task: Callable[[A], V],
        indices: Sequence[Index],
        argument: Callable[[Index], A],
    ) -> dict[Index, V]:
        """A task's value for each case that has not failed. An error meant for the user fails its
        case, and a doubt stops the run once every case has ended. Any other error is a bug."""
        settings, ledger, found = self.settings, self.ledger, {}
        todo = [index for index in indices if index[:2] not in ledger.failures]
        task_of_case = partial(_attempt, task)
        values = run_each(task_of_case, todo, argument, settings.jobs or 1, settings.scheduler)
        with closing(values):
            for count, (index, value) in enumerate(values, start=1):
                if isinstance(value, KbiasError):
                    ledger.add_error(index, value)
                else:
                    found[index] = value
                if todo[1:]:
                    outcome = f", {self.outcomes[index[1]]}" if self.outcomes[1:] else ""
                    name = self.members[index[0]].name
                    self.say(f"{done} {name}{outcome} ({count} of {len(todo)})")
        ledger.stop_at_doubts()
        return {index: found[index] for index in todo if index[:2] not in ledger.failures}

    def analyse(
        self, task: Callable[[Case, Progress], Analysed]
    ) -> dict[int, dict[int, list[Analysed]]]:
        """By outcome and study, what each copy found."""
        indices = [(*key, copy) for key in self.plans for copy in self._copies(key[0])]
        is_alone = len(self.members) * len(self.outcomes) == len(indices) == 1
        is_here = is_alone and not self.settings.scheduler
        done: dict[Index, Analysed] = {}

        def case(index: Index) -> Case:
            study, outcome, copy = index
            found = Case(
                pair=self.pair(index),
                is_pooled=not is_here,
                is_imputed=len(self._copies(study)) > 1,
                first=done[study, outcome, 0] if copy else None,
                narrowing=self.narrowings.get((study, outcome)),
                control_level=self.settings.alpha * self.shares.controls,
            )
            self._kept.pop(index, None)
            if is_here:
                self.members = [replace(self.members[0], copies=[{}])]  # This frees its tables.
            return found

        work = partial(_saying, task, self.say if is_here else _silent)
        for wave in ([i for i in indices if i[2] == 0], [i for i in indices if i[2] > 0]):
            done |= self.each("Analysed", work, wave, case)
            for index, one in done.items():
                own = (*one.found.account.notices, *one.found.tested.notices)
                self.ledger.add(index, [*own, *notices_of(one.controls)])
            self.ledger.stop_at_doubts()
        analysed: dict[int, dict[int, list[Analysed]]] = {}
        for (study, outcome, copy), one in sorted(done.items()):
            self._controls[study, outcome, copy] = one.controls
            if (study, outcome) not in self.ledger.failures:
                analysed.setdefault(outcome, {}).setdefault(study, []).append(one)
        return analysed

    def controls_of(self, study: int) -> list[Sequence[Searched]]:
        """For each copy of a study, what its negative controls showed. They serve every outcome."""
        plan = next(plan for key, plan in self.plans.items() if key[0] == study)
        if (paper := self._papers[study]) and paper.negative_controls:
            return [from_summary(paper, plan)]
        return [own for index, own in self._controls.items() if index[0] == study and own]

    def recorded(self, study: int, outcome: int, first: Analysed) -> dict[str, Any]:
        """The settings that repeat the whole run, with this case's outcome and inputs."""
        own = {key: getattr(self._given[study, outcome], key) for key in _OF_THE_OUTCOME}
        whole = self.settings if self.outcomes[1:] else replace(self.settings, **own)
        if not reads_rows(whole):  # The summaries chose the outcomes.
            whole, own = replace(whole, outcome=None, outcomes=()), own | {"outcome": None}
        recorded = record_settings(whole, self.components, first.found.account.inputs)
        return recorded | own | {"components": first.components}

    def _read_cases(self, checking: bool) -> None:
        ledger, people, negative = self.ledger, {}, list[str]()
        with_rows, room = sum(member.has_rows for member in self.members), MOST_KEPT
        self._given: dict[Key, Settings] = {}
        for study, outcome in product(range(len(self.members)), range(len(self.outcomes))):
            member, key = self.members[study], (study, outcome)
            if member.failure:
                ledger.add_error((*key, 0), DataError(member.failure))
            for copy in self._copies(study):
                try:
                    pair = self._read((*key, copy))
                except KbiasError as error:
                    ledger.add_error((*key, copy), error)
                    continue
                ledger.add((*key, copy), pair.notices)
                if room > 0:
                    self._kept[*key, copy], room = pair, room - _cells(pair)
                if pair.study and member.has_rows and outcome == 0:
                    unusable = left_out(pair.study, pair.plan.settings)
                    ledger.add((*key, copy), notices_of(unusable.values()))
                    controls = pair.study.controls.items()
                    negative += [name for name, each in controls if (each.values < 0).any()]
                    if copy == 0 and with_rows > 1:
                        people[member.name] = people_of(
                            pair.study, member.settings(self.settings), with_rows
                        )
                if copy == 0:
                    self._kinds += outcome_kinds(pair)
                    self.plans[key], self._given[key] = pair.plan, pair.plan.settings
                    self.previews[key] = pair.preview() if checking else {}
        ledger.of_the_run += doubt_sharing(people, self.settings)
        ledger.stop_at_doubts()
        self.plans = {key: plan for key, plan in self.plans.items() if key not in ledger.failures}
        self._choose_scale(negative)

    def _choose_scale(self, negative_controls: Sequence[str]) -> None:
        """One scale for every case, since they are pooled and calibrated together."""
        is_default = next(iter(self.plans.values())).settings.scale is None
        self.plans = {key: plan.for_outcome(*self._kinds) for key, plan in self.plans.items()}
        scale = next(iter(self.plans.values())).scale.name
        if negative_controls and is_default and scale != DEFAULT:
            raise UsageError(
                "The outcome is a risk, which is compared as a ratio by default, but the negative "
                f"control {listing(dict.fromkeys(negative_controls))} has values below 0, and so "
                "has no ratio. If they mean missing, name them in --na. Otherwise give --scale "
                "difference; or --scale ratio, on which that control is tested but has no estimate."
            )
        self.settings = replace(self.settings, scale=scale)
        if self.settings.claim is not None:  # Only the scale says what it means.
            self.ledger.add((0, 0, 0), self.pair((0, 0, 0)).notices)
            self.ledger.stop_at_doubts()

    def _read(self, index: Index) -> Pair:
        """Later copies take the first one's order of rows, and so its folds."""
        study, outcome, copy = index
        settings = self.members[study].settings(self.settings, outcome, copy)
        plan = make_plan(
            settings,
            self.components,
            primary=not outcome,
            reference=self._reference,
            read=self._read_summary,
        )
        plan = replace(plan, share=self.shares.trial)
        pair = read_pair(plan, partial(arranged_as, self._orders.get((study, outcome))))
        if pair.study and copy == 0 and len(self._copies(study)) > 1:
            self._orders[study, outcome] = identities(pair.study)
        return replace(pair, plan=replace(pair.plan, settings=without_tables(pair.plan.settings)))

    def _copies(self, study: int) -> range:
        return range(len(self.members[study].copies))

    def _path(self, study: int) -> str | None:
        """That of a study's summary, if it is one."""
        copies = self.members[study].copies
        return copies[0]["obs"] if copies and is_summary(copies[0].get("obs")) else None

    def _paper(self, study: int) -> Summary | None:
        with suppress(KbiasError):  # Its own case will report the fault.
            if path := self._path(study):
                return self._read_summary(path)[0]
        return None

    def _named(self, settings: Settings) -> Settings:
        """With the outcomes of a run that has only summaries."""
        summaries = []
        for path in filter(None, (settings.rct, *(settings.studies.values() or [settings.obs]))):
            with suppress(KbiasError):  # Its own case will report the fault.
                summaries.append(self._read_summary(path)[0])
        return with_shared_outcomes(settings, summaries) if summaries else settings

    def _agreed(self, settings: Settings) -> Settings:
        """With the scale and horizon of the first summary, so that all the cases have the same."""
        is_plural = settings.studies or settings.outcomes or settings.source
        paths = (settings.rct, settings.obs, *settings.studies.values()) if is_plural else ()
        for path in filter(is_summary, paths):
            with suppress(KbiasError):  # Its own case will report the fault.
                agreed = agree(settings, self._read_summary(path)[0], Log())[0]
                return replace(settings, scale=agreed.scale) if settings.outcomes else agreed
        return settings


def _attempt(task: Callable[[A], V], argument: A) -> V | KbiasError:
    """Stages run side by side. A second BLAS thread would only spin, and reorder the sums."""
    try:
        with threadpool_limits(1, "blas"):
            return task(argument)
    except KbiasError as error:
        return error


def _saying(task: Callable[[Case, Progress], Analysed], say: Progress, case: Case) -> Analysed:
    return task(case, say)


def _cells(pair: Pair) -> int:
    """Its covariates and negative controls, and some ten columns of the design."""
    if (study := pair.study) is None:
        return 0
    return len(study.treated) * (study.covariates.width + len(study.controls) + 10)


def _silent(stage: str) -> None:
    pass
