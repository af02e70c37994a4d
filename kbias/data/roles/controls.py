"""The negative controls of the observational study, each read as an outcome is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kbias.data import conversion
from kbias.data.checks.missing_values import codes_in
from kbias.data.merging import not_analysed
from kbias.data.roles.events import EVENT, read_endings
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
    plain = replace(settings, outcome=column, event=event, event_value=(), competing=())
    read_at_end(ended := obs.view(), plain)
    values, happened = conversion.measure(ended, column), None
    # A value such as -99, in a control or in its time, would pass for an effect.
    for code, message in codes_in(Variable(column, "number", values), "obs"):
        obs.log.doubt(code, column, message)
    if event:
        refuse(obs, column, values, values < 0, "A follow-up time cannot be negative.")
        endings, times = read_endings(ended, plain), without_roundoff(values, settings.horizon)
        at_risk = ~np.isnan(endings)
        if entry is not None:
            at_risk &= (times > entry) | (entry == 0)
        values, happened = np.where(at_risk, times, np.nan), endings == EVENT
    if np.isnan(values).all():
        raise DataError(f"{obs.where(name)} is blank in every row that is analysed.")
    return ControlOutcome(values, happened)


def _compact(values: Floats) -> Floats:
    """In the narrowest type of float that holds them exactly."""
    for kind in (np.float16, np.float32):
        with np.errstate(over="ignore"):
            narrow: Floats = values.astype(kind)
        if np.array_equal(narrow, values, equal_nan=True):
            return narrow
    return values
