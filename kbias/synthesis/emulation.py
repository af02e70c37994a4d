"""A whole emulation in one run: copies are pooled, then studies, and then outcomes are listed."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from msgspec.structs import replace as changed

from kbias.components.guard import blaming
from kbias.data.cases.control_names import expand_controls
from kbias.data.cases.members import Member, has_trial, members_of
from kbias.data.cells.spelling import listing
from kbias.data.log import Log
from kbias.data.summaries.adoption import agree
from kbias.data.summaries.reading import read_summary
from kbias.errors import DataError, KbiasError, Notice, UsageError
from kbias.estimation.plan import Plan, make_plan
from kbias.estimation.routes import no_trial
from kbias.estimation.scales.default import default_scale
from kbias.estimation.scales.known import DEFAULT
from kbias.inference.controls import testing as controls
from kbias.inference.findings import Findings
from kbias.record.assembly import judge, settled, settled_as_json, worded
from kbias.record.provenance import record_settings
from kbias.record.schema import FORMAT, encode
from kbias.record.types import Record
from kbias.result import Result
from kbias.settings.fields import Settings, is_summary
from kbias.synthesis import imputations, studies
from kbias.synthesis.notices import Key, Ledger, merged
from kbias.synthesis.waves import Done, Say, read_cases, run_cases
from kbias.synthesis.work import Analysed, Opened, Work

SHARES = {"trial": 6.0, "controls": 3.0, "gaps": 1.0}
"""The parts of alpha, among those that the run has: for the comparisons with the trial, the
negative controls, and the gaps between studies. By judgement: the trial is the direct evidence."""


@dataclass(frozen=True)
class _Run:
    work: Work
    opened: Mapping[Key, Opened]
    ledger: Ledger
    done: Done
    gap_share: float
    recorded: dict[str, Any]
    """The settings of the whole run."""


@dataclass(frozen=True)
class _Outcome:
    """The record of one outcome: its one study's, or the pool's with each study's beside it."""

    record: Record
    studies: Sequence[dict[str, Any]] = ()

    def encoded(self) -> dict[str, Any]:
        return encode(self.record) | ({"studies": self.studies} if self.studies else {})


def analyse_cases(settings: Settings, say: Say) -> Result:
    """The level holds over all the studies, outcomes and controls together."""
    work, opened, ledger = _read(settings, say, checking=False)
    settings, members, names = work.settings, work.members, ledger.outcomes
    present = _evidence(settings, members)
    total = sum(SHARES[kind] for kind in present if present[kind])
    share = {kind: weight / total for kind, weight in SHARES.items()}
    work = replace(
        work,
        share=share["trial"] / len(members) / len(names) if present["trial"] else 1.0,
        control_share=share["controls"] / len(members),
    )
    recorded = record_settings(settings, _plan_of(work).components, {})
    done = run_cases(work, [*opened], ledger, say)
    run = _Run(work, opened, ledger, done, share["gaps"] / len(names), recorded)
    outcomes = {names[0]: _outcome(run, 0)}
    for place, name in list(enumerate(names))[1:]:
        try:
            outcomes[name] = _outcome(run, place)
        except KbiasError as error:
            if isinstance(error, DataError) and error.doubts:
                raise
            for study in range(len(members)):
                ledger.failures.setdefault((study, place), error)
    ledger.stop_at_doubts()
    records = {name: each.record for name, each in outcomes.items()}
    said = _said(records, ledger.accepted(), settings.accept)
    first = replace(outcomes[names[0]], record=changed(records[names[0]], **said)).encoded()
    if not names[1:]:
        return Result(first)
    listed = [
        {"name": name}
        | (outcomes[name].encoded() if name in outcomes else {"failure": ledger.reason(place)})
        for place, name in enumerate(names)
    ]
    return Result(first | {"outcomes": listed})


def preview_cases(settings: Settings) -> dict[str, Any]:
    """What `kbias check` shows: each study's first copy, with the warnings of all its outcomes."""
    work, opened, ledger = _read(settings, lambda stage: None, checking=True)
    accept, names, found = settings.accept, ledger.outcomes, []
    for place, member in enumerate(work.members):
        own = {names[outcome]: each for (study, outcome), each in opened.items() if study == place}
        if not own:
            continue
        first = next(iter(own.values()))
        notices = merged({name: each.notices for name, each in own.items()})
        said = settled_as_json([*notices, *first.controls.notices], accept)
        matched = [*first.preview["data"]["matched"]]
        if names[1:]:
            matched.append(f"The outcomes {listing(own, len(own))} were read.")
        if member.has_rows and (chosen := work.settings.negative_controls):
            matched.append(f"The negative controls are {listing(chosen, len(chosen))}.")
        data = first.preview["data"] | {"matched": matched}
        found.append({"name": member.name, "format": FORMAT, **first.preview, "data": data, **said})
    accepted = settled_as_json(ledger.accepted(), accept)["accepted"]
    return found[0] | {"accepted": accepted} | ({"studies": found} if work.members[1:] else {})


def _read(
    settings: Settings, say: Say, *, checking: bool
) -> tuple[Work, dict[Key, Opened], Ledger]:
    """All that comes before a fit, and so all that `kbias check` does too."""
    settings = _completed(settings)
    members = members_of(settings)
    of_rows = [member.settings(settings) for member in members if member.has_rows]
    if of_rows:
        settings = expand_controls(settings, of_rows)
    work = Work(settings=settings, members=members, checking=checking)
    plan = _plan_of(work)
    _refuse(settings, plan, _evidence(settings, members), len(members))
    opened, ledger = read_cases(work, say)
    scale = settings.scale or _default_scale([*opened.values()], plan)
    return replace(work, settings=replace(settings, scale=scale)), opened, ledger


def _default_scale(opened: Sequence[Opened], plan: Plan) -> str:
    """One scale for every case, since they are pooled and calibrated together."""
    kinds = [each.outcome_kind for each in opened if each.outcome_kind]
    with blaming("tolerance", plan.components.tolerance):
        scale = default_scale(kinds, plan.settings, plan.components.tolerance)
    negative = dict.fromkeys(name for each in opened for name in each.controls.negative)
    if negative and scale != DEFAULT:
        raise UsageError(
            "The outcome is a risk, which is compared as a ratio by default, but the negative "
            f"control {listing(negative)} has values below 0, and so has no ratio. If they mean "
            "missing, name them in --na. Otherwise give --scale difference; or --scale ratio, on "
            "which that control is tested but has no estimate."
        )
    return scale


def _evidence(settings: Settings, members: Sequence[Member]) -> dict[str, bool]:
    """Which of the `SHARES` the run has."""
    return {
        "trial": has_trial(settings),
        "controls": bool(settings.negative_controls) or any(map(_controls_of, members)),
        "gaps": len(members) > 1,
    }


def _completed(settings: Settings) -> Settings:
    """With the scale and horizon of the first summary, so that all the studies have the same."""
    for path in filter(is_summary, (settings.rct, settings.obs, *settings.studies.values())):
        with suppress(KbiasError):  # Its own case will report the fault.
            agreed = agree(settings, read_summary(path, Log()), Log())[0]
            return replace(settings, scale=agreed.scale) if settings.outcomes else agreed
    return settings


def _plan_of(work: Work) -> Plan:
    """The components, which every case shares."""
    return make_plan(replace(work.settings, rct=None, obs=None), work.components())


def _controls_of(member: Member) -> Any:
    """A study's summary, if it has negative controls."""
    with suppress(KbiasError):
        if member.copies and is_summary(path := member.copies[0].get("obs", "")):
            summary = read_summary(path, Log())
            return summary if summary.negative_controls else None
    return None


def _refuse(settings: Settings, plan: Plan, present: Mapping[str, bool], count: int) -> None:
    if not any(present.values()):
        raise UsageError(
            "There is nothing to check the study against. Give a trial as --rct, a second --obs, "
            "or --negative-controls."
        )
    if present["controls"] and settings.contrast == "control":
        raise UsageError(
            "A negative control compares a study's treated with its untreated, but with --contrast "
            "control the study has only untreated people, so it would test nothing. Leave out "
            "--negative-controls. If the trial has such a column too, add it as an --outcome."
        )
    if settings.claim and (count > 1 or settings.outcomes):
        raise UsageError(
            "--claim is one study's estimate for one outcome, but this run has several. Run that "
            "study and outcome alone."
        )
    if not present["trial"]:
        no_trial.refuse_what_needs_a_trial(settings, plan, count)


def _outcome(run: _Run, outcome: int) -> _Outcome:
    members, done = run.work.members, run.done
    places = [place for place in range(len(members)) if (place, outcome) in done.copies]
    if not places:
        raise run.ledger.failures[0, outcome]
    each = {members[place].name: _study(run, place, outcome) for place in places}
    records, plan = (
        {name: pair[1] for name, pair in each.items()},
        run.work.plan(places[0], outcome),
    )
    if not members[1:]:
        return _Outcome(worded(records[members[0].name], plan))
    analysed = {name: pair[0] for name, pair in each.items()}
    alike = {
        members[p].name: analysed[members[p].name] for p in places if (p, outcome) not in done.apart
    }
    weights = studies.weights_of(alike, plan)
    spread = studies.heterogeneity_of(alike, plan, run.gap_share) if len(alike) > 1 else None
    # That all the studies are within a bound needs no allowance for their number.
    pool = _judged(
        run, studies.pool_studies(analysed, weights, spread, plan), replace(plan, share=1.0)
    )
    pool = studies.judged_together(pool, [*records.values()], len(places) == len(members))
    own = {name: r.negative_controls for name, r in records.items() if r.negative_controls}
    alpha = plan.settings.alpha
    inputs = {f"obs {name}": r.settings["inputs"].get("obs") for name, r in records.items()}
    pool = changed(
        pool,
        settings=pool.settings | {"inputs": pool.settings["inputs"] | _distinct(inputs)},
        heterogeneity=spread,
        negative_controls=controls.over_studies(
            own, weights, pool.critical.effect, plan.scale, alpha
        )
        if own
        else None,
        imputations=next((r.imputations for r in records.values() if r.imputations), None),
        # A close call is each study's own, and comes with its name.
        **_said(records, (), plan.settings.accept),
    )
    listed = [
        {"name": member.name, "weight": weights.get(member.name)}
        | encode(worded(records[member.name], plan))
        if member.name in records
        else {"name": member.private_name, "failure": str(run.ledger.failures[place, outcome])}
        for place, member in enumerate(members)
    ]
    return _Outcome(worded(pool, plan), listed)


def _study(run: _Run, place: int, outcome: int) -> tuple[Analysed, Record]:
    """One study's findings over its copies, and its record with its negative controls."""
    work, member = run.work, run.work.members[place]
    (analysed, *others), plan, imputed = (
        run.done.copies[place, outcome],
        work.plan(place, outcome),
        None,
    )
    if others:
        copies, test = [analysed, *others], has_trial(work.settings)
        analysed, imputed = imputations.over_copies(copies, member.imputed, plan, test=test)
    record, alpha = _judged(run, analysed.found, plan), plan.settings.alpha
    searched: Sequence[controls.Searched] = ()
    if place in run.done.controls:
        searched = controls.over_copies(run.done.controls[place], alpha * work.control_share)
    elif paper := _controls_of(member):
        searched = controls.from_summary(paper, plan.scale, alpha * work.control_share)
    found = None
    if searched:
        found = controls.in_one_study(
            searched, record.critical.effect, plan.scale, alpha, work.control_share
        )
    opened = run.opened.get((place, 0))
    read = settled(opened.controls.notices if opened else (), plan.settings.accept)
    return analysed, changed(
        record,
        imputations=imputed,
        negative_controls=found,
        warnings=[*record.warnings, *read["warnings"]],
        accepted=list(dict.fromkeys([*record.accepted, *read["accepted"]])),
    )


def _judged(run: _Run, found: Findings, plan: Plan) -> Record:
    """With the settings of the whole run, which are those that repeat it."""
    own = ("outcome", "event", "horizon", "scale", "estimand", "components", "inputs")
    found = replace(found, settings=run.recorded | {key: found.settings[key] for key in own})
    return judge(found, plan) if has_trial(run.work.settings) else no_trial.judge_alone(found, plan)


def _distinct(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The studies' tables after the first, unless they all come from one."""
    first, *others = inputs.items()
    return {name: table for name, table in others if table and table != first[1]}


def _said(
    records: Mapping[str, Record], further: Sequence[Notice], accept: Sequence[str]
) -> dict[str, Any]:
    """The `warnings` and `accepted` of a record that stands for these. Each keeps its own too."""
    warnings = {
        name: [
            Notice(each.code, each.message, column=each.column, decisive=each.decisive)
            for each in record.warnings
        ]
        for name, record in records.items()
    }
    said = settled([*merged(warnings), *further], accept)
    accepted = [each for record in records.values() for each in record.accepted]
    return said | {"accepted": list(dict.fromkeys([*accepted, *said["accepted"]]))}
