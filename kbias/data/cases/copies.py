"""Stacked imputed copies, as mice, SAS and Stata write them, lined up person by person."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from kbias.data import conversion
from kbias.data.cells.spelling import count, listing
from kbias.data.log import Log
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Ints
from kbias.settings.fields import DataSettings

IDS = (".id", "_mi_id", "_mi")
"""The number of the person, by mice and by Stata."""
COPY = "_mi_m"
"""Stata's number of the copy."""
INCOMPLETE = "_mi_miss"
"""Stata's mark of a person with a missing value. In its `mlong` style only those have copies."""
# Copies with no ids must agree in each column at least this far from chance to perfect, by Cohen's
# kappa. By judgement: shuffled rows give about 0, and a column with 80% imputed about 0.2.
LEAST_AGREEMENT = 0.1
_REMEDY = "Stack whole copies of one table, with the same people in each"


def columns_for(settings: DataSettings) -> list[str | None]:
    """The columns that `line_up` reads, if there are copies."""
    names = [settings.imputation, *IDS, INCOMPLETE, settings.treatment, settings.outcome]
    return names if settings.imputation else []


def line_up(source: Source, settings: DataSettings) -> dict[int, Ints]:
    """By its number, each copy's rows in the table, with the people in the same order in each.

    It is empty if the rows in use are not imputed. Copy 0 is the original, and is left out.
    """
    column = settings.imputation or ""
    if not source.has_values(column):
        return {}
    number, where = conversion.measure(source, column), source.where(column)
    if (wrong := ~(number >= 0) | (number % 1 != 0)).any():
        raise DataError(
            f"{where} must number the imputed copies from 1, with 0 for the original, but is blank "
            f"or no such number in {source.locate(wrong)}."
        )
    copies: dict[int, Ints] = {int(k): np.flatnonzero(number == k) for k in np.unique(number)}
    original = copies.pop(0, None)
    if not copies:
        return {}
    ids = next((_codes(source, name) for name in IDS if source.has_values(name)), None)
    if original is not None and ids is not None and source.has_values(INCOMPLETE):
        copies = _completed(copies, original, ids, conversion.measure(source, INCOMPLETE))
    stacked = {**copies} if original is None else {0: original, **copies}
    if len({len(rows) for rows in stacked.values()}) > 1:
        sizes = listing([f"{k}: {len(rows):,}" for k, rows in stacked.items()], 12)
        raise DataError(f"{where} numbers copies of different sizes ({sizes}). {_REMEDY}.")
    places = np.array([*stacked.values()])
    if ids is not None:
        places = np.take_along_axis(places, np.argsort(ids[places], kind="stable"), axis=1)
        _refuse(source, places, ids[places] != ids[places[0]], "do not hold the same people")
    names = [name for name in (settings.treatment, settings.outcome) if name and source.has(name)]
    if original is not None:
        for name in names:
            values = _codes(source, name)[places]
            changed = (values != values[0]) & (values[0] >= 0)
            _refuse(source, places, changed, f"differ from the original where it has {name!r}")
    elif ids is None:
        _check_agreement(source, places, names)
    return dict(zip(copies, source.rows[places[-len(copies) :]], strict=True))


def doubt_partial_copy(source: Source, settings: DataSettings) -> None:
    """A copy of Stata's `mlong` style that `--where` picks out holds only the incomplete people."""
    is_read = source.has(COPY) and source.position(COPY) in source.columns
    if settings.imputation is not None or not is_read or not len(source.rows):
        return
    everyone = source.view(np.arange(source.height), Log())
    number = everyone.cells(COPY).values.cast(pl.Float64, strict=False).to_numpy()
    first = number[source.rows].min()
    if first > 0 and (number == first).sum() < (number == 0).sum():
        source.log.doubt(
            "doubtful-condition",
            COPY,
            f"In {source.title}, a copy of {COPY!r} repeats only the people with a missing value, "
            "so --where has left out everyone else. Remove that condition, and pool the copies "
            f"with --imputation {COPY}; or save whole copies, with Stata's mi convert flong.",
        )


def _codes(source: Source, name: str) -> Ints:
    """Equal for equal cells, and -1 for a missing one."""
    values = source.cells(name).values
    if values.dtype == pl.String and (as_numbers := values.cast(pl.Float64, strict=False)).count():
        values = as_numbers if as_numbers.count() == values.count() else values
    return values.rank("dense").cast(pl.Int64).fill_null(-1).to_numpy()


def _completed(
    copies: dict[int, Ints], original: Ints, ids: Ints, incomplete: np.ndarray
) -> dict[int, Ints]:
    """Copies that hold only the incomplete people, with the original's complete ones added."""
    complete = original[incomplete[original] == 0]
    return {
        k: rows if np.isin(ids[complete], ids[rows]).any() else np.r_[complete, rows]
        for k, rows in copies.items()
    }


def _check_agreement(source: Source, places: Ints, names: Sequence[str]) -> None:
    """With nothing to go by but their order, one of the columns must be the same in all copies."""
    columns = [_codes(source, name)[places] for name in names]
    differing = [values != values[0] for values in columns]
    for values, differs in zip(columns, differing, strict=True):
        shares = np.unique(values[0], return_counts=True)[1] / len(values[0])
        shuffled = differs.mean(axis=1).max() > (1 - LEAST_AGREEMENT) * (1 - shares @ shares)
        if shuffled or all(each.any() for each in differing):
            _refuse(source, places, differs, "do not have the same people in the same order")


def _refuse(source: Source, places: Ints, wrong: np.ndarray, fault: str) -> None:
    if wrong.any():
        rows = np.isin(np.arange(len(source.rows)), places[wrong])
        raise DataError(
            f"The imputed copies of {source.title} do not line up: they {fault}, in "
            f"{count(int(wrong.sum()))} ({source.locate(rows)}). {_REMEDY}, either in the same "
            "order or numbered in a column '.id'."
        )
