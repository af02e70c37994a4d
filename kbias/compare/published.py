"""What the three kinds of pair share, whose forests are compared."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from kbias.data.cells.spelling import fold, listing
from kbias.data.files.hashing import hash_path
from kbias.data.log import Log
from kbias.data.sql.conditions import columns_of
from kbias.data.study import Study
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Mask
from kbias.record.types import Balance, Summarised
from kbias.settings.fields import FOREST_SCALES, DataSettings
from kbias.summaries.balance import balance_of
from kbias.summaries.fitting import Fitted
from kbias.summaries.matching import Match, match
from kbias.summaries.model import EVERYONE, Summary
from kbias.summaries.sides import Side, estimated

Fit = Callable[[Study, Floats | None], Fitted]
"""Fits a study, given any weights under which its effects will be asked for."""
# With more of the weight than this on rows that always get one treatment, the verdict is in doubt.
ONE_SIDED = 0.05

ONLY_SUBGROUPS = "Bias is sought, and bounded, only in the published subgroups."
ONLY_COLUMNS = "The populations are adjusted only for the published columns."
NOT_MATCHED = "The populations were not matched, so a gap may come from who was studied."
CONDITIONAL = (
    "A published odds or hazard ratio may be conditional on covariates where the other study's is "
    "marginal, which makes a gap of its own."
)
MIRRORED = (
    "The two effects mirror each other, as they would if one study had its arms or its outcome the "
    "other way round: check that first."
)


@dataclass(frozen=True, kw_only=True)
class Forests:
    """Both studies' effects, and what the weighting achieved."""

    rct: Side
    obs: Side
    effective_rows: float | None = None
    balance: tuple[Balance, ...] = ()
    remarks: tuple[str, ...] = ()
    """What is no fault, but should be read beside the verdict."""


@dataclass(frozen=True)
class Preview:
    """What `kbias check` adds."""

    lines: tuple[str, ...] = ()
    effective_rows: float | None = None
    balance: tuple[Balance, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Pair(ABC):
    """Two studies, read and checked against each other, before any fit."""

    design: ClassVar[str]
    summaries: Mapping[str, Summary]
    """By role."""
    data: dict[str, Any]
    inputs: dict[str, Any]
    group: str | None
    """The rule of the forest's row for the group of interest, if it has one."""
    unsure_horizon: str | None = None
    """A remark on a horizon that is early, and that the summary's figures do not bear out."""
    unnamed: tuple[str, ...] = ()
    """Covariates that are in use only because the table has them."""

    @abstractmethod
    def forests(self, fit: Fit, log: Log) -> Forests:
        """Fit whichever study has rows."""

    def preview(self, log: Log) -> Preview:
        """The matching, as far as it can be known without a model."""
        return Preview()

    def other_causes(self, forests: Forests) -> list[str]:
        """Slips that would make the gap which was found, and that no figure can tell from bias."""
        rct, obs = forests.rct.effects[EVERYONE], forests.obs.effects[EVERYONE]
        clear = all(abs(each.estimate) > 2 * each.se for each in (rct, obs))
        alike = abs(rct.estimate + obs.estimate) < 2 * math.hypot(rct.se, obs.se)
        unnamed = (
            f"The rows were also adjusted for {listing(self.unnamed)}, by default. Anything "
            "measured after treatment began makes a gap of its own: see --covariates."
        )
        return [MIRRORED] * bool(clear and alike) + [unnamed] * bool(self.unnamed)

    def summarised(
        self, effective_rows: float | None, remarks: tuple[str, ...] = ()
    ) -> Summarised | None:
        if not self.summaries:
            return None
        names = {role: each.name or each.source for role, each in self.summaries.items()}
        matched = len(self.summaries) == 1 and self._is_weighted()
        notes = [ONLY_SUBGROUPS, ONLY_COLUMNS if matched else NOT_MATCHED]
        if any(each.scale in FOREST_SCALES for each in self.summaries.values()):
            notes.append(CONDITIONAL)
        return Summarised(
            rct=names.get("rct"),
            obs=names.get("obs"),
            matched=matched,
            effective_rows=effective_rows,
            notes=[*notes, *remarks, *filter(None, [self.unsure_horizon])],
        )

    def _is_weighted(self) -> bool:
        return any(
            each.baseline or (each.rows and any(effect.rows for effect in each.effects[1:]))
            for each in self.summaries.values()
        )


def weighted_side(
    summary: Summary, study: Study, usable: Mask, groups: Mapping[str, Mask], fit: Fit, log: Log
) -> tuple[Side, Match, tuple[Balance, ...]]:
    """Match first, so that a figure which cannot be reached costs no fit."""
    told = Log()
    matched = match(summary, study.covariates, study.weight, told, usable)
    fitted = fit(study, matched.weights)
    if (one_sided := float(matched.weights[~fitted.either_arm].sum())) > 0:
        try:
            again = Log()
            matched = match(
                summary, study.covariates, study.weight, again, usable & fitted.either_arm
            )
            told = again
        except DataError:
            matched = replace(matched, weights=matched.weights * fitted.either_arm)
        message = (
            f"{(~fitted.either_arm).sum():,} rows could not have had either treatment, and have no "
            f"weight. They stand for {one_sided:.1%} of the people in {summary.source}"
        )
        if one_sided > ONE_SIDED:
            doubt = (
                ", whose effects include them. If they respond differently, that looks like bias."
            )
            told.warn("poor-overlap", message + doubt, decisive=True)
        else:
            told.say(f"{message}.")
    log.notices += [*fitted.notices, *told.notices]
    log.matched += told.matched
    balance = balance_of(matched, study.treated, fitted.chance)
    return estimated(study, fitted, matched.weights, groups), matched, balance


def wanted_groups(summary: Summary, settings: DataSettings) -> list[str]:
    """The summary's groups; with `--by`, those of its columns alone."""
    rules = [effect.group for effect in summary.effects]
    if settings.by is None:
        return rules
    allowed = set(map(fold, settings.by))
    return [rule for rule in rules if set(map(fold, columns_in([rule]))) <= allowed]


def columns_in(rules: list[str]) -> list[str]:
    """The columns that some groups are made of."""
    return sorted({name for rule in rules if rule != EVERYONE for name in columns_of(rule)})


def identity_of(path: str) -> dict[str, str]:
    file = Path(path).expanduser()
    return {"name": file.name, "sha256": hash_path(file)}
