"""`kbias power`."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from kbias.cli import terminal
from kbias.cli.cache import drop_damaged_entries, private_folder
from kbias.cli.command import SettingsCommand, settings_from
from kbias.errors import DataError, KbiasError
from kbias.record.atomic import ensure_writable
from kbias.settings.commands import PowerOptions
from kbias.settings.layers import Request

if TYPE_CHECKING:
    from kbias.simulation.engine import Run


@click.command(cls=SettingsCommand, options=PowerOptions)
@terminal.debug_option
def power(request: Request[PowerOptions]) -> None:
    """Find how often the analysis raises a false alarm, and what bias it would detect.

    Simulates studies with your covariates, with their own bias removed and a known one planted in
    --group, and analyses each as `kbias run` would. If it is interrupted, the same command resumes.

    \b
    kbias power --group "age > 75" --bias 2,4,6 --n-rct 5000
    """
    from kbias.simulation.power import simulate
    from kbias.simulation.power_result import ensure_savable

    settings, simulated = settings_from(request)
    options, out = request.options, request.options.out
    if out:
        ensure_savable(out, force=options.force)

    with terminal.quiet_stdout(), terminal.progress() as show:
        show("Fitting the outcome model")
        tally = _Tally(show)
        result = simulate(
            settings,
            options,
            simulated=simulated,
            journal=out or _cached_journal(),
            keep_journal=bool(out),
            progress=tally,
            setup=drop_damaged_entries,
        )
    if tally.resumed:
        terminal.note(f"Resumed: {tally.resumed} of {tally.done} runs had already finished.")
    click.echo(result.to_json().encode() if options.json else str(result))
    for warning in result.to_dict()["warnings"]:
        terminal.warn(warning["message"])
    if out:
        result.save(out, force=options.force)
        terminal.note(f"Saved power.json and the curve in {out}")
    if tally.failed:
        raise KbiasError(
            f"{tally.failed} of {tally.done} runs failed. Repeat the command to try them again."
        )


def _cached_journal() -> Path | None:
    """Where the runs wait, without --out, until all have finished."""
    try:
        if folder := private_folder("runs"):
            ensure_writable(folder)
            return folder
    except (DataError, OSError, RuntimeError):
        terminal.warn("The cache folder cannot be written. To be able to resume, give --out.")
    return None


class _Tally:
    def __init__(self, show: Callable[[str], None]) -> None:
        self._show = show
        self._first: float | None = None
        self.done = self.resumed = self.failed = 0

    def __call__(self, run: "Run", total: int) -> None:
        self.done += 1
        self.resumed += run.resumed
        self.failed += run.error is not None
        text = f"{self.done} of {total} runs" + (f", {self.failed} failed" if self.failed else "")
        # The pace is taken from the end of the first run, which also paid for the start-up.
        if (fresh := self.done - self.resumed) == 1:
            self._first = time.monotonic()
        elif fresh > 4 and self._first is not None:
            left = (time.monotonic() - self._first) / (fresh - 1) * (total - self.done)
            text += f", about {max(round(left / 60), 1)} min left"
        self._show(text)
