"""The words that SQL expressions may hold. Any other word is a column."""

KEYWORDS = frozenset(
    (
        *("AND", "OR", "NOT", "IN", "IS", "NULL", "TRUE", "FALSE", "BETWEEN", "LIKE", "ILIKE"),
        *("DISTINCT", "FROM", "AS", "CASE", "WHEN", "THEN", "ELSE", "END", "SELECT"),
    )
)

ON_NUMBERS = frozenset(
    (
        *("ABS", "CBRT", "CEIL", "CEILING", "DIV", "EXP", "FLOOR", "LN", "LOG", "LOG1P", "LOG2"),
        *("LOG10", "MOD", "PI", "POW", "POWER", "ROUND", "SIGN", "SQRT", "TRUNC", "TRUNCATE"),
        *("DEGREES", "RADIANS", "ERF", "ERFC"),
        *(
            name + degrees
            for name in ("SIN", "COS", "TAN", "COT", "ASIN", "ACOS", "ATAN", "ATAN2")
            for degrees in ("", "D")
        ),
    )
)
ON_TEXT = frozenset(
    (
        *("BIT_LENGTH", "CHAR_LENGTH", "CHARACTER_LENGTH", "LENGTH", "OCTET_LENGTH", "INITCAP"),
        *("CONCAT", "CONCAT_WS", "ENDS_WITH", "STARTS_WITH", "LEFT", "RIGHT", "LOWER", "UPPER"),
        *("LPAD", "RPAD", "LTRIM", "RTRIM", "TRIM", "NORMALIZE", "REGEXP_LIKE", "REPLACE"),
        *("REVERSE", "SPLIT_PART", "STRPOS", "SUBSTR", "SUBSTRING", "STRING_TO_ARRAY"),
        *("DATE", "STRPTIME", "TIME", "TIMESTAMP", "DATETIME"),
    )
)
ON_ANYTHING = frozenset(
    (
        *("COALESCE", "IFNULL", "NULLIF", "IF", "GREATEST", "LEAST", "INTERVAL"),
        *("DATE_PART", "STRFTIME", "YEAR", "QUARTER", "MONTH", "WEEK", "DAY", "DAYOFMONTH"),
        *("DAYOFWEEK", "DAYOFYEAR", "HOUR", "MINUTE", "SECOND"),
        *("ARRAY_CONTAINS", "ARRAY_GET", "ARRAY_LENGTH", "ARRAY_TO_STRING"),
        *("BIT_AND", "BIT_COUNT", "BIT_NOT", "BIT_OR", "BIT_XOR", "BITAND", "BITOR", "BITXOR"),
    )
)
OVER_ROWS = frozenset(
    (
        *("AVG", "COUNT", "FIRST", "LAST", "MAX", "MEDIAN", "MIN", "SUM", "TOTAL"),
        *("QUANTILE_CONT", "QUANTILE_DISC", "APPROX_QUANTILE", "CORR", "COVAR", "COVAR_POP"),
        *("COVAR_SAMP", "STDDEV", "STDDEV_SAMP", "STDEV", "STDEV_SAMP"),
        *("VAR", "VAR_SAMP", "VARIANCE"),
    )
)
FUNCTIONS = ON_NUMBERS | ON_TEXT | ON_ANYTHING | OVER_ROWS
