"""Combine the sources of settings: flags or keywords, then `kbias.toml`, then the example."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from kbias.components.defaults import PRESETS
from kbias.components.discovery import Catalogue
from kbias.components.registry import default_name
from kbias.components.specs import options_of, parse
from kbias.settings.checks import make_settings, normalise
from kbias.settings.consistency import NEED_EVENT
from kbias.settings.fields import FORMULAS, DataSettings, Settings, public_fields

FILE_KEYS = frozenset(public_fields(DataSettings)) - {
    "by",
    "group",
    "categorical",
    "max_outside",
    "missing",
    "scale",
}
"""The settings that describe the user's own data. The example is used only if none is given."""

_DISPLACES = {
    "rct": ("data", "study", "rct_value"),
    "obs": ("data", "study", "rct_value"),
    "data": ("rct", "obs"),
    "strata": ("propensity",),
    "propensity": ("strata",),
}


def override(
    saved: Mapping[str, Any], given: Mapping[str, Any], catalogue: Catalogue
) -> dict[str, Any]:
    """A file's settings under the flags, less those that only suit a choice that a flag undid."""
    given = {key: value for key, value in given.items() if value is not None}
    dropped = {key for winner in given for key in _DISPLACES.get(winner, ())}
    dropped |= set(PRESETS.get(str(given.get("preset")), ()))
    if given.get("event") in ("", [""]):
        dropped |= set(NEED_EVENT)
    if saved and "tolerance" in given:
        dropped |= _outdated(saved.get("tolerance", {}), given["tolerance"], catalogue)
    kept = {key: value for key, value in saved.items() if key not in dropped}
    merged = kept | given
    # Messages advise adding one of these, which must not undo the file's. An empty one does.
    for key in kept.keys() & given.keys() & {"na", "rename", *FORMULAS}:
        if added := normalise(key, given[key]):
            merged[key] = (*normalise(key, kept[key]), *added)
    strengths = given.keys() - public_fields(Settings).keys()
    for key in kept.keys() & {"tolerance", "kernel", "g_class", "learner"}:
        name, options = _read(key, kept[key])
        spec = given.get(key, name)
        new_name, new_options = _read(key, spec)
        if options and new_name == name and isinstance(spec, str | Mapping):
            if key == "tolerance":
                options = {k: v for k, v in options.items() if k not in strengths}
            merged[key] = {"name": name, **options, **new_options}
    return merged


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
