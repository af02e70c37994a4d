"""Masking who was read, left out and analysed, and their events: `data` and `overlap`."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from kbias.record import ARMS, CELLS
from kbias.record.marks import Count, Masked
from kbias.record.masking.counts import Masker, Part, any_masked

_SIZES = ("rows_used", *ARMS)

Seen = dict[tuple[str, str | None], list[Part]]
"""For each study, its distinct entries of `data` so far. It has one for each outcome, and the trial
has one for each database too."""


@dataclass
class Side:
    """One study that has rows, and what the rest of the record may still say of it."""

    data: Part
    """Its entry of `data`, once masked."""
    members: list["Side"]
    """The same study in each result that a pool adds up."""
    closed: bool = False
    """Whether no count or mean of it may be given, beyond those in `data`."""
    few_events: bool = False
    few_outside: bool = False
    """Whether few lack overlap, so that no count may be given which includes them."""
    guarded: set[str] = field(default_factory=set)
    """The covariates that have a masked count. Any other count by one of them could undo that."""
    hidden_rules: set[str] = field(default_factory=set)
    """The groups whose size is masked."""

    @property
    def rows(self) -> Count:
        found: Count = self.data["rows_used"]
        return found


def mask(
    record: Part, name: str | None, pooled: Sequence[Mapping[str, Side]], masker: Masker, seen: Seen
) -> dict[str, Side]:
    """`name` is the database's, in a run that has several. `pooled` are a pool's members."""
    sides = {}
    for role in CELLS:
        if not (data := record["data"][role]):
            continue
        members = [each[role] for each in pooled if role in each]
        # The pool has the trial of its first member, and the sum of their databases.
        side = sides[role] = Side(data, members[:1] if role == "rct" else members)
        earlier = seen.setdefault((role, name if role == "obs" else None), [])
        others = [each for each in earlier if dict(_counts(each)) != dict(_counts(data))]
        is_first = not earlier or earlier[0] not in others
        too_close = not is_first and any(_too_close(data, each, masker) for each in others)
        if len(others) == len(earlier):
            earlier.append(copy.deepcopy(data))
        _mask_people(side, masker, withhold=too_close)
        # Two tables of nearly the same people could be subtracted from each other.
        side.closed = not is_first or any_masked(data[key] for key in _SIZES)
        for member in side.members:
            side.closed |= member.closed
            side.few_outside |= member.few_outside
            side.guarded |= member.guarded
        _mask_events(record, role, side, masker)
        _mask_overlap(record["overlap"], role, side, masker)
        masker.totals.update(data[key] for key in _SIZES if isinstance(data[key], int))
    return sides


def _counts(data: Part) -> Iterator[tuple[tuple[str, ...], Count]]:
    yield from (((key,), data[key]) for key in ("rows_read", *_SIZES))
    for entry in data["left_out"]:
        known = (key for key in ("rows", *ARMS) if entry[key] is not None)
        yield from (((entry["reason"], key), entry[key]) for key in known)


def _too_close(data: Part, other: Part, masker: Masker) -> bool:
    """Whether one account of a study's rows gives away a small count, with another's help."""
    ours, theirs = dict(_counts(data)), dict(_counts(other))
    return any(
        masker.near(ours.get(key, 0), theirs.get(key, 0))
        or masker.few(theirs.get(key))
        or masker.few(ours.get(key))
        for key in ours | theirs
    )


def _mask_people(side: Side, masker: Masker, *, withhold: bool) -> None:
    data = side.data
    # A sum over a pool's members, less the others' counts, is the count of one of them.
    inherited = {
        key
        for member in side.members
        for key, count in _counts(member.data)
        if isinstance(count, Masked)
    }

    def shown(key: tuple[str, ...], count: Count) -> Count:
        found: Count = masker.withheld(count) if withhold or key in inherited else count
        return found

    left = [entry["rows"] for entry in data["left_out"]]
    data["rows_read"] = masker.total(data["rows_read"], [data["rows_used"], *left])
    arms = masker.parts([data[arm] for arm in ARMS], data["rows_used"])
    data.update(zip(ARMS, arms, strict=True))
    for key in ("rows_read", *_SIZES):
        data[key] = shown((key,), masker.alone(data[key]))
    for entry in data["left_out"]:
        entry["rows"] = shown((entry["reason"], "rows"), masker.alone(entry["rows"]))
        if entry["treated"] is None:
            continue
        counts = [shown((entry["reason"], arm), entry[arm]) for arm in ARMS]
        if any_masked([entry["rows"], *counts]):
            counts = masker.blank(counts)
        else:
            with_no_arm = entry["rows"] - entry["treated"] - entry["control"]
            counts = masker.parts([*counts, with_no_arm], entry["rows"])[:2]
        entry.update(zip(ARMS, counts, strict=True))


def _mask_events(record: Part, role: str, side: Side, masker: Masker) -> None:
    """One arm's events follow from the other's and the effect, so the two are masked together."""
    described = (record["description"] or {}).get("outcomes")
    events = side.data["events"]
    places = [(events, arm, side.data[arm]) for arm in ARMS if events]
    if described:
        for cell, arm in zip(CELLS[role], ARMS, strict=True):
            places.append((described[cell], "events", side.data[arm]))
    side.few_events = any(member.few_events for member in side.members) or any(
        any_masked([part[key], size]) or masker.few(part[key]) or masker.near(part[key], size)
        for part, key, size in places
        if part[key] is not None
    )
    if side.few_events:
        for part, key, _ in places:
            part[key] = masker.withheld(part[key])


def _mask_overlap(overlap: Part | None, role: str, side: Side, masker: Masker) -> None:
    side.few_outside |= side.closed
    if not overlap:
        return
    key, total = f"{role}_rows", f"{role}_rows_outside"
    # Those of a covariate add up to one reason for leaving rows out. Each other is a reason itself.
    ranges = [region for region in overlap["regions"] if region["covariate"]]
    counts = [region[key] for region in ranges]
    whole = Masked() if any_masked(counts) else sum(counts)
    for region, count in zip(ranges, masker.parts(counts, whole), strict=True):
        region[key] = count
    for region in overlap["regions"]:
        region[key] = masker.withheld(region[key]) if side.closed else masker.alone(region[key])
    side.few_outside |= masker.few(overlap[total])
    side.few_outside |= any_masked([overlap[total], *(each[key] for each in overlap["regions"])])
    if side.few_outside:
        overlap[total] = masker.withheld(overlap[total])
