"""The flags that `run`, `check` and `power` share, made from the fields of `Settings`."""

from collections.abc import Callable, Mapping
from dataclasses import Field
from pathlib import Path
from typing import Any, TypeVar

import click

from kbias.cli import terminal
from kbias.components.defaults import DEFAULTS
from kbias.components.discovery import Catalogue
from kbias.errors import UsageError
from kbias.report import MIN_CELL
from kbias.settings.checks import CHOICES, items_of
from kbias.settings.fields import (
    CODES,
    COMMAND_KEYS,
    TABLES,
    DataSettings,
    Settings,
    flag,
    help_of,
    public_fields,
)
from kbias.settings.file import NAME, read_config
from kbias.settings.layers import override, settings_or_example
from kbias.settings.plurals import PLURALS

F = TypeVar("F", bound=Callable[..., Any])

_SAVED = "kbias.saved"
_ONCE = ("rct", "group", "sheet", "encoding", "separator", "decimal", "date_order")
_METAVARS = {
    "FILE": TABLES,
    "COLUMN": (
        *("study", "treatment", "outcome", "propensity", "cluster"),
        *("weights", "counts", "received", "event", "entry", "source", "imputation", "person"),
    ),
    "COLUMNS": ("covariates", "categorical", "by", "strata", "negative_controls"),
    "VALUE": ("rct_value",),
    "VALUES": ("treated", "control", "na", *CODES),
    "OLD=NEW": ("rename",),
    "SQL": ("group", "where"),
    "NAME=SQL": ("derive",),
    "NAMES": ("test",),
    "NAME": (*DEFAULTS, "sheet", "encoding"),
    "N": ("folds", "repeats", "seed", "jobs"),
    "NUMBER": ("max_outside", "horizon", "critical_value", "alpha"),
}

min_cell_option = click.option(
    "--min-cell",
    type=click.IntRange(min=0),
    default=MIN_CELL,
    metavar="N",
    help=f"The report masks counts under this. Default: {MIN_CELL}.",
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
    own = {"config", "no_config"}.union(*COMMAND_KEYS.values()) - {"jobs"}
    return override(
        {key: value for key, value in saved_settings(ctx).items() if key not in own},
        {key: value for key, value in given.items() if key not in own},
        catalogue_of(ctx),
    )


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
    options = [_option(key, field) for key, field in public_fields(cls).items()]
    options += [
        click.option("--config", metavar="FILE", help=f"The settings file. Default: ./{NAME}."),
        click.option("--no-config", is_flag=True, help=f"Do not read ./{NAME}."),
    ]
    for option in reversed(options):
        function = option(function)
    return function


def _option(key: str, field: Field[Any]) -> Callable[[F], F]:
    """A flag whose default is `None`, so that a file's value shows through."""
    help = help_of(field)
    if key == "no_bound":
        return click.option("--no-bound/--bound", default=None, help=help)
    metavar = next((name for name, keys in _METAVARS.items() if key in keys), "TEXT")
    return click.option(
        flag(key),
        metavar="|".join(CHOICES.get(key, [metavar])),
        multiple=key in (*_ONCE, *PLURALS) or str(field.type).startswith("tuple"),
        callback=_once if key in _ONCE else None,
        help=help,
    )


def _once(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> str | None:
    """Click keeps the last of a repeated flag, which for these would drop half of what is meant."""
    values = list(dict.fromkeys(given))
    if len(values) < 2:
        return values[0] if values else None
    if param.name == "rct":
        raise UsageError("--rct is given twice. An analysis has one trial; --obs may be repeated.")
    if param.name == "group":
        raise UsageError("--group is given twice. Join the conditions with AND or OR.")
    if all(value.startswith(("rct=", "obs=")) for value in values):
        return ",".join(values)
    raise UsageError(f"{param.opts[0]} is given twice. For each study, write rct=A,obs=B.")
