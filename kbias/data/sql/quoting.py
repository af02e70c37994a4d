"""Writing names and values as SQL."""

import datetime as dt
import re
from typing import Any

from kbias.data.cells.spelling import number_text

KEYWORDS = frozenset(
    (
        *("AND", "OR", "NOT", "IN", "IS", "NULL", "TRUE", "FALSE", "BETWEEN", "LIKE", "ILIKE"),
        *("DISTINCT", "FROM", "AS", "CASE", "WHEN", "THEN", "ELSE", "END", "SELECT"),
    )
)
"""The words that SQL expressions may hold. Any other word is a column."""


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
