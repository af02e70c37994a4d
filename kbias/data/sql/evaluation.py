"""The value of an expression on each row, one node at a time.

Every step is told the rows on which its value is `needed`. So a cell that no number can be made of
does no harm in a branch of CASE that its row does not take, or after a condition that it failed.
"""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import polars as pl
from sqlglot import exp

from kbias.data.cells.base import Cells
from kbias.data.cells.numbers import divided
from kbias.data.cells.spelling import listing, written_key
from kbias.data.sql import functions, types
from kbias.data.sql.operands import Column, Constant, is_among, is_level_among, reconcile
from kbias.data.sql.parsing import COMPARISONS, Expression, Node, function_of, too_deep
from kbias.data.sql.types import alike, constant_of, is_date
from kbias.errors import UsageError, did_you_mean

_OPERATORS: dict[Any, Callable[[Any, Any], pl.Series]] = {
    **{exp.LT: operator.lt, exp.LTE: operator.le, exp.GT: operator.gt, exp.GTE: operator.ge},
    **{exp.Add: operator.add, exp.Sub: operator.sub, exp.Mul: operator.mul},
    **{exp.Div: divided, exp.EQ: operator.eq},
}
_MIRRORED = {exp.LT: exp.GT, exp.LTE: exp.GTE, exp.GT: exp.LT, exp.GTE: exp.LTE}


@dataclass
class Evaluation:
    expression: Expression
    columns: Mapping[str, Column]
    rows: int
    undecided: int = 0
    """How many rows took an ELSE only because a value was missing."""
    alphabetical: dict[str, list[str]] = field(default_factory=dict)
    """What was compared by size though its levels have no order, and some of those levels."""
    _known: dict[int, tuple[Node, pl.Series]] = field(default_factory=dict)

    def values(self, needed: pl.Series | None = None, *, condition: bool = False) -> pl.Series:
        title = self.expression.title
        needed = pl.repeat(True, self.rows, eager=True) if needed is None else needed
        try:
            return (self._truth if condition else self._value)(self.expression.tree, needed)
        except RecursionError:
            raise too_deep(title) from None
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, TypeError) as error:
            cause = re.sub(r"\bc[0-9]+\b", "a column", str(error).partition("\n")[0])
            raise UsageError(f"{title} cannot be evaluated as SQL: {cause}") from error

    def _value(self, node: Node, needed: pl.Series) -> pl.Series:
        # COALESCE and others ask twice, the second time of fewer rows. Nested, that would explode.
        if not isinstance(node, exp.Paren | exp.Anonymous | exp.Case | exp.Cast):
            return self._compute(node, needed)
        if id(node) not in self._known:
            self._known[id(node)] = node, self._compute(node.unnest(), needed)
        return self._known[id(node)][1]

    def _compute(self, node: Node, needed: pl.Series) -> pl.Series:
        if constant := constant_of(node):
            return types.repeated(constant, self.rows, self.expression.title)
        match node:
            case exp.Column():
                return self.columns[node.name].values(needed)
            case exp.Null():
                return pl.repeat(None, self.rows, eager=True)
            case exp.Neg():
                return -self._number(node.this, needed)
            case exp.Add() | exp.Sub() | exp.Mul() | exp.Div():
                return self._arithmetic(node, needed)
            case exp.Mod():
                sides = [self._number(side, needed) for side in (node.this, node.expression)]
                return types.plain(functions.remainder(*sides))
            case exp.DPipe():
                return self._text(node.this, needed) + self._text(node.expression, needed)
            case exp.Case():
                return self._case(node, needed)
            case exp.Cast():
                return self._cast(node, needed)
            case exp.Extract():
                if (part := node.name.upper()) not in ("YEAR", "QUARTER", "MONTH", "DAY"):
                    raise self._misuse("EXTRACT", "YEAR, QUARTER, MONTH or DAY")
                return self._call(part, [node.expression], needed)
            case exp.Substring():
                parts = [node.args.get(key) for key in ("this", "start", "length")]
                return self._call("SUBSTR", [part for part in parts if part is not None], needed)
            case exp.Anonymous():
                return self._call(function_of(node), node.expressions, needed)
        found = self._condition(node, needed)
        return ~found if node.args.get("negate") else found

    def _condition(self, node: Node, needed: pl.Series) -> pl.Series:
        left, right = node.this, node.args.get("expression")
        match node:
            case exp.And() | exp.Or():
                decides = isinstance(node, exp.Or)
                first, *rest = node.flatten(unnest=False)
                found = self._truth(first, needed)
                for term in rest:
                    value = self._truth(term, needed & found.ne_missing(decides))
                    found = found | value if decides else found & value
                return found
            case exp.Not():
                return ~self._truth(left, needed)
            case exp.In():
                return self._is_in(left, node.expressions, needed)
            case exp.Between():
                above = self._compare(exp.GTE, left, node.args["low"], needed)
                return above & self._compare(exp.LTE, left, node.args["high"], needed)
            case exp.Is() if isinstance(right, exp.Null):
                return self._is_null(left, needed)
            case exp.Is() if isinstance(right, exp.Boolean):
                return self._truth(left, needed).eq_missing(bool(right.this))
            case exp.NullSafeEQ() | exp.NullSafeNEQ():
                both = self._is_null(left, needed) & self._is_null(right, needed)
                same = self._is_in(left, [right], needed).fill_null(False) | both
                return same if isinstance(node, exp.NullSafeEQ) else ~same
            case exp.Like() | exp.ILike():
                pattern = self._argument("LIKE", "P", right, needed)
                return functions.like(
                    self._text(left, needed), pattern, any_case=node.key == "ilike"
                )
            case exp.EQ() | exp.NEQ():
                left, right = (right, left) if constant_of(left) else (left, right)
                same = self._is_in(left, [right], needed)
                return same if isinstance(node, exp.EQ) else ~same
            case _ if isinstance(node, COMPARISONS):
                return self._compare(type(node), left, right, needed)
        raise UsageError(f"{self.expression.title} cannot be evaluated as SQL.")

    def _column(self, node: Node) -> Column | None:
        node = node.unnest()
        return self.columns[node.name] if isinstance(node, exp.Column) else None

    def _number(self, node: Node, needed: pl.Series) -> pl.Series:
        return self._as_numbers(self._value(node, needed), node)

    def _as_numbers(self, values: pl.Series, node: Node) -> pl.Series:
        return types.as_numbers(values, _name(node), self.expression.title)

    def _text(self, node: Node, needed: pl.Series) -> pl.Series:
        column = self._column(node)
        return Cells(column.text(needed) if column else self._value(node, needed)).text()

    def _truth(self, node: Node, needed: pl.Series) -> pl.Series:
        column = self._column(node)
        values = column.as_condition(needed) if column else self._value(node, needed)
        return values if values.dtype == pl.Boolean else self._as_numbers(values, node) != 0

    def _is_null(self, node: Node, needed: pl.Series) -> pl.Series:
        column = self._column(node)
        return column.is_null(needed) if column else self._value(node, needed).is_null()

    def _is_in(self, node: Node, options: Sequence[Node], needed: pl.Series) -> pl.Series:
        found = [self._compare(exp.EQ, node, o, needed) for o in options if not constant_of(o)]
        if constants := [constant for option in options if (constant := constant_of(option))]:
            if column := self._column(node):
                found.append(column.is_in(constants, needed))
            else:
                found.append(self._is_among(self._value(node, needed), constants, node))
        return reduce(operator.or_, found)

    def _is_among(self, values: pl.Series, constants: list[Constant], node: Node) -> pl.Series:
        if values.dtype == pl.String:
            return is_level_among(Cells(values), constants)[0]
        return is_among(values, constants, _name(node), self.expression.what)

    def _compare(self, kind: Any, left: Node, right: Node, needed: pl.Series) -> pl.Series:
        if constant_of(left) and not constant_of(right):
            kind, left, right = _MIRRORED.get(kind, kind), right, left
        values = self._value(left, needed)
        if not values.count():
            return pl.repeat(None, self.rows, dtype=pl.Boolean, eager=True)
        if kind is not exp.EQ and (ranks := self._ranks(left, right, needed)):
            return _OPERATORS[kind](*ranks)
        if constant := constant_of(right):
            if values.dtype == pl.String and constant.kind == "text" and kind is not exp.EQ:
                self.alphabetical[_name(left)] = values.drop_nulls().unique().sort()[:50].to_list()
            return _OPERATORS[kind](*reconcile(values, constant, _name(left), self.expression.what))
        others = self._value(right, needed)
        sides = alike([values, others], self.expression.title)
        if sides[0].dtype == pl.String and values.dtype != others.dtype:
            sides = [self._as_numbers(values, left), self._as_numbers(others, right)]
        elif sides[0].dtype == pl.String and kind is exp.EQ:
            sides = [types.level_keys(side) for side in sides]
        return _OPERATORS[kind](*sides)

    def _ranks(self, left: Node, right: Node, needed: pl.Series) -> list[pl.Series] | None:
        """Both sides as places in the order of the levels, if the file declares one."""
        if not (column := self._column(left)) or not column.order:
            return None
        places = {written_key(level): at for at, level in enumerate(column.order)}
        ranks = []
        for side in (left, right):
            text = self._text(side, needed)
            levels = Cells(text).levels()
            if unknown := [level for level in levels if written_key(level) not in places]:
                if side is right and (constant := constant_of(right)) and constant.kind == "number":
                    return None
                raise UsageError(
                    f"{self.expression.title} has {unknown[0]!r}, which is not among the ordered "
                    f"levels of {_name(left)}: {listing(column.order, 12)}."
                    + did_you_mean(unknown[0], column.order)
                )
            ranked = {level: places[written_key(level)] for level in levels}
            ranks.append(text.replace_strict(ranked, default=None, return_dtype=pl.Int64))
        return ranks

    def _arithmetic(self, node: Node, needed: pl.Series) -> pl.Series:
        step = _OPERATORS[type(node)]
        sums, subtracts = isinstance(node, exp.Add | exp.Sub), isinstance(node, exp.Sub)
        first, second = node.this, node.expression.unnest()
        left = self._value(first, needed)
        if sums and is_date(left) and isinstance(second, exp.Anonymous) and _is_interval(second):
            # Months and years are not a fixed number of days.
            interval = self._argument("INTERVAL", "P", second.expressions[0], needed)
            return pl.Series(
                self._apply("INTERVAL", functions.shifted, left, interval, back=subtracts)
            )
        right = self._value(second, needed)
        if sums and not subtracts and is_date(right):
            left, right, first, second = right, left, second, first
        if not sums or not (is_date(left) or is_date(right)):
            sides = [self._as_numbers(left, first), self._as_numbers(right, second)]
            found = step(*(side.cast(pl.Float64) for side in sides))
            # Whole numbers stay exact, unless they would overflow and start again from below.
            return types.plain(found if (found.abs() >= 2.0**63).any() else step(*sides))
        if subtracts and not (is_date(left) and right.dtype.is_numeric()):
            left, right = alike([left, right], self.expression.title)
            return types.days(left) - types.days(right)
        return (
            step(types.days(left), self._as_numbers(right, second))
            .floor()
            .cast(pl.Int32)
            .cast(pl.Date)
        )

    def _case(self, node: Node, needed: pl.Series) -> pl.Series:
        branches, unknown = [], pl.repeat(False, self.rows, eager=True)
        for when in node.args["ifs"]:
            if node.this is None:
                holds = self._truth(when.this, needed)
            else:
                holds = self._is_in(node.this, [when.this], needed)
            unknown |= holds.is_null()
            branches.append((when.args["true"], needed & holds.fill_null(False)))
            needed = needed & ~holds.fill_null(False)
        values = self._choose([*branches, (node.args.get("default") or exp.Null(), needed)])
        self.undecided += int((needed & unknown & values.is_not_null()).sum())
        return values

    def _choose(self, branches: Sequence[tuple[Node, pl.Series]]) -> pl.Series:
        """Each branch's value on its own rows."""
        constants = filter(None, (constant_of(node) for node, _ in branches))
        words = any(c.as_number() is None and c.as_date() is None for c in constants)
        parts = []
        for at, (node, rows) in enumerate(branches):
            part = self._text(node, rows) if words else self._value(node, rows)
            parts.append(types.only(part, rows).alias(str(at)))
        return pl.select(pl.coalesce(alike(parts, self.expression.title))).to_series()

    def _cast(self, node: Node, needed: pl.Series) -> pl.Series:
        target, kinds = node.args["to"].this, exp.DataType
        if target in kinds.TEXT_TYPES:
            return self._text(node.this, needed)
        if node.args["to"].is_type("date", "timestamp", "datetime"):
            return types.as_dates(self._value(node.this, needed), self.expression.title)
        if target not in kinds.INTEGER_TYPES | kinds.REAL_TYPES:
            raise self._misuse("CAST", "TEXT, DOUBLE, INTEGER or DATE")
        numbers = self._number(node.this, needed)
        if target in kinds.REAL_TYPES:
            return numbers.cast(pl.Float64)
        if (types.only(numbers, needed) % 1 != 0).any():
            # Some databases round the others, and some cut them.
            raise self._misuse("CAST to INTEGER", "whole numbers. Use ROUND or FLOOR")
        return numbers.cast(pl.Int64, strict=False)

    def _call(self, name: str, arguments: Sequence[Node], needed: pl.Series) -> pl.Series:
        if name == "COALESCE" and arguments:
            branches = []
            for argument in arguments:
                missing = self._is_null(argument, needed)
                branches.append((argument, needed & ~missing))
                needed = needed & missing
            return self._choose(branches)
        if name == "NULLIF" and len(arguments) == 2:
            same = self._is_in(arguments[0], arguments[1:], needed).fill_null(False)
            return self._choose([(arguments[0], needed & ~same)])
        if name == "IF" and len(arguments) == 3:
            test, then, otherwise = (argument.copy() for argument in arguments)
            return self._case(
                exp.Case(ifs=[exp.If(this=test, true=then)], default=otherwise), needed
            )
        if name in ("GREATEST", "LEAST") and arguments:
            parts = [self._value(argument, needed) for argument in arguments]
            parts = alike([types.said(part) for part in parts], self.expression.title)
            extreme = pl.max_horizontal if name == "GREATEST" else pl.min_horizontal
            return pl.select(extreme([p.alias(str(at)) for at, p in enumerate(parts)])).to_series()
        if name == "INTERVAL":
            raise self._misuse(name, "a date before it, as in: enrolled + INTERVAL '1 year'")
        function = functions.ROW_BY_ROW.get(name) or functions.OVER_ROWS.get(name)
        if not function or not sum(map(str.isupper, function.takes)) <= len(arguments) <= len(
            function.takes
        ):
            raise self._misuse(name, "another number of arguments")
        kinds = zip(function.takes.upper(), arguments, strict=False)
        found = self._apply(
            name, function.apply, *(self._argument(name, *k, needed) for k in kinds)
        )
        if not isinstance(found, pl.Series):
            found = pl.repeat(found, self.rows, eager=True)
        return types.plain(found)

    def _argument(self, name: str, kind: str, node: Node, needed: pl.Series) -> Any:
        """`Function.takes` explains the kinds."""
        match kind:
            case "N":
                return self._number(node, needed).cast(pl.Float64)
            case "T":
                return self._text(node, needed)
            case "D":
                return types.as_dates(self._value(node, needed), self.expression.title)
            case "A":
                return self._value(node, needed)
        constant = constant_of(node)
        if constant and kind == "P":
            return constant.value
        number = constant.as_number() if constant else None
        if number is None or (kind == "W" and not (number.is_integer() and abs(number) < 1e9)):
            wanted = {"P": "text in single quotes", "W": "a whole number", "S": "a number"}[kind]
            raise self._misuse(name, f"{wanted} in place of {node.sql().replace('call_', '')[:40]}")
        return int(number) if kind == "W" else number

    def _apply(self, name: str, step: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        try:
            return step(*arguments, **keywords)
        except ValueError as error:
            raise self._misuse(name, str(error)) from None

    def _misuse(self, name: str, needs: str) -> UsageError:
        return UsageError(f"{self.expression.title} uses {name}, which needs {needs}.")


def _name(node: Node) -> str:
    node = node.unnest()
    return f"'{node.name}'" if isinstance(node, exp.Column) else "a part of it"


def _is_interval(node: Node) -> bool:
    return function_of(node) == "INTERVAL" and len(node.expressions) == 1
