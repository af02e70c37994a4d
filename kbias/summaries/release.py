"""From a trial's rows to the summary that may leave its enclave."""

import math
from dataclasses import replace

import numpy as np

from kbias import __version__
from kbias.components.registry import resolve
from kbias.data.cells.spelling import listing
from kbias.data.load import load_one
from kbias.data.sql.conditions import columns_of
from kbias.data.study import Study
from kbias.designs.plan import make_plan
from kbias.errors import DataError, Notice, UsageError
from kbias.numerics.arrays import Mask
from kbias.numerics.sampling import child_seed
from kbias.scales.base import Scale
from kbias.scales.known import DEFAULT, SCALES
from kbias.scores.folds import fitting_pool
from kbias.settings.fields import Settings
from kbias.summaries.disclosure import Rules
from kbias.summaries.estimators import Measured
from kbias.summaries.fitting import fit_alone, means_behind
from kbias.summaries.model import EVERYONE, USUAL_LEVEL, Effect, Summary
from kbias.summaries.sides import estimated
from kbias.summaries.tabulation import rounded, tabulate
from kbias.summaries.writing import to_toml


def release(
    settings: Settings,
    *,
    min_cell: int,
    round_to: int,
    name: str | None = None,
    eligible: str | None = None,
) -> tuple[str, list[Notice]]:
    """The text of the summary, and the warnings, which stay with the rows."""
    if settings.contrast == "control":
        raise UsageError(
            "A summary holds effects of treatment, and a single arm cannot be compared with "
            "external controls through one. Leave out --contrast control."
        )
    if eligible:
        columns_of(eligible, what="--eligible")
    scale = SCALES[settings.scale or DEFAULT]
    study = load_one(settings, "rct")
    if study.event is not None and settings.horizon is None:
        settings = replace(settings, horizon=_last_common_time(study, max(min_cell, 2)))
    rules = Rules(min_cell, round_to, study.treated, _events(study, settings.horizon))
    if not (rules.may_estimate(study.in_trial) and rules.may_count(study.in_trial)):
        raise DataError(
            f"An arm of the trial has under {rules.least} people, or events, or people without "
            "one, so its effect cannot be written. Lower --min-cell if your rules allow it."
        )
    tables = tabulate(study, settings.group, rules)
    plan = make_plan(settings, resolve(settings), means_behind(scale.name))
    weights = study.units.weigh(study.in_trial)
    with fitting_pool() as pool:
        fitted = fit_alone(study, plan, scale.name, child_seed(settings.seed, "split 0"), pool)
    side = estimated(study, fitted, weights, {EVERYONE: study.in_trial} | tables.groups)
    if EVERYONE in side.reasons:
        raise DataError(f"The trial has no effect to write: {side.reasons[EVERYONE]}.")

    summary = Summary(
        name=name,
        scale=scale.name,
        rows=rules.count(study.in_trial),
        horizon=settings.horizon,
        estimand=None if settings.estimand == "risk" else settings.estimand,
        eligible=eligible,
        baseline=tuple(tables.baseline),
        effects=tuple(
            _printed(rule, tables.sizes.get(rule), measured, scale)
            for rule, measured in side.effects.items()
            if measured.usable
        ),
    )
    notices = [*study.notices, *fitted.notices]
    if tables.withheld:
        message = (
            f"Some counts or subgroups of {listing(tables.withheld, 12)} were left out, since they "
            f"would tell of under {rules.least} people or events, directly or by subtraction."
        )
        notices.append(Notice("withheld", message))
    if side.reasons:
        message = f"There are too few rows or events for an effect in {listing(side.reasons, 12)}."
        notices.append(Notice("subgroup-not-estimated", message))
    return to_toml(summary, _remarks(settings, rules)), notices


def _events(study: Study, horizon: float | None) -> Mask | None:
    """Who had the event; of an outcome that mostly takes one value, who had any other."""
    if study.event is not None:
        return study.event & (study.outcome <= (horizon or np.inf))
    unusual = study.outcome != np.quantile(study.outcome, 0.5, method="lower")
    return unusual if unusual.mean() <= 0.5 else None


def _last_common_time(study: Study, people: int) -> float | None:
    """A round time up to which some are still followed. The longest follow-up is one person's."""
    time = float(np.sort(study.outcome)[-min(people, len(study.outcome))])
    if time <= 0:
        return None
    unit = 10.0 ** (math.floor(math.log10(time)) - 1)
    return float(f"{math.floor(time / unit + 1e-9) * unit:.2g}")


def _printed(rule: str, rows: int | None, measured: Measured, scale: Scale) -> Effect:
    shown = scale.effect(measured, measured.df, 1 - USUAL_LEVEL)
    assert shown.estimate is not None
    assert shown.interval is not None
    low, high = (float(end or 0) for end in shown.interval)
    unit = min(measured.se, 1) / 5 * low if scale.logarithmic else measured.se / 5
    return Effect(
        group=rule,
        rows=rows,
        estimate=rounded(shown.estimate, unit),
        interval=(rounded(low, unit), rounded(high, unit)),
    )


def _remarks(settings: Settings, rules: Rules) -> list[str]:
    whom = "among those who comply" if settings.received else "as assigned"
    return [
        f"A trial's summary, written by kbias {__version__}. It holds no patient's own values.",
        f"Effects of {settings.treatment} on {settings.event or settings.outcome}, {whom}: treated "
        "against control, with 95% intervals.",
        f"Nothing is given of under {rules.least} people or events. A group with no size may "
        "include a few of unknown class.",
        *[f"Counts are rounded to a multiple of {rules.round_to}."] * (rules.round_to > 1),
    ]
