"""The functions that SQL may call, which the manual lists.

Each means what PostgreSQL, SQLite and DuckDB agree on. What they disagree on is refused, since the
writer could have meant either.
"""

from dataclasses import dataclass

from kbias.data.sql.columns import Kind


@dataclass(frozen=True)
class Function:
    gives: Kind | None
    """None if it is the kind of its argument."""
    takes: tuple[str, ...]
    """For each argument, a `Kind`, "any", or one of `CONSTANTS`."""
    optional: int = 0
    """How many of the last arguments may be left out."""


CONSTANTS = {
    "digits": (int, -15, 15, "a whole number of at most 15 digits"),
    "start": (int, 1, 10**9, "a start from 1, as a whole number"),
    "length": (int, 0, 10**9, "a length that is not negative, as a whole number"),
    "share": (float, 0, 1, "a share from 0 to 1"),
}
"""The arguments that must be written out: their type, their range, and that in words."""

_OF_NUMBER = Function("number", ("number",))
OVER_ROWS = {
    **dict.fromkeys(("AVG", "MEDIAN", "STDDEV", "VARIANCE", "SUM"), _OF_NUMBER),
    **dict.fromkeys(("MIN", "MAX"), Function(None, ("any",))),
    "QUANTILE_CONT": Function("number", ("number", "share")),
    "COUNT": Function("number", ("any",)),
}
MAY_BE_INFINITE = ("LN", "LOG2", "LOG10", "EXP", "SQRT", "POWER")
SIGNATURES = {
    **dict.fromkeys(("ABS", "SIGN", "FLOOR", "CEIL", *MAY_BE_INFINITE), _OF_NUMBER),
    "POWER": Function("number", ("number", "number")),
    "ROUND": Function("number", ("number", "digits"), optional=1),
    **dict.fromkeys(("LOWER", "UPPER", "TRIM"), Function("text", ("text",))),
    **dict.fromkeys(("LEFT", "RIGHT"), Function("text", ("text", "length"))),
    "SUBSTR": Function("text", ("text", "start", "length"), optional=1),
    "REPLACE": Function("text", ("text", "text", "text")),
    "LENGTH": Function("number", ("text",)),
    **dict.fromkeys(("YEAR", "QUARTER", "MONTH", "DAY"), Function("number", ("date",))),
    **OVER_ROWS,
}
SYNONYMS = {"CEILING": "CEIL", "POW": "POWER", "SUBSTRING": "SUBSTR", "IFNULL": "COALESCE"}
_OTHERS = ("COALESCE", "NULLIF", "IF", "GREATEST", "LEAST", "MOD", "INTERVAL")
FUNCTIONS = frozenset((*SIGNATURES, *SYNONYMS, *_OTHERS))

INSTEAD = {
    "LOG": "Its base differs between databases: write LN, LOG2 or LOG10.",
    "TRY_CAST": "Columns get their types as they are read: name what cannot be read in --na.",
    "CONCAT.*": "Join text with ||.",
    ".*(DIFF|BETWEEN).*": "The days between two dates are: later - earlier.",
    "DATE_PART": "Write EXTRACT(YEAR FROM enrolled).",
    "(TO_)?DATE|STRPTIME": "Dates are read as such: see --date-order.",
    "STARTS_WITH|ENDS_WITH|STRPOS|POSITION|REGEXP.*": "Use LIKE, as in: icd LIKE 'E11%'.",
}
"""For functions that are refused, by the pattern of their name, what to write."""
