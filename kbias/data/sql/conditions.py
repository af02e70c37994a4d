"""SQL expressions on columns: `--group`, the rules of subgroups, and a tolerance's width.

Polars parses and evaluates them. Before it does, each column is swapped for a plain placeholder,
because Polars reads some names as patterns, and each literal takes the type of its column.
"""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Any

import polars as pl

from kbias.data.cells.spelling import as_number, fold, level_key, number_text, written_key
from kbias.errors import UsageError, did_you_mean

_TOKEN = re.compile(
    r"""\s*(?:(?P<text>'(?:[^']|'')*')
    |(?P<quoted>"(?:[^"]|"")*"|`[^`]*`)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<word>[^\W\d](?:\w|\.(?=\w))*)
    |(?P<symbol><=|>=|<>|!=|==|::|\|\||[-+*/%<>=(),]))""",
    re.VERBOSE,
)
_COMPARISONS = {"=", "==", "!=", "<>", "<", "<=", ">", ">="}
_LOGIC = {"AND", "OR", "NOT"}
_KEYWORDS = _LOGIC | {
    *("IN", "IS", "NULL", "TRUE", "FALSE", "BETWEEN", "LIKE", "ILIKE", "DISTINCT", "FROM", "AS"),
    *("CASE", "WHEN", "THEN", "ELSE", "END", "SELECT"),
}


@dataclass
class _Token:
    kind: str
    text: str

    @property
    def value(self) -> str:
        if self.kind == "text":
            return self.text[1:-1].replace("''", "'")
        return self.text


def quote_name(name: str) -> str:
    """A column's name as SQL: bare when that is safe."""
    if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) and name.upper() not in _KEYWORDS:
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
    tokens = _tokenise(sql, what)
    return tuple(dict.fromkeys(token.text for token in tokens if token.kind == "column"))


def evaluate(frame: pl.DataFrame, sql: str, *, what: str) -> pl.Series:
    """The expression's value on each row. A condition that is null counts as false."""
    tokens = _tokenise(sql, what)
    inputs = [pl.repeat(False, frame.height, eager=True).alias("row")]
    for position, token in enumerate(tokens):
        if token.kind == "column":
            column = _find(frame, token.text, what).alias("value")
            column = _reconcile(column, token.text, _literals_beside(tokens, position), what)
            if column.dtype.is_numeric() and _is_operand_of_logic(tokens, position):
                column = column != 0
            token.text = f"c{position}"
            inputs.append(column.alias(token.text))
    try:
        expression = pl.sql_expr("(" + " ".join(token.text for token in tokens) + ")")
        values = pl.DataFrame(inputs).with_columns(value=expression)["value"]
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = re.sub(r"\bc[0-9]+\b", "a column", str(error).partition("\n")[0])
        raise UsageError(f"{what} {sql!r} cannot be evaluated as SQL: {cause}") from error
    return values.fill_null(False) if values.dtype == pl.Boolean else values


def _tokenise(sql: str, what: str) -> list[_Token]:
    tokens: list[_Token] = []
    position, end = 0, len(sql.rstrip())
    while position < end:
        match = _TOKEN.match(sql, position)
        if match is None or match.lastgroup is None:
            raise UsageError(
                f"{what} {sql!r} cannot be read from {sql[position:].strip()!r} on. Write SQL, "
                "such as: age <= 60 AND (sex = 'F' OR \"heart rate\" > 80)."
            )
        tokens.append(_Token(match.lastgroup, match[match.lastgroup]))
        position = match.end()
    if not tokens:
        raise UsageError(f"{what} is empty.")
    for index, token in enumerate(tokens):
        if token.kind == "quoted":
            inner = token.text[1:-1]
            token.text = inner.replace('""', '"') if token.text[0] == '"' else inner
            token.kind = "column"
        elif token.kind == "word":
            token.kind = "keyword" if _is_keyword(tokens, index) else "column"
    for index, token in enumerate(tokens):
        word = _syntax(tokens, index)
        opens_query = word == "FROM" and _syntax(tokens, index - 1) == "("
        if token.kind == "keyword" and (word == "SELECT" or word[:5] == "READ_" or opens_query):
            raise UsageError(f"{what} may only use columns: it cannot hold a query or read a file.")
    _refuse_shorthand(tokens, f"{what} {sql!r}")
    return tokens


def _refuse_shorthand(tokens: list[_Token], what: str) -> None:
    """SQL accepts `60 < age < 70` and `stage = 1 OR 2`, but means by them what no one does."""
    compared = [False]
    for index, token in enumerate(tokens):
        word = _syntax(tokens, index)
        if word == "(":
            compared.append(False)
        elif word == ")" and len(compared) > 1:
            compared.pop()
        elif word in _COMPARISONS and compared[-1]:
            raise UsageError(
                f"{what} chains two comparisons. Write them apart: age > 60 AND age < 70."
            )
        elif word in _COMPARISONS or word in _LOGIC | {",", "WHEN", "THEN", "ELSE"}:
            compared[-1] = word in _COMPARISONS
        alone = _syntax(tokens, index + 1) in ("", ")", "AND", "OR")
        if alone and token.kind in ("text", "number") and _syntax(tokens, index - 1) == "OR":
            raise UsageError(
                f"{what} has {token.text} alone after OR. List the values: stage IN (1, 2)."
            )


def _is_keyword(tokens: list[_Token], index: int) -> bool:
    word = tokens[index].text.upper()
    before_text = index + 1 < len(tokens) and tokens[index + 1].kind == "text"
    return (
        word in _KEYWORDS
        or _syntax(tokens, index + 1) == "("
        or (word in ("DATE", "TIMESTAMP", "INTERVAL") and before_text)
        or _syntax(tokens, index - 1) in ("AS", "::")
        or _syntax(tokens, index - 2) == "EXTRACT"
    )


def _syntax(tokens: list[_Token], index: int) -> str:
    """The keyword or symbol at a place; '?' for a value or column, and '' past either end."""
    if not 0 <= index < len(tokens):
        return ""
    return tokens[index].text.upper() if tokens[index].kind in ("keyword", "symbol") else "?"


def _is_operand_of_logic(tokens: list[_Token], index: int) -> bool:
    sides = {_syntax(tokens, index - 1), _syntax(tokens, index + 1)}
    in_range = _syntax(tokens, index - 3) == "BETWEEN" or _syntax(tokens, index + 2) in (
        "IN",
        "BETWEEN",
        "LIKE",
        "ILIKE",
    )
    return bool(sides & _LOGIC) and sides <= _LOGIC | {"", "(", ")"} and not in_range


def _literals_beside(tokens: list[_Token], index: int) -> list[tuple[str, _Token]]:
    """The literals that a column is directly compared with, each with its operator."""
    start = index + 2 if _syntax(tokens, index + 1) == "NOT" else index + 1
    operator = _syntax(tokens, start)
    if operator in _COMPARISONS:
        places = [start + 1]
    elif operator == "BETWEEN":
        places = [start + 1, start + 3]
    elif operator == "IN":
        closes = (at for at in range(start, len(tokens)) if _syntax(tokens, at) == ")")
        places = list(range(start + 2, next(closes, start)))
    elif (operator := _syntax(tokens, index - 1)) in _COMPARISONS:
        places = [index - 2]
    else:
        return []
    found = []
    for place in places:
        signed = _syntax(tokens, place) == "-" and place + 1 < len(tokens)
        if signed and tokens[place + 1].kind == "number":
            # The sign joins its number, so that -1 can stand for the level '-1'.
            tokens[place].text, tokens[place + 1].text = "", "-" + tokens[place + 1].text
            place += 1 if operator != "IN" else 0
        if 0 <= place < len(tokens) and _syntax(tokens, place - 1) != "DATE":
            token = tokens[place]
            if token.kind in ("text", "number") or _syntax(tokens, place) in ("TRUE", "FALSE"):
                found.append((operator, token))
    return found


def _find(frame: pl.DataFrame, name: str, what: str) -> pl.Series:
    if name in frame.columns:
        return frame.get_column(name)
    alike = [known for known in frame.columns if fold(known) == fold(name)]
    if len(alike) == 1:
        return frame.get_column(alike[0])
    hint = did_you_mean(name, frame.columns) or " Put a level in single quotes."
    raise UsageError(
        f"{what} uses '{name}', which is not among the columns that it may use: "
        f"{', '.join(frame.columns) or 'none'}.{hint}"
    )


def _reconcile(
    column: pl.Series, name: str, literals: list[tuple[str, _Token]], what: str
) -> pl.Series:
    """Rewrite the literals to the column's type, and return the column to compare them with."""
    if column.dtype == pl.Date:
        for _, token in literals:
            if token.kind != "text" or not re.fullmatch(r"\d{4}-\d\d-\d\d", token.value):
                raise UsageError(
                    f"{what} compares the dates of '{name}' with {token.text}. "
                    "Write a date as '2020-12-31'."
                )
            token.text = f"DATE {token.text}"
        return column
    if column.dtype.is_numeric():
        for _, token in literals:
            number = as_number(level_key(token.value))
            if number is None:
                raise UsageError(f"{what} compares the numbers of '{name}' with {token.text}.")
            if token.kind != "number":
                token.text = literal(number)
        return column
    if column.dtype not in (pl.Enum, pl.Categorical, pl.String):
        return column
    text = column.cast(pl.String)
    ordered = [
        token for operator, token in literals if operator not in ("=", "==", "!=", "<>", "IN")
    ]
    if any(token.kind == "number" for token in ordered):
        numbers = text.cast(pl.Float64, strict=False)
        if numbers.null_count() > text.null_count():
            raise UsageError(
                f"{what} compares the levels of '{name}' with a number. "
                f"List them instead: {quote_name(name)} IN ('a', 'b')."
            )
        return numbers
    if literals and not ordered:
        declared = isinstance(column.dtype, pl.Enum)
        levels = (column.dtype.categories if declared else text.drop_nulls().unique()).to_list()  # type: ignore[attr-defined]
        for _, token in literals:
            level = _level(token.value, levels)
            if level is None and declared:
                raise UsageError(
                    f"{what} uses the level {token.text}, which '{name}' does not have."
                    + (did_you_mean(token.value, levels) or f" It has: {', '.join(levels[:12])}.")
                )
            token.text = literal(token.value if level is None else level)
    return text


def _level(value: str, levels: list[str]) -> str | None:
    if value in levels:
        return value
    # A number never stands for a word: in a labelled file, the code 1 may be No.
    key = level_key if as_number(value) is None else written_key
    return next((level for level in levels if key(level) == key(value)), None)
