"""One result for a whole run: the first outcome's record, which lists all the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl
from msgspec.structs import replace as changed

from kbias.data.cells.spelling import listing
from kbias.data.merging import merged
from kbias.estimation.plan import Plan
from kbias.record.assembly import said_by_all, settled_as_json
from kbias.record.provenance import record_settings
from kbias.record.schema import encode
from kbias.record.types import FORMAT, Record
from kbias.report.meanings import worded
from kbias.result import Result
from kbias.settings.consistency import reads_rows
from kbias.synthesis.case import Analysed
from kbias.synthesis.checking import Cases
from kbias.synthesis.run import Run

_OF_THE_OUTCOME = ("outcome", "event", "horizon", "estimand")


@dataclass(frozen=True)
class Judged:
    """The record of one outcome: its one study's, or the pool's with each study's beside it."""

    record: Record
    plan: Plan
    studies: Mapping[str, Record] = field(default_factory=dict)
    weights: Mapping[str, float] = field(default_factory=dict)
    witness_rows: pl.DataFrame | None = None


def recorded_settings(run: Run, plan: Plan, first: Analysed) -> dict[str, Any]:
    """The settings that repeat the whole run, with one case's outcome and inputs."""
    own = {key: getattr(plan.settings, key) for key in _OF_THE_OUTCOME}
    whole = run.settings if run.outcomes[1:] else replace(run.settings, **own)
    if not reads_rows(whole):  # The summaries chose the outcomes.
        whole, own = replace(whole, outcome=None, outcomes=()), own | {"outcome": None}
    recorded = record_settings(whole, run.components, first.found.account.inputs)
    return recorded | own | {"components": first.components}


def as_result(
    cases: Cases, outcomes: Mapping[int, Judged], simulated: dict[str, Any] | None
) -> Result:
    """The top of it has the warnings of every outcome, and all that was accepted on the way."""
    run = cases.run
    records = {run.outcomes[place]: each.record for place, each in outcomes.items()}
    said = said_by_all(records, cases.ledger.accepted(), run.settings.accept)
    top = _encoded(cases, 0, outcomes[0], simulated=simulated, **said)
    if run.outcomes[1:]:
        top["outcomes"] = [
            {"name": name} | _encoded(cases, place, outcomes[place])
            if place in outcomes
            else {"name": name, "failure": cases.ledger.reason(place)}
            for place, name in enumerate(run.outcomes)
        ]
    return Result(top, outcomes[0].witness_rows)


def checked(cases: Cases) -> dict[str, Any]:
    """What `kbias check` shows: each study's first copy, with the warnings of all its outcomes."""
    run, settings, found = cases.run, cases.run.settings, {}
    for study, member in enumerate(run.members):
        own = {run.outcomes[key[1]]: key for key in cases.plans if key[0] == study}
        if not own:
            continue
        preview = cases.previews[next(iter(own.values()))]
        matched = [*preview["data"]["matched"]]
        if run.outcomes[1:]:
            matched.append(f"The outcomes {listing(own, len(own))} were read.")
        if member.has_rows and (controls := settings.negative_controls):
            matched.append(f"The negative controls are {listing(controls, len(controls))}.")
        notices = merged({name: cases.ledger.notices[*key, 0] for name, key in own.items()})
        found[member.name] = (
            {"format": FORMAT, **preview}
            | {"data": preview["data"] | {"matched": matched}}
            | settled_as_json(notices, settings.accept)
        )
    accepted = settled_as_json(cases.ledger.accepted(), settings.accept)["accepted"]
    first = next(iter(found.values())) | {"accepted": accepted}
    studies = [{"name": name} | each for name, each in found.items()]
    return studies[0] | first | {"studies": studies} if run.members[1:] else first


def _encoded(cases: Cases, outcome: int, judged: Judged, **changes: Any) -> dict[str, Any]:
    record = encode(worded(changed(judged.record, **changes), judged.plan))
    if judged.studies:
        failures = cases.ledger.failures
        record["studies"] = [
            {"name": member.name, "weight": judged.weights.get(member.name)}
            | encode(worded(judged.studies[member.name], judged.plan))
            if member.name in judged.studies
            else {"name": member.private_name, "failure": str(failures[study, outcome])}
            for study, member in enumerate(cases.run.members)
        ]
    return record
