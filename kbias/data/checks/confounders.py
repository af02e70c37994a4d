"""Columns that are not adjusted for, and would make a sound study look biased."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kbias.data import remedies
from kbias.data.cells.spelling import fold, listing
from kbias.data.checks.base import Advice, Loaded
from kbias.data.checks.covariates import is_monotone, sign_of_outcome
from kbias.data.checks.levels import holds_codes
from kbias.data.checks.names import Named
from kbias.data.checks.one_study import OneStudy, twin_of
from kbias.data.checks.regression import terms_of
from kbias.data.roles.needs import needs_of
from kbias.data.roles.variables import Variable
from kbias.data.study import DesignColumns
from kbias.errors import Notice
from kbias.numerics.arrays import Floats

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
    external = not needs_of(loaded.settings).treated_in("obs")
    if not columns or (external and trial is None):
        return
    level, compared = _CHANCE / len(columns), replace(obs, unused=columns)
    sizes = [study.size for study in loaded.fits.values()]
    if external and trial is not None:
        compared = _with_trial_controls(compared, trial)
        sizes[0] = int(compared.design.in_trial.sum())
    shifts, codes = {}, []
    for column in compared.unused:
        name, twin = column.name, twin_of(column, trial.unused) if trial else None
        is_coded = holds_codes(column, compared.adjusted, level)
        judged, twin = _as_levels(column, twin) if is_coded else (column, twin)
        shift = compared.adjusted.shift(judged)
        if shift is None or shift.p_value > level or sign_of_outcome(judged, compared.design):
            continue
        # It matters if it exceeds the noise of the comparison, which the smaller study sets.
        noise = math.sqrt(compared.adjusted.outcome.var() * sum(1 / size for size in sizes))
        is_tied = fold(name) in loaded.tied
        if trial is None or twin is None:
            is_earlier = not is_tied
        else:
            # A column that differs between the trial's arms came after treatment. If the trial is
            # too small to tell, the study's arms must differ by clearly more than the trial's.
            caused = trial.adjusted.gap(np.column_stack(terms_of(judged, twin)) @ shift.slopes)
            beyond = abs(shift.size - caused.values) / math.sqrt(shift.error**2 + caused.variances)
            is_earlier = abs(caused.scores) < 2.5 and (external or beyond > (4 if is_tied else 2.5))
        if is_earlier and abs(shift.size) >= noise:
            shifts[name] = abs(shift.size)
            if is_coded:
                codes.append(name)
    if shifts:
        yield _warning(sorted(shifts, key=lambda name: -shifts[name]), codes, obs, external)


def _warning(names: list[str], codes: list[str], obs: OneStudy, external: bool) -> Notice:
    it = "it" if len(names) == 1 else "them"
    found = f"In {obs.source.title}, both treatment and outcome depend on"
    if external:
        found = "Part of the gap between the trial and the external controls is due to"
    categorical = ", with " + remedies.listed("--categorical", codes) if codes else ""
    return Notice(
        "unadjusted-confounder",
        f"{found} {listing(names)}, which the analysis does not adjust for. If measured before "
        f"treatment, add {it} to --covariates{categorical}: otherwise a sound study may be called "
        "biased. What came after treatment must stay out.",
        column=names[0] if len(names) == 1 else None,
        decisive=True,
    )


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
    """Of the parts of a derived outcome: the one that is named so, or else is subtracted."""
    if any(map(Named.EARLIER.fits, loaded.tied)):
        return Named.EARLIER.fits(name)
    derivations = fold(" ; ".join(loaded.settings.derive))
    return re.search(rf'[-/][ 0-9.*("]*{re.escape(fold(name))}\b', derivations) is not None


def _as_levels(column: Variable, twin: Floats | None) -> tuple[Variable, Floats | None]:
    """A column of numeric codes as levels, and the trial's column in the same levels."""
    codes = np.unique(column.values)
    levels = Variable(column.name, "levels", 1.0 * np.searchsorted(codes, column.values))
    return levels, None if twin is None else 1.0 * np.searchsorted(codes, twin)


def _with_trial_controls(obs: OneStudy, trial: OneStudy) -> OneStudy:
    """External controls and the trial's, as the two arms of one study, in the columns of both."""
    controls = trial.take(np.flatnonzero(~trial.design.treated))

    def stacked(own: Sequence[Variable]) -> list[Variable]:
        twins = ((column, twin_of(column, controls.columns)) for column in own)
        return [replace(c, values=np.r_[c.values, twin]) for c, twin in twins if twin is not None]

    ours, theirs = vars(obs.design), vars(controls.design)
    both = {key: np.r_[ours[key], theirs[key]] for key in ours if ours[key] is not None}
    design = DesignColumns(**both | {"treated": both["in_trial"]})
    return replace(
        obs, design=design, covariates=stacked(obs.covariates), unused=stacked(obs.unused)
    )
