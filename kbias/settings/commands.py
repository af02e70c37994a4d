"""What each command takes: which settings, and which options of its own.

An option is declared as a setting is, so it too is a flag, a keyword and a key of `kbias.toml`.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from kbias.errors import UsageError
from kbias.settings import notation as written
from kbias.settings.fields import (
    DATA_FIELDS,
    FIELDS,
    FIRST,
    SETTINGS,
    at_least,
    between,
    public_fields,
    setting,
)

OPTIONS = "Options"
"""Their heading in --help."""
MIN_CELL = 5
"""By default, nothing that is saved tells of fewer people than this."""
_OF_A_RUN = ("max_outside", "contrast", "source", "imputation", "population")


def _option(default: Any, *about: Any, **more: Any) -> Any:
    return setting(default, OPTIONS, *about, **more)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The base of each command's options."""

    settings: ClassVar[tuple[str, ...]] = tuple(FIELDS)
    """The settings that it takes. With `tolerance`, it takes the strengths too."""
    from_file: ClassVar[tuple[str, ...]] = ()
    """Those of its options that it reads from `kbias.toml`."""
    compares: ClassVar[bool] = True
    """Whether it compares studies, so that their kinds decide which settings apply."""


# fmt: off
@dataclass(frozen=True, kw_only=True)
class CheckOptions(Options):
    settings = tuple(DATA_FIELDS)

    json: bool = _option(False, "", "Print the findings as JSON.")


@dataclass(frozen=True, kw_only=True)
class _SavingOptions(Options):
    out: str | None = None
    force: bool = _option(False, "", "Let --out replace a file that kbias did not write.")

    def __post_init__(self) -> None:
        if self.force and not self.out:
            raise UsageError("--force lets --out replace files. Give --out too, or leave it out.")


@dataclass(frozen=True, kw_only=True)
class _ResultOptions(_SavingOptions):
    json: bool = _option(False, "", "Print the result as JSON, and nothing else.")
    min_cell: int = _option(
        MIN_CELL, "N", "The files of --out mask counts under this.", limits=at_least(0))


@dataclass(frozen=True, kw_only=True)
class RunOptions(_ResultOptions):
    from_file = ("json", "out", "min_cell", "exit_code", "verbose")

    out: str | None = setting(
        None, FIRST, "DIR", "Write result.json, report.html and the figures here.")
    exit_code: bool = _option(
        False, "", "Exit 3 if the finding is reversed or explained away, the given strength is "
        "rejected, or the bias found reaches the critical value.")
    verbose: bool = _option(
        False, "", "Also print the bounds in full, the trial's own people, who was left out and "
        "why, and all that was matched on reading.")


@dataclass(frozen=True, kw_only=True)
class PowerOptions(_ResultOptions):
    from_file = ("reps", "bias", "n_rct", "jobs", "scheduler", "min_cell")
    settings = tuple(key for key in FIELDS if key not in ("jobs", "scheduler"))

    reps: int = _option(100, "N", "Simulated studies per bias.", limits=between(1, 100_000))
    bias: tuple[float, ...] = _option(
        (), "NUMBERS", "The biases to plant in --group, in the outcome's units; on a ratio scale, "
        "factors. Default: a range of four.", written.NUMBERS)
    n_rct: int | None = _option(
        None, "N", "The trial's size. Default: as it is.", limits=between(1, 5_000_000))
    jobs: int | None = _option(
        None, "N", "Worker processes. Default: one per core.", limits=SETTINGS["jobs"].limits)
    scheduler: str | None = _option(None, "ADDRESS", "Run on this Dask scheduler's workers.")
    out: str | None = _option(
        None, "DIR", "Write power.json, the curve and each finished run here.")


@dataclass(frozen=True, kw_only=True)
class SummariseOptions(_SavingOptions):
    settings = (*(key for key in DATA_FIELDS if key not in _OF_A_RUN), "learner", "folds", "seed")
    from_file = ("min_cell", "round_to")
    compares = False

    out: str | None = _option(None, "FILE", "The .toml file to write. Default: print it.")
    force: bool = _option(
        False, "", "Let --out replace a file that kbias did not write, or a summary that was "
        "edited.")
    min_cell: int = _option(
        MIN_CELL, "N", "Write nothing that tells of fewer people or events.", limits=at_least(0))
    round_to: int = _option(1, "N", "Round counts to a multiple of this.", limits=at_least(1))
    name: str | None = _option(None, "TEXT", "The trial's name, for reports.")
    eligible: str | None = _option(
        None, "SQL", "The trial's criteria, for the other study's rows.")
# fmt: on


FILE_FIELDS = FIELDS | {
    key: public_fields(options)[key]
    for options in (RunOptions, PowerOptions, SummariseOptions)
    for key in options.from_file
}
"""All that `kbias.toml` may hold, beside the strengths."""
RESERVED_NAMES = frozenset(
    (
        *FILE_FIELDS,
        *("strengths", "example", "bound", "config", "no_config", "debug", "help", "force"),
        *("components", "versions", "inputs", "command"),
    )
)
"""Names that a tolerance cannot give to its strength: flags, and keys of the recorded settings."""
