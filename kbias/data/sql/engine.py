"""DuckDB, which parses SQL and computes it. It sees one frame at a time, and nothing else.

It is imported on first use, since most runs hold no SQL.
"""

import json
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import polars as pl

from kbias.data.sql.quoting import literal


class QueryError(Exception):
    """DuckDB could not compute an expression. The message is the first line of its own."""


@cache
def _database() -> Any:
    """An empty one of our own. Each call takes a cursor, so that threads can share it."""
    import duckdb

    return duckdb.connect(
        config={
            "enable_external_access": False,
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
            "temp_directory": "",  # No patient's row may be spilled to disk.
            "threads": 1,  # A sum is then added up in the same order on every machine.
            "lock_configuration": True,
        }
    )


@dataclass(frozen=True)
class _Stream:
    """A frame as a bare Arrow stream. Given the frame itself, DuckDB would need PyArrow."""

    frame: pl.DataFrame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.frame.__arrow_c_stream__(requested_schema)


def syntax_tree(query: str) -> Any:
    """DuckDB's tree of a query, or its error. The query is not run."""
    with _database().cursor() as cursor:
        return json.loads(
            cursor.execute(f"SELECT json_serialize_sql({literal(query)})").fetchall()[0][0]
        )


def compute(frame: pl.DataFrame, sql: str) -> pl.Series:
    """An expression's value on each row, in order."""
    import duckdb

    with _database().cursor() as cursor:
        try:
            values = cursor.from_arrow(_Stream(frame)).project(f"{sql} AS value")
            return pl.DataFrame(values).to_series()
        except (duckdb.Error, pl.exceptions.PolarsError) as error:
            raise QueryError(re.sub(r"^[\w ]*Error: ", "", str(error).partition("\n")[0])) from None
