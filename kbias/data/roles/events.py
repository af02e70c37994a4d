"""How each row's follow-up ends: in the event, in a competing event, or in censoring."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from kbias.data import conversion
from kbias.data.cells.labels import check_codes_agree, check_measured
from kbias.data.cells.spelling import as_number, fold, level_key, listing, truth_of
from kbias.data.checks.names import Named
from kbias.data.roles.values import discreetly, tally
from kbias.data.sentences import Sentence, joined
from kbias.data.source import Source
from kbias.errors import DataError, UsageError, did_you_mean
from kbias.numerics.arrays import Floats
from kbias.settings.fields import DataSettings
from kbias.settings.values import for_study

CENSORED, EVENT, COMPETING = 0.0, 1.0, 2.0
_MOST_CODES = 100
_EXPECTED = 10
"""So many events of one kind would not all be absent by chance."""


def check_event_codes(sources: Sequence[Source], settings: DataSettings) -> None:
    """A misspelt code would otherwise turn its events into censoring."""
    name = settings.event
    assert name is not None
    flags = {"--event-value": settings.event_value, "--competing": settings.competing}
    _doubt_censoring(name, sources, settings)
    if not any(flags.values()):
        check_measured(name, sources)
        return
    for source in sources:
        if (codes := source.cells(name).values.n_unique()) > _MOST_CODES:
            raise DataError(
                f"{source.where(name)} has {codes:,} different values. --event must name the "
                "column that says how each row's follow-up ended, and --outcome its time."
            )
    for flag, items in flags.items():
        for item in items:
            meant = [source for source in sources if for_study([item], source.role)]
            value = for_study([item], meant[0].role)[0] if meant else ""
            if meant and not any(source.cells(name).find(value)[0] for source in meant):
                known = [s.cells(name).shown(v) for s in meant for v in s.cells(name).levels()]
                raise DataError(
                    f"{flag} names {value!r}, but column {name!r} of "
                    f"{' and '.join(source.title for source in meant)} holds "
                    f"{listing(dict.fromkeys(known), 10)}.{did_you_mean(value, known)}"
                )
    items = (*settings.event_value, *settings.competing)
    if len(sources) == 2 and any(as_number(item) is not None for item in items):
        check_codes_agree(name, sources, [source.cells(name) for source in sources])
        _doubt_two_codings(name, sources, settings)
    if len(sources) == 2 and not any(n.code == "different-coding" for n in sources[0].log.notices):
        _doubt_lone_codes(name, sources, settings)


def read_endings(source: Source, settings: DataSettings) -> Floats:
    """`CENSORED`, `EVENT` or `COMPETING` for each row, and NaN where the code is missing."""
    name = settings.event
    assert name is not None
    wanted, rivals = (for_study(v, source.role) for v in (settings.event_value, settings.competing))
    if not wanted and not rivals:
        values = _as_zero_and_one(source, name)
        _check_not_censoring(source, name)
        return values
    cells = source.cells(name)
    events, competing = (
        {code for value in values for code in cells.find(value)[0]}
        for values in (wanted or ["1"], rivals)
    )
    if both := sorted(events & competing):
        default = "" if wanted else " The event's code is 1, unless --event-value names another."
        raise UsageError(f"{listing(both)} cannot mean both the event and --competing.{default}")
    others = [level for level in cells.levels() if level not in events | competing]
    if not wanted and set(map(level_key, others)) - {"0"}:
        raise DataError(
            f"{source.where(name)} holds {listing(map(cells.shown, cells.levels()), 10)}. Name the "
            "codes of the event in --event-value; those that no flag names then mean censoring."
        )
    meaning = dict.fromkeys(others, CENSORED) | dict.fromkeys(events, EVENT)
    meaning |= dict.fromkeys(competing, COMPETING)
    return cells.text().replace_strict(meaning, default=None, return_dtype=pl.Float64).to_numpy()


def tell_endings(source: Source, settings: DataSettings, endings: Floats) -> None:
    """List what each code was taken for, if the user named any."""
    if not for_study([*settings.event_value, *settings.competing], source.role):
        return
    assert settings.event is not None
    cells, parts = source.cells(settings.event).labelled(), []
    rows = tally(cells)
    kinds = {EVENT: "the event", COMPETING: "a competing event", CENSORED: "censoring"}
    for kind, words in kinds.items():
        if levels := sorted(cells.text().filter(endings == kind).unique()):
            parts.append(discreetly(levels, rows, 10) + f" read as {words}")
    source.log.say(Sentence(f"{source.where(settings.event)}: ", joined("; ", parts), "."))


def _as_zero_and_one(source: Source, name: str) -> Floats:
    cells = source.cells(name)
    if cells.values.n_unique() <= _MOST_CODES:
        levels = cells.levels()
        worded = not any(character.isdigit() for level in levels for character in level)
        if worded and truth_of(levels) is None:
            raise DataError(f"{source.where(name)} holds {listing(levels, 10)}. {_NAME_THEM}")
    values = conversion.measure(source, name)
    wrong = (values != 0) & (values != 1) & ~np.isnan(values)
    if wrong.any():
        codes = np.unique(values[~np.isnan(values)]).tolist()
        raise DataError(
            f"{source.where(name)} holds {listing(np.unique(values[wrong]).tolist(), 4)} "
            f"({source.locate(wrong)}), but was to be 1 for the event and 0 for censoring. "
            + _advice(source, name, codes)
        )
    return values


_NAME_THEM = (
    "Name the codes of the event in --event-value, and those of competing risks, such as death "
    "from another cause, in --competing. The rest then mean censoring."
)
_ONE_STUDY = "If the studies are coded differently, write"


def _advice(source: Source, name: str, codes: list[float]) -> str:
    if Named.CENSORING.fits(name) and codes[0] == 0:
        code, coding = 0, "0 is the event and the other codes are reasons for censoring, as in ADaM"
    elif codes == [1, 2]:
        code, coding = 2, "1 is censoring and 2 is the event, as in R"
    else:
        return _NAME_THEM
    return f"If {coding}, add --event-value {code}. {_ONE_STUDY} {source.role}:{code}."


def _check_not_censoring(source: Source, name: str) -> None:
    cells = source.cells(name)
    if not cells.labels_are_values() and Named.CENSORING.fits(cells.shown("1")):
        raise DataError(
            f"{source.where(name)} must be 1 for the event, but labels 1 {cells.shown('1')!r}. "
            f"Reverse it with --event-value {source.role}:0. If 1 is the event, add "
            f"--event-value {source.role}:1."
        )


def _is_named_censoring(source: Source, name: str) -> bool:
    """By the name in the file, unless the column was derived."""
    if fold(name) in map(fold, source.derived):
        return False
    return Named.CENSORING.fits(source.table.columns[source.position(name)])


def _doubt_censoring(name: str, sources: Sequence[Source], settings: DataSettings) -> None:
    """CDISC's CNSR is 1 for censoring. Other files use the same word the other way round."""
    doubted = [
        source
        for source in sources
        if _is_named_censoring(source, name) and not for_study(settings.event_value, source.role)
        if not source.edits.renames_for(source.role, name) and not source.cells(name).labels
        if source.cells(name).values.n_unique() <= 3
        if truth_of(source.cells(name).levels()) is not None
    ]
    if not doubted:
        return
    first = doubted[0]
    prefix = "" if len(doubted) == len(sources) else f"{first.role}:"
    first.log.doubt(
        "censoring-indicator",
        name,
        f"Column {first.table.columns[first.position(name)]!r} of "
        f"{' and '.join(source.title for source in doubted)} was read as 1 for the event, but its "
        f"name suggests 1 for censoring, or for no event. If so, add --event-value {prefix}0. If "
        f"1 is the event, add --event-value {prefix}1.",
    )


def _doubt_two_codings(name: str, sources: Sequence[Source], settings: DataSettings) -> None:
    """One code for both studies, where one counts from 0 and the other from 1."""
    if settings.event_value and not for_study(settings.event_value, "either"):
        return  # Each study's own codes were named.
    censoring = [_is_named_censoring(source, name) for source in sources]
    derived = any(fold(name) in map(fold, source.derived) for source in sources)
    if sum(censoring) == 1 and not derived and "0" in settings.event_value:
        one, other = sources if censoring[0] else sources[::-1]
        one.log.doubt(
            "different-coding",
            name,
            f"The code 0 was read as the event in both studies, but only in {one.title} is the "
            "column named for censoring. Name each study's own code, as in --event-value "
            f"{one.role}:0,{other.role}:1.",
        )
    codes = [sorted(map(level_key, source.cells(name).levels())) for source in sources]
    for low, high in ((0, 1), (1, 0)):
        counted = [str(number) for number in range(len(codes[low]) + 1)]
        if len(codes[low]) > 1 and (codes[low], codes[high]) == (counted[:-1], counted[1:]):
            sources[0].log.doubt(
                "different-coding",
                name,
                f"Column {name!r} is coded from 0 in {sources[low].title} but from 1 in "
                f"{sources[high].title}, so one code may not mean the same in both. Name each "
                f"study's own, as in --event-value {sources[low].role}:1,{sources[high].role}:2.",
            )


def _doubt_lone_codes(name: str, sources: Sequence[Source], settings: DataSettings) -> None:
    """A part of a composite event that one study spells its own way would be censored there."""
    wanted = [for_study(settings.event_value, source.role) for source in sources]
    if wanted[0] != wanted[1] or len(wanted[0]) < 2:
        return
    cells = [source.cells(name) for source in sources]
    rows = [tally(own) for own in cells]
    found = [
        {value: sum(counts.get(code, 0) for code in own.find(value)[0]) for value in wanted[0]}
        for own, counts in zip(cells, rows, strict=True)
    ]
    lone = [[value for value in wanted[0] if not found[1 - at][value]] for at in (0, 1)]
    for has, lacks in ((0, 1), (1, 0)):
        if not lone[has] or lone[lacks]:
            continue  # Each study has its own words, and both were named.
        role, missed = sources[lacks].role, sum(found[has][value] for value in lone[has])
        named = [*wanted[0], *for_study(settings.competing, role)]
        rest = set(rows[lacks]) - {code for value in named for code in cells[lacks].find(value)[0]}
        shared = sum(found[has].values()) - missed
        likely = missed >= _EXPECTED and missed * sum(found[lacks].values()) >= _EXPECTED * shared
        # With one code left over, that is censoring, and the others may hold the whole event.
        if likely and len(rest) > 1:
            sources[0].log.doubt(
                "different-coding",
                name,
                f"Column {name!r} holds the event {listing(lone[has])} in {sources[has].title}, "
                f"but not in {sources[lacks].title}. If a code that was read as censoring there "
                f"means the same, add it, as in --event-value {role}:CODE.",
            )
