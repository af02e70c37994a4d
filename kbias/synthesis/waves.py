"""Running the cases, in waves: each wave learns what the next one needs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kbias.data.cases.double_counting import doubt_sharing
from kbias.data.cases.members import has_trial, outcome_names
from kbias.data.doubts import open_doubts
from kbias.errors import DataError, KbiasError
from kbias.estimation.routes import shared_people
from kbias.estimation.routes.no_trial import MOST_UNSHARED
from kbias.inference.controls.rows import doubt_controls
from kbias.inference.controls.testing import Searched
from kbias.settings.fields import is_summary
from kbias.synthesis.engine import Run, repeat
from kbias.synthesis.notices import Key, Ledger
from kbias.synthesis.work import Analysed, Opened, Survey, Work

Say = Callable[[str], None]
_DOING = {
    "read": "Read",
    "sample": "Sampled",
    "survey": "Found the overlap of",
    "analyse": "Analysed",
    "search_controls": "Searched the controls of",
}


@dataclass(frozen=True)
class Done:
    """By study and outcome, each copy's findings; and by study, each copy's controls."""

    copies: dict[Key, list[Analysed]]
    apart: set[Key]
    """Studies that overlap too little of the others' people to be ranked or pooled with them."""
    controls: dict[int, list[list[Searched]]]


def read_cases(work: Work, say: Say) -> tuple[dict[Key, Opened], Ledger]:
    """Read every case, and stop at all their doubts together before anything is fitted.

    It gives the first copy of each case that is to be analysed.
    """
    settings, members, names = work.settings, work.members, outcome_names(work.settings)
    ledger = Ledger([member.private_name for member in members], names, settings.accept)
    keys = [(study, outcome) for study in range(len(members)) for outcome in range(len(names))]
    ledger.failures = {key: DataError(why) for key in keys if (why := members[key[0]].failure)}
    cases = [(*key, copy) for key in keys for copy in range(len(members[key[0]].copies))]
    opened: dict[tuple[int, ...], Opened] = _surviving(work, "read", cases, ledger, say)
    for case, each in opened.items():
        ledger.add(case, [*each.notices, *each.controls.notices])
        ledger.followed = ledger.followed or each.followed
    people = {members[case[0]].name: each.people for case, each in opened.items() if each.people}
    ledger.of_the_run += doubt_sharing(people, settings)
    ledger.stop_at_doubts()
    return {(case[0], case[1]): each for case, each in opened.items() if not case[2]}, ledger


def run_cases(work: Work, keys: Sequence[Key], ledger: Ledger, say: Say) -> Done:
    """A doubt or a failure that only a fit shows stops the run at the end of its wave."""
    settings, members = work.settings, work.members

    def wave(step: str, cases: Iterable[tuple[int, ...]]) -> dict[Any, Any]:
        found = _surviving(work, step, cases, ledger, say)
        if step == "analyse":
            for case, each in found.items():
                ledger.add(case, [*each.found.account.notices, *each.found.tested.notices])
        ledger.stop_at_doubts()
        return found

    of_rows = [place for place, member in enumerate(members) if member.has_rows]
    shared = [key for key in keys if key[0] in of_rows and of_rows[1:]]
    if is_summary(settings.rct) or (
        not has_trial(settings) and any(map(is_summary, settings.studies.values()))
    ):
        shared = []  # A summary's table says who the people are.
    if shared and not has_trial(settings):
        samples = wave("sample", shared)
        parts = {o: [rows for key, rows in samples.items() if key[1] == o] for _, o in samples}
        work = replace(work, stand_ins={o: shared_people.stand_in(p) for o, p in parts.items()})
    surveys: dict[Key, Survey] = wave("survey", shared)
    set_aside, apart = _common_rows(
        surveys, settings.max_outside if has_trial(settings) else MOST_UNSHARED
    )
    work = replace(work, supports={k: s.support for k, s in surveys.items()}, set_aside=set_aside)

    firsts = {case[:2]: v for case, v in wave("analyse", [(*key, 0) for key in keys]).items()}
    work = replace(work, firsts=firsts)
    later = wave("analyse", [(*k, c) for k in firsts for c in range(1, len(members[k[0]].copies))])
    copies = {
        key: [first, *(value for case, value in later.items() if case[:2] == key)]
        for key, first in firsts.items()
        if key not in ledger.failures
    }

    def searches(cases: Iterable[tuple[int, int]]) -> dict[tuple[int, ...], list[Searched]]:
        found = _wave(work, "search_controls", cases, say)
        for (study, copy), value in found.items():
            if isinstance(value, KbiasError):
                names = settings.negative_controls
                found[study, copy] = [Searched(name=name, failure=str(value)) for name in names]
            ledger.add((study, 0, copy), doubt_controls(found[study, copy]))
        ledger.stop_at_doubts()
        return found

    studied = [study for study in of_rows if settings.negative_controls and (study, 0) in copies]
    searched = searches((study, 0) for study in studied)
    work = replace(work, controls={case[0]: value for case, value in searched.items()})
    searched |= searches((s, copy) for s in studied for copy in range(1, len(members[s].copies)))
    controls = {s: [value for case, value in searched.items() if case[0] == s] for s in studied}
    return Done(copies, apart, controls)


def _wave(
    work: Work, step: str, cases: Iterable[tuple[int, ...]], say: Say
) -> dict[tuple[int, ...], Any]:
    """Each case's value, or its error."""
    settings, names = work.settings, outcome_names(work.settings)
    todo, ended = [{"step": step, "of": list(case)} for case in cases], []

    def on_run(run: Run) -> None:
        ended.append(run.case["of"])
        outcome = f", {names[ended[-1][1]]}" if names[1:] and step != "search_controls" else ""
        name = work.members[ended[-1][0]].name
        say(f"{_DOING[step]} {name}{outcome} ({len(ended)} of {len(todo)})")

    jobs = min(settings.jobs or 1, max(len(todo), 1))
    runs = repeat(work, todo, jobs=jobs, scheduler=settings.scheduler, on_run=on_run, as_json=False)
    return {
        tuple(run.case["of"]): run.value["value"] if run.error is None else KbiasError(run.error)
        for run in runs
    }


def _surviving(
    work: Work, step: str, cases: Iterable[tuple[int, ...]], ledger: Ledger, say: Say
) -> dict[tuple[int, ...], Any]:
    """The values of the cases that have not failed. A case that stops at a doubt has not."""
    found = _wave(work, step, (case for case in cases if case[:2] not in ledger.failures), say)
    for case, value in found.items():
        if isinstance(value, DataError) and open_doubts(value.doubts, ledger.accept):
            ledger.add((*case, 0)[:3], value.doubts)
        elif isinstance(value, KbiasError):
            ledger.failures.setdefault((case[0], case[1]), value)
    return {
        case: value
        for case, value in found.items()
        if case[:2] not in ledger.failures and not isinstance(value, KbiasError)
    }


def _common_rows(surveys: dict[Key, Survey], max_outside: float) -> tuple[dict[Key, Any], set[Key]]:
    """For each study, the trial's rows that it must give up; and the studies that stand apart."""
    set_aside, apart = dict[Key, Any](), set(surveys)
    for outcome in {key[1] for key in surveys}:
        own = {key: survey for key, survey in surveys.items() if key[1] == outcome}
        trial_rows = max(survey.trial_rows for survey in own.values())
        overlapped = {key: survey.overlapped for key, survey in own.items()}
        common, alike = shared_people.common_rows(overlapped, trial_rows, max_outside)
        set_aside |= {key: np.setdiff1d(overlapped[key], common) for key in alike}
        apart -= {*alike}
    return set_aside, apart
