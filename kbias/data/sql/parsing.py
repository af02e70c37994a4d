"""From the text of an expression to a tree that holds only what is allowed. DuckDB parses it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import Any, TypeAlias

from kbias.data import limits
from kbias.data.cells.spelling import tidy
from kbias.data.sql.columns import Constant
from kbias.data.sql.engine import syntax_tree
from kbias.data.sql.functions import FUNCTIONS, INSTEAD, OVER_ROWS, SYNONYMS
from kbias.data.sql.quoting import KEYWORDS
from kbias.errors import UsageError, did_you_mean


@dataclass(frozen=True)
class Call:
    """An operator or a function, in capitals. CASE has each WHEN and THEN, and last its ELSE."""

    name: str
    arguments: tuple["Node", ...] = ()


Node: TypeAlias = Call | Constant | str
"""A string is the name of a column."""

NULL = Call("NULL")
BY_SIZE = ("<", "<=", ">", ">=")
_KEEP_LEVELS = ("LOWER", "UPPER", "TRIM", "COALESCE", "NULLIF", "AS text")
"""The functions whose levels are those of their first argument."""

# A point is a letter, as in R's `ph.ecog`, and so is a sign such as a degree within a word.
_WORD = r"[^\W\d](?:[\w.$]|[^\x00-\x7f\s])*"
_TOKEN = re.compile(
    rf"""'[^']*(?:''[^']*)*'|"[^"]*(?:""[^"]*)*"|`[^`]*`|{_WORD}"""
    r"|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[<>!=]=|<>|\|\||::|\S"
)
_DERIVATION = re.compile(r'\s*(?:"((?:[^"]|"")+)"|([^=]*[^=<>!\s]))\s*=(?!=)(.*)', re.DOTALL)
_SIGNS = {"\u2265": ">=", "\u2264": "<=", "\u2260": "<>"}
_OPERATORS = {
    **{"COMPARE_EQUAL": "IN", "COMPARE_NOTEQUAL": "NOT IN", "COMPARE_IN": "IN"},
    **{"COMPARE_LESSTHAN": "<", "COMPARE_LESSTHANOREQUALTO": "<="},
    **{"COMPARE_GREATERTHAN": ">", "COMPARE_GREATERTHANOREQUALTO": ">="},
    **{"COMPARE_NOT_DISTINCT_FROM": "SAME", "COMPARE_DISTINCT_FROM": "NOT SAME"},
    **{"OPERATOR_IS_NULL": "IS NULL", "OPERATOR_IS_NOT_NULL": "NOT IS NULL"},
    **{"CONJUNCTION_AND": "AND", "CONJUNCTION_OR": "OR", "OPERATOR_NOT": "NOT"},
    **{"~~": "LIKE", "!~~": "NOT LIKE", "~~*": "ILIKE", "!~~*": "NOT ILIKE"},
    **{"OPERATOR_COALESCE": "COALESCE", "MOD": "%"},
    **{sign: sign for sign in ("+", "-", "*", "/", "%", "||")},
    **{name: SYNONYMS.get(name, name) for name in FUNCTIONS - {"MOD", "INTERVAL"}},
}
"""Our name for each of DuckDB's. Nothing else may run, so an expression sees only its columns."""
_CASTS = {
    "text": "TEXT|STRING|N?(VAR)?CHAR",
    "number": "DOUBLE|FLOAT[48]?|REAL|DECIMAL",
    "whole": "(TINY|SMALL|BIG)?INT(EGER|[248])?",
    "date": "DATE(TIME)?|TIMESTAMP",
    "truth": "BOOLEAN",
    "interval": "INTERVAL",
}
_KINDS: dict[str, Any] = {
    "STRING": "text",
    "BOOLEAN": "truth",
    "INTEGER": "number",
    "NUMERIC": "number",
}
TOO_DEEP = "is nested too deeply. Build it in steps, with --derive."
_EXAMPLE = "Write SQL, such as: age <= 60 AND (sex = 'F' OR \"heart rate\" > 80)."


@dataclass(frozen=True)
class Expression:
    what: str
    """The setting that it came from, to start a message."""
    sql: str
    tree: Node
    columns: tuple[str, ...]
    """In order of first use."""

    @property
    def title(self) -> str:
        return _title(self.what, self.sql)

    def calls(self, *names: str) -> list[Call]:
        return [node for node in walk(self.tree) if isinstance(node, Call) and node.name in names]

    def compared(self, *signs: str) -> dict[str, list[Constant]]:
        """For each column, the constants with which these signs compare it. "IN" includes `=`."""
        found: dict[str, list[Constant]] = {}
        for call in self.calls(*signs):
            constants = [node for node in call.arguments if isinstance(node, Constant)]
            is_reversed = isinstance(call.arguments[0], Constant)  # as in 'F' = sex
            for side in call.arguments[: 2 if is_reversed else 1]:
                filled: list[Node] = []
                while isinstance(side, Call) and side.name in _KEEP_LEVELS and side.arguments:
                    side, *others = side.arguments
                    filled += others
                if isinstance(side, str):
                    found.setdefault(side, []).extend(c for c in constants if c not in filled)
        return found

    def check_row_by_row(self) -> None:
        if found := self.calls(*OVER_ROWS):
            raise UsageError(
                f"{self.title} uses {found[0].name}, which looks at other rows and so would differ "
                "between the studies. Write the number itself; within a row, use GREATEST or LEAST."
            )


def walk(node: Node) -> Iterator[Node]:
    """The node and all beneath it, from left to right."""
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        if isinstance(node, Call):
            waiting += reversed(node.arguments)


def columns_in(node: Node) -> tuple[str, ...]:
    return tuple(dict.fromkeys(part for part in walk(node) if isinstance(part, str)))


def parse(sql: str, what: str) -> Expression:
    if not sql.strip():
        raise UsageError(f"{what.removesuffix(' as')} is empty.")
    try:
        tree = _tree(sql)
    except (UsageError, RecursionError) as error:
        problem = error if isinstance(error, UsageError) else TOO_DEEP
        raise UsageError(f"{_title(what, sql)} {problem}") from None
    return Expression(what, sql, tree, columns_in(tree))


def parse_derivation(text: str) -> tuple[str, Expression]:
    """The name and the expression in an item of `--derive`."""
    if (match := _DERIVATION.fullmatch(text)) is None:
        raise UsageError(
            f"{_title('--derive', text)} must be NAME=SQL, such as: old=age >= 65. To keep some "
            "rows, use --where."
        )
    name = tidy(match[2] or match[1].replace('""', '"'))
    return name, parse(match[3].strip(), f"--derive of {name!r} as")


def _title(what: str, sql: str) -> str:
    return f"{what} {sql if len(sql) <= 200 else sql[:197] + '...'!r}"


# A baseline table has a rule for each level of each column, and they are asked for in turn, so a
# cache that cannot hold them all holds none in time. This is 500 columns of 32 rules.
@lru_cache(maxsize=16_000)
def _tree(sql: str) -> Node:
    """An error from here on is the end of a sentence that starts with the expression."""
    parsed = syntax_tree(f"SELECT ({' '.join(_quoted(_tokens(sql)))})")
    if parsed["error"]:
        raise _syntax_error(parsed["error_message"])
    return _node(parsed["statements"][0]["node"]["select_list"][0])


def _tokens(sql: str) -> list[str]:
    """Its words, signs and quotations, if it keeps within the limits."""
    if len(sql) > limits.MAX_SQL_CHARACTERS:
        raise UsageError(
            f"has {len(sql):,} characters, and the limit is {limits.MAX_SQL_CHARACTERS:,}. "
            "Add a column to the table instead."
        )
    tokens = [_SIGNS.get(token, token) for token in _TOKEN.findall(sql)]
    if re.search("[\ud800-\udfff]", sql):
        raise UsageError("cannot be read: it holds bytes that are not UTF-8.")
    if {"'", '"', "`"} & set(tokens):
        raise UsageError(f"cannot be read: a quote is not closed. {_EXAMPLE}")
    depths = list(accumulate({"(": 1, ")": -1}.get(token, 0) for token in tokens))
    if max(depths) > limits.MAX_SQL_DEPTH:
        raise UsageError(TOO_DEEP)
    if min(depths) < 0 or depths[-1]:
        raise UsageError("cannot be evaluated as SQL: its brackets do not pair up.")
    terms = 1 + sum(token.upper() in ("AND", "OR", "WHEN") for token in tokens)
    if terms > limits.MAX_SQL_TERMS:
        raise UsageError(
            f"joins {terms:,} conditions, and the limit is {limits.MAX_SQL_TERMS}. "
            "List values with IN: site IN (1, 2, 3)."
        )
    return tokens


def _quoted(tokens: list[str]) -> Iterator[str]:
    """The tokens, with each column's name in quotes: SQL reserves `group`, `order` and `left`."""
    words = [token.upper() for token in tokens] + ["", ""]
    for at, token in enumerate(tokens):
        word, before, after = words[at], words[at - 1], words[at + 1]
        is_type = before in ("AS", "::") or (before, word) == ("DOUBLE", "PRECISION")
        if word in ("SELECT", ";") or (before, word) == ("(", "FROM"):
            raise UsageError("may only use columns: it cannot hold a query or read a file.")
        if token.startswith("`"):
            yield '"' + token[1:-1].replace('"', '""') + '"'
        elif not re.fullmatch(_WORD, token) or word in KEYWORDS or is_type or after[:1] == "'":
            yield token
        elif after != "(":
            yield token if words[at - 2] == "EXTRACT" and before == "(" else f'"{token}"'
        elif word in FUNCTIONS or word in ("CAST", "EXTRACT"):
            yield token
        else:
            hints = (f" {say}" for name, say in INSTEAD.items() if re.fullmatch(name, word))
            raise UsageError(
                f"uses {word}, which is not a function that kbias has."
                + next(hints, did_you_mean(word, FUNCTIONS))
            )


def _syntax_error(message: str) -> UsageError:
    if "depth limit" in message:
        return UsageError(TOO_DEEP)
    if "Chained comparisons" in message:
        return UsageError("chains two comparisons. Write them apart: age > 60 AND age < 70.")
    found = re.search(r'near "+([^")]{1,40})', message)
    near = f" near {found[1]!r}" if found else ""
    return UsageError(
        f"cannot be evaluated as SQL{near}. Put a name with spaces or signs in double "
        f"quotes, and a level in single quotes. {_EXAMPLE}"
    )


def _node(tree: Any) -> Node:
    """One of DuckDB's nodes as ours, if it is allowed."""
    name = tree["type"]
    match tree:
        case {"column_names": [str(column)]}:
            return column
        case {"literal": {"kind": "NULL_LITERAL"}}:
            return NULL
        case {"literal": {"kind": kind, "text": text}} if kind in _KINDS:
            return Constant(_KINDS[kind], text)
        case {"class": "BETWEEN"}:
            value, low, high = (_node(tree[key]) for key in ("input", "lower", "upper"))
            return Call("AND", (Call(">=", (value, low)), Call("<=", (value, high))))
        case {"class": "CASE", "case_checks": checks, "else_expr": otherwise}:
            parts = [check[key] for check in checks for key in ("when_expr", "then_expr")]
            return Call("CASE", tuple(_node(part) for part in (*parts, otherwise)))
        case {"class": "CAST", "type_expr": {"type_name": target, "children": []}}:
            for kind, spellings in _CASTS.items():
                if re.fullmatch(spellings, target.upper()):
                    return Call(f"AS {kind}", (_node(tree["child"]),))
            raise UsageError("uses CAST, which needs TEXT, DOUBLE, INTEGER or DATE.")
        case {"function_name": "date_part", "arguments": [part, date]}:
            name = part["expression"].get("literal", {}).get("text", "").upper()
            if name not in ("YEAR", "QUARTER", "MONTH", "DAY"):
                raise UsageError("uses EXTRACT, which needs YEAR, QUARTER, MONTH or DAY.")
            parts = [date["expression"]]
        case {"class": "FUNCTION", "distinct": False, "arguments": arguments}:
            name, parts = tree["function_name"].upper(), [each["expression"] for each in arguments]
        case {"class": "COMPARISON"}:
            parts = [tree["left"], tree["right"]]
        case _:
            parts = tree.get("children", [])
    if name not in _OPERATORS:
        raise _syntax_error("")
    name, nodes = _OPERATORS[name], tuple(_node(part) for part in parts)
    # SQL accepts `stage = 1 OR 2`, but means by it what no one does.
    alone = [node for node in nodes if isinstance(node, Constant) and node.kind != "truth"]
    if alone and name in ("AND", "OR"):
        raise UsageError(f"has {alone[0]} alone after {name}. List the values: stage IN (1, 2).")
    return Call("NOT", (Call(name[4:], nodes),)) if name.startswith("NOT ") else Call(name, nodes)
