"""The negative controls of the observational study, each read as an outcome is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kbias.data import conversion, remedies
from kbias.data.cells.spelling import fold, level_key, truth_of
from kbias.data.checks.missing_values import codes_in
from kbias.data.checks.names import Named
from kbias.data.merging import not_analysed
from kbias.data.roles.events import EVENT, read_endings, tell_endings
from kbias.data.roles.follow_up import without_roundoff
from kbias.data.roles.plan import columns_of_control
from kbias.data.roles.start_stop import read_at_end
from kbias.data.roles.values import refuse
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.data.study import ControlOutcome, DesignColumns
from kbias.errors import DataError
from kbias.numerics.arrays import Floats
from kbias.settings.fields import DataSettings
from kbias.settings.values import for_study


def read_controls(
    obs: Source, names: Sequence[str], settings: DataSettings, design: DesignColumns
) -> tuple[dict[str, ControlOutcome], dict[str, str]]:
    """Those that can be read, on the rows of the design; and why the others cannot."""
    controls, unread, in_trial = {}, {}, int(design.in_trial.sum())
    entry = None if design.entry is None else design.entry[in_trial:]
    for name in names:
        try:
            own = _read_control(obs, name, settings, entry)
        except DataError as error:
            unread[name] = str(error)
            obs.log.notices.append(not_analysed(f"The negative control {name!r}", name, error))
            continue
        values = np.pad(_compact(own.values), (in_trial, 0), constant_values=np.nan)
        event = None if own.event is None else np.pad(own.event, (in_trial, 0))
        controls[name] = ControlOutcome(values, event)
    return controls, unread


def _read_control(
    obs: Source, name: str, settings: DataSettings, entry: Floats | None
) -> ControlOutcome:
    column, *events = columns_of_control(name, obs)
    event = events[0] if events else None
    own = replace(settings, outcome=column, event=event)
    if not (event and _has_the_outcomes_codes(obs, event, settings)):
        own = replace(own, event_value=(), competing=())
    read_at_end(ended := obs.view(), own)
    values, happened = conversion.measure(ended, column), None
    # A value such as -99, in a control or in its time, would pass for an effect.
    for code, message in codes_in(Variable(column, "number", values), "obs"):
        obs.log.doubt(code, column, message)
    if event:
        refuse(obs, column, values, values < 0, "A follow-up time cannot be negative.")
        endings, times = read_endings(ended, own), without_roundoff(values, settings.horizon)
        tell_endings(ended, own, endings)
        at_risk = ~np.isnan(endings)
        if entry is not None:
            at_risk &= (times > entry) | (entry == 0)
        values, happened = np.where(at_risk, times, np.nan), endings == EVENT
    if np.isnan(values).all():
        raise DataError(f"{obs.where(name)} is blank in every row that is analysed.")
    return ControlOutcome(values, happened)


def _has_the_outcomes_codes(obs: Source, event: str, settings: DataSettings) -> bool:
    """Whether `--event-value` and `--competing` hold for a control's column of events.

    A column of 0 and 1, or of yes and no, needs no codes. But if 0 is the outcome's event, as in
    ADaM, it could be read in either way.
    """
    codes, cells = for_study(settings.event_value, "obs"), obs.cells(event)
    if truth_of(cells.levels()) is None:
        if codes and not any(cells.find(code)[0] for code in codes):
            remedy = remedies.derive(event, "{} = 'CODE'", "obs")
            raise DataError(
                f"{obs.where(event)} holds no code of --event-value. Name its event, with {remedy}."
            )
        return True
    is_derived = fold(event) in map(fold, obs.derived)
    if "0" not in codes or is_derived or "0" not in map(level_key, cells.levels()):
        return False
    if Named.CENSORING.fits(event):
        return True
    obs.log.doubt(
        "different-coding",
        event,
        f"By --event-value, 0 is the outcome's event in {obs.title}, but the negative control's "
        f"{event!r} was read with 1 as its event. If 0 is the event there too, add "
        f"{remedies.derive(event, '{} = 0', 'obs')}.",
    )
    return False


def _compact(values: Floats) -> Floats:
    """In the narrowest type of float that holds them exactly."""
    for kind in (np.float16, np.float32):
        with np.errstate(over="ignore"):
            narrow: Floats = values.astype(kind)
        if np.array_equal(narrow, values, equal_nan=True):
            return narrow
    return values
