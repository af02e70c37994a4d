"""A component's name and options, as text (`gaussian:bandwidth=0.5`) or as a table."""

import dataclasses
import inspect
import re
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kbias.components.defaults import DEFAULTS
from kbias.errors import PluginError, UsageError, did_you_mean
from kbias.settings.commands import RESERVED_NAMES
from kbias.settings.values import as_text, convert, split_at_commas

_ASSIGNMENT = re.compile(r"\s*([A-Za-z_][\w-]*)\s*=(.*)", re.DOTALL)


@dataclass(frozen=True)
class Option:
    """One option of a component class."""

    kind: Any
    default: Any
    help: str
    required: bool


def options_of(cls: type) -> dict[str, Option]:
    """The fields of a component class that a user may set."""
    if not dataclasses.is_dataclass(cls):
        return {}
    try:
        hints = typing.get_type_hints(cls)
    except (NameError, TypeError):  # An annotation that only a type checker can resolve.
        hints = {}
    found = {}
    for field in dataclasses.fields(cls):
        if field.init:
            factory = field.default_factory
            default = field.default if factory is dataclasses.MISSING else factory()
            required = default is dataclasses.MISSING
            kind = hints.get(
                field.name, type(default) if isinstance(field.type, str) else field.type
            )
            help = field.metadata.get("help", "")
            found[field.name] = Option(kind, None if required else default, help, required)
    return found


def summary_of(cls: type) -> str:
    """The first line of a class's own docstring."""
    text = inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]
    return "" if text.startswith(f"{cls.__name__}(") else text  # What dataclasses write.


def parse(spec: str | Mapping[str, Any], kind: str) -> tuple[str, dict[str, Any]]:
    """The name and the options, still unconverted. A table with no name is the default's."""
    pairs: list[tuple[str, Any]] = []
    name: Any
    if isinstance(spec, str):
        name, _, rest = spec.partition(":")
        for piece in split_at_commas(rest) if rest.strip() else []:
            if match := _ASSIGNMENT.fullmatch(piece):
                pairs.append((match[1], match[2].strip()))
            elif pairs:
                pairs[-1] = (pairs[-1][0], f"{pairs[-1][1]},{piece}")
            else:
                raise UsageError(f"--{kind} {spec}: write an option as {name}:OPTION=VALUE.")
    elif len(spec) == 1 and isinstance(inner := next(iter(spec.values())), Mapping):
        name, pairs = next(iter(spec)), list(inner.items())
    else:
        default = DEFAULTS[kind.replace("-", "_")]
        name = spec.get("name", default[0] if kind == "test" else default)
        pairs = [(key, value) for key, value in spec.items() if key != "name"]
    options = {str(key).replace("-", "_"): value for key, value in pairs}
    if len(options) < len(pairs):
        raise UsageError(f"--{kind} {name}: an option is given twice.")
    return str(name).strip(), options


def build(cls: type, options: Mapping[str, Any], kind: str) -> Any:
    """An instance of a component class, with its options converted and checked."""
    known, label = options_of(cls), f"--{kind} {cls.name}"  # type: ignore[attr-defined]
    values = {}
    for key, value in options.items():
        if key not in known:
            offer = f"Its options are: {', '.join(known)}." if known else "It takes none."
            if key in RESERVED_NAMES:
                offer += f" In kbias.toml, put the setting '{key}' above the first [table]."
            raise UsageError(f"{label} has no option '{key}'.{did_you_mean(key, known)} {offer}")
        try:
            values[key] = convert(value, known[key].kind)
        except ValueError as problem:
            raise UsageError(f"{label}: {key} {problem}.") from None
    for name, option in known.items():
        if option.required and name not in values:
            raise UsageError(f"{label} needs an option: {label}:{name}=VALUE.")
    try:
        return cls(**values)
    except (UsageError, ValueError) as problem:
        raise UsageError(f"{label}: {str(problem).rstrip('.')}.") from None
    except Exception as problem:
        raise PluginError(f"{label} could not be set up: {problem!r}") from problem


def to_text(component: Any, *, without: str = "") -> str:
    """The text that names a component and those of its options that are not at their default."""
    changed = [
        f"{name}={'' if value is None else as_text(value)}"
        for name, option in options_of(type(component)).items()
        if name != without and (value := getattr(component, name)) != option.default
    ]
    return f"{component.name}:{','.join(changed)}" if changed else str(component.name)
