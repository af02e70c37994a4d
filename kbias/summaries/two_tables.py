"""Two studies' rows on odds or hazard ratios, which go through the trial's forest."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from typing import Any, ClassVar

import numpy as np
import polars as pl

from kbias.data.load import load_study
from kbias.data.log import Log
from kbias.data.sql.conditions import literal, quote_name
from kbias.data.study import Study
from kbias.designs.two_arms import TwoArms
from kbias.errors import UsageError
from kbias.inference.forest import fixed_family
from kbias.numerics.arrays import Mask
from kbias.numerics.codes import levels, numbers
from kbias.numerics.units import among
from kbias.scores.effects import Group
from kbias.scores.incomplete import complete_rows
from kbias.settings.fields import DataSettings
from kbias.summaries.model import EVERYONE, Characteristic, Summary
from kbias.summaries.pair import Fit, Forests, Pair, columns_in, weighted_side
from kbias.summaries.sides import estimated


@dataclass(frozen=True, kw_only=True)
class TwoTables(Pair):
    """The study is weighted to the trial's means and subgroup sizes, as if they were published."""

    design: ClassVar[str] = "forest"
    trial: Study
    study: Study
    trial_groups: Mapping[str, Mask]
    study_groups: Mapping[str, Mask]

    @classmethod
    def open(cls, settings: DataSettings, both: Study, log: Log) -> "TwoTables":
        log.notices[:0] = both.notices
        trial, obs = both.in_trial & ~both.outside, ~both.in_trial
        by = pl.DataFrame([both.covariates.get_column(name) for name in both.by])
        chosen = Group(settings.group, among(both.group)) if settings.group else None
        groups = {g.rule: g.members(slice(None)) for g in fixed_family(by, trial, chosen)}
        return cls(
            summaries={},
            data=both.summary,
            inputs=both.inputs,
            group=settings.group or EVERYONE,
            trial=_part(both, trial, both.obs_only),
            study=_part(both, obs, ()),
            trial_groups={rule: rows[trial] for rule, rows in groups.items()},
            study_groups={rule: rows[obs] for rule, rows in groups.items()},
        )

    def forests(self, fit: Fit, log: Log) -> Forests:
        fitted = fit(self.trial, None)
        log.notices += fitted.notices
        weights = self.trial.units.weigh(self.trial.in_trial)
        rct = estimated(self.trial, fitted, weights, self.trial_groups)
        lines = tuple({line.name: line for line in self._baseline()}.values())
        table = Summary(scale="", effects=(), baseline=lines, source="the trial")
        usable = ~self.study.outside
        obs, _, balance = weighted_side(table, self.study, usable, self.study_groups, fit, log)
        return Forests(rct=rct, obs=obs, balance=balance)

    def _baseline(self) -> Iterator[Characteristic]:
        def mean(values: Any, rows: Mask) -> Decimal:
            return Decimal(f"{self.trial.units.average(values, rows):.10g}")

        usable = ~self.study.outside
        for column in self.trial.covariates.iter_columns():
            ours, theirs = numbers(column), numbers(self.study.covariates.get_column(column.name))
            known, name = ~np.isnan(ours), quote_name(column.name)
            if not known.any():
                continue
            if (names := levels(column)) is None:
                yield Characteristic(name=column.name, mean=mean(ours, known))
            for code, level in enumerate(names or ()):
                if (theirs[usable] == code).any():
                    share = mean(ours == code, known)
                    yield Characteristic(name=f"{name} = {literal(level)}", share=share)
            for rule, rows in self.trial_groups.items():
                cuts = names is None and len(np.unique(ours[known])) > 2 and "IS NULL" not in rule
                if (
                    cuts
                    and columns_in([rule]) == [column.name]
                    and self.study_groups[rule][usable].any()
                ):
                    yield Characteristic(name=rule, share=mean(rows, known))


def load_both(settings: DataSettings) -> tuple[Study, float | None]:
    """Two tables, and the horizon: if none is given, the end of the trial's follow-up."""
    if settings.contrast == "control":
        raise UsageError(
            f"--contrast control compares one arm's mean, which has no {settings.scale}. "
            "Use --scale ratio or difference."
        )
    both = complete_rows(load_study(settings), TwoArms(), settings)
    if both.event is None or settings.horizon is not None:
        return both, settings.horizon
    return both, float(both.outcome[both.in_trial].max())


def _part(both: Study, rows: Mask, without: tuple[str, ...]) -> Study:
    """One study of the two."""
    arrays = {
        field.name: value[rows]
        for field in fields(both)
        if isinstance(value := getattr(both, field.name), np.ndarray)
    }
    columns = [c.filter(rows) for c in both.covariates.iter_columns() if c.name not in without]
    frame = pl.DataFrame(columns) if columns else pl.DataFrame(height=int(rows.sum()))
    return replace(both, covariates=frame, obs_only=(), **arrays)  # type: ignore[arg-type]
