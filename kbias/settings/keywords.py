"""The settings as keywords: their types and their help, for `kbias.run` and its like."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar, cast

from kbias.components.base import Component
from kbias.settings.fields import FIELDS, SETTINGS, help_of
from kbias.settings.notation import Entries as Entries
from kbias.settings.notation import Names as Names
from kbias.settings.notation import Value as Value
from kbias.settings.notation import Values as Values

F = TypeVar("F", bound=Callable[..., Any])

Choice: TypeAlias = str | Mapping[str, Any] | Component
_COMPONENTS: dict[str, Any] = {
    "tolerance": Choice,
    "kernel": Choice,
    "g_class": Choice,
    "test": Choice | Sequence[Choice],
}


def takes_settings(keys: Iterable[str] | None = None) -> Callable[[F], F]:
    """Show a function's `**settings` as named keywords, in its signature and its docstring.

    With no `keys` it takes every setting, and any other keyword as a tolerance's strength. With
    them, the function calls `refuse_unknown`.
    """

    def decorate(function: F) -> F:
        plain = inspect.signature(function)
        *own, rest = plain.parameters.values()
        added = [
            inspect.Parameter(key, rest.KEYWORD_ONLY, default=None, annotation=_type_of(key))
            for key in ((*FIELDS, "delta", "gamma") if keys is None else keys)
            if key not in plain.parameters
        ]
        if keys is None:
            added.append(rest.replace(name="strengths", annotation=float | None))
        signature = plain.replace(parameters=[*own, *added])
        shown: Any = function
        shown.__signature__ = signature
        shown.__annotations__ = {"return": plain.return_annotation} | {
            name: each.annotation for name, each in signature.parameters.items()
        }
        return with_keyword_help(function)

    return decorate


def refuse_unknown(function: Callable[..., Any], keywords: Mapping[str, Any]) -> None:
    """Raise Python's own error for a keyword that `takes_settings` did not give to a function."""
    for key in keywords.keys() - inspect.signature(function).parameters.keys():
        raise TypeError(f"{function.__name__}() got an unexpected keyword argument '{key}'")


def _type_of(key: str) -> Any:
    if key not in FIELDS:
        return float | None
    kind = _COMPONENTS.get(key) or SETTINGS[key].notation.accepts or FIELDS[key].type
    return Any if kind is Any else cast(Any, kind) | None


def with_keyword_help(function: F) -> F:
    """Add the help of each setting that a function takes to its docstring."""
    fill = functools.partial(textwrap.fill, initial_indent=" " * 4, subsequent_indent=" " * 8)
    taken = inspect.signature(function).parameters
    lines = [fill(f"{key}: {help_of(key)}", 92) for key in FIELDS if key in taken]
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Settings:", *lines])
    return function


def settings_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The settings and strengths among the `locals()` of such a function."""
    keys = (*FIELDS, "delta", "gamma")
    return {key: arguments.get(key) for key in keys} | dict(arguments["strengths"])
