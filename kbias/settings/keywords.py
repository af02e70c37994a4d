"""The settings as keywords: their types and their help, for `kbias.run` and its like.

A type checker cannot be told of named keywords and of plugins' strengths in one shared place, so
each function spells them out, and a test holds them to the fields.
"""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias, TypeVar

from kbias.components.base import Component
from kbias.settings.fields import Settings, help_of, public_fields

F = TypeVar("F", bound=Callable[..., Any])

Value: TypeAlias = str | float | bool
Values: TypeAlias = Value | Iterable[Any]
Names: TypeAlias = str | Iterable[str]
Entries: TypeAlias = Names | Mapping[str, Any]
Choice: TypeAlias = str | Mapping[str, Any] | Component


def with_keyword_help(function: F) -> F:
    """Add the help of each setting that a function takes to its docstring."""
    taken = inspect.signature(function).parameters
    lines = [
        textwrap.fill(
            f"{key}: {help_of(field)}", 92, initial_indent=" " * 4, subsequent_indent=" " * 8
        )
        for key, field in public_fields(Settings).items()
        if key in taken
    ]
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Settings:", *lines])
    return function


def settings_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The settings and strengths among the `locals()` of such a function."""
    keys = (*public_fields(Settings), "delta", "gamma")
    return {key: arguments.get(key) for key in keys} | dict(arguments["strengths"])
