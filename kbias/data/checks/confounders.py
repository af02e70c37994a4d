"""Columns that are not adjusted for, and would make a sound study look biased."""

import math
import re
from dataclasses import fields, replace

import numpy as np

from kbias.data.cells.spelling import fold, listing, pasted
from kbias.data.checks.base import Advice, Fitted, Loaded
from kbias.data.checks.covariates import is_monotone, sign_of_outcome
from kbias.data.checks.levels import holds_codes
from kbias.data.checks.names import Named
from kbias.data.checks.one_study import twin_of
from kbias.data.checks.regression import Adjusted, terms_of
from kbias.data.roles.design import DesignColumns
from kbias.data.roles.needs import needs_of
from kbias.data.roles.variables import Variable
from kbias.errors import Notice
from kbias.settings.values import join_list

_CHANCE = 1e-3
"""How often, over all columns, one that does nothing may draw the warning."""
_MOST_LEVELS = 100
_NO_CONFOUNDERS = (Named.PERSON, Named.LATER, Named.PROPENSITY, Named.TREATMENT_WEIGHT)


def unadjusted(loaded: Loaded) -> Advice:
    """Unused columns that predict the study's outcome, and differ between those it compares.

    It is only a warning, since such a column may have come after treatment.
    """
    trial, obs = loaded.fits.get("rct"), loaded.fits.get("obs")
    if obs is None or loaded.not_people:
        return
    columns = [column for column in obs.unused if _may_confound(column, obs, loaded)]
    if not columns:
        return
    level, codes = _CHANCE / len(columns), []
    if external := not needs_of(loaded.settings).treated_in("obs"):
        shifts = {} if trial is None else _between_studies(columns, trial, obs, level)
    else:
        shifts = {}
        for column in columns:
            if holds_codes(column, obs.adjusted, level):
                codes.append(column.name)
            is_tied, is_coded = fold(column.name) in loaded.tied, column.name in codes
            shifts[column.name] = _between_arms(column, trial, obs, level, is_tied, is_coded)
    if not (names := sorted(filter(shifts.get, shifts), key=lambda name: -shifts[name])):
        return
    it = "it" if len(names) == 1 else "them"
    found = f"In {obs.study.source.title}, both treatment and outcome depend on"
    if external:
        found = "Part of the gap between the trial and the external controls is due to"
    codes = [name for name in codes if name in names]
    categorical = f", with --categorical {pasted(join_list(codes))}" if codes else ""
    yield Notice(
        "unadjusted-confounder",
        f"{found} {listing(names)}, which the analysis does not adjust for. If measured before "
        f"treatment, add {it} to --covariates{categorical}: otherwise a sound study may be called "
        "biased. What came after treatment must stay out.",
        column=names[0] if len(names) == 1 else None,
        decisive=True,
    )


def _may_confound(column: Variable, obs: Fitted, loaded: Loaded) -> bool:
    name = column.name
    if loaded.doubted(name) or any(named.fits(name) for named in _NO_CONFOUNDERS):
        return False
    if column.kind == "levels" and not 0 < len(column.levels) <= _MOST_LEVELS:
        return False
    if fold(name) in loaded.tied and not _is_baseline(name, loaded):
        return False
    return not is_monotone(column.values, obs.adjusted.design.outcome)


def _is_baseline(name: str, loaded: Loaded) -> bool:
    """Of the parts of a derived outcome: the one that is named so, or else is subtracted."""
    if any(map(Named.EARLIER.fits, loaded.tied)):
        return Named.EARLIER.fits(name)
    derivations = fold(" ; ".join(loaded.settings.derive))
    return re.search(rf'[-/][ 0-9.*("]*{re.escape(fold(name))}\b', derivations) is not None


def _between_arms(
    column: Variable, trial: Fitted | None, obs: Fitted, level: float, is_tied: bool, is_coded: bool
) -> float:
    """How far adjusting for the column would move the effect, if that is clear and matters."""
    twin = twin_of(column, trial.unused) if trial else None
    if is_coded:
        codes = np.unique(column.values)
        twin = None if twin is None else 1.0 * np.searchsorted(codes, twin)
        column = Variable(column.name, "levels", 1.0 * np.searchsorted(codes, column.values))
    shift = obs.adjusted.shift(column)
    if shift is None or shift.p_value > level or sign_of_outcome(column, obs.adjusted.design):
        return 0.0
    # Against the noise of the comparison itself, which the smaller study sets.
    sizes = [fit.study.size for fit in (trial, obs) if fit is not None]
    if abs(shift.size) < math.sqrt(obs.adjusted.outcome.var() * sum(1 / size for size in sizes)):
        return 0.0
    if trial is None or twin is None:
        return 0.0 if is_tied else abs(shift.size)
    # A column that differs between the trial's arms came after treatment. If the trial is too
    # small to tell, the study's arms must differ by clearly more than the trial's.
    caused = trial.adjusted.gap(np.column_stack(terms_of(column, twin)) @ shift.slopes)
    beyond = abs(shift.size - caused.values) / math.sqrt(shift.error**2 + caused.variances)
    return abs(shift.size) if abs(caused.scores) < 2.5 and beyond > (4 if is_tied else 2.5) else 0.0


def _between_studies(
    columns: list[Variable], trial: Fitted, obs: Fitted, level: float
) -> dict[str, float]:
    """Likewise for the gap between external controls and the trial's, taken as two arms."""
    controls = np.flatnonzero(~trial.adjusted.design.treated)

    def stacked(own: list[Variable]) -> list[Variable]:
        twins = ((column, twin_of(column, trial.columns)) for column in own)
        return [
            replace(column, values=np.concatenate([column.values, twin[controls]]))
            for column, twin in twins
            if twin is not None
        ]

    ours, theirs = vars(obs.adjusted.design), vars(trial.adjusted.design.take(controls))
    names = [field.name for field in fields(DesignColumns) if ours[field.name] is not None]
    design = DesignColumns(**{name: np.concatenate([ours[name], theirs[name]]) for name in names})
    both = Adjusted(replace(design, treated=design.in_trial), stacked([*obs.adjusted.covariates]))
    noise = math.sqrt(both.outcome.var() * (1 / len(controls) + 1 / obs.study.size))
    shifts = {}
    for column in stacked(columns):
        shift = both.shift(column)
        if shift is None or shift.p_value > level or abs(shift.size) < noise:
            continue
        terms = terms_of(column, twin_of(column, trial.unused))
        if abs(trial.adjusted.gap(np.column_stack(terms) @ shift.slopes).scores) < 2.5:
            shifts[column.name] = abs(shift.size)
    return shifts
