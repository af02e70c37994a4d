"""The sizes beyond which kbias refuses, rather than run out of memory or mislead."""

from kbias.errors import DataError

MAX_ROWS = 20_000_000
MAX_COVARIATES = 500
MAX_LEVELS = 500
MAX_TEXT_BYTES = 4 * 2**30
MAX_PACKING = 200
MAX_LINE_BYTES = 4 * 2**20
MAX_COLUMNS = 100_000
MAX_SQL_TERMS = 500
MAX_SQL_DEPTH = 30
MAX_SQL_CHARACTERS = 100_000
MIN_ARM_ROWS = 10


def check_rows(name: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise DataError(
            f"{name} has {rows:,} rows, and the limit is {MAX_ROWS:,}. Use a random sample of it."
        )
