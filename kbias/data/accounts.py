"""Each study's entry in a result's `data`: who is analysed, their events, and who is left out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kbias.data.roles.values import holds
from kbias.data.source import STUDIES, Source
from kbias.data.study import DesignColumns, Study, event_by
from kbias.numerics.arrays import Ints, Mask
from kbias.settings.fields import DataSettings

Account = dict[str, Any]


def account_of(
    source: Source, design: DesignColumns, outside: Mask, settings: DataSettings
) -> Account:
    """The account of one study as it was read. The rows `outside` the overlap are left out."""
    rows = design.rows_of(source.role)
    clustered = design.cluster is not None and holds(source, settings.cluster)
    left_out = _left_out_on_reading(source, design.treated[rows], settings.treatment or "")
    if (rows & outside).any():
        left_out.append(_entry("outside the overlap", design.treated[rows & outside]))
    return {
        "rows_read": source.people_in(source.span),
        **_analysed(design, rows & ~outside, settings.horizon, clustered=clustered),
        "arms": source.arms,
        "left_out": left_out,
    }


def leaving_out(study: Study, gone: Mapping[str, Mask], horizon: float | None) -> dict[str, Any]:
    """The result's `data`, once more rows are left out for these reasons."""
    data, used = dict(study.summary), ~study.outside
    for rows in gone.values():
        used = used & ~rows
    for role, own in zip(STUDIES, (study.in_trial, ~study.in_trial), strict=True):
        if not own.any():
            continue
        account = data[role]
        entries = [_entry(reason, study.treated[rows & own]) for reason, rows in gone.items()]
        clustered = study.cluster is not None and account.get("clusters") is not None
        data[role] = account | _analysed(study, own & used, horizon, clustered=clustered)
        data[role]["left_out"] = [*account["left_out"], *(e for e in entries if e["rows"])]
    return data


def events_of(people: DesignColumns, horizon: float | None) -> Mask | None:
    """Who had the event by the horizon, or a yes-or-no outcome. `None` for any other outcome."""
    if people.event is not None:
        return event_by(people.outcome, people.event, horizon)
    yes: Mask = people.outcome == 1
    return yes if (yes | (people.outcome == 0)).all() else None


def _analysed(
    people: DesignColumns, used: Mask, horizon: float | None, *, clustered: bool
) -> Account:
    events, cluster = events_of(people, horizon), people.cluster
    return {
        "rows_used": int(used.sum()),
        **_by_arm(people.treated[used]),
        "events": None if events is None else _by_arm(people.treated[used & events]),
        "clusters": len(np.unique(cluster[used])) if clustered and cluster is not None else None,
    }


def _by_arm(treated: Mask) -> dict[str, int]:
    return {"treated": int(treated.sum()), "control": int((~treated).sum())}


def _entry(reason: str, treated: Mask) -> dict[str, Any]:
    return {"reason": reason, "rows": len(treated), **_by_arm(treated)}


def in_each_arm(
    source: Source, left_out: Mapping[str, Ints], treated: Mask, treatment: str
) -> dict[str, dict[str, Mask]]:
    """By reason and arm, the rows whose treatment is written as an analysed row's of that arm is.

    `treated` is over the analysed rows.
    """
    if not (left_out and source.has_values(treatment)):  # External controls are all untreated.
        return {
            reason: {"treated": np.zeros(len(rows), bool), "control": np.ones(len(rows), bool)}
            for reason, rows in left_out.items()
        }
    analysed = source.cells(treatment).text()
    arms = {"treated": analysed.filter(treated), "control": analysed.filter(~treated)}
    values = {arm: written.unique().to_list() for arm, written in arms.items()}
    found = {}
    for reason, rows in left_out.items():
        written = source.peek([treatment], rows).cells(treatment).text()
        found[reason] = {
            arm: written.is_in(values[arm]).fill_null(False).to_numpy() for arm in arms
        }
    return found


def _left_out_on_reading(source: Source, treated: Mask, treatment: str) -> list[dict[str, Any]]:
    entries, arms = [], in_each_arm(source, source.left_out_rows, treated, treatment)
    for reason, rows in source.left_out_rows.items():
        people = {arm: source.people_in(rows[among]) for arm, among in arms[reason].items()}
        entries.append({"reason": reason, "rows": source.people_in(rows), **people})
    return entries
