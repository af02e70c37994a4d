"""Rows that lack a confounder, which an indicator of the gap would leave confounded.

Complete rows are right whether a value was lost or never measured. But many columns with a few
gaps each leave few of them, so a column must be complete only if its gaps could move a test.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from kbias.data.accounts import events_of, leaving_out
from kbias.data.cells.spelling import listing
from kbias.data.limits import MIN_ARM_ROWS
from kbias.data.sentences import counted
from kbias.data.study import DesignColumns, SetAside, Study
from kbias.errors import DataError, Notice
from kbias.estimation.designs.base import Design
from kbias.estimation.scores.gaps import costly_gaps
from kbias.estimation.scores.incomplete_effect import effect_differs
from kbias.numerics.arrays import Ints, Mask
from kbias.numerics.codes import drain, numbers
from kbias.settings.fields import DataSettings

# Conventions: the complete rows that an arm needs, and the most of the trial that may be lost.
FEW_COMPLETE, MOST_OF_TRIAL = 30, 0.5
WORTH_SAYING = 0.25
"""The share of the study that may be set aside without a warning. A convention."""
_BY_CHANCE = 1e-6
_MOST_NAMED = 3


def complete_rows(study: Study, design: Design, settings: DataSettings) -> Study:
    """The study without the rows that lack a confounder, which are counted. It may be one alone.

    The study that is passed in is used up.
    """
    trial = study.in_trial
    gaps = {
        column.name: missing
        for column in study.covariates.iter_columns()
        if column.has_nulls() and (missing := np.isnan(numbers(column)))[~trial].any()
    }
    if settings.missing == "indicator" or not gaps:
        return study
    events = events_of(study, settings.horizon)
    outcome = study.outcome if events is None else 1.0 * events
    exposures = design.exposures(study, outcome)
    names: set[str] = set()
    for exposure in exposures:
        names |= costly_gaps(study, gaps, exposure, outcome)
    if not names:
        return study

    lacking = np.any([gaps[n] & ~(trial & (n in study.obs_only)) for n in names], axis=0)
    lacking &= ~study.outside
    columns = listing(sorted(names))
    # The trial's incomplete rows would have no counterpart, and may well be other kinds of people.
    borrows = (lacking & trial).sum() > MOST_OF_TRIAL * trial.sum()
    lacking &= ~(trial & borrows)
    for arm in design.obs_arms(study):
        left = int((arm & ~lacking).sum())
        if left < max(MIN_ARM_ROWS, min(FEW_COMPLETE, arm.sum() / 2)):
            raise DataError(
                f"Only {left} of the {arm.sum():,} rows in an arm of the observational study have "
                f"all of {columns}, which confound, and that is too few complete rows. Impute them "
                "first, or keep the rows with --missing indicator, which leaves them confounded."
            )

    notices = _warnings(lacking, trial, events, columns, borrows=bool(borrows))
    if settings.missing is None and effect_differs(
        study, exposures[0], lacking, names, of_risks=events is not None
    ):
        message = (
            f"{lacking[~trial].mean():.0%} of the observational study's rows lack {columns}, and "
            "would be left out. But they give a different answer from the other rows, by more than "
            "the missing values explain, so a bias in them would go unseen. To check them too, add "
            "--missing indicator. To answer only for the complete rows, add --missing complete."
        )
        notices.append(Notice("incomplete-rows", message, column=min(names)))
    reason = f"a confounder is missing: {columns}"
    lacked = f"{' or '.join(sorted(names))} is missing" if len(names) <= _MOST_NAMED else reason
    claimed_in = trial if design.claims_for == "rct" else ~trial
    study = replace(
        study,
        summary=leaving_out(study, {reason: lacking}, settings.horizon),
        set_aside=(*study.set_aside, SetAside.among(study, lacking & claimed_in, lacked)),
        notices=(*study.notices, *notices),
    )
    return _without(study, lacking)


def _warnings(
    lacking: Mask, trial: Mask, events: Mask | None, columns: str, *, borrows: bool
) -> list[Notice]:
    gone, rows = lacking & ~trial, int((~trial).sum())
    message = counted(int(gone.sum()), "observational row", of=rows)
    message += f" lack {columns}, and are set aside. "
    if events is not None and gone.sum() >= FEW_COMPLETE:
        risk = float(events[~trial & ~lacking].mean())
        if events[gone].all() and risk ** gone.sum() < _BY_CHANCE:
            message += (
                "Every one of them had the event, so the other rows understate the risk, and what "
                "is reported as bias may come from that. Find out why the values are missing."
            )
            return [Notice("missing-values", message, decisive=True)]
    if borrows:
        message += (
            "Most trial rows lack them too. Those borrow values from similar rows, which is right "
            "only if the values are missing at random."
        )
        return [Notice("missing-values", message, decisive=True)]
    message += "The result speaks for people whose values are recorded."
    return [Notice("missing-values", message)] if gone.sum() > WORTH_SAYING * rows else []


def _without(study: Study, lacking: Mask) -> Study:
    """Unlike `Study.take`, this empties the study's tables as it goes, to hold no column twice."""
    rows = np.flatnonzero(~lacking)
    return replace(
        DesignColumns.take(study, rows),
        covariates=_rows_of(study.covariates, rows),
        extra=_rows_of(study.extra, rows),
        controls={name: control.take(rows) for name, control in study.controls.items()},
    )


def _rows_of(frame: pl.DataFrame, rows: Ints) -> pl.DataFrame:
    return drain(frame, frame.columns, rows) if frame.width else pl.DataFrame(height=len(rows))
