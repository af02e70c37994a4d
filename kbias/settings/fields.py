"""Every setting of an analysis, once. Flags, `kbias.toml` keys and keywords are these fields."""

from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any

from kbias.components.defaults import DEFAULTS


def _setting(default: Any, help: str) -> Any:
    return field(default=default, metadata={"help": help})


@dataclass(frozen=True, kw_only=True)
class DataSettings:
    """What to read and what its columns mean. A table is a path, or a Polars or pandas frame."""

    rct: Any = _setting(None, "The randomised trial's table, or its summary as a .toml file.")
    obs: Any = _setting(None, "The observational study's table, or its .toml summary. Repeatable.")
    source: str | None = _setting(None, "The column that tells several studies apart in --obs.")
    data: Any = _setting(None, "One table that holds both studies.")
    study: str | None = _setting(None, "The column of --data that tells the studies apart.")
    rct_value: str | None = _setting(None, "The value of --study that marks the trial's rows.")
    treatment: str | None = _setting(None, "The treatment column.")
    outcome: str | None = _setting(
        None, "The outcome column; with --event, the follow-up time. Repeatable."
    )
    negative_controls: tuple[str, ...] = _setting(
        (), "The study's outcomes that the treatment cannot affect: COLUMN or TIME:EVENT."
    )
    imputation: str | None = _setting(None, "The column that numbers stacked imputed copies.")
    person: str | None = _setting(None, "The column that joins one person's visits or periods.")
    time_unit: str | None = _setting(None, "The unit of the rows' times.")
    unmatched: str = _setting("stop", "For a summary's lines that the rows cannot express.")
    derive: tuple[str, ...] = _setting(
        (), "Add or replace a column, before --where. Repeatable, in order."
    )
    where: tuple[str, ...] = _setting(
        (), "Keep the rows that meet a condition; after rct: or obs:, in that study. Repeatable."
    )
    treated: tuple[str, ...] | None = _setting(None, "The values of the treated arm.")
    control: tuple[str, ...] | None = _setting(None, "The values of the control arm.")
    covariates: tuple[str, ...] | None = _setting(
        None,
        "Columns to adjust for, which the trial may lack. "
        "Default: all other shared columns but identifiers.",
    )
    missing: str = _setting(
        "complete", "A missing confounder: complete sets the row aside, indicator marks it."
    )
    categorical: tuple[str, ...] = _setting((), "Numeric codes to treat as levels.")
    by: tuple[str, ...] | None = _setting(
        None, 'The covariates that define subgroups; "" for none. Default: all covariates.'
    )
    group: str | None = _setting(
        None, "The group of interest, as a SQL condition on covariates. Default: everyone."
    )
    max_outside: float = _setting(
        0.5, "The largest share of trial rows to set aside for lack of overlap."
    )
    strata: tuple[str, ...] = _setting((), "The columns of the trial's randomisation strata.")
    propensity: str | None = _setting(None, "The column of the trial's known probabilities.")
    cluster: str | None = _setting(None, "The column of units randomised or sampled together.")
    weights: str | None = _setting(None, "The column of sampling weights.")
    counts: str | None = _setting(None, "The column of the number of people that a row stands for.")
    received: str | None = _setting(
        None, "The column of the treatment that the trial's patients took."
    )
    scale: str | None = _setting(
        None, "The scale of the effects. Default: difference, or a summary's own."
    )
    contrast: str = _setting("effect", "effect, or control for an external control arm.")
    event: str | None = _setting(None, "The column that tells events (1) from censoring (0).")
    event_value: tuple[str, ...] = _setting(
        (), "The codes of --event that mean the event; after rct: or obs:, in that study."
    )
    competing: tuple[str, ...] = _setting((), "The codes of --event that mean a competing event.")
    entry: str | None = _setting(None, "The column of the time from which a row is at risk.")
    horizon: float | None = _setting(None, "The time at which to compare, with --event.")
    estimand: str = _setting("risk", "risk or rmst (restricted mean survival time), with --event.")
    na: tuple[str, ...] = _setting((), "Further codes for a missing value: CODE or COLUMN=CODE.")
    rename: tuple[str, ...] = _setting((), "Rename a column, OLD=NEW, or a level, COLUMN:OLD=NEW.")
    sheet: str | None = _setting(None, "The sheet of a workbook, or the table of an R file.")
    encoding: str | None = _setting(None, "The encoding of text files that are not Unicode.")
    separator: str | None = _setting(None, "The character between the fields of text files.")
    decimal: str | None = _setting(None, "The decimal mark of numbers in text: point or comma.")
    date_order: str | None = _setting(None, "The order of dates such as 01/02/2020: dmy or mdy.")
    studies: Mapping[str, Any] = field(default_factory=dict)
    """With several --obs, each table by its name, and `obs` is the first. Otherwise empty."""
    outcomes: tuple[tuple[str, str | None], ...] = ()
    """With several --outcome, each (outcome, event), the primary first. Otherwise empty."""


@dataclass(frozen=True, kw_only=True)
class Settings(DataSettings):
    """A whole analysis. A component is a name, `name:option=value`, a table, or an object."""

    tolerance: Any = _setting(None, "The tolerance model. Default: constant.")
    strengths: Mapping[str, float] = field(default_factory=dict)
    """The strengths that were given, by the name of their flag, such as `{"delta": 40.0}`."""
    claim: str | None = _setting(None, 'Your own estimate to judge, as "0.76 (0.73 to 0.80)".')
    no_bound: bool = _setting(False, "Only test the given strength.")
    critical_value: float | None = _setting(None, "Replaces the computed critical value.")
    test: tuple[Any, ...] | None = _setting(
        None, f"The tests; several share alpha. Default: {','.join(DEFAULTS['test'])}."
    )
    kernel: Any = _setting(None, "The kernel. Default: laplacian.")
    g_class: Any = _setting(None, "The functions that may describe the bias. Default: mlp.")
    learner: Any = _setting(None, "The learner of the nuisance functions. Default: lightgbm.")
    preset: str | None = _setting(None, "paper: the paper's scores, learners and solver.")
    folds: int = _setting(3, "The number of cross-fitting folds.")
    repeats: int = _setting(1, "The least number of random splits to pool.")
    alpha: float = _setting(0.05, "The level of the test.")
    seed: int = _setting(0, "The seed of every random choice.")
    jobs: int | None = _setting(None, "Worker processes, over studies, outcomes and imputations.")
    scheduler: str | None = _setting(None, "Run on this Dask scheduler's workers.")
    example: bool = False
    """Whether the tables are those of the built-in example."""


def public_fields(cls: type[DataSettings]) -> dict[str, Field[Any]]:
    """The fields that users set, by name."""
    return {entry.name: entry for entry in fields(cls) if "help" in entry.metadata}


def help_of(setting: Field[Any]) -> str:
    """What a setting means, and its default."""
    shown = setting.default not in (None, ()) and setting.default is not False
    default = f" Default: {setting.default}." if shown else ""
    return f"{setting.metadata['help']}{default}"


def flag(key: str) -> str:
    """The flag of a setting."""
    return "--" + key.replace("_", "-")


def is_summary(table: Any) -> bool:
    """Whether `--rct` or `--obs` names a summary, and not rows."""
    return isinstance(table, str) and table.lower().endswith(".toml")


TABLES = ("rct", "obs", "data")
FOREST_SCALES = ("odds-ratio", "hazard-ratio")
"""The scales that give no row a score, and are compared through a forest."""
RATIO_SCALES = ("ratio", *FOREST_SCALES)
FORMULAS = ("derive", "where")
"""Lists whose items are SQL, in which a comma separates nothing."""
CODES = ("event_value", "competing")
"""Lists of codes, in which `rct:` or `obs:` holds for the codes after it too."""
COMMAND_KEYS = {
    "run": ("json", "out", "min_cell", "exit_code"),
    "power": ("reps", "bias", "n_rct", "jobs"),
    "summarise": ("min_cell", "round_to"),
}
"""What `kbias.toml` may hold beside the settings, by the command that reads it."""
LATER_NAMES = frozenset(
    (
        "derive",
        "where",
        "missing",
        "weights",
        "counts",
        "received",
        "scale",
        "entry",
        "round_to",
        *CODES,
        *("source", "negative_controls", "imputation", "person", "claim", "time_unit", "unmatched"),
        *("studies", "outcomes"),
    )
)
"""Flags that the first release left free. A strength of such a name is set as an option only."""
RESERVED_NAMES = frozenset(
    (
        *(entry.name for entry in fields(Settings)),
        *(key for keys in COMMAND_KEYS.values() for key in keys),
        *("bound", "config", "no_config", "debug", "help", "scheduler"),
        *("components", "versions", "inputs", "command"),
    )
)
"""Names that a tolerance cannot give to its strength: flags, and keys of the recorded settings."""
