"""Check and normalise the settings, whether they came from flags, a file or keywords."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from typing import Any

from kbias.components.defaults import DEFAULTS, PRESETS
from kbias.components.discovery import Catalogue
from kbias.components.registry import make_component, resolve
from kbias.components.specs import split_specs
from kbias.errors import UsageError, did_you_mean
from kbias.settings.fields import TABLES, DataSettings, Settings, flag, public_fields
from kbias.settings.values import convert, split_list

CHOICES = {
    "contrast": ("effect", "control"),
    "estimand": ("risk", "rmst"),
    "preset": (*PRESETS,),
    "missing": ("complete", "indicator"),
    "scale": ("difference", "ratio", "odds-ratio", "hazard-ratio"),
}
_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "alpha": (lambda x: 0 < x <= 0.5, "above 0 and at most 0.5, such as 0.05"),
    "max_outside": (lambda x: 0 <= x <= 1, "a share from 0 to 1"),
    "horizon": (lambda x: x > 0, "above 0"),
    "folds": (lambda x: 2 <= x <= 100, "from 2 to 100"),
    "repeats": (lambda x: 1 <= x <= 1000, "from 1 to 1000"),
    "seed": (lambda x: 0 <= x < 2**32, f"from 0 to {2**32 - 1}"),
}
_MAY_BE_EMPTY = (
    "covariates",
    "by",
    "categorical",
    "strata",
    "na",
    "rename",
    "derive",
    "where",
    "event_value",
    "competing",
)
_WHOLE = ("derive", "where")
"""Lists whose items are SQL, in which a comma separates nothing."""


def make_settings(catalogue: Catalogue | None = None, /, **keywords: Any) -> Settings:
    """The settings of an analysis. `None` stands for a default; other keywords are strengths."""
    catalogue = catalogue or Catalogue()
    fields = public_fields(Settings)
    given = {key: value for key, value in keywords.items() if value is not None}
    settings = Settings(**{k: normalise(k, v) for k, v in given.items() if k in fields})
    strengths = {key: value for key, value in given.items() if key not in fields}
    settings = dataclasses.replace(settings, strengths=_strengths(settings, strengths, catalogue))
    _check_data(settings)
    components = resolve(settings, catalogue)
    # A name that was asked for is checked now, not after the fits, and even if no test reads it.
    for lazy in ("kernel", "g_class"):
        if getattr(settings, lazy) is not None:
            getattr(components, lazy)
    return settings


def make_data_settings(**keywords: Any) -> DataSettings:
    """The settings for reading the data, which need no component."""
    settings = DataSettings(**{k: normalise(k, v) for k, v in keywords.items() if v is not None})
    _check_data(settings)
    return settings


def normalise(key: str, value: Any) -> Any:
    """One setting's value in its declared type, checked on its own."""
    try:
        value = _convert(key, value)
    except ValueError as problem:
        raise UsageError(f"{flag(key)} {problem}.") from None
    if value is not None and key in CHOICES and value not in CHOICES[key]:
        raise UsageError(f"{flag(key)} must be {' or '.join(CHOICES[key])}, not '{value}'.")
    if value is not None and key in _RANGES and not _RANGES[key][0](value):
        raise UsageError(f"{flag(key)} must be {_RANGES[key][1]}, not {value}.")
    if isinstance(value, tuple) and not value and key not in _MAY_BE_EMPTY:
        raise UsageError(f"{flag(key)} is empty.")
    return value


def items_of(key: str, text: str) -> list[str]:
    """The items that one piece of text gives to a list setting."""
    if key == "test":
        return split_specs(text)
    if key in _WHOLE:
        return [text] if text.strip() else []
    try:
        items = split_list(text)
    except ValueError as problem:
        raise UsageError(f"{flag(key)} {problem}.") from None
    named = ["=" in item for item in items]
    if key == "na" and named != sorted(named):
        raise UsageError(
            f"--na {text} is ambiguous. Name the column before each of its codes "
            "(bmi=-99,bmi=999), and put the codes for all columns first."
        )
    return items


def _convert(key: str, value: Any) -> Any:
    if key in TABLES:
        return _table(value)
    if key == "test":
        if isinstance(value, str):
            return tuple(split_specs(value))
        if isinstance(value, Mapping) and all(isinstance(v, Mapping) for v in value.values()):
            return tuple({name: options} for name, options in value.items())
        return tuple(value) if isinstance(value, list | tuple) else (value,)
    if key in DEFAULTS:
        return value
    if key in ("na", "rename") and isinstance(value, Mapping):
        value = [pair for name, inner in value.items() for pair in _pairs(name, inner)]
    elif key in ("na", *_WHOLE) and isinstance(value, str):
        value = items_of(key, value)
    value = convert(value, public_fields(Settings)[key].type)
    return tuple(dict.fromkeys(value)) if isinstance(value, tuple) else value


def _pairs(name: str, inner: Any) -> list[str]:
    """`{"bmi": [-99, 999]}` and `{"sex": {"M": "male"}}` in the notation of the flags."""
    if isinstance(inner, Mapping):
        return [f"{name}:{convert(old, str)}={convert(new, str)}" for old, new in inner.items()]
    items = convert([inner] if isinstance(inner, str) else inner, tuple[str, ...])
    return [f"{name}={item}" for item in items]


def _table(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        if not os.fspath(value):
            raise ValueError("is empty")
        return os.fspath(value)
    if isinstance(value, bool | int | float | list | tuple | Mapping):
        raise ValueError(f"must be one path or a data frame, not {type(value).__name__}")
    return value


def _strengths(settings: Settings, given: dict[str, Any], catalogue: Catalogue) -> dict[str, float]:
    spec = DEFAULTS["tolerance"] if settings.tolerance is None else settings.tolerance
    tolerance = make_component("tolerance", spec, catalogue)
    name, floor = tolerance.strength_name, tolerance.null_strength
    for key in given.keys() - {name}:
        if owners := catalogue.strengths().get(key):
            raise UsageError(
                f"{flag(key)} is the strength of --tolerance "
                f"{' or '.join(owner.name for owner in owners)}, but the tolerance is "
                f"{tolerance.name}, whose strength is {flag(name)}."
            )
        known = [*public_fields(Settings), *catalogue.strengths()]
        raise UsageError(f"There is no setting called '{key}'.{did_you_mean(key, known)}")
    try:
        own = convert(getattr(tolerance, name), float | None)
        strength = convert(given.get(name, own), float | None)
    except ValueError as problem:
        raise UsageError(f"{flag(name)} {problem}.") from None
    if own is not None and strength != own:
        raise UsageError(f"{name} is given twice: as {strength}, and in the tolerance as {own}.")
    for key, value in ((name, strength), ("critical_value", settings.critical_value)):
        if value is not None and value < floor:
            raise UsageError(
                f"{flag(key)} must be at least {floor:g} for the tolerance {tolerance.name}, "
                f"not {value:g}."
            )
    if settings.no_bound and strength is None:
        raise UsageError(f"--no-bound only tests a given strength: add {flag(name)}.")
    return {} if strength is None else {name: strength}


def _check_data(settings: DataSettings) -> None:
    def has(key: str) -> bool:
        return getattr(settings, key) is not None

    if has("data") and (has("rct") or has("obs")):
        raise UsageError("Give either --rct and --obs, or --data, not both.")
    if not has("data") and (has("study") or has("rct_value")):
        raise UsageError("--study and --rct-value go with --data, one table of both studies.")
    tables = ("study", "rct_value") if has("data") else ("rct", "obs")
    if missing := [flag(key) for key in (*tables, "treatment", "outcome") if not has(key)]:
        raise UsageError(
            f"Missing {', '.join(missing)}. An analysis needs --rct and --obs (or --data, --study "
            "and --rct-value), --treatment and --outcome, as flags or in kbias.toml."
        )
    if settings.strata and has("propensity"):
        raise UsageError("Give --strata or --propensity, not both: each sets the trial's odds.")
    if has("event") and not has("horizon"):
        raise UsageError("--event needs --horizon, the time at which to compare the studies.")
    if not has("event") and (has("horizon") or settings.estimand != "risk"):
        key = "horizon" if has("horizon") else "estimand"
        raise UsageError(f"{flag(key)} is for a time to event: name the event column with --event.")
