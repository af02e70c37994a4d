"""Several studies and several outcomes, from a repeated --obs, --outcome and --event."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from kbias.errors import UsageError
from kbias.settings.fields import DataSettings

PLURALS = ("obs", "outcome", "event")
"""The settings that may be given several times."""
_PACKING = (".gz", ".bz2", ".xz", ".zst", ".zip")


def spread(values: Mapping[str, Any]) -> dict[str, Any]:
    """Normalised settings as fields: `obs`, `outcome` and `event` each keep their first value.

    If there are several, all are in `studies` or `outcomes`.
    """
    fields = {key: value for key, value in values.items() if key not in PLURALS}
    if studies := _studies(values.get("obs", ())):
        fields["obs"] = next(iter(studies.values()))
        fields["studies"] = studies if len(studies) > 1 else {}
    outcomes, events = values.get("outcome", ()), values.get("event", ())
    fields["outcome"], fields["event"] = next(iter(outcomes), None), next(iter(events), None)
    if outcomes and any(events) and len(events) != len(outcomes):
        raise UsageError(
            f"--outcome and --event are paired in order, but there are {len(outcomes)} of the "
            f"first and {len(events)} of the second. Give one --event for each --outcome, and "
            '--event "" for an outcome that is not a time to event.'
        )
    if len(outcomes) > 1:
        pairs = tuple(zip(outcomes, events if any(events) else [None] * len(outcomes), strict=True))
        if None in outcomes:
            raise UsageError("One --outcome is empty. Each must name a column.")
        if twice := [pair[0] for pair in pairs if pairs.count(pair) > 1]:
            raise UsageError(f"--outcome {twice[0]} is given twice. Give each outcome once.")
        fields["outcomes"] = pairs
    return fields


def as_keywords(settings: DataSettings) -> dict[str, Any]:
    """The keywords that give the several studies and outcomes."""
    keywords: dict[str, Any] = {}
    if tables := list(settings.studies.values()):
        are_files = all(isinstance(table, str) for table in tables)
        by_stem = are_files and names_of(tables) == list(settings.studies)
        keywords["obs"] = tuple(tables) if by_stem else dict(settings.studies)
    if settings.outcomes:
        keywords["outcome"], events = zip(*settings.outcomes, strict=True)
        keywords["event"] = events if any(events) else None
    return keywords


def names_of(tables: list[Any]) -> list[str]:
    """Files are named by their stems, with as many folders as tell them apart; frames by place."""
    parts = [
        (*PurePath(table).parts[:-1], _stem(table)) if isinstance(table, str) else (f"study {k}",)
        for k, table in enumerate(tables, start=1)
    ]
    for depth in range(1, max(map(len, parts), default=0) + 1):
        names = ["/".join(each[-depth:]) for each in parts]
        if len(set(names)) == len(names):
            return names
    return [table if isinstance(table, str) else parts[k][0] for k, table in enumerate(tables)]


def _stem(table: str) -> str:
    path = PurePath(table)
    return PurePath(path.stem).stem if path.suffix.lower() in _PACKING else path.stem


def _studies(tables: Any) -> dict[str, Any]:
    named = isinstance(tables, Mapping)
    listed = list(tables.values() if named else tables)
    paths = [PurePath(table) for table in listed if isinstance(table, str)]
    if twice := [path for path in paths if paths.count(path) > 1]:
        raise UsageError(f"--obs {twice[0]} is given twice. Give each study once.")
    return dict(tables) if named else dict(zip(names_of(listed), listed, strict=True))
