"""The three kinds of pair whose forests are compared, read and matched, before any fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold, listing
from kbias.data.files.hashing import hash_path
from kbias.data.load import load_study
from kbias.data.log import Log
from kbias.data.source import STUDIES
from kbias.data.sql.conditions import columns_of, literal, quote_name
from kbias.data.study import Study
from kbias.designs.two_arms import TwoArms
from kbias.errors import DataError, UsageError
from kbias.inference.forest import fixed_family
from kbias.numerics.arrays import Mask
from kbias.numerics.codes import levels, numbers
from kbias.numerics.units import among
from kbias.record.types import Balance, Summarised
from kbias.scores.effects import Group
from kbias.scores.incomplete import complete_rows
from kbias.settings.fields import DataSettings, is_summary
from kbias.summaries.balance import balance_of
from kbias.summaries.fitting import Fitted
from kbias.summaries.matching import Match, match
from kbias.summaries.model import EVERYONE, Characteristic, Summary
from kbias.summaries.moments import members
from kbias.summaries.opening import S, adopt, in_outcome_units, load_against, require_one_notation
from kbias.summaries.pairing import same_group
from kbias.summaries.reading import read_summary
from kbias.summaries.sides import Side, estimated, published

Fit = Callable[[Study], Fitted]
# With more of the weight than this on rows that always get one treatment, the verdict is in doubt.
ONE_SIDED = 0.05

ONLY_SUBGROUPS = "Bias is found, and bounded, only in the published subgroups."
ONLY_COLUMNS = "The populations are adjusted only for the published columns."
NOT_MATCHED = "The populations were not matched, so a gap may come from who was studied."
CONDITIONAL = (
    "A published odds or hazard ratio may be conditional on covariates where the other study's is "
    "marginal, which makes a gap of its own."
)


@dataclass(frozen=True, kw_only=True)
class Forests:
    """Both studies' effects, and what the weighting achieved."""

    rct: Side
    obs: Side
    effective_rows: float | None = None
    balance: tuple[Balance, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Pair(ABC):
    design: ClassVar[str]
    summaries: Mapping[str, Summary]
    """By role."""
    data: dict[str, Any]
    inputs: dict[str, Any]
    group: str | None
    """The rule of the forest's row for the group of interest, if it has one."""

    @abstractmethod
    def forests(self, fit: Fit, log: Log) -> Forests:
        """Fit whichever study has rows."""

    def preview(self, log: Log) -> Match | None:
        """The weights, as far as they can be known without a model."""
        return None

    def summarised(self, effective_rows: float | None) -> Summarised | None:
        if not self.summaries:
            return None
        names = {role: each.name or each.source for role, each in self.summaries.items()}
        matched = len(self.summaries) == 1 and self.is_weighted()
        notes = [ONLY_SUBGROUPS, ONLY_COLUMNS if matched else NOT_MATCHED]
        if any(each.scale in ("odds-ratio", "hazard-ratio") for each in self.summaries.values()):
            notes.append(CONDITIONAL)
        return Summarised(
            rct=names.get("rct"),
            obs=names.get("obs"),
            matched=matched,
            effective_rows=effective_rows,
            notes=notes,
        )

    def is_weighted(self) -> bool:
        return any(
            each.baseline or (each.rows and any(effect.rows for effect in each.effects[1:]))
            for each in self.summaries.values()
        )


@dataclass(frozen=True, kw_only=True)
class TwoSummaries(Pair):
    design: ClassVar[str] = "two-summaries"
    finding: str | None
    """The observational summary's line for the group of interest."""

    @classmethod
    def open(cls, settings: DataSettings, rct: Summary, obs: Summary, log: Log) -> "TwoSummaries":
        require_one_notation([rct, obs])
        if (rct.estimand or "risk") != (obs.estimand or "risk"):
            raise DataError(f"Only one of {rct.source} and {obs.source} has estimand = 'rmst'.")
        if rct.horizon and obs.horizon and rct.horizon != obs.horizon:
            log.warn(
                "different-horizons",
                f"The horizon is {rct.horizon:g} in {rct.source} but {obs.horizon:g} in "
                f"{obs.source}. An effect that changes with time will be reported as bias.",
                decisive=True,
            )
        rules, renamed = _wanted(rct, settings), {EVERYONE: EVERYONE}
        for theirs in _wanted(obs, settings)[1:]:
            free = (rule for rule in rules if rule not in renamed.values())
            if ours := next((rule for rule in free if same_group(rule, theirs)), None):
                renamed[theirs] = ours
                log.say(f"The group {ours!r} is {theirs!r} in {obs.source}.")
        for summary, paired in ((rct, renamed.values()), (obs, renamed)):
            if alone := [rule for rule in _wanted(summary, settings) if rule not in paired]:
                log.warn(
                    "unpaired-subgroups",
                    f"Only {summary.source} has {listing(alone, 12)}, so the bounds do not cover "
                    "that. If the other has it too, write its condition in the same way.",
                    decisive=True,
                )
        effects = [replace(e, group=renamed.get(e.group, e.group)) for e in obs.effects]
        obs = replace(obs, effects=tuple(effects))
        group, finding = (_line_for(each, settings.group) for each in (rct, obs))
        shared = [e for e in rct.effects if e.group in renamed.values() or e.group == group]
        lacking: dict[str, Any] = {
            "rct": None,
            "obs": None,
            "covariates": [],
            "ignored": [],
            "outcome_kind": None,
        }
        return cls(
            summaries={"rct": replace(rct, effects=tuple(shared)), "obs": obs},
            data=lacking | {"by": _columns(list(renamed.values())), "matched": []},
            inputs={role: _identity(getattr(settings, role)) for role in STUDIES},
            group=group,
            finding=finding,
        )

    def forests(self, fit: Fit, log: Log) -> Forests:
        rct, obs = self.summaries["rct"], self.summaries["obs"]
        return Forests(rct=published(rct, self.group), obs=published(obs, self.finding))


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
        study = load_against(settings, summary, other, log, extra)
        study = complete_rows(study, TwoArms(), settings)
        log.notices[:0] = study.notices
        summary = in_outcome_units(summary, study, settings, log)
        groups = {}
        for effect in summary.effects:
            what = f"In {summary.source}, the group"
            groups[effect.group] = members(study.covariates, effect.group, what)
            if not groups[effect.group].any():
                raise DataError(
                    f"{what} {effect.group!r} holds no eligible row of {STUDIES[other]}. Check its "
                    "levels and units against the table, or leave that effect out."
                )
        group = next((rule for rule, rows in groups.items() if (rows == study.group).all()), None)
        if group is None and role == "rct":
            log.warn(
                "unpublished-group",
                f"{summary.source} has no effect in --group, so it cannot confirm the finding.",
            )
        wanted = _wanted(summary, settings)
        groups = {rule: rows for rule, rows in groups.items() if rule in (*wanted, group)}
        return cls(
            summaries={role: summary},
            data=study.summary | {"by": _columns(list(groups))},
            inputs={role: _identity(getattr(settings, role)), **study.inputs},
            group=group,
            study=study,
            groups=groups,
        )

    def preview(self, log: Log) -> Match:
        [summary] = self.summaries.values()
        return match(summary, self.study.covariates, self.study.weight, log)

    def forests(self, fit: Fit, log: Log) -> Forests:
        [(role, summary)] = self.summaries.items()
        everyone = np.ones(len(self.study.treated), dtype=bool)
        rows, matched, balance = _weighted(summary, self.study, everyone, self.groups, fit, log)
        paper, effective = published(summary, self.group), matched.effective_rows
        if role == "obs":
            return Forests(rct=rows, obs=paper, effective_rows=effective)
        return Forests(rct=paper, obs=rows, effective_rows=effective, balance=balance)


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
        fitted = fit(self.trial)
        log.notices += fitted.notices
        weights = self.trial.units.weigh(self.trial.in_trial)
        rct = estimated(self.trial, fitted, weights, self.trial_groups)
        lines = tuple({line.name: line for line in self._baseline()}.values())
        table = Summary(scale="", effects=(), baseline=lines, source="the trial")
        usable = ~self.study.outside
        obs, _, balance = _weighted(table, self.study, usable, self.study_groups, fit, log)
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
                    and _columns([rule]) == [column.name]
                    and self.study_groups[rule][usable].any()
                ):
                    yield Characteristic(name=rule, share=mean(rows, known))


def read_summaries(settings: S, log: Log) -> tuple[S, dict[str, Summary]]:
    """The settings as the summaries complete them, and each summary by its role."""
    summaries = {}
    for role in STUDIES:
        if is_summary(path := getattr(settings, role)):
            summaries[role] = read_summary(path, log)
            settings = adopt(settings, summaries[role], log)
    return settings, summaries


def open_pair(
    settings: DataSettings, summaries: Mapping[str, Summary], log: Log, extra: tuple[str, ...] = ()
) -> Pair:
    """One or two summaries, and the rows of any other study."""
    if len(summaries) == len(STUDIES):
        return TwoSummaries.open(settings, summaries["rct"], summaries["obs"], log)
    [(role, summary)] = summaries.items()
    return SummaryAndRows.open(settings, summary, role, extra, log)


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


def _weighted(
    summary: Summary, study: Study, usable: Mask, groups: Mapping[str, Mask], fit: Fit, log: Log
) -> tuple[Side, Match, tuple[Balance, ...]]:
    """Match first, so that a figure which cannot be reached costs no fit."""
    told = Log()
    matched = match(summary, study.covariates, study.weight, told, usable)
    fitted = fit(study)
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
            f"weight. They stand for {one_sided:.0%} of the people in {summary.source}"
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


def _wanted(summary: Summary, settings: DataSettings) -> list[str]:
    """The summary's groups; with `--by`, those of its columns alone."""
    rules = [effect.group for effect in summary.effects]
    if settings.by is None:
        return rules
    allowed = set(map(fold, settings.by))
    return [rule for rule in rules if set(map(fold, _columns([rule]))) <= allowed]


def _line_for(summary: Summary, group: str | None) -> str | None:
    rules = (effect.group for effect in summary.effects)
    return next((rule for rule in rules if same_group(rule, group or EVERYONE)), None)


def _columns(rules: list[str]) -> list[str]:
    return sorted({name for rule in rules if rule != EVERYONE for name in columns_of(rule)})


def _identity(path: str) -> dict[str, str]:
    file = Path(path).expanduser()
    return {"name": file.name, "sha256": hash_path(file)}
