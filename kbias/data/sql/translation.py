"""An expression's tree as SQL for DuckDB, which computes it.

A file's column has no one type. It is text to LIKE, a number to `+`, and a set of levels to `=`.
So each use of a column is prepared in Polars, and becomes an input of the query: c0, c1 and so on.

Each step is given the `rows` on which its value is used, as conditions. So a cell that is no
number does no harm in a branch of CASE that its row does not take, or after a condition it failed.
"""

import datetime as dt
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias, cast

import polars as pl

from kbias.data.cells.base import Cells
from kbias.data.cells.numbers import in_days
from kbias.data.cells.spelling import level_key, listing, written_key
from kbias.data.sql import engine, functions
from kbias.data.sql.columns import (
    Column,
    Constant,
    Kind,
    Needed,
    TypedColumn,
    as_dates,
    as_numbers,
    only,
    reconcile,
    yes_and_no,
)
from kbias.data.sql.parsing import BY_SIZE, NULL, TOO_DEEP, Call, Expression, Node
from kbias.data.sql.quoting import literal
from kbias.errors import UsageError, did_you_mean

Rows: TypeAlias = tuple[str, ...]

_TYPES = {"number": "DOUBLE", "truth": "BOOLEAN", "text": "VARCHAR", "date": "DATE"}
_INTERVAL = r"(\s*-?[0-9]{1,6}\s*(year|quarter|month|week|day)s?\s*)+"


@dataclass(frozen=True)
class Term:
    sql: str
    kind: Kind
    rows: Rows = ()
    node: Node = NULL
    """What it was made from."""


class Translation:
    def __init__(self, expression: Expression, columns: Mapping[str, Column], height: int) -> None:
        self._expression, self._title, self._columns = expression, expression.title, columns
        self._inputs = {"every": pl.repeat(True, height, eager=True)}
        self._computed: dict[Node, tuple[Rows, Column]] = {}
        self._undecided: list[tuple[Node, Rows]] = []
        self.alphabetical: dict[Node, tuple[pl.Series, list[str]]] = {}
        """What was compared by size though its levels have no order: its values, and the cuts."""

    def values(self, needed: pl.Series | None = None, *, condition: bool = False) -> pl.Series:
        tree, rows = self._expression.tree, () if needed is None else (self._input(needed).sql,)
        try:
            term = self._as("truth", tree, rows) if condition else self._term(tree, rows)
        except RecursionError:
            raise UsageError(f"{self._title} {TOO_DEEP}") from None
        values = _plain(self._run(term.sql))
        return only(values, values.is_finite()) if values.dtype.is_float() else values

    def undecided(self) -> list[tuple[Node, pl.Series]]:
        """For each CASE, its conditions, and the rows that took ELSE only for want of a value."""
        return [(case, self._needed(rows)()) for case, rows in self._undecided]

    def _run(self, sql: str) -> pl.Series:
        if sql in self._inputs:
            return self._inputs[sql]
        names = {"every", *re.findall(r"c[0-9]+", sql)} & self._inputs.keys()
        try:
            return engine.compute(pl.DataFrame({name: self._inputs[name] for name in names}), sql)
        except engine.QueryError as error:
            if "depth limit" in str(error):
                raise UsageError(f"{self._title} {TOO_DEEP}") from None
            raise UsageError(f"{self._title} cannot be evaluated as SQL: {error}") from None

    def _input(self, values: pl.Series) -> Term:
        name = f"c{len(self._inputs)}"
        self._inputs[name] = values = _plain(values)
        kinds: dict[Any, Kind] = {pl.Boolean: "truth", pl.String: "text", pl.Date: "date"}
        if values.dtype != pl.Boolean and not values.count():
            return Term("NULL", "missing")
        return Term(name, kinds.get(values.dtype.base_type(), "number"))

    def _needed(self, rows: Rows) -> Needed:
        return lambda: self._run(" AND ".join(rows) or "every")

    def _column(self, node: Node, rows: Rows) -> Column:
        """A column itself, or the values of any other node, which are computed once."""
        if isinstance(node, str):
            return self._columns[node]
        known, column = self._computed.get(node, (rows, None))
        if column is None or rows[: len(known)] != known:
            self._computed.pop(node, None)
            values = _plain(self._run(self._term(node, rows).sql))
            column = TypedColumn(values, _name(node), self._expression.what)
            self._computed[node] = rows, column
        return column

    def _as(self, kind: Kind, node: Node, rows: Rows) -> Term:
        """As text, a column is what was written, or its label. As a condition, it may be too."""
        if isinstance(node, str) and kind in ("text", "truth"):
            cells = self._columns[node].cells(self._needed(rows))
            if kind == "text" or cells.labels_are_values():
                written = self._input(cells.labelled().text())
                return self._convert(kind, replace(written, rows=rows, node=node))
        return self._convert(kind, self._term(node, rows))

    def _convert(self, kind: Kind, term: Term) -> Term:
        if term.kind == kind:
            return term
        if term.kind == "missing" or {term.kind, kind} == {"number", "truth"}:
            return Term(f"CAST({term.sql} AS {_TYPES[kind]})", kind)
        if kind == "truth":
            return self._convert(kind, self._convert("number", term))
        constant = term.node if isinstance(term.node, Constant) and term.kind == "text" else None
        if constant:
            values = pl.Series([constant.value])
        else:
            values = only(_plain(self._run(term.sql)), self._needed(term.rows)())
        reader = as_dates if kind == "date" else as_numbers
        name = _name(term.node)
        values = Cells(values).text() if kind == "text" else reader(values, name, self._title)
        if constant:
            return Term(_literal(values[0]), kind)
        return self._convert(kind, self._input(values))

    def _alike(self, terms: Sequence[Term]) -> tuple[list[str], Kind]:
        """The terms in one kind. Text follows the others if it can, and else they become text."""
        kinds = {term.kind for term in terms} - {"missing"}
        if len(kinds) <= 1:
            return [term.sql for term in terms], kinds.pop() if kinds else "missing"
        if "date" not in kinds:
            with suppress(UsageError):
                return [self._convert("number", term).sql for term in terms], "number"
        kind: Kind = "date" if "date" in kinds else "text"
        return [self._convert(kind, term).sql for term in terms], kind

    def _term(self, node: Node, rows: Rows) -> Term:
        if isinstance(node, Constant):
            term = Term(_literal(self._constant(node)), node.kind)
        elif isinstance(node, str) or node in self._computed:
            term = self._input(self._column(node, rows).values(self._needed(rows)))
        else:
            term = self._call(node.name, node.arguments, rows)
        return replace(term, rows=rows, node=node)

    def _constant(self, constant: Constant) -> str | float:
        if constant.kind != "number":
            return constant.value if constant.kind == "text" else constant.value == "true"
        if (number := constant.as_number()) is None:
            raise UsageError(f"{self._title} holds {constant}, which is not a number.")
        return int(constant.value) if re.fullmatch("-?[0-9]{1,18}", constant.value) else number

    def _call(self, name: str, arguments: Sequence[Node], rows: Rows) -> Term:
        match name, arguments:
            case "NULL", _:
                return Term("NULL", "missing")
            case "AND" | "OR", _:
                parts = []
                for argument in arguments:
                    parts.append(self._as("truth", argument, rows).sql)
                    rows += (f"{parts[-1]} IS NOT {'TRUE' if name == 'OR' else 'FALSE'}",)
                return Term(f"({f' {name} '.join(parts)})", "truth")
            case "NOT", [condition]:
                return Term(f"(NOT {self._as('truth', condition, rows).sql})", "truth")
            case "IS NULL", [value]:
                cells = self._column(value, rows).cells(self._needed(rows))
                return self._input(cells.values.is_null())
            case "IN", [value, *options]:
                return self._is_in(value, options, rows)
            case "SAME", [left, right]:
                equal = self._is_in(left, [right], rows).sql
                missing = [self._call("IS NULL", [side], rows).sql for side in arguments]
                return Term(f"COALESCE({equal}, {' AND '.join(missing)})", "truth")
            case _, [left, right] if name in BY_SIZE:
                return self._compare(name, left, right, rows)
            case "LIKE" | "ILIKE" | "||", [_, _]:
                sql = f" {name} ".join(self._as("text", side, rows).sql for side in arguments)
                return Term(f"({sql})", "text" if name == "||" else "truth")
            case "+" | "-", [value]:
                return Term(f"({name} {self._double(self._term(value, rows))})", "number")
            case "+" | "-", [date, Call("AS interval", [Constant(value=span)])]:
                if not re.fullmatch(_INTERVAL, span := re.sub("[+,]", " ", span.lower())):
                    needs = "whole days, weeks, months or years, as in INTERVAL '6 months'"
                    raise self._misuse("INTERVAL", needs)
                start = self._as("date", date, rows).sql
                return Term(f"CAST({start} {name} INTERVAL {literal(span)} AS DATE)", "date")
            case "+" | "-" | "*" | "/" | "%", [left, right]:
                return self._arithmetic(name, self._term(left, rows), self._term(right, rows))
            case ("CASE", _) | ("IF", [_, _, _]):
                return self._case(arguments, rows)
            case "COALESCE", _:
                terms, read = [], self._reader(arguments)
                for part in arguments:
                    terms.append(read(part, rows))
                    rows += (f"{terms[-1].sql} IS NULL",)
                parts, kind = self._alike(terms)
                return Term(f"COALESCE({', '.join(parts)})", kind)
            case "NULLIF", [value, unwanted]:
                differs = f"{self._is_in(value, [unwanted], rows).sql} IS NOT TRUE"
                kept = self._term(value, (*rows, differs))
                return Term(f"CASE WHEN {differs} THEN {kept.sql} END", kept.kind)
            case "GREATEST" | "LEAST", [_, *_]:
                terms = [self._yes_as_one(self._term(part, rows)) for part in arguments]
                parts, kind = self._alike(terms)
                return Term(f"{name}({', '.join(parts)})", kind)
            case "AS interval", _:
                raise self._misuse("INTERVAL", "a date before it: enrolled + INTERVAL '1 year'")
            case _, [value] if name.startswith("AS "):
                return self._argument(name.removeprefix("AS "), value, rows)
        return self._function(name, arguments, rows)

    def _is_in(self, value: Node, options: Sequence[Node], rows: Rows) -> Term:
        if isinstance(value, Constant) and len(options) == 1:
            value, options = options[0], [value]
        column = self._column(value, rows)
        found = [self._compare("=", value, o, rows) for o in options if not isinstance(o, Constant)]
        if constants := [option for option in options if isinstance(option, Constant)]:
            found.append(self._input(column.is_in(constants, self._needed(rows))))
        return Term(f"({' OR '.join(t.sql for t in found)})", "truth") if found[1:] else found[0]

    def _compare(self, sign: str, left: Node, right: Node, rows: Rows) -> Term:
        if isinstance(left, Constant) and not isinstance(right, Constant):
            sign, left, right = sign.translate(str.maketrans("<>", "><")), right, left
        column = self._column(left, rows)
        values = column.values(self._needed(rows))
        if not values.count():
            return Term("CAST(NULL AS BOOLEAN)", "truth")
        if sign != "=" and column.order and (ranks := self._ranks(column, left, right, rows)):
            sides = ranks
        elif isinstance(right, Constant):
            values, cut = reconcile(values, right, _name(left), self._expression.what)
            if isinstance(cut, str):
                self.alphabetical.setdefault(left, (values, []))[1].append(cut)
            sides = [self._input(values).sql, _literal(cut)]
        else:
            terms = [self._term(left, rows), self._term(right, rows)]
            sides, kind = self._alike(terms)
            if kind == "text" and {terms[0].kind, terms[1].kind} & {"number", "truth"}:
                sides = [self._convert("number", term).sql for term in terms]
            elif kind == "text" and sign == "=":
                sides = [self._input(_level_keys(self._run(side))).sql for side in sides]
        return Term(f"({f' {sign} '.join(sides)})", "truth")

    def _ranks(self, column: Column, left: Node, right: Node, rows: Rows) -> list[str] | None:
        """Both sides as places in the order of the levels; nothing if the right is a code."""
        places, ranks = {written_key(level): at for at, level in enumerate(column.order)}, []
        for side in (left, right):
            text = self._run(self._as("text", side, rows).sql)
            ranked = {level: places.get(written_key(level)) for level in Cells(text).levels()}
            if unknown := [level for level, place in ranked.items() if place is None]:
                if isinstance(side, Constant) and side.kind == "number":
                    return None
                raise UsageError(
                    f"{self._title} has {unknown[0]!r}, which is not among the ordered levels of "
                    f"{_name(left)}: {listing(column.order, 12)}."
                    + did_you_mean(unknown[0], column.order)
                )
            ranks.append(text.replace_strict(ranked, default=None, return_dtype=pl.Int64))
        return [self._input(rank).sql for rank in ranks]

    def _double(self, term: Term) -> str:
        """Whole numbers would overflow."""
        return f"CAST({self._convert('number', term).sql} AS DOUBLE)"

    def _arithmetic(self, sign: str, left: Term, right: Term) -> Term:
        if "missing" in (left.kind, right.kind):
            return Term("NULL", "missing")
        if sign == "+" and right.kind == "date":
            left, right = right, left
        if sign == "-" and "date" in (left.kind, right.kind) and right.kind != "number":
            return Term(f"({' - '.join(self._alike([left, right])[0])})", "number")
        if sign in "+-" and left.kind == "date":
            days = f"CAST(FLOOR({sign} {self._double(right)}) AS INTEGER)"
            return Term(f"TRY({left.sql} + {days})", "date")
        if sign == "%":  # Not as doubles, which would lose the last digits of a long identifier.
            first, second = (self._convert("number", side).sql for side in (left, right))
            divisor = f"list_filter([{second}], lambda x: x <> 0)[1]"
            return Term(f"({first} % {divisor})", "number")
        sql = f"({self._double(left)} {sign} {self._double(right)})"
        return Term(_finite(sql) if sign == "/" else sql, "number")

    def _case(self, arguments: Sequence[Node], rows: Rows) -> Term:
        *pairs, otherwise = arguments
        read, tests, terms = self._reader([*pairs[1::2], otherwise]), [], []
        for when, then in zip(pairs[::2], pairs[1::2], strict=True):
            tests.append(self._as("truth", when, rows).sql)
            terms.append(read(then, (*rows, f"{tests[-1]} IS TRUE")))
            rows += (f"{tests[-1]} IS NOT TRUE",)
        terms.append(read(otherwise, rows))
        (*values, last), kind = self._alike(terms)
        branches = list(zip(tests, values, strict=True))
        if otherwise != NULL:
            matters = (
                f"{test} IS NULL AND {value} IS DISTINCT FROM {last}" for test, value in branches
            )
            undecided = (*rows, f"{last} IS NOT NULL", f"({' OR '.join(matters)})")
            self._undecided.append((Call("OR", tuple(pairs[::2])), undecided))
        whens = " ".join(f"WHEN {test} THEN {value}" for test, value in branches)
        return Term(f"CASE {whens} ELSE {last} END", kind)

    def _reader(self, choices: Sequence[Node]) -> Callable[[Node, Rows], Term]:
        """If one of the choices is a word, all are taken as they are written."""
        constants = [choice for choice in choices if isinstance(choice, Constant)]
        has_words = any(each.as_number() is None and each.as_date() is None for each in constants)
        return partial(self._as, "text") if has_words else self._term

    def _yes_as_one(self, term: Term) -> Term:
        """Yes and no as 1 and 0, and anything else as it is."""
        truth = yes_and_no(self._run(term.sql)) if term.kind == "text" else None
        return term if truth is None else self._input(truth)

    def _argument(self, kind: str, node: Node, rows: Rows) -> Term:
        """Read as a function or a CAST wants it."""
        if kind in ("text", "date", "truth"):
            return self._as(cast(Kind, kind), node, rows)
        term = self._term(node, rows)
        if kind != "whole":
            return Term(self._double(term), "number") if kind == "number" else term
        number = self._convert("number", term).sql
        if self._needed((*rows, f"{number} % 1 <> 0"))().any():
            # Some databases round the others, and some cut them.
            raise UsageError(
                f"{self._title} needs whole numbers in place of {_name(node)}. Use ROUND or FLOOR."
            )
        return Term(f"TRY_CAST({number} AS BIGINT)", "number")

    def _function(self, name: str, arguments: Sequence[Node], rows: Rows) -> Term:
        kinds = functions.ARGUMENTS.get(name, ())
        if name in functions.LAST_IS_OPTIONAL and len(arguments) < len(kinds):
            kinds = kinds[:-1]
        if not kinds or len(arguments) != len(kinds):
            raise self._misuse("MOD" if name == "%" else name, "another number of arguments")
        rows = () if name in functions.OVER_ROWS else rows
        parts = [self._argument(*each, rows).sql for each in zip(kinds, arguments, strict=True)]
        if name == "ROUND":  # A half that binary numbers just miss, as in 1.005, is a half.
            parts = [
                f"{parts[0]} * {_literal(1 + 2.0**-51)}",
                *(f"{p}::INTEGER" for p in parts[1:]),
            ]
        sql = f"{name}({', '.join(parts)})"
        if name in functions.OVER_ROWS:
            return self._input(self._run(f"{sql} OVER ()"))
        sql = _finite(sql) if name in functions.MAY_BE_INFINITE else sql
        return Term(sql, "text" if name in functions.OF_TEXT else "number")

    def _misuse(self, name: str, needs: str) -> UsageError:
        return UsageError(f"{self._title} uses {name}, which needs {needs}.")


def _name(node: Node) -> str:
    if isinstance(node, Call):
        return "a part of it"
    return f"'{node}'" if isinstance(node, str) else str(node)


def _literal(value: str | dt.date | float) -> str:
    if isinstance(value, float):  # DuckDB would read 0.1 as a decimal.
        return f"CAST('{value!r}' AS DOUBLE)"
    return f"({value})" if isinstance(value, int) else literal(value)


def _finite(sql: str) -> str:
    """Missing unless it is finite. CASE would hold it twice, which doubles at each level."""
    return f"list_filter([{sql}], lambda x: isfinite(x))[1]"


def _plain(values: pl.Series) -> pl.Series:
    """In one of a few types. A duration is days, and NaN is missing."""
    if values.dtype == pl.Duration:
        return in_days(values)
    if values.dtype == pl.Datetime:
        return values.cast(pl.Date)
    if values.dtype.is_integer():
        return values if values.dtype == pl.UInt64 else values.cast(pl.Int64)
    return values.cast(pl.Float64).fill_nan(None) if values.dtype.is_numeric() else values


def _level_keys(text: pl.Series) -> pl.Series:
    """Equal for spellings of one level."""
    return text.replace({level: level_key(level) for level in Cells(text).levels()})
