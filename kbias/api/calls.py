"""What the calls share: the settings as keywords, the example, warnings, and a failure to save."""

import dataclasses
import inspect
import os
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from kbias.errors import DataError, KbiasWarning
from kbias.settings.checks import make_settings
from kbias.settings.commands import Options
from kbias.settings.discovery import Catalogue
from kbias.settings.fields import FIELDS, OWN_DATA, SETTINGS, Settings, help_of
from kbias.settings.layers import Request, gather

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T", bound=Options)


def takes_settings(command: type[Options]) -> Callable[[F], F]:
    """Show a function's `**settings` as named keywords, in its signature and its docstring."""

    def decorate(function: F) -> F:
        plain = inspect.signature(function)
        *own, rest = plain.parameters.values()
        types = {key: _type_of(key) for key in command.settings if key not in plain.parameters}
        strengths = []
        if "tolerance" in types:
            types |= dict.fromkeys(("delta", "gamma"), float | None)
            strengths = [rest.replace(name="strengths", annotation=float | None)]
        added = [
            inspect.Parameter(key, rest.KEYWORD_ONLY, default=None, annotation=kind)
            for key, kind in types.items()
        ]
        vars(function)["__signature__"] = plain.replace(parameters=[*own, *added, *strengths])
        function.__annotations__ |= types
        del function.__annotations__[rest.name]
        lines = [
            textwrap.fill(f"    {key}: {help_of(FIELDS[key])}", 92, subsequent_indent=" " * 8)
            for key in command.settings
        ]
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Settings:", *lines])
        return function

    return decorate


def _type_of(key: str) -> Any:
    kind: Any = SETTINGS[key].notation.accepts or FIELDS[key].type
    return Any if kind is Any else kind | None


@contextmanager
def requested(
    command: type[T],
    own: Mapping[str, Any],
    given: Mapping[str, Any],
    config: str | os.PathLike[str] | None,
) -> Iterator[Request[T]]:
    """A call's request. Faulty plugins that the block meets are warned of, even if it fails."""
    catalogue = Catalogue()
    remarks: list[str] = []
    try:
        yield gather(command, own, given, config, catalogue, remarks.append)
    finally:
        warn([*(notice.message for notice in catalogue.notices), *remarks], depth=3)


def example_for(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The example's tables and columns, if nothing at all is said about the user's own data."""
    if keywords.keys() & OWN_DATA:
        return {}
    from kbias.simulation.example import example_keywords

    return example_keywords()


def settings_of(request: Request[Any]) -> tuple[Settings, dict[str, Any] | None]:
    """The settings, and for the built-in example the `simulated` key of its result."""
    example = example_for(request.keywords)
    settings = make_settings(request.catalogue, **example, **request.keywords)
    if not example:
        return settings, None
    from kbias.simulation.example import SIMULATED

    return dataclasses.replace(settings, example=True), dict(SIMULATED)


def warn(messages: Iterable[str], depth: int = 1) -> None:
    """Warn the caller of the public function, which is `depth` frames above this one."""
    for message in messages:
        warnings.warn(message, KbiasWarning, stacklevel=depth + 2)


@contextmanager
def keeping(result: object) -> Iterator[None]:
    """If saving fails, the error holds the answer as its `result`, and prints it."""
    try:
        yield
    except DataError as error:
        error.result = result
        error.add_note(f"\nThe answer was not saved. It is this error's `result`:\n\n{result!r}")
        raise
