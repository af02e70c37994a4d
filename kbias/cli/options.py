"""The flags that `run`, `check` and `power` share, made from the fields of `Settings`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import click

from kbias.cli import terminal
from kbias.errors import UsageError
from kbias.record.min_cell import MIN_CELL
from kbias.settings.checks import items_of
from kbias.settings.discovery import Catalogue
from kbias.settings.fields import (
    FIELDS,
    SETTINGS,
    DataSettings,
    Settings,
    flag,
    help_of,
    public_fields,
)
from kbias.settings.file import NAME, read_config
from kbias.settings.layers import for_command, override, settings_or_example

F = TypeVar("F", bound=Callable[..., Any])

_SAVED = "kbias.saved"

min_cell_option = click.option(
    "--min-cell",
    type=click.IntRange(min=0),
    default=MIN_CELL,
    metavar="N",
    help=f"The files of --out mask counts under this. Default: {MIN_CELL}.",
)
force_option = click.option(
    "--force", is_flag=True, help="Let --out replace a file that kbias did not write."
)


def data_options(function: F) -> F:
    """Give a command the flags that say what to read."""
    return _add_options(function, DataSettings)


def analysis_options(function: F) -> F:
    """Give a command the flags of an analysis. The strengths' flags are added when it is called."""
    return _add_options(function, Settings)


def settings_from(flags: Mapping[str, Any]) -> tuple[Settings, dict[str, Any] | None]:
    """The settings of the current command; and, if it was given no data, the example's notice."""
    ctx = click.get_current_context()
    with terminal.quiet_stdout():
        found = settings_or_example(keywords_from(flags), catalogue_of(ctx))
    terminal.warn_of_plugins(ctx)
    return found


def keywords_from(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were typed, over the settings of `kbias.toml`."""
    ctx = click.get_current_context()
    given = {}
    for key, value in flags.items():
        if isinstance(value, tuple):
            value = [item for text in value for item in items_of(key, text)] if value else None
        given[key] = value
    del given["config"], given["no_config"]
    command = ctx.command.name or ""
    # A summary of one study is not compared with anything, so it has no route.
    say = None if command == "summarise" else terminal.note
    saved = for_command(command, saved_settings(ctx))
    if command == "check":
        saved = {key: value for key, value in saved.items() if key in flags}
    return override(saved, given, catalogue_of(ctx), say)


def saved_settings(ctx: click.Context) -> dict[str, Any]:
    """The contents of `--config FILE` or `./kbias.toml`, read once."""
    if _SAVED not in ctx.meta:
        path, skip = ctx.params["config"], ctx.params["no_config"]
        if path is not None and skip:
            raise UsageError("Give --config or --no-config, not both.")
        if path is None and not skip:
            path = _find_config()
        with terminal.quiet_stdout():
            ctx.meta[_SAVED] = {} if path is None else read_config(path, catalogue_of(ctx))
    saved: dict[str, Any] = ctx.meta[_SAVED]
    return saved


def catalogue_of(ctx: click.Context) -> Catalogue:
    """The components, found once for each command."""
    if terminal.CATALOGUE not in ctx.meta:
        ctx.meta[terminal.CATALOGUE] = Catalogue()
        ctx.call_on_close(lambda: terminal.warn_of_plugins(ctx))
    catalogue: Catalogue = ctx.meta[terminal.CATALOGUE]
    return catalogue


def _find_config() -> str | None:
    if Path(NAME).exists() or Path(NAME).is_symlink():
        return NAME
    # Notepad adds the suffix and Windows hides it. The example would then run in silence.
    if Path(f"{NAME}.txt").exists():
        raise UsageError(f"Found {NAME}.txt but no {NAME}. Rename it, or give --no-config.")
    return None


def _add_options(function: F, cls: type[DataSettings]) -> F:
    options = [_option(key) for key in public_fields(cls)]
    options += [
        click.option("--config", metavar="FILE", help=f"The settings file. Default: ./{NAME}."),
        click.option("--no-config", is_flag=True, help=f"Do not read ./{NAME}."),
    ]
    for option in reversed(options):
        function = option(function)
    return function


def _option(key: str) -> Callable[[F], F]:
    """A flag whose default is `None`, so that a file's value shows through."""
    shown, notation = SETTINGS[key].shown, SETTINGS[key].notation
    if FIELDS[key].type is bool:
        opposite = flag(key.removeprefix("no_") if key.startswith("no_") else f"no_{key}")
        return click.option(f"{flag(key)}/{opposite}", default=None, help=help_of(key))
    return click.option(
        flag(key),
        metavar=shown if isinstance(shown, str) else "|".join(shown),
        multiple=notation.once or notation.split is not None,
        callback=_once if notation.once else None,
        help=help_of(key),
    )


def _once(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> str | None:
    """Click keeps the last of a repeated flag, which for these would drop half of what is meant."""
    values = list(dict.fromkeys(given))
    if len(values) < 2:
        return values[0] if values else None
    key = param.name or ""
    by_study = SETTINGS[key].notation.by_study
    if by_study and all(value.startswith(("rct=", "obs=")) for value in values):
        return ",".join(values)
    advice = {
        "rct": "An analysis has one trial; --obs may be repeated.",
        "group": "Join the conditions with AND or OR.",
    }.get(key, "For each study, write rct=A,obs=B." if by_study else "Give it once.")
    raise UsageError(f"{flag(key)} is given twice. {advice}")
