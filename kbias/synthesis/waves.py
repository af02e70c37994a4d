"""Running the cases, in waves: each wave learns what the next one needs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kbias.errors import DataError, KbiasError
from kbias.settings.fields import is_summary
from kbias.simulation.engine import Run, repeat
from kbias.synthesis import shared_people
from kbias.synthesis.cases import has_trial, outcome_names
from kbias.synthesis.controls import Searched
from kbias.synthesis.no_trial import MOST_UNSHARED
from kbias.synthesis.work import Analysed, Key, Survey, Work

_DOING = {
    "sample": "Sampled",
    "survey": "Found the overlap of",
    "analyse": "Analysed",
    "search_controls": "Searched the controls of",
}


@dataclass(frozen=True)
class Done:
    """By study and outcome, each copy's findings; and by study, each copy's controls."""

    copies: dict[Key, list[Analysed]]
    failures: dict[Key, KbiasError]
    apart: set[Key]
    """Studies that overlap too little of the others' people to be ranked or pooled with them."""
    controls: dict[int, list[list[Searched]]]


def run_cases(work: Work, say: Callable[[str], None]) -> Done:
    """A case that fails is recorded with its reason, and the others go on."""
    settings, members, names = work.settings, work.members, outcome_names(work.settings)
    keys = [(study, outcome) for study in range(len(members)) for outcome in range(len(names))]
    failures: dict[Key, KbiasError] = {
        key: DataError(failure) for key in keys if (failure := members[key[0]].failure)
    }

    def wave(step: str, cases: Iterable[tuple[int, ...]]) -> dict[tuple[int, ...], Any]:
        """Each case's value, or its error."""
        todo, ended = [{"step": step, "of": list(case)} for case in cases], []

        def on_run(run: Run) -> None:
            ended.append(run.case["of"])
            outcome = f", {names[ended[-1][1]]}" if names[1:] and step != "search_controls" else ""
            name = members[ended[-1][0]].name
            say(f"{_DOING[step]} {name}{outcome} ({len(ended)} of {len(todo)})")

        jobs = min(settings.jobs or 1, max(len(todo), 1))
        runs = repeat(
            work, todo, jobs=jobs, scheduler=settings.scheduler, on_run=on_run, as_json=False
        )
        return {
            tuple(run.case["of"]): run.value["value"]
            if run.error is None
            else KbiasError(run.error)
            for run in runs
        }

    def surviving(step: str, cases: Iterable[tuple[int, ...]]) -> dict[Any, Any]:
        found = wave(step, (case for case in cases if case[:2] not in failures))
        for case, value in found.items():
            if isinstance(value, KbiasError):
                failures.setdefault((case[0], case[1]), value)
        return {case: value for case, value in found.items() if case[:2] not in failures}

    of_rows = [
        k for k, m in enumerate(members) if m.copies and not is_summary(m.copies[0].get("obs"))
    ]
    shared = [key for key in keys if key[0] in of_rows and of_rows[1:]]
    if is_summary(settings.rct) or (
        not has_trial(settings) and any(map(is_summary, settings.studies.values()))
    ):
        shared = []  # A summary's table says who the people are.
    if shared and not has_trial(settings):
        samples = surviving("sample", shared)
        parts = {
            o: [rows for key, rows in samples.items() if key[1] == o] for o in range(len(names))
        }
        work = replace(
            work, stand_ins={o: shared_people.stand_in(p) for o, p in parts.items() if p}
        )
    surveys: dict[Key, Survey] = surviving("survey", shared)
    set_aside, apart = _common_rows(
        surveys, settings.max_outside if has_trial(settings) else MOST_UNSHARED
    )
    work = replace(work, supports={k: s.support for k, s in surveys.items()}, set_aside=set_aside)

    firsts = {case[:2]: v for case, v in surviving("analyse", [(*key, 0) for key in keys]).items()}
    work = replace(work, firsts=firsts)
    later = surviving(
        "analyse", [(*k, c) for k in firsts for c in range(1, len(members[k[0]].copies))]
    )
    copies = {
        key: [first, *(value for case, value in later.items() if case[:2] == key)]
        for key, first in firsts.items()
        if key not in failures
    }

    def searches(cases: Iterable[tuple[int, int]]) -> dict[tuple[int, ...], list[Searched]]:
        return {
            case: [Searched(name=name, failure=str(value)) for name in settings.negative_controls]
            if isinstance(value, KbiasError)
            else value
            for case, value in wave("search_controls", cases).items()
        }

    studied = [study for study in of_rows if settings.negative_controls and (study, 0) in copies]
    searched = searches((study, 0) for study in studied)
    work = replace(work, controls={case[0]: value for case, value in searched.items()})
    searched |= searches((s, copy) for s in studied for copy in range(1, len(members[s].copies)))
    controls = {s: [value for case, value in searched.items() if case[0] == s] for s in studied}
    return Done(copies, failures, apart, controls)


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
