"""The functions that SQL may call, which the manual lists. They mean what they do in DuckDB."""

OVER_ROWS = {
    **dict.fromkeys(("AVG", "MEDIAN", "STDDEV", "VARIANCE", "SUM"), ("number",)),
    **dict.fromkeys(("MIN", "MAX", "COUNT"), ("any",)),
    "QUANTILE_CONT": ("number", "number"),
}
OF_TEXT = {
    **dict.fromkeys(("LOWER", "UPPER", "TRIM"), ("text",)),
    **dict.fromkeys(("LEFT", "RIGHT"), ("text", "whole")),
    "SUBSTR": ("text", "whole", "whole"),
    "REPLACE": ("text", "text", "text"),
}
"""These give text, and the other functions of one row give numbers."""
MAY_BE_INFINITE = ("LN", "LOG2", "LOG10", "EXP", "SQRT", "POWER")
ARGUMENTS = {
    **dict.fromkeys(("ABS", "SIGN", "FLOOR", "CEIL", *MAY_BE_INFINITE), ("number",)),
    **dict.fromkeys(("YEAR", "QUARTER", "MONTH", "DAY"), ("date",)),
    "POWER": ("number", "number"),
    "ROUND": ("number", "whole"),
    "LENGTH": ("text",),
    **OF_TEXT,
    **OVER_ROWS,
}
"""How each function reads its arguments."""
LAST_IS_OPTIONAL = ("ROUND", "SUBSTR")
SYNONYMS = {"CEILING": "CEIL", "POW": "POWER", "SUBSTRING": "SUBSTR", "IFNULL": "COALESCE"}
_OTHERS = ("COALESCE", "NULLIF", "IF", "GREATEST", "LEAST", "MOD", "INTERVAL")
FUNCTIONS = frozenset((*ARGUMENTS, *SYNONYMS, *_OTHERS))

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
