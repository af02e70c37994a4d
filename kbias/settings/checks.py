"""Check and normalise the settings, whether they came from flags, a file or keywords."""

import dataclasses
import os
import re
from collections.abc import Callable, Mapping
from typing import Any

from kbias.components.defaults import DEFAULTS, PRESETS
from kbias.components.discovery import Catalogue
from kbias.components.registry import make_component, resolve
from kbias.components.specs import split_specs
from kbias.errors import UsageError, did_you_mean
from kbias.settings.consistency import check_together
from kbias.settings.fields import (
    CODES,
    FOREST_SCALES,
    FORMULAS,
    RATIO_SCALES,
    TABLES,
    DataSettings,
    Settings,
    flag,
    is_summary,
    public_fields,
)
from kbias.settings.plurals import spread
from kbias.settings.values import convert, split_list

CHOICES = {
    "contrast": ("effect", "control"),
    "estimand": ("risk", "rmst"),
    "preset": (*PRESETS,),
    "missing": ("complete", "indicator"),
    "time_unit": ("days", "weeks", "months", "years"),
    "unmatched": ("stop", "skip"),
    "scale": ("difference", *RATIO_SCALES),
}
_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "alpha": (lambda x: 0 < x <= 0.5, "above 0 and at most 0.5, such as 0.05"),
    "max_outside": (lambda x: 0 <= x <= 1, "a share from 0 to 1"),
    "horizon": (lambda x: x > 0, "above 0"),
    "folds": (lambda x: 2 <= x <= 100, "from 2 to 100"),
    "repeats": (lambda x: 1 <= x <= 1000, "from 1 to 1000"),
    "jobs": (lambda x: x == -1 or 1 <= x <= 1024, "a whole number from 1 to 1,024"),
    "seed": (lambda x: 0 <= x < 2**32, f"from 0 to {2**32 - 1}"),
}
_NUMBERS_OF_A_STUDY = re.compile(r"(rct|obs):\s*-?\d+(\s*,\s*-?\d+)*")
_MAY_BE_EMPTY = (
    "covariates",
    "by",
    "categorical",
    "strata",
    "na",
    "rename",
    *FORMULAS,
    *CODES,
    "negative_controls",
    "event",
)


def make_settings(catalogue: Catalogue | None = None, /, **keywords: Any) -> Settings:
    """The settings of an analysis. `None` stands for a default; other keywords are strengths."""
    catalogue = catalogue or Catalogue()
    fields = public_fields(Settings)
    given = {key: value for key, value in keywords.items() if value is not None}
    settings = Settings(**spread({k: normalise(k, v) for k, v in given.items() if k in fields}))
    strengths = {key: value for key, value in given.items() if key not in fields}
    settings = dataclasses.replace(settings, strengths=_strengths(settings, strengths, catalogue))
    check_together(settings)
    components = resolve(settings, catalogue)
    rows = not is_summary(settings.obs) and settings.scale not in FOREST_SCALES
    # A summary may yet bring a ratio scale, so its analysis asks again.
    components.tolerance_on(settings.scale in RATIO_SCALES, rows=rows)
    # A name that was asked for is checked now, not after the fits, and even if no test reads it.
    for lazy in ("kernel", "g_class"):
        if getattr(settings, lazy) is not None:
            getattr(components, lazy)
    return settings


def make_data_settings(*, trial_only: bool = False, **keywords: Any) -> DataSettings:
    """The settings for reading the data, which need no component. `trial_only` drops `obs`."""
    if trial_only:
        keywords.pop("obs", None)
    settings = DataSettings(
        **spread({k: normalise(k, v) for k, v in keywords.items() if v is not None})
    )
    check_together(settings, trial_only=trial_only)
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
    if key in ("obs", "outcome", "event"):
        return [text]
    if key in FORMULAS:
        return [text] if text.strip() else []
    try:
        items = split_list(text, by_study=key in CODES)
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
    if key == "obs":
        if isinstance(value, Mapping) and value:
            return {str(name): _table(table) for name, table in value.items()}
        return tuple(map(_table, value if isinstance(value, list | tuple) else [value]))
    if key in ("outcome", "event"):
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(convert(item, str | None) for item in items)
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
    elif key in (*FORMULAS, *CODES) and isinstance(value, Mapping):
        value = [item for name, inner in value.items() for item in _entries(key, name, inner)]
    elif key in ("na", *FORMULAS, *CODES) and isinstance(value, str):
        value = items_of(key, value)
    value = convert(value, public_fields(Settings)[key].type)
    if key in CODES:  # An item of a list is one code, which may hold a comma; but not "rct:1,2".
        value = tuple(
            code
            for item in value
            for code in (items_of(key, item) if _NUMBERS_OF_A_STUDY.fullmatch(item) else [item])
        )
    # A formula that is given twice is applied twice.
    return tuple(dict.fromkeys(value)) if isinstance(value, tuple) and key != "derive" else value


def _entries(key: str, name: str, inner: Any) -> list[str]:
    """`{"obs": [1, 2]}` and `{"old": "age >= 75"}` in the notation of the flags."""
    if name in ("rct", "obs"):
        return [f"{name}:{item}" for item in _convert(key, inner)]
    if key != "derive":
        raise ValueError(f"may be given for rct and for obs, not for '{name}'")
    return [f"{name}={convert(inner, str)}"]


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
    name = tolerance.strength_name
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
    if settings.no_bound and strength is None:
        raise UsageError(f"--no-bound only tests a given strength: add {flag(name)}.")
    return {} if strength is None else {name: strength}
