"""The words that SQL expressions may hold. Any other word is a column."""

KEYWORDS = frozenset(
    (
        *("AND", "OR", "NOT", "IN", "IS", "NULL", "TRUE", "FALSE", "BETWEEN", "LIKE", "ILIKE"),
        *("DISTINCT", "FROM", "AS", "CASE", "WHEN", "THEN", "ELSE", "END", "SELECT"),
    )
)
