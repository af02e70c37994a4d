"""The `kbias` command. Each subcommand has a file, which is imported only when it is called."""

import errno
import importlib
import sys
from typing import Any

import click

from kbias import __version__
from kbias.cli import terminal
from kbias.errors import DataError, KbiasError, UsageError

COMMANDS = {
    "run": "Test an observational study against a trial, and bound its bias.",
    "check": "Read the two studies and check their overlap, with no analysis.",
    "summarise": "Write a summary of a trial, to use in place of its rows.",
    "example": "Write a simulated pair of studies, their kbias.toml, and the R function.",
    "report": "Make the HTML report again from a saved result.",
    "power": "Find what bias a trial could detect, by simulation.",
    "plugins": "List the tolerances, kernels, G-classes, learners and tests.",
}
_UNLISTED = ("from-r",)
FAILED, MISUSED, INTERRUPTED = 1, 2, 130


class _Program(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as the whole process. Only then may kbias touch the state of the process."""
        from kbias.cli.cache import use_compilation_cache
        from kbias.cli.process import OWN_PROCESS, orderly_termination, tune_interpreter

        use_compilation_cache()
        tune_interpreter()
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        terminal.guard_stdout()
        with orderly_termination():
            # On Windows, Click would expand the * of a SQL condition into names of files.
            return super().__call__(*args, obj=OWN_PROCESS, windows_expand_args=False, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in (*COMMANDS, *_UNLISTED):
            return None
        name = name.replace("-", "_")
        command: click.Command = getattr(importlib.import_module(f"kbias.cli.{name}"), name)
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in (*COMMANDS, *_UNLISTED) and not ctx.resilient_parsing:
            ctx.fail(f"No such command '{args[0]}'. The commands are: {', '.join(COMMANDS)}.")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.Abort, click.exceptions.Exit):
            raise
        except (Exception, KeyboardInterrupt) as problem:
            if isinstance(problem, OSError) and problem.errno == errno.EPIPE:
                raise
            terminal.warn_of_plugins(ctx)
            message, status = _explain(problem)
            terminal.fail(message, problem if ctx.meta.get(terminal.DEBUG) else None)
            ctx.exit(status)


def _explain(problem: BaseException) -> tuple[str, int]:
    if isinstance(problem, KeyboardInterrupt):
        return "Interrupted.", INTERRUPTED
    if isinstance(problem, DataError) and problem.doubts:
        return str(problem), FAILED
    if isinstance(problem, KbiasError):
        return f"Error: {problem}", MISUSED if isinstance(problem, UsageError) else FAILED
    if isinstance(problem, MemoryError):
        return "Error: out of memory. Use fewer --covariates or a machine with more.", FAILED
    cause = f"{type(problem).__name__}: {problem}".splitlines()[0]
    return (
        f"Error: kbias failed unexpectedly ({cause}).\n"
        "Run it again with --debug, and send the traceback with a bug report."
    ), FAILED


@click.group(
    name="kbias",
    cls=_Program,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@terminal.debug_option
@click.version_option(__version__, prog_name="kbias", message="%(prog)s %(version)s")
def main() -> None:
    """Check an observational study against a randomised trial, subgroup by subgroup.

    To see it at work on simulated data, type `kbias run` in an empty folder.
    """
