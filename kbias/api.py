"""`kbias.run`: the analysis, from Python."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from kbias.components.discovery import Catalogue
from kbias.errors import KbiasWarning
from kbias.report import MIN_CELL
from kbias.report.masking import check_min_cell
from kbias.settings.fields import COMMAND_KEYS, Settings
from kbias.settings.file import read_config
from kbias.settings.keywords import (
    Choice,
    Entries,
    Names,
    Value,
    Values,
    settings_among,
    with_keyword_help,
)
from kbias.settings.layers import override, settings_or_example

if TYPE_CHECKING:
    from kbias.result import Result


@with_keyword_help
def run(
    rct: Any = None,
    obs: Any = None,
    *,
    config: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    min_cell: int | None = None,
    data: Any = None,
    study: str | None = None,
    rct_value: Value | None = None,
    treatment: str | None = None,
    outcome: Names | None = None,
    source: str | None = None,
    negative_controls: Names | None = None,
    imputation: str | None = None,
    person: str | None = None,
    time_unit: str | None = None,
    unmatched: str | None = None,
    claim: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    derive: Entries | None = None,
    where: Entries | None = None,
    treated: Values | None = None,
    control: Values | None = None,
    covariates: Names | None = None,
    missing: str | None = None,
    categorical: Names | None = None,
    by: Names | None = None,
    group: str | None = None,
    max_outside: float | None = None,
    strata: Names | None = None,
    propensity: str | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    counts: str | None = None,
    received: str | None = None,
    scale: str | None = None,
    contrast: str | None = None,
    event: Names | None = None,
    event_value: Values | None = None,
    competing: Values | None = None,
    entry: str | None = None,
    horizon: float | None = None,
    estimand: str | None = None,
    na: Values | None = None,
    rename: Entries | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    tolerance: Choice | None = None,
    delta: float | None = None,
    gamma: float | None = None,
    no_bound: bool | None = None,
    critical_value: float | None = None,
    test: Choice | Sequence[Choice] | None = None,
    kernel: Choice | None = None,
    g_class: Choice | None = None,
    learner: Any = None,
    preset: str | None = None,
    folds: int | None = None,
    repeats: int | None = None,
    alpha: float | None = None,
    seed: int | None = None,
    **strengths: float | None,
) -> "Result":
    """Check an observational study against a randomised trial.

    A table is a path, a Polars frame (eager or lazy) or a pandas frame. The other keywords are
    the flags of `kbias run`, with underscores, and `None` stands for a default. The strength to
    test is `delta`, `gamma` or a plugin's own. A settings file is read only if `config` names it.
    With nothing said about data, the simulated example is analysed. Each of the result's
    warnings is also issued as a `KbiasWarning`.

        result = kbias.run("trial.csv", "registry.parquet", treatment="hrt", outcome="chd",
                           by=["age", "meno"], tolerance=kbias.MSM(gamma=1.5))
        result.lower_bound, result.rejected, result.subgroups

    The method is that of De Bartolomeis, Abad, Donhauser and Yang, "Detecting critical treatment
    effect bias in small subgroups" (arXiv:2404.18905).
    """
    checked, simulated, saved = gather("run", config, settings_among(locals()))
    out = saved.get("out") if out is None else out
    min_cell = saved.get("min_cell", MIN_CELL) if min_cell is None else min_cell
    check_min_cell(min_cell)

    if out is not None:
        from kbias.report.folder import ensure_savable

        ensure_savable(out)
    from kbias.analysis import analyse

    result = analyse(checked, simulated=simulated)
    if out is not None:
        result.save(out, min_cell=min_cell)
    for warning in result.to_dict()["warnings"]:
        warnings.warn(warning["message"], KbiasWarning, stacklevel=2)
    return result


def gather(
    command: str, config: str | os.PathLike[str] | None, keywords: Mapping[str, Any]
) -> tuple[Settings, dict[str, Any] | None, dict[str, Any]]:
    """A call's settings, the example's notice if it is used, and the file's keys for `command`."""
    catalogue = Catalogue()
    try:
        saved = {} if config is None else read_config(config, catalogue)
        own = {key: saved[key] for key in COMMAND_KEYS[command] if key in saved}
        others = {key for keys in COMMAND_KEYS.values() for key in keys} - {"jobs"}
        saved = {key: value for key, value in saved.items() if key not in others}
        return *settings_or_example(override(saved, keywords, catalogue), catalogue), own
    finally:
        for notice in catalogue.notices:
            warnings.warn(notice.message, KbiasWarning, stacklevel=3)
