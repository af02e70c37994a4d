"""A study's column as an expression sees it: typed only where, and as far as, it is needed."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from kbias.data import conversion
from kbias.data.cells.base import Cells
from kbias.data.cells.labels import refuse_unknown
from kbias.data.cells.numbers import to_floats
from kbias.data.cells.spelling import as_number, truth_of
from kbias.data.checks.missing_values import codes_in
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.data.sql.columns import Constant, Needed, is_among, is_level_among, only
from kbias.errors import DataError


@dataclass
class FileColumn:
    source: Source
    name: str
    load: Callable[[pl.Series | None], Cells]
    """Its cells on the rows in use. A derived column may refuse any of the rows it is given."""
    uses: set[str]
    """How it has been used so far: as a "quantity", or by its "levels"."""
    order: Sequence[str]

    def cells(self, needed: Needed) -> Cells:
        return self.whole or self.load(needed())

    @cached_property
    def whole(self) -> Cells | None:
        """Its cells, unless some row is refused."""
        with suppress(DataError):
            return self.load(None)
        return None

    @cached_property
    def _typed(self) -> pl.Series | None:
        """All rows have their say on the decimal mark and the order of dates, if they can."""
        with suppress(DataError):
            return self._type(self.whole) if self.whole else None
        return None

    def _type(self, cells: Cells) -> pl.Series:
        if cells.is_renumbered() or cells.values.dtype == pl.String:
            cells = cells.labelled()
        refuse_unknown(self.name, self.source, cells)
        if cells.labels_are_values():
            truth = truth_of(cells.labelled().levels()) or {}
            for code, label in cells.labels.items():
                if label in truth and as_number(code) != truth[label]:
                    raise DataError(
                        f"{self.source.where(self.name)} codes {label!r} as {code}, so it is not "
                        f"clear what number is meant. Write a condition: {self.name} = '{label}'."
                    )
        if not cells.values.count():
            return pl.repeat(None, len(cells.values), eager=True)
        values = conversion.typed(self.source, self.name, cells.values)
        return pl.Series(to_floats(values), nan_to_null=True) if values.dtype.is_float() else values

    def values(self, needed: Needed) -> pl.Series:
        self.uses.add("quantity")
        whole = self._typed
        if whole is not None and whole.dtype != pl.String:
            return whole
        rows = needed()
        if whole is not None and rows.all():
            return whole
        cells = self.whole or self.load(rows)
        try:
            return self._type(Cells(only(cells.values, rows).alias("value"), cells.labels))
        except DataError:
            if whole is None:
                raise
            return whole

    def is_in(self, constants: Sequence[Constant], needed: Needed) -> pl.Series:
        self.uses.add("levels")
        cells = self.cells(needed)
        name, title = f"'{self.name}'", self.source.title
        if cells.values.dtype == pl.Date or all(constant.as_date() for constant in constants):
            return is_among(self.values(needed), constants, name, f"In {title}, the SQL")
        if not cells.labels and all(constant.kind == "number" for constant in constants):
            typed = self._typed
            # Long codes are compared as they are written, since floats would merge them.
            short = all(len(constant.value) < 16 or "." in constant.value for constant in constants)
            if typed is not None and typed.dtype != pl.String and short:
                return is_among(typed, constants, name, f"In {title}, the SQL")
        return is_level_among(cells, constants)

    def doubt_codes(self) -> None:
        """In a difference or behind a threshold, -99 and 9999-12-31 can no longer be seen.

        Whoever names a column's values in the SQL has dealt with them.
        """
        values = self._typed if self.uses == {"quantity"} else None
        if values is None or not (values.dtype.is_numeric() or values.dtype == pl.Date):
            return
        variable = Variable(
            self.name,
            "date" if values.dtype == pl.Date else "number",
            to_floats(values.to_physical()),
        )
        for code, message in codes_in(variable, self.source.role):
            self.source.log.doubt(code, self.name, message)
