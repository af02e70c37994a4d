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
from kbias.data.sql import types
from kbias.data.sql.operands import Column, is_among, reconcile
from kbias.data.sql.parsing import COMPARISONS, Expression, Node, function_of, too_deep
from kbias.data.sql.types import alike, by_polars, constant_of, is_date
from kbias.data.sql.words import ON_NUMBERS, ON_TEXT
from kbias.errors import UsageError

_OPERATORS: dict[Any, Callable[[Any, Any], pl.Series]] = {
    **{exp.LT: operator.lt, exp.LTE: operator.le, exp.GT: operator.gt, exp.GTE: operator.ge},
    **{exp.Add: operator.add, exp.Sub: operator.sub, exp.Mul: operator.mul},
    **{exp.Div: operator.truediv, exp.EQ: operator.eq},
}
_MIRRORED = {exp.LT: exp.GT, exp.LTE: exp.GTE, exp.GT: exp.LT, exp.GTE: exp.LTE}


@dataclass
class Evaluation:
    expression: Expression
    columns: Mapping[str, Column]
    rows: int
    undecided: int = 0
    """How many rows took an ELSE only because a value was missing."""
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
                return by_polars("{} % {}", sides, self.rows)
            case exp.DPipe():
                sides = [self._text(side, needed) for side in (node.this, node.expression)]
                return by_polars("{} || {}", sides, self.rows)
            case exp.Case():
                return self._case(node, needed)
            case exp.Cast():
                return self._cast(node, needed)
            case exp.Extract():
                return self._call(
                    "DATE_PART", [exp.Literal.string(node.name), node.expression], needed
                )
            case exp.StrPosition():
                return self._call("STRPOS", [node.this, node.args["substr"]], needed)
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
                sides = [self._argument(side, self._text, needed) for side in (left, right)]
                return by_polars(f"{{}} {node.key} {{}}", sides, self.rows)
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
        return column.text(needed) if column else self._value(node, needed)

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
                values = self._value(node, needed)
                found.append(is_among(values, constants, _name(node), self.expression.what))
        return reduce(operator.or_, found)

    def _compare(self, kind: Any, left: Node, right: Node, needed: pl.Series) -> pl.Series:
        if constant_of(left) and not constant_of(right):
            kind, left, right = _MIRRORED.get(kind, kind), right, left
        values = self._value(left, needed)
        if not values.count():
            return pl.repeat(None, self.rows, dtype=pl.Boolean, eager=True)
        if constant := constant_of(right):
            return _OPERATORS[kind](*reconcile(values, constant, _name(left), self.expression.what))
        others = self._value(right, needed)
        sides = alike([values, others], self.expression.title)
        if sides[0].dtype == pl.String and values.dtype != others.dtype:
            sides = [self._as_numbers(values, left), self._as_numbers(others, right)]
        return _OPERATORS[kind](*sides)

    def _arithmetic(self, node: Node, needed: pl.Series) -> pl.Series:
        step = _OPERATORS[type(node)]
        sums, subtracts = isinstance(node, exp.Add | exp.Sub), isinstance(node, exp.Sub)
        first, second = node.this, node.expression.unnest()
        left = self._value(first, needed)
        if is_date(left) and isinstance(second, exp.Anonymous) and _is_interval(second):
            # Months and years are not a fixed number of days.
            interval = self._argument(second.expressions[0], self._text, needed)
            return by_polars(f"{{}} {'+-'[subtracts]} INTERVAL {{}}", [left, interval], self.rows)
        right = self._value(second, needed)
        if sums and not subtracts and is_date(right):
            left, right, first, second = right, left, second, first
        if not sums or not (is_date(left) or is_date(right)):
            return types.plain(step(self._as_numbers(left, first), self._as_numbers(right, second)))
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
            part = Cells(self._text(node, rows)).text() if words else self._value(node, rows)
            parts.append(types.only(part, rows).alias(str(at)))
        return pl.select(pl.coalesce(alike(parts, self.expression.title))).to_series()

    def _cast(self, node: Node, needed: pl.Series) -> pl.Series:
        target, kind = node.args["to"], exp.DataType
        lenient = isinstance(node, exp.TryCast)
        as_written = lenient or target.this in kind.TEXT_TYPES
        values = (self._text if as_written else self._value)(node.this, needed)
        if values.dtype == pl.String and target.this in kind.TEMPORAL_TYPES:
            # Polars casts only a constant from text to a date.
            times = values.str.to_datetime(strict=not lenient)
            return times.dt.date() if target.is_type("date") else times
        name = "BIGINT" if target.this in kind.INTEGER_TYPES else target.sql()
        return by_polars(f"{'TRY_' * lenient}CAST({{}} AS {name})", [values], self.rows)

    def _call(self, name: str, arguments: Sequence[Node], needed: pl.Series) -> pl.Series:
        if name in ("COALESCE", "IFNULL") and arguments:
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
        read = self._number if name in ON_NUMBERS else self._value
        first = self._text if name in ON_TEXT else read
        template = f"{name}({', '.join(['{}'] * len(arguments))})"
        if name == "INTERVAL" and len(arguments) == 1:
            template = "INTERVAL {}"
        elif arguments and isinstance(arguments[0], exp.Distinct):
            template, arguments = f"{name}(DISTINCT {{}})", arguments[0].expressions
        operands = [
            self._argument(argument, first if at == 0 or "CONCAT" in name else read, needed)
            for at, argument in enumerate(arguments)
        ]
        return by_polars(template, operands, self.rows)

    def _argument(
        self, node: Node, read: Callable[[Node, pl.Series], pl.Series], needed: pl.Series
    ) -> pl.Series | str:
        """Polars wants a pattern, a format or a number of digits as a constant."""
        if isinstance(node, exp.Star):
            return "*"
        return str(constant) if (constant := constant_of(node)) else read(node, needed)


def _name(node: Node) -> str:
    node = node.unnest()
    return f"'{node.name}'" if isinstance(node, exp.Column) else "a part of it"


def _is_interval(node: Node) -> bool:
    return function_of(node) == "INTERVAL" and len(node.expressions) == 1
