"""SQL expressions on a frame: `--group`, the rules of subgroups, and a tolerance's width.

The parser is imported on first use, since most runs hold no SQL.
"""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import polars as pl

from kbias.data.cells.spelling import number_text
from kbias.data.log import Log
from kbias.data.sql.words import KEYWORDS


def quote_name(name: str) -> str:
    """A column's name as SQL: bare when that is safe."""
    if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) and name.upper() not in KEYWORDS:
        return name
    return '"' + name.replace('"', '""') + '"'


def literal(value: Any) -> str:
    """A level, number or date as SQL that reads back to exactly the same value."""
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, dt.date):
        return f"DATE '{value.isoformat()[:10]}'"
    return number_text(value)


def columns_of(sql: str, *, what: str = "The expression") -> tuple[str, ...]:
    """The columns that an expression names, in order of first use."""
    from kbias.data.sql.parsing import parse

    return parse(sql, what).columns


def ranked_by(sql: str) -> set[str]:
    """The columns that an expression compares with text by size."""
    from kbias.data.sql.parsing import parse

    return parse(sql, "The expression").ranked


def warn_of_alphabet(title: str, name: str, levels: Sequence[str], log: Log) -> None:
    """The alphabet orders codes such as E11.9 and stages such as IIIA, but not low and high."""
    is_code = r"[A-Z]{0,2}[0-9][0-9.]*[A-Za-z]?|(I{1,3}|IV|VI{0,3})?[A-Ea-e]?"
    if len(levels) <= 12 and not all(re.fullmatch(is_code, level) for level in levels):
        log.warn(
            "doubtful-condition",
            f"{title} compares the levels of {name} by the alphabet, which may not be their order. "
            "List those that are meant, with IN ('a', 'b').",
            decisive=True,
        )


def evaluate(frame: pl.DataFrame, sql: str, *, what: str) -> pl.Series:
    """The expression's value on each row. A condition that is null counts as false."""
    from kbias.data.sql.evaluation import Evaluation
    from kbias.data.sql.operands import FrameColumn
    from kbias.data.sql.parsing import parse

    expression = parse(sql, what)
    columns = {name: FrameColumn.find(frame, name, what) for name in expression.columns}
    values = Evaluation(expression, columns, frame.height).values().alias("value")
    return values.fill_null(False) if values.dtype == pl.Boolean else values
