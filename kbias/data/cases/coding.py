"""With no trial, whether each study codes its columns as the first one does.

The first study takes the trial's place, and the two are read together and checked as any pair is.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from kbias.data import remedies
from kbias.data.cells.spelling import fold, level_key, listing
from kbias.data.checks import reversed_coding, units
from kbias.data.checks.advice import advise
from kbias.data.checks.base import Loaded, doubt
from kbias.data.inputs import Inputs
from kbias.data.limits import MAX_LEVELS
from kbias.data.log import Log
from kbias.data.roles.covariates import read_required
from kbias.data.roles.design import read_design
from kbias.data.roles.imputed import round_draws
from kbias.data.roles.values import RARE
from kbias.data.source import STUDIES, Source
from kbias.data.study import Study
from kbias.errors import DataError, Notice
from kbias.settings.fields import DataSettings
from kbias.settings.values import for_study

_CHECKS = (units.of_outcome, units.of_covariates, reversed_coding.reversals)


@dataclass(frozen=True)
class Coding:
    """How one study was read alone."""

    name: str
    settings: DataSettings
    """Those of its case, which lead to its table."""
    covariates: Mapping[str, str]
    """Their names, by their folded ones."""
    levels: Mapping[str, Mapping[str, int]]
    """The rows at each level, for those that have levels."""

    @classmethod
    def of(cls, name: str, study: Study, settings: DataSettings) -> "Coding":
        columns = {fold(column.name): column for column in study.covariates.drop(study.obs_only)}
        names = {key: column.name for key, column in columns.items()}
        levels = {
            key: dict(column.drop_nulls().alias("level").value_counts().iter_rows())
            for key, column in columns.items()
            if column.dtype == pl.Enum
        }
        return cls(name, settings, names, levels)

    def source(self, role: str, log: Log) -> Source:
        """Its rows in this role. The columns were cleaned when it was read alone."""
        inputs = Inputs(self.settings, Log(), ["obs"])
        inputs.read()
        source = inputs.sources["obs"].view(log=log)
        source.role, source.file = role, None
        return source


def doubt_coding(first: Coding, other: Coding) -> list[Notice]:
    """The doubts that two sound studies raise together. An error beside a trial is one here too."""
    log, names = Log(), {"rct": first.name, "obs": other.name}
    log.notices += _no_level_in_common(first, other)
    try:
        _check_together(first, other, log)
    except DataError as error:
        raise DataError(_reworded(str(error), names, "COLUMN")) from None
    return [
        replace(each, message=_reworded(each.message, names, None if of_units else each.column))
        for each in log.notices
        if (of_units := each.code == "possible-units") or each.code == "different-coding"
    ]


def _check_together(first: Coding, other: Coding, log: Log) -> None:
    settings = replace(
        other.settings,
        event_value=tuple(for_study(other.settings.event_value, "obs")),
        competing=tuple(for_study(other.settings.competing, "obs")),
    )
    sources = [first.source("rct", log), other.source("obs", log)]
    design = read_design(sources, settings)
    shared = [
        read_required(name, sources, categorical=key in first.levels and key in other.levels)
        for key, name in first.covariates.items()
        if key in other.covariates
        and len({*first.levels.get(key, ()), *other.levels.get(key, ())}) <= MAX_LEVELS
    ]
    if settings.imputation is not None:
        round_draws(shared, sources)
    loaded = Loaded(
        settings=settings,
        sources=sources,
        design=design,
        covariates=shared,
        shared=shared,
        pattern=np.arange(0),
        studies=(),
        tied=(),
        not_people=set(),
    )
    advise(loaded, _CHECKS)


def _no_level_in_common(first: Coding, other: Coding) -> Iterator[Notice]:
    """Then the studies share no people, and could never be seen to disagree."""
    for key in filter(other.levels.__contains__, first.levels):
        name, both = first.covariates[key], (first.levels[key], other.levels[key])
        if not {*map(level_key, both[0])} & {*map(level_key, both[1])}:
            ours, theirs = (listing(sorted(k for k in own if own[k] >= RARE), 4) for own in both)
            yield doubt(
                "different-coding",
                name,
                f"Column {name!r} has no level in common: {ours} in {STUDIES['rct']}, but {theirs} "
                f"in {STUDIES['obs']}, so nobody can be compared unless it is recoded or left out "
                "of --covariates.",
            )


def _reworded(message: str, names: Mapping[str, str], column: str | None) -> str:
    """Its first sentence, which says what was seen. The rest has flags for one study of two."""
    seen = re.split(r"\.(?: (?=[A-Z])|$)", message)[0]
    for role, name in names.items():
        seen = seen.replace(STUDIES[role], f"the study {name!r}")
    remedy = (
        f"A flag applies to every study, so if {names['rct']!r} and {names['obs']!r} do record it "
        "differently, recode it in the file of one."
    )
    if column is not None:
        renaming = remedies.rename(column, {"OLD": "NEW"})
        remedy += f" A value that only one of them has can be matched with {renaming}."
    return f"{seen}. {remedy}"
