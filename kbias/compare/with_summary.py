"""A summary of either study, against the other's rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold, listing
from kbias.data.log import Log
from kbias.data.source import STUDIES
from kbias.data.study import Study
from kbias.designs.two_arms import TwoArms
from kbias.errors import DataError
from kbias.numerics.arrays import Mask
from kbias.numerics.codes import levels
from kbias.scores.incomplete import complete_rows
from kbias.settings.fields import DataSettings
from kbias.summaries.balance import balance_of
from kbias.summaries.matching import match
from kbias.summaries.model import Summary
from kbias.summaries.moments import members
from kbias.summaries.opening import load_against
from kbias.summaries.pair import (
    Fit,
    Forests,
    Pair,
    Preview,
    columns_in,
    identity_of,
    wanted_groups,
    weighted_side,
)
from kbias.summaries.pooling import doubt_forest
from kbias.summaries.risks import doubt_direction
from kbias.summaries.shifts import large_shifts
from kbias.summaries.sides import published
from kbias.summaries.units import doubt_horizon, in_outcome_units


@dataclass(frozen=True, kw_only=True)
class SummaryAndRows(Pair):
    design: ClassVar[str] = "published"
    study: Study
    groups: Mapping[str, Mask]

    @classmethod
    def open(
        cls, settings: DataSettings, summary: Summary, role: str, extra: tuple[str, ...], log: Log
    ) -> "SummaryAndRows":
        """`role` is the summary's. `extra` are the columns that a tolerance needs."""
        other = "obs" if role == "rct" else "rct"
        study, unnamed = load_against(settings, summary, other, log, extra)
        study = complete_rows(study, TwoArms(), settings)
        log.notices[:0] = study.notices
        groups = {}
        for effect in summary.effects:
            what = f"In {summary.source}, the group"
            groups[effect.group] = members(study.covariates, effect.group, what)
            if not groups[effect.group].any():
                raise DataError(
                    f"{what} {effect.group!r} holds no eligible row of {STUDIES[other]}. Check its "
                    "levels and units against the table, or leave that effect out."
                    + _blanks_in(study.covariates, effect.group)
                )
        summary = in_outcome_units(summary, study, groups, settings, log)
        unsure_horizon = doubt_horizon(summary, role, study, settings, log)
        doubt_direction(summary, study, log)
        doubt_forest(summary, groups, log)
        group = next((rule for rule, rows in groups.items() if (rows == study.group).all()), None)
        if group is None and role == "rct":
            log.warn(
                "unpublished-group",
                f"{summary.source} has no effect in --group, so it cannot confirm the finding.",
            )
        wanted = wanted_groups(summary, settings)
        groups = {rule: rows for rule, rows in groups.items() if rule in (*wanted, group)}
        return cls(
            summaries={role: summary},
            data=study.summary | {"by": columns_in(list(groups))},
            inputs={role: identity_of(getattr(settings, role)), **study.inputs},
            group=group,
            unsure_horizon=unsure_horizon,
            unnamed=unnamed,
            study=study,
            groups=groups,
        )

    def preview(self, log: Log) -> Preview:
        [(role, summary)] = self.summaries.items()
        matched = match(summary, self.study.covariates, self.study.weight, log)
        lines = [f"Eligible rows are those with {summary.eligible}."] * bool(summary.eligible)
        lines += [f"Matched {line}" for line in matched.lines()]
        for effect in summary.effects:
            if (rows := self.groups.get(effect.group)) is not None:
                treated = int(self.study.treated[rows].sum())
                lines.append(
                    f"Read {effect.entry} as {effect.printed}. It meets {rows.sum():,} rows "
                    f"({treated:,} treated), {matched.weights @ rows:.1%} of the weight."
                    + _levels_in(self.study.covariates, effect.group, rows)
                )
        balance = balance_of(matched, self.study.treated) if role == "rct" else ()
        return Preview(tuple(lines), matched.effective_rows, balance)

    def forests(self, fit: Fit, log: Log) -> Forests:
        [(role, summary)] = self.summaries.items()
        everyone = np.ones(len(self.study.treated), dtype=bool)
        rows, matched, balance = weighted_side(summary, self.study, everyone, self.groups, fit, log)
        paper, effective = published(summary, self.group), matched.effective_rows
        remarks = tuple(large_shifts(matched.moments, matched.base))
        if role == "obs":
            return Forests(rct=rows, obs=paper, effective_rows=effective, remarks=remarks)
        return Forests(
            rct=paper, obs=rows, effective_rows=effective, balance=balance, remarks=remarks
        )


def _blanks_in(frame: pl.DataFrame, rule: str) -> str:
    """A flag that is ticked or left blank has one value, and so nobody without it."""
    used = set(map(fold, columns_in([rule])))
    return "".join(
        f" Column {column.name!r} has one value and blanks. If a blank means no, fill it in with "
        "--derive and COALESCE(...)."
        for column in frame.iter_columns()
        if fold(column.name) in used and column.null_count() and column.n_unique() == 2
    )


def _levels_in(frame: pl.DataFrame, rule: str, rows: Mask) -> str:
    """What a group holds of each of its columns that has levels, as `<>` takes in any stray one."""
    used = set(map(fold, columns_in([rule])))
    return "".join(
        f" Its levels of {column.name!r}: {listing(held, 12)}."
        for column in frame.iter_columns()
        if fold(column.name) in used
        and levels(column)
        and (held := column.filter(rows).drop_nulls().unique().sort().to_list())
    )
