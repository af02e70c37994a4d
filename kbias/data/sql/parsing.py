"""From the text of an expression to a checked tree. sqlglot parses it, and nothing runs here."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import Any, ClassVar, TypeAlias

from sqlglot import exp
from sqlglot.errors import ParseError, TokenError
from sqlglot.parser import Parser
from sqlglot.tokenizer_core import Token, TokenType
from sqlglot.tokens import Tokenizer

from kbias.data import limits
from kbias.data.sql.functions import FUNCTIONS, INSTEAD, OVER_ROWS, SYNONYMS
from kbias.data.sql.words import KEYWORDS
from kbias.errors import UsageError, did_you_mean

Node: TypeAlias = Any
"""A node of sqlglot's tree. The name of their base class differs between its versions."""

COMPARISONS = (exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE)
_NODES = (
    *COMPARISONS,
    *(exp.And, exp.Or, exp.Not, exp.In, exp.Is, exp.Between, exp.Like, exp.ILike),
    *(exp.NullSafeEQ, exp.NullSafeNEQ, exp.Case, exp.If, exp.Paren, exp.Anonymous),
    *(exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Mod, exp.Neg, exp.DPipe),
    *(exp.Column, exp.Identifier, exp.Literal, exp.Boolean, exp.Null),
    *(exp.Cast, exp.DataType, exp.Extract, exp.Var, exp.Substring),
)
_WITH_OWN_SYNTAX = ("CAST", "EXTRACT", "SUBSTRING")
_CALL = "call_"
_SIGNS = {"\u2265": ">=", "\u2264": "<=", "\u2260": "<>"}
# Only after a space, and outside quotes: a column's name or a level may hold such a sign.
_QUOTED_OR_SIGN = re.compile(rf"""'[^']*'|"[^"]*"|`[^`]*`|(?<=\s)[{"".join(_SIGNS)}]""")
_EXAMPLE = "Write SQL, such as: age <= 60 AND (sex = 'F' OR \"heart rate\" > 80)."


class _Tokenizer(Tokenizer):
    IDENTIFIERS: ClassVar = ['"', "`"]
    # `x --1` is a subtraction, and a point is a letter, as in R's `ph.ecog`.
    COMMENTS: ClassVar = []
    COMMANDS: ClassVar = set()
    SINGLE_TOKENS: ClassVar = {
        sign: kind for sign, kind in Tokenizer.SINGLE_TOKENS.items() if sign != "."
    }


@dataclass(frozen=True)
class Expression:
    what: str
    """The setting that it came from, to start a message."""
    sql: str
    tree: Node
    columns: tuple[str, ...]
    """In order of first use."""
    functions: frozenset[str]

    @property
    def title(self) -> str:
        return _title(self.what, self.sql)

    @property
    def ranked(self) -> set[str]:
        """The columns that it compares with text by size, as in: risk >= 'medium'."""
        found = set()
        for node in self.tree.find_all(exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between):
            sides = [side.unnest() for side in node.iter_expressions()]
            if any(side.is_string for side in sides):
                found |= {side.name for side in sides if isinstance(side, exp.Column)}
        return found

    def check_row_by_row(self) -> None:
        if found := sorted(self.functions & OVER_ROWS.keys()):
            raise UsageError(
                f"{self.title} uses {found[0]}, which looks at other rows and so would differ "
                "between the studies. Write the number itself; within a row, use GREATEST or LEAST."
            )


def function_of(node: Node) -> str:
    name = str(node.name).removeprefix(_CALL)
    return SYNONYMS.get(name, name)


# A baseline table has a rule for each level of each column, and they are asked for in turn, so a
# cache that cannot hold them all holds none in time. This is 500 columns of 32 rules.
@lru_cache(maxsize=16_000)
def parse(sql: str, what: str) -> Expression:
    title = _title(what, sql)
    if not sql.strip():
        raise UsageError(f"{what.removesuffix(' as')} is empty.")
    if len(sql) > limits.MAX_SQL_CHARACTERS:
        raise UsageError(
            f"{what} has {len(sql):,} characters, and the limit is {limits.MAX_SQL_CHARACTERS:,}. "
            "Add a column to the table instead."
        )
    plain = _QUOTED_OR_SIGN.sub(lambda found: _SIGNS.get(found[0], found[0]), sql)
    try:
        tokens = _retag(_Tokenizer().tokenize(plain), plain, what)
        _check_size(tokens, what)
        tree = next(iter(Parser().parse(_bracket_before_is(tokens), plain)), None)
    except TokenError:
        raise UsageError(f"{title} cannot be read: a quote is not closed. {_EXAMPLE}") from None
    except ParseError as error:
        near = f" near {error.errors[0]['highlight'][:40]!r}" if error.errors else ""
        raise UsageError(f"{title} cannot be evaluated as SQL{near}. {_EXAMPLE}") from None
    except RecursionError:
        raise too_deep(title) from None
    nodes = list(tree.dfs()) if tree else []
    used = {node.name for node in nodes if isinstance(node, exp.Column)}
    names = [token.text for token in tokens if token.token_type == TokenType.IDENTIFIER]
    # sqlglot takes a stray keyword, such as END, for a column.
    if not nodes or not used <= set(names):
        raise UsageError(f"{title} cannot be evaluated as SQL. {_EXAMPLE}")
    for node in nodes:
        _check(node, title)
    return Expression(
        what,
        sql,
        tree,
        columns=tuple(dict.fromkeys(name for name in names if name in used)),
        functions=frozenset(function_of(node) for node in nodes if isinstance(node, exp.Anonymous)),
    )


def too_deep(title: str) -> UsageError:
    return UsageError(f"{title} is nested too deeply. Build it in steps, with --derive.")


def _title(what: str, sql: str) -> str:
    return f"{what} {sql if len(sql) <= 200 else sql[:197] + '...'!r}"


def _retag(tokens: list[Token], sql: str, what: str) -> list[Token]:
    """Make a column of each word that is not ours: SQL reserves `group`, `order` and `index`."""
    # Text and quoted names keep their quotes here, so that they never look like words.
    written = [sql[token.start : token.end + 1].upper() for token in tokens] + [""] * 2
    retagged = []
    for at, token in enumerate(tokens):
        word, before, after = written[at], written[at - 1], written[at + 1]
        calls = after == "(" and word not in KEYWORDS
        if (
            word in ("SELECT", ";")
            or (before, word) == ("(", "FROM")
            or (calls and "READ_" in word)
        ):
            raise UsageError(f"{what} may only use columns: it cannot hold a query or read a file.")
        is_type = before in ("AS", "::")
        if (
            calls
            and re.match(r"[^\W\d]", word)
            and not is_type
            and word not in {*FUNCTIONS, *_WITH_OWN_SYNTAX}
        ):
            hint = next(
                (f" {say}" for name, say in INSTEAD.items() if re.fullmatch(name, word)), ""
            )
            raise UsageError(
                f"{_title(what, sql)} uses {word}, which is not a function that kbias has."
                + (hint or did_you_mean(word, FUNCTIONS))
            )
        if before == "INTERVAL" and word[:1] == "'":
            retagged += [Token(TokenType.L_PAREN, "("), token, Token(TokenType.R_PAREN, ")")]
            continue
        if re.fullmatch(r"\.[0-9]+(E[0-9]+)?", word):
            token.token_type = TokenType.NUMBER
        elif not re.match(r"[^\W\d]", word) or word in KEYWORDS or is_type:
            pass
        elif written[at - 2] == "EXTRACT" and before == "(":
            token.token_type = TokenType.VAR
        elif (calls and word not in _WITH_OWN_SYNTAX) or (word, after[:1]) == ("INTERVAL", "'"):
            # Under its own name, sqlglot would turn a function into that of another dialect.
            token.token_type, token.text = TokenType.VAR, _CALL + word
        elif not calls and not (word in ("DATE", "TIMESTAMP") and after[:1] == "'"):
            token.token_type, token.text = TokenType.IDENTIFIER, sql[token.start : token.end + 1]
        retagged.append(token)
    return retagged


def _bracket_before_is(tokens: list[Token]) -> list[Token]:
    """`a > b IS NULL` asks whether `a > b` is null. sqlglot would ask it of `b`."""
    kind, done = TokenType, list[Token]()
    starts, compared = [0], [False]
    for token in tokens:
        this = token.token_type
        if this == kind.IS and compared[-1]:
            done.insert(starts[-1], Token(kind.L_PAREN, "("))
            done.append(Token(kind.R_PAREN, ")"))
            compared[-1] = False
        done.append(token)
        if this in (kind.L_PAREN, kind.CASE):
            starts.append(len(done))
            compared.append(False)
        elif this in (kind.R_PAREN, kind.END) and len(starts) > 1:
            del starts[-1], compared[-1]
        elif this in (kind.EQ, kind.NEQ, kind.LT, kind.LTE, kind.GT, kind.GTE):
            compared[-1] = True
        elif this in (kind.AND, kind.OR, kind.COMMA, kind.WHEN, kind.THEN, kind.ELSE) or (
            this == kind.NOT and starts[-1] == len(done) - 1
        ):
            starts[-1], compared[-1] = len(done), False
    return done


def _check_size(tokens: list[Token], what: str) -> None:
    steps = {TokenType.L_PAREN: 1, TokenType.R_PAREN: -1}
    if max(accumulate(steps.get(token.token_type, 0) for token in tokens)) > limits.MAX_SQL_DEPTH:
        raise too_deep(what)
    joints = (TokenType.AND, TokenType.OR, TokenType.WHEN)
    terms = 1 + sum(token.token_type in joints for token in tokens)
    if terms > limits.MAX_SQL_TERMS:
        raise UsageError(
            f"{what} joins {terms:,} conditions, and the limit is {limits.MAX_SQL_TERMS}. "
            "List values with IN: site IN (1, 2, 3)."
        )


def _check(node: Node, title: str) -> None:
    """Only what is listed may run, so an expression can reach nothing but its columns."""
    if (
        type(node) not in _NODES
        or (isinstance(node, exp.In) and not node.expressions)
        or (isinstance(node, exp.Column) and len(node.parts) > 1)
    ):
        raise UsageError(
            f"{title} cannot be evaluated as SQL. Put a name with spaces or signs in double "
            f"quotes, and a level in single quotes. {_EXAMPLE}"
        )
    # SQL accepts `60 < age < 70` and `stage = 1 OR 2`, but means by them what no one does.
    sides = (node.this, node.args.get("expression"))
    if isinstance(node, COMPARISONS) and any(isinstance(side, COMPARISONS) for side in sides):
        raise UsageError(
            f"{title} chains two comparisons. Write them apart: age > 60 AND age < 70."
        )
    if isinstance(node, exp.Literal) and isinstance(node.parent, exp.Or | exp.And):
        raise UsageError(
            f"{title} has {node.sql()} alone after {node.parent.key.upper()}. List the values: "
            "stage IN (1, 2)."
        )
