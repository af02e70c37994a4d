"""Columns that are not adjusted for, and would make a sound study look biased."""

import math
from dataclasses import replace

import numpy as np

from kbias.data import remedies
from kbias.data.cells.spelling import fold, listing
from kbias.data.checks.base import Advice, Loaded
from kbias.data.checks.covariates import is_monotone, sign_of_outcome
from kbias.data.checks.levels import holds_codes
from kbias.data.checks.names import Named
from kbias.data.checks.one_study import OneStudy, twin_of, with_trial_controls
from kbias.data.checks.regression import Shift, terms_of
from kbias.data.roles.variables import Variable
from kbias.data.sql.parsing import columns_in, parse_derivation
from kbias.errors import Notice
from kbias.numerics.arrays import Floats
from kbias.settings.values import for_study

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
    if not columns or (loaded.external and trial is None):
        return
    level, compared = _CHANCE / len(columns), obs
    sizes = [study.size for study in loaded.fits.values()]
    if loaded.external and trial is not None:
        compared = with_trial_controls(replace(obs, unused=columns), trial)
        columns, sizes[0] = list(compared.unused), int(compared.design.in_trial.sum())
    # A shift matters if it exceeds the noise of the comparison, which the smaller study sets.
    noise = math.sqrt(compared.adjusted.outcome.var() * sum(1 / size for size in sizes))
    shifts, codes = {}, []
    for column in columns:
        name, twin = column.name, twin_of(column, trial.unused) if trial else None
        if holds_codes(column, compared.adjusted, level):
            codes.append(name)
        judged, twin = _as_levels(column, twin) if name in codes else (column, twin)
        shift = compared.adjusted.shift(judged)
        if shift is None or shift.p_value > level or abs(shift.size) < noise:
            continue
        if not sign_of_outcome(judged, compared.design) and _came_first(
            judged, twin, shift, loaded
        ):
            shifts[name] = abs(shift.size)
    if not (names := sorted(shifts, key=lambda name: -shifts[name])):
        return
    found = f"In {obs.source.title}, both treatment and outcome depend on"
    if loaded.external:
        found = "Part of the gap between the trial and the external controls is due to"
    remedy = f"add {'it' if len(names) == 1 else 'them'} to --covariates"
    if codes := [name for name in codes if name in names]:
        remedy += ", with " + remedies.listed("--categorical", codes)
    yield Notice(
        "unadjusted-confounder",
        f"{found} {listing(names)}, which the analysis does not adjust for. If measured before "
        f"treatment, {remedy}: otherwise a sound study may be called biased. What came after "
        "treatment must stay out.",
        column=names[0] if len(names) == 1 else None,
        decisive=True,
    )


def _came_first(column: Variable, twin: Floats | None, shift: Shift, loaded: Loaded) -> bool:
    """A column whose `twin` in the trial differs between the arms came after treatment.

    The trial may be too small to show that, so the study's arms must also differ by clearly more
    than the trial's. More is asked of a column from which the outcome was derived.
    """
    is_tied = fold(column.name) in loaded.tied
    if twin is None:
        return not is_tied
    caused = loaded.fits["rct"].adjusted.gap(np.column_stack(terms_of(column, twin)) @ shift.slopes)
    beyond = abs(shift.size - caused.values) / math.sqrt(shift.error**2 + caused.variances)
    return bool(abs(caused.scores) < 2.5 and (loaded.external or beyond > (4 if is_tied else 2.5)))


def _may_confound(column: Variable, obs: OneStudy, loaded: Loaded) -> bool:
    name = column.name
    if loaded.doubted(name) or any(named.fits(name) for named in _NO_CONFOUNDERS):
        return False
    if column.kind == "levels" and not 0 < len(column.levels) <= _MOST_LEVELS:
        return False
    if fold(name) in loaded.tied and not _is_baseline(name, loaded):
        return False
    return not is_monotone(column.values, obs.design.outcome)


def _is_baseline(name: str, loaded: Loaded) -> bool:
    """Of the parts of a derived outcome: the one that is named so, or else subtracts or divides."""
    if any(map(Named.EARLIER.fits, loaded.tied)):
        return Named.EARLIER.fits(name)
    derivations = map(parse_derivation, for_study(loaded.settings.derive, "obs"))
    calls = [call for _, expression in derivations for call in expression.calls("-", "/")]
    return any(fold(name) in map(fold, columns_in(call.arguments[-1])) for call in calls)


def _as_levels(column: Variable, twin: Floats | None) -> tuple[Variable, Floats | None]:
    """A column of numeric codes as levels, and the trial's column in the same levels."""
    codes = np.unique(column.values)
    levels = Variable(column.name, "levels", 1.0 * np.searchsorted(codes, column.values))
    return levels, None if twin is None else 1.0 * np.searchsorted(codes, twin)
