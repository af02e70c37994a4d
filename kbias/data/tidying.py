"""A study's table, tidied once for all the cases that use it, until each row is one person.

It is split into its studies and imputed copies; `--derive` and `--where` are applied; a person's
visits or periods are joined; and `--counts` are read.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from kbias.data.cases.copies import columns_for, doubt_partial_copy
from kbias.data.cases.splitting import keep_own_study, split, splitting_columns
from kbias.data.cells.spelling import fold
from kbias.data.cells.totals import find_totals
from kbias.data.edits import Edits
from kbias.data.log import Log
from kbias.data.opening import File, options_for
from kbias.data.roles.people import doubt_visits
from kbias.data.roles.plan import FLAGS, columns_of_control, outcomes_of
from kbias.data.roles.start_stop import join_periods
from kbias.data.roles.values import holds
from kbias.data.roles.weights import read_counts
from kbias.data.source import Source
from kbias.data.sql.shaping import Shaping
from kbias.data.visits import find_visits
from kbias.errors import DataError
from kbias.settings.fields import DataSettings


class StudyTable:
    """At first only the names of its columns are known, those of `--derive` among them."""

    def __init__(self, file: File, role: str, settings: DataSettings, edits: Edits) -> None:
        self.file = file
        self.source = source = Source(
            role=role,
            file=file.name,
            table=file.table,
            options=options_for(settings, role),
            edits=edits,
            log=Log(),
            is_shared=file.is_shared,
        )
        # A person's periods are those of the first time to an event.
        pairs = [pair for pair in outcomes_of(settings) if pair[1] and source.has(pair[0])]
        outcome, event = pairs[0] if pairs else outcomes_of(settings)[0]
        self._settings = replace(settings, outcome=outcome, event=event)
        self.shaping = Shaping(source, self._settings)
        self.unaligned: dict[str | None, DataError] = {}
        """The values of `--source` whose imputed copies do not line up."""
        self.is_tidy = False
        self._failure: DataError | None = None

    def wanted(self, names: Iterable[str]) -> set[int]:
        """The positions in the file of what is still to be read: these columns, and the design."""
        source, settings = self.source, self._settings
        of_trial = ("propensity", "received")
        flags = [flag for flag in FLAGS if source.role == "rct" or flag not in of_trial]
        design = [getattr(settings, flag) for flag in flags]
        design += settings.strata if source.role == "rct" else [settings.source]
        design += [*columns_for(settings), *self._outcomes(), *self.shaping.file_columns]
        design += self.shaping.group_columns
        found = {source.position(name) for name in (*names, *design) if name and source.has(name)}
        # Derived columns come after the table's own.
        return {at for at in found if at < len(source.table.columns)} - source.columns.keys()

    def verbatim(self, categorical: Sequence[str]) -> set[int]:
        """The positions of the columns whose text matters, even where it is that of numbers."""
        source, settings = self.source, self._settings
        codes = [settings.study, settings.source, settings.treatment, settings.cluster]
        codes += [settings.person, *(event for _, event in outcomes_of(settings))]
        codes += [*settings.strata, *categorical, *self.shaping.file_columns]
        folded = {*map(fold, filter(None, codes)), *(edit.column for edit in source.edits.levels)}
        return {at for at, name in enumerate(source.names) if fold(name) in folded}

    def tidy(self) -> None:
        """Once the `wanted` columns are read. A failure is that of every case."""
        if not self.is_tidy:
            self.is_tidy = True
            try:
                self._tidy(self._outcomes())
            except DataError as error:
                self._failure = error
        if self._failure is not None:
            raise self._failure

    def _tidy(self, outcomes: Sequence[str]) -> None:
        source, settings, cells = self.source, self._settings, self.shaping.cells
        # Among the few rows of a table of counts, one count may be the sum of the others.
        counts = source.position(name) if source.has(name := settings.counts or "") else None
        totals = find_totals([c.cells.values for at, c in source.columns.items() if at != counts])
        if settings.study is not None:
            keep_own_study(source, cells(settings.study), settings.study, settings.rct_value or "")
        if totals:
            source.leave_out(np.isin(source.rows_in_file, totals), "a row of totals")
        if splitting_columns(source, settings):
            self.unaligned = split(source, cells, settings)
        visits = find_visits(source, cells, settings, outcomes)
        self.shaping.apply(visits)
        doubt_visits(source, settings)
        doubt_partial_copy(source, settings)
        if visits:
            visits.join(source)
        else:
            join_periods(source, settings)
        if settings.counts is not None and holds(source, settings.counts):
            read_counts(source, settings.counts, settings.outcome or "")

    def _outcomes(self) -> list[str]:
        """The columns of everything that follows the treatment."""
        source, settings = self.source, self._settings
        names = [name for pair in outcomes_of(settings) for name in pair]
        if source.role == "rct":
            names.append(settings.received)
        else:
            names += [
                n for each in settings.negative_controls for n in columns_of_control(each, source)
            ]
        return list(filter(None, names))


def read_columns(
    tables: Sequence[StudyTable], names: Sequence[str] = (), categorical: Sequence[str] = ()
) -> None:
    """Read these `names`, and what tidying needs, in one pass over each file."""
    for file in dict.fromkeys(table.file for table in tables):
        sharing = [table for table in tables if table.file is file]
        positions = sorted({at for table in sharing for at in table.wanted(names)})
        if positions or not all(table.source.height for table in sharing):
            verbatim = {at for table in sharing for at in table.verbatim(categorical)}
            columns = file.read(positions or [0], verbatim)
            for table in sharing:
                table.source.fill(columns)
