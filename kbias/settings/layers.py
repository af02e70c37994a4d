"""Combine the sources of settings: flags or keywords, then `kbias.toml`, then the example."""

import dataclasses
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from kbias.components.defaults import PRESETS
from kbias.errors import UsageError
from kbias.settings.applicable import refusals, route_of
from kbias.settings.checks import make_settings, normalise
from kbias.settings.consistency import NEED_EVENT
from kbias.settings.discovery import Catalogue
from kbias.settings.fields import COMMAND_KEYS, FIELDS, FREE_IN_0_2, SETTINGS, Settings, flag
from kbias.settings.notation import NAMES
from kbias.settings.registry import default_name, make_component, with_strength
from kbias.settings.specs import options_of, parse
from kbias.settings.values import convert

FILE_KEYS = frozenset(key for key, setting in SETTINGS.items() if setting.own_data)
"""The settings that describe the user's own data. The example is used only if none is given."""


def override(
    saved: Mapping[str, Any],
    given: Mapping[str, Any],
    catalogue: Catalogue,
    say: Callable[[str], None] | None = None,
) -> dict[str, Any]:
    """A file's settings under the flags, less those that only suit a choice that a flag undid.

    With `say`, those include the settings that cannot apply to the inputs that the flags name,
    and it is told which they are.
    """
    given = {key: value for key, value in given.items() if value is not None}
    dropped = {key for winner in given.keys() & FIELDS for key in SETTINGS[winner].displaces}
    dropped |= set(PRESETS.get(str(given.get("preset")), ()))
    if given.get("event") in ("", [""]):
        dropped |= set(NEED_EVENT)
    if saved and "tolerance" in given:
        dropped |= _outdated(saved.get("tolerance", {}), given["tolerance"], catalogue)
    kept = {key: value for key, value in saved.items() if key not in dropped}
    if say is not None:
        kept = _applicable(kept, given, say)
    merged = kept | given
    # Messages advise adding one of these, which must not undo the file's. An empty one does.
    for key in kept.keys() & given.keys() & FIELDS.keys():
        if added := _additions(key, given[key]):
            merged[key] = (*normalise(key, kept[key]), *added)
    strengths = given.keys() - FIELDS.keys()
    for key in kept.keys() & {"tolerance", "kernel", "g_class", "learner"}:
        name, options = _read(key, kept[key])
        spec = given.get(key, name)
        new_name, new_options = _read(key, spec)
        if options and new_name == name and isinstance(spec, str | Mapping):
            if key == "tolerance":
                options = {k: v for k, v in options.items() if k not in strengths}
            merged[key] = {"name": name, **options, **new_options}
    return _with_late_strength(merged, catalogue)


def _additions(key: str, value: Any) -> tuple[str, ...]:
    """The items of a flag, if they add to the file's. Columns to leave out always do."""
    notation = SETTINGS[key].notation
    if notation is not NAMES and not notation.adds:
        return ()
    items: tuple[str, ...] = normalise(key, value)
    return items if notation.adds or all(item.startswith("!") for item in items) else ()


def for_command(command: str, saved: Mapping[str, Any]) -> dict[str, Any]:
    """A file's settings and strengths, without the keys that the commands read for themselves."""
    others = {key for keys in COMMAND_KEYS.values() for key in keys} - FIELDS.keys()
    others.update(COMMAND_KEYS.get(command, ()))
    return {key: value for key, value in saved.items() if key not in others}


def _applicable(
    saved: Mapping[str, Any], given: Mapping[str, Any], say: Callable[[str], None]
) -> dict[str, Any]:
    """One file serves a trial's rows and its summary: what suits only its own inputs goes."""
    if not saved:
        return {}
    own, flags = (
        {
            key: normalise(key, value)
            for key, value in layer.items()
            if key in FIELDS and (key not in FREE_IN_0_2 or not _is_number(value))
        }
        for layer in (saved, given)
    )
    before, after = route_of(own), route_of(own | flags)
    kept = dict(saved)
    names: dict[str, list[str]] = {}
    for each in refusals(own, after):
        key = each.key
        if key in given and not SETTINGS[key].notation.adds:
            continue
        if key in COMMAND_KEYS["power"]:
            del kept[key]
        elif before.lacks(each.need) != each.reason:
            names.setdefault(each.reason, []).append(f"{key} {each.item!r}" if each.item else key)
            if each.item is None:
                del kept[key]
            elif isinstance(own[key], tuple):
                kept[key] = tuple(item for item in normalise(key, kept[key]) if item != each.item)
            else:
                kept[key] = kept[key].replace(each.item, "").strip(", ")
    for reason, keys in names.items():
        say(f"Not used from the settings file, since {reason}: {', '.join(keys)}.")
    return kept


def _with_late_strength(keywords: dict[str, Any], catalogue: Catalogue) -> dict[str, Any]:
    """A plugin for 0.2 keeps its strength's flag, though a setting has since taken the name."""
    if "tolerance" not in keywords or not keywords.keys() & FREE_IN_0_2:
        return keywords
    tolerance = make_component("tolerance", keywords["tolerance"], catalogue)
    if (name := tolerance.strength_name) not in keywords.keys() & FREE_IN_0_2:
        return keywords
    value = keywords.pop(name)
    try:
        strength = convert(value[0] if isinstance(value, list) and value else value, float)
    except ValueError as problem:
        raise UsageError(
            f"{flag(name)} is the strength of {tolerance.name}, and {problem}."
        ) from None
    return keywords | {"tolerance": with_strength(tolerance, {name: strength})}


def _is_number(value: Any) -> bool:
    with suppress(ValueError):
        convert(value, float)
        return True
    return False


def _outdated(saved: Any, given: Any, catalogue: Catalogue) -> set[str]:
    """The keys of a file that a tolerance given as a flag makes meaningless."""
    name, (new_name, new_options) = _read("tolerance", saved)[0], _read("tolerance", given)
    strength = {
        key
        for key, owners in catalogue.strengths().items()
        if any(owner.name.casefold() == name for owner in owners)
    }
    if new_name != name:
        return strength | {"critical_value", "no_bound"}
    return {key for key in strength if new_options.get(key) is not None}


def _read(key: str, spec: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(spec, str | Mapping):
        kind = key.replace("_", "-")
        name, options = parse(spec, kind, default_name(kind))
        return name.casefold(), options
    options = {name: getattr(spec, name, None) for name in options_of(type(spec))}
    return str(getattr(spec, "name", "")).casefold(), options


def uses_example(keywords: Mapping[str, Any]) -> bool:
    """Whether nothing at all is said about the user's own data."""
    return all(keywords.get(key) is None for key in FILE_KEYS)


def with_example(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords, with the example's tables and columns."""
    from kbias.simulation.example import example_keywords

    return example_keywords() | {k: v for k, v in keywords.items() if v is not None}


def settings_or_example(
    keywords: Mapping[str, Any], catalogue: Catalogue
) -> tuple[Settings, dict[str, Any] | None]:
    """The settings, and for the built-in example the `simulated` key of its result."""
    if not uses_example(keywords):
        return make_settings(catalogue, **keywords), None
    from kbias.simulation.example import SIMULATED

    settings = make_settings(catalogue, **with_example(keywords))
    return dataclasses.replace(settings, example=True), dict(SIMULATED)
