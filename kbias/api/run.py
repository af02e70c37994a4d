"""`kbias.run`: the analysis, from Python."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from kbias.errors import DataError, KbiasWarning
from kbias.record.min_cell import MIN_CELL, check_min_cell
from kbias.record.ownership import check_force
from kbias.settings.discovery import Catalogue
from kbias.settings.fields import COMMAND_KEYS, Settings
from kbias.settings.file import read_config
from kbias.settings.keywords import takes_settings
from kbias.settings.layers import for_command, override, settings_or_example

if TYPE_CHECKING:
    from kbias.result import Result


@takes_settings()
def run(
    rct: Any = None,
    obs: Any = None,
    *,
    config: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    min_cell: int | None = None,
    **settings: Any,
) -> "Result":
    """Check an observational study against a randomised trial.

    A table is a path, a Polars frame (eager or lazy) or a pandas frame. Several studies are
    a list or a dict by name, and several outcomes a list. The other keywords are
    the flags of `kbias run`, with underscores, and `None` stands for a default. The strength to
    test is `delta`, `gamma` or a plugin's own. A settings file is read only if `config` names it.
    With nothing said about data, the simulated example is analysed. Each of the result's
    warnings is also issued as a `KbiasWarning`. If the input is probably misread, a `DataError`
    lists every doubt, and `accept` names those to go on despite.

        result = kbias.run("trial.csv", "registry.parquet", treatment="hrt", outcome="chd",
                           covariates=["age", "meno"], tolerance=kbias.MSM(gamma=1.5))
        result.lower_bound, result.rejected, result.subgroups

    The method is that of De Bartolomeis, Abad, Donhauser and Yang, "Detecting critical treatment
    effect bias in small subgroups" (arXiv:2404.18905).
    """
    checked, simulated, saved = gather("run", config, {"rct": rct, "obs": obs} | settings)
    out = saved.get("out") if out is None else out
    min_cell = saved.get("min_cell", MIN_CELL) if min_cell is None else min_cell
    check_min_cell(min_cell)
    check_force(force, out)

    if out is not None:
        from kbias.report.folder import ensure_savable

        ensure_savable(out, force=force)
    from kbias.analysis import analyse

    result = analyse(checked, simulated=simulated)
    for warning in result.to_dict()["warnings"]:
        warnings.warn(warning["message"], KbiasWarning, stacklevel=2)
    if out is not None:
        with keeping(result):
            result.save(out, min_cell=min_cell, force=force)
    return result


@contextmanager
def keeping(result: object) -> Iterator[None]:
    """If saving fails, the error holds the answer as its `result`, and prints it."""
    try:
        yield
    except DataError as error:
        error.result = result
        error.add_note(f"\nThe answer was not saved. It is this error's `result`:\n\n{result!r}")
        raise


def gather(
    command: str, config: str | os.PathLike[str] | None, keywords: Mapping[str, Any]
) -> tuple[Settings, dict[str, Any] | None, dict[str, Any]]:
    """A call's settings, the example's notice if it is used, and the file's keys for `command`."""
    catalogue = Catalogue()
    remarks: list[str] = []
    try:
        saved = {} if config is None else read_config(config, catalogue)
        own = {key: saved[key] for key in COMMAND_KEYS[command] if key in saved}
        given = {key: value for key, value in keywords.items() if key not in COMMAND_KEYS[command]}
        merged = override(for_command(command, saved), given, catalogue, remarks.append)
        return *settings_or_example(merged, catalogue), own
    finally:
        for message in (*(notice.message for notice in catalogue.notices), *remarks):
            warnings.warn(message, KbiasWarning, stacklevel=3)
