"""A whole emulation in one run: copies are pooled, then studies, and then outcomes are listed."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from msgspec.structs import replace as changed

from kbias.compare.routes import open_pair
from kbias.data.log import Log
from kbias.errors import DataError, KbiasError, Notice, UsageError
from kbias.inference.findings import Findings
from kbias.plan import Plan, make_plan, plan_of_data
from kbias.record.assembly import checked, judge, settled, worded
from kbias.record.provenance import record_settings
from kbias.record.schema import FORMAT, encode
from kbias.record.types import Record
from kbias.result import Result
from kbias.settings.fields import Settings, is_summary
from kbias.summaries.adoption import agree
from kbias.summaries.reading import read_summary
from kbias.synthesis import controls, imputations, no_trial, studies
from kbias.synthesis.cases import Member, has_trial, members_of, outcome_names
from kbias.synthesis.waves import Done, run_cases
from kbias.synthesis.work import Analysed, Work

SHARES = {"trial": 6.0, "controls": 3.0, "gaps": 1.0}
"""The parts of alpha, among those that the run has: for the comparisons with the trial, the
negative controls, and the gaps between studies. By judgement: the trial is the direct evidence."""


@dataclass(frozen=True)
class _Run:
    work: Work
    done: Done
    gap_share: float
    recorded: dict[str, Any]
    """The settings of the whole run."""


def analyse_cases(settings: Settings, say: Callable[[str], None]) -> Result:
    """The level holds over all the studies, outcomes and controls together."""
    settings = _completed(settings)
    members, names, plan = members_of(settings), outcome_names(settings), _plan_of(settings)
    papers = [_controls_of(each) for each in members]
    present = {
        "trial": has_trial(settings),
        "controls": bool(settings.negative_controls) or any(papers),
        "gaps": len(members) > 1,
    }
    _refuse(settings, plan, present, len(members))
    total = sum(SHARES[kind] for kind in present if present[kind])
    share = {kind: weight / total for kind, weight in SHARES.items()}
    work = Work(
        settings=settings,
        members=members,
        share=share["trial"] / len(members) / len(names) if present["trial"] else 1.0,
        control_share=share["controls"] / len(members),
    )
    recorded = record_settings(settings, plan.components, {})
    run = _Run(work, run_cases(work, say), share["gaps"] / len(names), recorded)
    first = _outcome(run, 0)
    if not names[1:]:
        return Result(first)
    outcomes, notices = [first], []
    for place, name in list(enumerate(names))[1:]:
        try:
            outcomes.append(_outcome(run, place))
        except KbiasError as error:
            outcomes.append({"failure": str(error)})
            notices.append(_failed(f"The outcome {name!r}", error))
    warnings = _merged(dict(zip(names, outcomes, strict=True)), notices)
    listed = [{"name": name} | each for name, each in zip(names, outcomes, strict=True)]
    return Result(first | {"outcomes": listed, "warnings": warnings})


def preview_cases(settings: Settings) -> dict[str, Any]:
    """What `kbias check` shows: each study's first copy, on the first outcome."""
    settings = _completed(settings)
    members, found = members_of(settings), []
    for each in members:
        try:
            if each.failure:
                raise DataError(each.failure)
            plan = plan_of_data(each.settings(settings))
            pair = (
                open_pair(plan)
                if has_trial(settings)
                else no_trial.open_alone(plan, lambda s: s, None, None)
            )
            found.append({"name": each.name} | checked(pair))
        except KbiasError as error:
            raise type(error)(f"{each.name}: " * bool(members[1:]) + str(error)) from None
    return {"format": FORMAT} | found[0] | ({"studies": found} if found[1:] else {})


def _completed(settings: Settings) -> Settings:
    """With the scale and horizon of the first summary, so that all the studies have the same."""
    for path in filter(is_summary, (settings.rct, settings.obs, *settings.studies.values())):
        with suppress(KbiasError):  # Its own case will report the fault.
            agreed = agree(settings, read_summary(path, Log()), Log())[0]
            return replace(settings, scale=agreed.scale) if settings.outcomes else agreed
    return settings


def _plan_of(settings: Settings) -> Plan:
    """The components and the scale, which every case shares."""
    return make_plan(replace(settings, rct=None, obs=None))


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
    if settings.claim and (count > 1 or settings.outcomes):
        raise UsageError(
            "--claim is one study's estimate for one outcome, but this run has several. Run that "
            "study and outcome alone."
        )
    if not present["trial"]:
        no_trial.refuse_what_needs_a_trial(settings, plan, count)


def _outcome(run: _Run, outcome: int) -> dict[str, Any]:
    """The record of one outcome: its one study's, or the pool's with each study's inside it."""
    members, done = run.work.members, run.done
    places = [place for place in range(len(members)) if (place, outcome) in done.copies]
    if not places:
        error = done.failures[0, outcome]
        every = f"None of the {len(members)} studies could be analysed. {members[0].name}: "
        raise type(error)(every * bool(members[1:]) + str(error))
    each = {members[place].name: _study(run, place, outcome) for place in places}
    records, plan = (
        {name: pair[1] for name, pair in each.items()},
        run.work.plan(places[0], outcome),
    )
    if not members[1:]:
        return encode(worded(records[members[0].name], plan))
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
        warnings=[w for w in pool.warnings if w.code != "close-call"],
    )
    listed, notices = dict[str, dict[str, Any]](), []
    for place, member in enumerate(members):
        if (error_ := done.failures.get((place, outcome))) is not None:
            listed[member.name] = {"failure": str(error_)}
            notices.append(_failed(f"The study {member.name!r}", error_))
        else:
            record = encode(worded(records[member.name], plan))
            listed[member.name] = {"weight": weights.get(member.name)} | record
    top = encode(worded(pool, plan))
    return top | {
        "studies": [{"name": name} | record for name, record in listed.items()],
        "warnings": [*top["warnings"], *_merged(listed, notices)],
    }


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
    failed = [
        _failed(f"The control {e.name!r}", e.failure, decisive=False) for e in searched if e.failure
    ]
    warnings = [*record.warnings, *settled(failed, plan.settings.accept)["warnings"]]
    return analysed, changed(
        record, imputations=imputed, negative_controls=found, warnings=warnings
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


def _failed(what: str, reason: object, *, decisive: bool = True) -> Notice:
    return Notice("not-analysed", f"{what} could not be analysed. {reason}", decisive=decisive)


def _merged(records: Mapping[str, dict[str, Any]], notices: list[Notice]) -> list[dict[str, Any]]:
    """Each warning once, with the names of the cases that gave it, unless all did.

    Of many that differ only in their figures, the first stands for all. Each case keeps its own.
    """
    kinds: dict[tuple[str, bool], dict[str, list[str]]] = {}
    for name, record in records.items():
        for each in record.get("warnings", ()):
            messages = kinds.setdefault((each["code"], each["decisive"]), {})
            messages.setdefault(each["message"], []).append(name)
    count = sum("warnings" in record for record in records.values())
    for (code, decisive), messages in kinds.items():
        said = [f"{', '.join(c)}: " * (len(c) < count) + text for text, c in messages.items()]
        first, *others = dict.fromkeys(name for cases in messages.values() for name in cases)
        if len(messages) > 2 and others and code != "not-analysed":
            said = [f"{first}, and likewise {', '.join(others)}: {next(iter(messages))}"]
        notices = [*notices, *(Notice(code, text, decisive=decisive) for text in said)]
    return [vars(each) for each in notices]
