"""The patterns and the `!name` items of `--negative-controls`, replaced by what they choose."""

from collections.abc import Sequence
from dataclasses import replace

from kbias.data.cells.spelling import fold, listing, pasted
from kbias.data.checks.names import Named
from kbias.data.patterns import EVERYTHING, is_pattern, matching, select
from kbias.data.roles.plan import FLAGS, other_roles, outcomes_of, tied_to_roles
from kbias.data.source import Source
from kbias.errors import UsageError
from kbias.settings.fields import DataSettings

FLAG = "--negative-controls"


def name_controls(settings: DataSettings, sources: Sequence[Source]) -> tuple[str, ...]:
    """Each control in full, as a column or as TIME:EVENT.

    A pattern chooses among the columns of all the studies, and never takes one with another role.
    """
    items = settings.negative_controls
    _refuse_own_outcomes(settings)
    if not any(is_pattern(item) or item.startswith("!") for item in items):
        return items
    spellings = {fold(name): name for source in sources for name in source.names if name}
    columns = list(spellings.values())

    def parts(item: str) -> list[str]:
        return [item] if fold(item) in spellings else item.rsplit(":", 1)

    exclusions = [item for item in items if item.startswith("!") and fold(item) not in spellings]
    wanted = [item for item in items if item not in exclusions]
    if not wanted:
        select(items, FLAG, columns)  # It says what is lacking.
    exclusions = [f"!{parts(item[1:])[-1]}" for item in exclusions]
    left_in = set(map(fold, select([EVERYTHING, *exclusions], FLAG, columns)))
    taken = _with_other_roles(settings, sources)
    taken |= {fold(part) for item in wanted for part in parts(item)}
    covariates = _chosen_by_patterns(settings, columns)

    chosen: dict[str, list[list[str]]] = {}
    # Pairs choose first, so that a time is never also a control of its own, and `*` last.
    for item in sorted(wanted, key=lambda item: (item == EVERYTHING, -len(parts(item)))):
        if fold(item) in spellings or not is_pattern(item):
            select([item, *exclusions], FLAG, columns)  # It refuses `name` beside `!name`.
            chosen[item] = [parts(item)]
            continue
        barred = taken | covariates if item == EVERYTHING else taken
        free = [name for name in columns if fold(name) not in barred]
        found = _matches(item, free, left_in)
        chosen[item] = found
        taken |= {fold(name) for control in found for name in control}
        if both := [name for control in found for name in control if fold(name) in covariates]:
            raise UsageError(
                f"A pattern in --covariates and {item!r} in {FLAG} both match {listing(both)}. "
                f"Leave it out of one of them, by adding {pasted('!' + both[0])} to that list."
            )
    names = [":".join(control) for item in wanted for control in chosen[item]]
    if not names:
        raise UsageError(f"{FLAG} leaves out every column that it matches.")
    return tuple(dict.fromkeys(names))


def _refuse_own_outcomes(settings: DataSettings) -> None:
    """An effect on one of these would be reported as bias."""
    outcomes = outcomes_of(settings)
    flags = {event or name: "event" if event else "outcome" for name, event in outcomes}
    for name, flag in (flags | {settings.treatment: "treatment"}).items():
        for item in settings.negative_controls:
            if name and fold(name) in (fold(item), fold(item.rpartition(":")[2])):
                raise UsageError(f"{name!r} is the --{flag}, so not a negative control.")


def _matches(item: str, free: Sequence[str], left_in: set[str]) -> list[list[str]]:
    """Each control's columns. A time and an event are paired by what their wildcards stand for."""
    time, _, event = item.rpartition(":")
    select([event], FLAG, free)  # It refuses a pattern that matches nothing.
    events = {wild: name for name, wild in matching(event, free).items()}
    if not is_pattern(time):
        kept = [name for name in events.values() if fold(name) in left_in]
        return [[time, name] if time else [name] for name in kept]
    times = {wild: name for name, wild in matching(time, free).items()}
    # With `*_time:*`, a time fits the events' pattern too.
    events = {wild: name for wild, name in events.items() if name not in times.values()}
    pairs = [[times.get(wild), events.get(wild)] for wild in events | times]
    pairs = [pair for pair in pairs if all(fold(name) in left_in for name in pair if name)]
    if alone := [pair[0] or pair[1] or "" for pair in pairs if None in pair]:
        raise UsageError(
            f"{item!r} in {FLAG} pairs each time with the event whose wildcard stands for the same "
            f"text, but there is no partner for {listing(alone)}. Correct the name with --rename, "
            f"or leave it out by adding {pasted('!' + alone[0])}."
        )
    return [[name for name in pair if name] for pair in pairs]


def _with_other_roles(settings: DataSettings, sources: Sequence[Source]) -> set[str]:
    """The folded names of the columns that a flag names, that `--derive` ties to the treatment or
    an outcome, or that identify people."""
    plain = replace(settings, negative_controls=())
    names = [*other_roles(sources, plain), *tied_to_roles(sources, plain)]
    names += [*settings.strata, *(settings.covariates or ())]
    names += filter(None, (getattr(settings, flag) for flag in FLAGS))
    names += [name for source in sources for name in source.names if Named.IDENTIFIER.fits(name)]
    return set(map(fold, names))


def _chosen_by_patterns(settings: DataSettings, columns: Sequence[str]) -> set[str]:
    """The folded names of the covariates that a pattern chooses. `*` takes only what is left."""
    items = settings.covariates or ()
    left_out = {name for item in items if item[:1] == "!" for name in matching(item[1:], columns)}
    patterns = [item for item in items if is_pattern(item) and item[:1] != "!"]
    if EVERYTHING not in settings.negative_controls:
        patterns = [item for item in patterns if item != EVERYTHING]
    return {fold(n) for item in patterns for n in matching(item, columns) if n not in left_out}
