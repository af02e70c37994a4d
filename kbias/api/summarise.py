"""`kbias.summarise`: a trial's summary from its rows, from Python or the command line."""

import os
import warnings
from collections.abc import Collection, Mapping
from typing import Any

from kbias.api.run import keeping
from kbias.errors import KbiasWarning, Notice, UsageError
from kbias.record.min_cell import MIN_CELL, check_min_cell
from kbias.settings.checks import make_data_settings, normalise
from kbias.settings.discovery import Catalogue
from kbias.settings.fields import DataSettings, Settings, flag, public_fields
from kbias.settings.file import read_config
from kbias.settings.keywords import Entries, Names, Value, Values, with_keyword_help
from kbias.settings.layers import override
from kbias.summarising.saving import Target, is_of_study

_OF_THE_FIT = ("learner", "folds", "seed")
_OF_THE_STUDY = ("obs", "missing", "unmatched", "negative_controls", "source")


@with_keyword_help
def summarise(
    rct: Any = None,
    *,
    obs: Any = None,
    config: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    min_cell: int | None = None,
    round_to: int | None = None,
    name: str | None = None,
    eligible: str | None = None,
    data: Any = None,
    study: str | None = None,
    rct_value: Value | None = None,
    treatment: str | None = None,
    outcome: Names | None = None,
    negative_controls: Names | None = None,
    person: str | None = None,
    missing: str | None = None,
    unmatched: str | None = None,
    time_unit: str | None = None,
    derive: Entries | None = None,
    where: Entries | None = None,
    treated: Values | None = None,
    control: Values | None = None,
    covariates: Names | None = None,
    categorical: Names | None = None,
    accept: Names | None = None,
    by: Names | None = None,
    group: str | None = None,
    strata: Names | None = None,
    propensity: str | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    counts: str | None = None,
    received: str | None = None,
    scale: str | None = None,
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
    learner: Any = None,
    folds: int | None = None,
    seed: int | None = None,
) -> str:
    """Summarise a trial's rows, so that `kbias.run` can do without them. Returns the TOML text.

    The keywords are the flags of `kbias summarise`, with underscores. The text is also written to
    `out`, a `.toml` file, if that is given. Without `force`, that replaces only a summary which
    is as kbias wrote it. Nothing in it tells of under `min_cell` people or events, and counts are
    rounded to a multiple of `round_to`. `name` and `eligible`, a SQL condition on the other
    study's rows, are copied into it. If `rct` is a summary already, the rows of `obs` are
    summarised instead, weighted to that trial's table.

        kbias.summarise("trial.csv", treatment="hrt", outcome="chd", covariates="age,bmi",
                        out="trial.toml")
    """
    given = dict(locals())
    catalogue = Catalogue()
    saved = {} if config is None else read_config(config, catalogue)
    keywords = {key: value for key, value in given.items() if key in public_fields(Settings)}
    merged = override(saved, keywords, catalogue)
    target = Target.checked(out, config, merged, force=force, name=name, eligible=eligible)
    text, notices = make_summary(
        merged,
        typed=[key for key, value in keywords.items() if value is not None],
        min_cell=saved.get("min_cell", MIN_CELL) if min_cell is None else min_cell,
        round_to=saved.get("round_to", 1) if round_to is None else round_to,
        name=name,
        eligible=eligible,
    )
    for notice in notices:
        warnings.warn(notice.message, KbiasWarning, stacklevel=2)
    if target is not None:
        with keeping(text):
            target.save(text)
    return text


def make_summary(
    keywords: Mapping[str, Any],
    *,
    typed: Collection[str],
    min_cell: int,
    round_to: int,
    name: str | None,
    eligible: str | None,
) -> tuple[str, list[Notice]]:
    """The text and its warnings. `typed` are the keywords that are not from a settings file."""
    check_min_cell(min_cell)
    if isinstance(round_to, bool) or not isinstance(round_to, int) or round_to < 1:
        raise UsageError(f"--round-to must be a whole number of at least 1, not {round_to!r}.")
    given = {key: value for key, value in keywords.items() if value is not None}
    of_study = is_of_study(given)
    # A settings file serves `kbias run` too, so what it says of the study is no fault.
    unused = () if of_study else _OF_THE_STUDY
    if stray := [flag(key) for key in unused if key in typed]:
        raise UsageError(
            f"{stray[0]} is for a study's summary, which needs the trial's as --rct, a .toml file. "
            "For the trial's own summary, leave it out."
        )
    wanted = [key for key in public_fields(DataSettings) if key in given and key not in unused]
    data = make_data_settings(trial_only=not of_study, **{key: given[key] for key in wanted})
    fit = {key: normalise(key, given[key]) for key in _OF_THE_FIT if key in given}
    from kbias.summarising.release import release

    return release(
        Settings(**vars(data), **fit),
        min_cell=min_cell,
        round_to=round_to,
        name=name,
        eligible=eligible,
    )
