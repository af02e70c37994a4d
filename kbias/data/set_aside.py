"""The finding's people who were set aside on reading, and whom the answer does not cover."""

from contextlib import suppress

import numpy as np

from kbias.data import conversion
from kbias.data.accounts import in_each_arm
from kbias.data.roles.values import holds
from kbias.data.source import Source
from kbias.data.study import DesignColumns, SetAside
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Ints
from kbias.settings.fields import DataSettings


def set_aside_on_reading(
    source: Source, design: DesignColumns, settings: DataSettings
) -> list[SetAside]:
    """Those in `--group` and in either arm. Anyone else was never part of the question."""
    own, found = design.rows_of(source.role), []
    usual = 1.0 if design.weight is None else float(design.weight[own].mean())
    source = source.view()
    source.columns, source.steps = source.columns | source.before_criteria, []
    gone = {
        reason: _one_for_each_person(source, rows, settings.person or source.joined_by)
        for reason, rows in source.left_out_rows.items()
        if reason in source.set_aside_for
    }
    arms = in_each_arm(source, gone, design.treated[own], settings.treatment or "")
    for reason, rows in gone.items():
        people = _weights(source, rows, settings.weights, usual)
        if source.counts is not None:
            people *= source.counts[rows]
        if source.in_group is not None:
            people *= source.in_group[rows]
        by_arm = {arm: float(people @ among) for arm, among in arms[reason].items()}
        found.append(SetAside(reason, **by_arm))
    return found


def _one_for_each_person(source: Source, rows: Ints, person: str | None) -> Ints:
    """Those who are not eligible go before their visits or periods are joined."""
    rows = np.unique(rows)
    if person is None or not source.has(person):
        return rows
    names = source.peek([person], rows).cells(person).values
    return np.compress((names.is_first_distinct() | names.is_null()).to_numpy(), rows)


def _weights(source: Source, rows: Ints, name: str | None, usual: float) -> Floats:
    """As multiples of the `usual` weight. These rows were never checked, so some may have none."""
    weights: Floats = np.ones(len(rows))
    if name is not None and holds(source, name):
        with suppress(DataError):
            weights = conversion.measure(source.peek([name], rows), name) / usual
    return np.where(weights >= 0, weights, 1.0)
