"""The data layer's outline: from the settings to a `Study`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold
from kbias.data.checks import sufficiency
from kbias.data.checks.overlap import find_overlap
from kbias.data.checks.plausibility import check_covariate
from kbias.data.checks.randomisation import check_balance
from kbias.data.checks.shared_rows import count_shared_rows, warn_of_copies
from kbias.data.inputs import open_inputs
from kbias.data.log import Log
from kbias.data.order import by_first_appearance, dense_rank
from kbias.data.roles import identifiers
from kbias.data.roles.arms import check_arm_size
from kbias.data.roles.columns import check_roles, choose_columns, read_unused
from kbias.data.roles.covariates import choose_by, plan_covariates, read_covariates, read_required
from kbias.data.roles.design import Design, read_design
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.data.sql.conditions import evaluate
from kbias.data.study import Study
from kbias.errors import DataError, UsageError
from kbias.numerics.arrays import Ints, Mask
from kbias.settings.fields import DataSettings


def load_study(settings: DataSettings, extra_columns: Sequence[str] = ()) -> Study:
    """Read, clean, match and check both studies. `extra_columns` go to `Study.extra`."""
    check_roles(settings, extra_columns)
    log = Log()
    inputs = open_inputs(settings, log)
    rct, obs = sources = inputs.rct, inputs.obs
    plan = plan_covariates(rct, obs, settings)
    columns = choose_columns(rct, obs, plan, settings, extra_columns)
    identities = inputs.read(columns.of("rct"), columns.of("obs"))

    design = read_design(rct, obs, settings)
    for source in sources:
        for arm, rows in sufficiency.arms_of(source, design, settings):
            check_arm_size(source, arm, int(rows.sum()))
        for name in columns.identifiers[source.role]:
            identifiers.warn_of_repeats(source, name)
    sufficiency.check_outcome(sources, design, settings)
    categorical = set(map(fold, settings.categorical))
    extra = [
        read_required(name, rct, obs, fold(name) in categorical)
        for name in dict.fromkeys(extra_columns)
    ]
    unused = read_unused(rct, columns.unused)
    covariates = read_covariates(plan, rct, obs, settings)
    names = [variable.name for variable in covariates]
    by = choose_by(settings.by, names)
    rct.edits.check_used()

    order, pattern = _canonical_order(covariates, extra, design, settings)
    measured = [*(variable.values for variable in covariates), design.outcome]
    shared_rows = count_shared_rows(pattern, design.in_trial, measured, log)
    del measured
    for source in sources:
        if not source.has_values(settings.cluster or ""):
            warn_of_copies(source, pattern[design.rows_of(source.role)])
    for variable in covariates:
        check_covariate(variable, design.in_trial, log)
    check_balance(covariates, unused, design, settings, log)
    arms = dict(sufficiency.arms_of(obs, design, settings))
    outside, beyond, overlap = find_overlap(covariates, design, arms, settings.max_outside, log)
    for source in sources:
        sufficiency.check_rows_in_use(source, design, ~outside, settings)

    summary = {source.role: _account(source, design, outside, settings) for source in sources}
    frame = _to_frame(covariates, order)
    design = _renumbered(design.take(order))
    return Study(
        covariates=frame,
        by=by,
        outside=outside[order],
        beyond_trial=beyond[order],
        group=_group(frame, design.in_trial, outside[order], settings),
        extra=_to_frame(extra, order) if extra else pl.DataFrame(),
        **vars(design),
        summary={
            **summary,
            "covariates": names,
            "by": list(by),
            "ignored": [
                {"column": name, "reason": reason} for name, reason in sorted(plan.ignored.items())
            ],
            "matched": log.matched,
            "outcome_kind": _outcome_kind(design, settings),
        },
        overlap={**overlap, "shared_rows": shared_rows},
        inputs=identities,
        notices=tuple(log.notices),
    )


def _canonical_order(
    covariates: Sequence[Variable],
    extra: Sequence[Variable],
    design: Design,
    settings: DataSettings,
) -> tuple[Ints, Ints]:
    """The order of the rows, and a number that rows share when their measurements are equal."""
    keys: list[Any] = [*(variable.values for variable in covariates), design.treated]
    if design.event is None or settings.horizon is None:
        keys.append(design.outcome)
    else:
        # The indicator first: without censoring, the order is then that of the binary outcome.
        keys += [design.event & (design.outcome <= settings.horizon), design.outcome, design.event]
    pattern = dense_rank(keys)
    last = [
        design.stratum,
        design.allocation,
        *(variable.values for variable in extra),
        design.cluster,
    ]
    ties = [key for key in last if key is not None]
    rank = dense_rank([pattern, *ties]) if ties else pattern
    return np.argsort(rank + len(rank) * ~design.in_trial), pattern


def _renumbered(design: Design) -> Design:
    return replace(
        design,
        stratum=None if design.stratum is None else by_first_appearance(design.stratum),
        cluster=None if design.cluster is None else by_first_appearance(design.cluster),
    )


def _to_frame(variables: list[Variable], order: Ints) -> pl.DataFrame:
    """Empties the list as it goes, so that a large study is never held twice."""
    columns = []
    while variables:
        columns.append(variables.pop(0).take(order).series())
    return pl.DataFrame(columns) if columns else pl.DataFrame(height=len(order))


def _group(frame: pl.DataFrame, in_trial: Mask, outside: Mask, settings: DataSettings) -> Mask:
    if not settings.group:
        return np.ones(len(in_trial), dtype=bool)
    values = evaluate(frame, settings.group, what="--group")
    if values.dtype.is_numeric() and values.cast(pl.Float64).is_in([0.0, 1.0]).all():
        values = (values == 1).fill_null(False)
    if values.dtype != pl.Boolean:
        raise UsageError(f"--group {settings.group!r} must be a condition, such as: age <= 60.")
    group = values.to_numpy()
    needed = {"the observational study": ~in_trial}
    if settings.contrast == "control":
        needed["the trial"] = in_trial
    for study, rows in needed.items():
        if not (group & rows & ~outside).any():
            where = " where the studies overlap" if (group & rows).any() else ""
            raise DataError(f"--group {settings.group!r} matches no row of {study}{where}.")
    return group


def _account(
    source: Source, design: Design, outside: Mask, settings: DataSettings
) -> dict[str, Any]:
    rows = design.rows_of(source.role)
    used = rows & ~outside
    left_out = {**source.left_out, "outside the overlap": int((rows & outside).sum())}
    clusters = None
    if design.cluster is not None and source.has_values(settings.cluster or ""):
        clusters = len(np.unique(design.cluster[used]))
    return {
        "rows_read": source.rows_read,
        "rows_used": int(used.sum()),
        "treated": int((used & design.treated).sum()),
        "control": int((used & ~design.treated).sum()),
        "clusters": clusters,
        "left_out": [{"reason": reason, "rows": n} for reason, n in left_out.items() if n],
    }


def _outcome_kind(design: Design, settings: DataSettings) -> str:
    if design.event is not None:
        return settings.estimand
    return "binary" if np.isin(design.outcome, (0, 1)).all() else "continuous"
