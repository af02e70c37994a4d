"""What the commands print beside their results: progress, warnings and errors."""

import io
import os
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from rich.console import Console

    from kbias.settings.discovery import Catalogue

DEBUG = "kbias.debug"
CATALOGUE = "kbias.catalogue"


def _remember_debug(ctx: click.Context, _: click.Parameter, value: bool) -> None:
    ctx.meta[DEBUG] = value or ctx.meta.get(DEBUG, False)


debug_option = click.option(
    "--debug",
    is_flag=True,
    expose_value=False,
    callback=_remember_debug,
    help="Show the traceback of an error.",
)
"""It is accepted before or after the name of a command."""


class _Output(io.FileIO):
    """Standard output as a file that may fill its disk."""

    failed = False

    def write(self, data: Any, /) -> int:
        if self.failed:
            return len(data)  # Or Python would fail again, as it flushes on its way out.
        try:
            return super().write(data)
        except BrokenPipeError:
            raise  # The reader has seen enough, as `head` does, and Click ends quietly.
        except OSError as error:
            self.failed = True
            raise click.ClickException(
                f"Cannot write to standard output: {str(error.strerror).lower()}. What was "
                "written is incomplete. Make room, or send it elsewhere."
            ) from error


def guard_stdout() -> None:
    """Make a failure to write redirected output an error of its own, whatever was being printed."""
    old = sys.stdout
    if isinstance(old, io.TextIOWrapper) and old is sys.__stdout__ and not old.isatty():
        old.flush()
        buffer = io.BufferedWriter(_Output(old.fileno(), "w", closefd=False))
        sys.stdout = io.TextIOWrapper(buffer, old.encoding, old.errors)


def console() -> "Console":
    """Standard output, on which no text is read as markup."""
    from rich.console import Console

    from kbias.report.screen import WIDEST

    # A file or a pipe has no width of its own.
    width = None if sys.stdout.isatty() or "COLUMNS" in os.environ else WIDEST
    return Console(markup=False, highlight=False, emoji=False, width=width)


def note(message: str) -> None:
    """Print to standard error. Users' text in the message cannot steer the terminal."""
    from kbias.report.formats import visible

    click.echo("\n".join(map(visible, message.split("\n"))), err=True)


def warn(message: str) -> None:
    """Print a warning."""
    note(f"Warning: {message}")


def warn_of_result(warnings: Iterable[Mapping[str, Any]]) -> None:
    """Print the warnings of a result that went out as JSON. A printed one holds its own."""
    for warning in warnings:
        warn(warning["message"])


def fail(message: str, traced: BaseException | None) -> None:
    """Print an error, after the traceback if one was asked for."""
    if traced is not None:
        note("".join(traceback.format_exception(traced)))
    note(message)


def catalogue_of(ctx: click.Context) -> "Catalogue":
    """The components, found once for each command. Faulty plugins are warned of as it ends."""
    from kbias.settings.discovery import Catalogue

    if CATALOGUE not in ctx.meta:
        ctx.meta[CATALOGUE] = Catalogue()
        ctx.find_root().call_on_close(lambda: warn_of_plugins(ctx))
    catalogue: Catalogue = ctx.meta[CATALOGUE]
    return catalogue


def warn_of_plugins(ctx: click.Context) -> None:
    """Print, once, what is wrong with the plugins that this command has loaded so far."""
    notices = ctx.meta[CATALOGUE].notices if CATALOGUE in ctx.meta else []
    while notices:
        warn(notices.pop(0).message)


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """Send what a plugin or a library prints to standard error, away from the result."""
    with redirect_stdout(sys.stderr):
        yield


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A function that shows the current stage, on a terminal only. The line is erased after."""
    if not sys.stderr.isatty():
        yield lambda stage: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    from kbias.report.formats import visible

    columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task("Starting", total=None)
        yield lambda stage: display.update(task, description=visible(stage), refresh=True)
