"""`--derive` and `--where`: the columns that are added to a study, and the rows that it keeps.

A derived column is computed only for the rows that are still in use when it is wanted. Expressions
work row by row, so the values are the same, but a row that goes cannot stop the run.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl
from sqlglot import exp

from kbias.data.cells.base import Cells
from kbias.data.cells.spelling import count, fold, pasted, tidy
from kbias.data.source import STUDIES, Source
from kbias.data.sql.conditions import warn_of_alphabet
from kbias.data.sql.evaluation import Evaluation
from kbias.data.sql.file_columns import FileColumn
from kbias.data.sql.parsing import Expression, parse
from kbias.data.sql.periods import by_person
from kbias.errors import DataError, UsageError, did_you_mean
from kbias.settings.fields import DataSettings, is_summary
from kbias.settings.values import for_study

_DERIVATION = re.compile(r'\s*(?:"((?:[^"]|"")+)"|([^=]*[^=<>!\s]))\s*=(?!=)(.*)', re.DOTALL)


@dataclass(frozen=True, eq=False)
class _Step:
    """A derivation, or a condition, which has no name."""

    name: str
    expression: Expression
    inputs: Mapping[str, "_Step | str"]
    """What each of its columns meant at that point: an earlier step, or a column of the table."""
    advice: str


def columns_named(settings: DataSettings, role: str) -> list[str]:
    expressions = [_split(text)[1] for text in for_study(settings.derive, role)]
    expressions += [parse(text, "--where") for text in for_study(settings.where, role)]
    return [name for expression in expressions for name in expression.columns]


class Shaping:
    """Made when a study is opened, which adds the new names, and applied once it is read."""

    def __init__(self, source: Source, settings: DataSettings) -> None:
        self.source, self._settings = source, settings
        self.file_columns: list[str] = []
        self._steps: list[_Step] = []
        self._latest: dict[str, _Step] = {}
        self._columns: dict[_Step | str, FileColumn] = {}
        self._rows = source.rows
        self._uses: dict[_Step | str, set[str]] = {}
        self._undecided: dict[_Step, int] = {}
        for text in for_study(settings.derive, source.role):
            step = self._plan(*_split(text), text, shared=text in settings.derive)
            if not source.has(step.name):
                source.declare(step.name)
            self._steps.append(step)
            self._latest[fold(step.name)] = step
        self._conditions = [
            self._plan("", parse(text, "--where"), text, shared=text in settings.where)
            for text in for_study(settings.where, source.role)
        ]
        for step in self._latest.values():
            name = self._own(step.name)
            source.derived[name] = tuple(fed for fed in self._feeders(step) if fed != name)

    def cells(self, name: str) -> Cells:
        """A column on the rows in use, whether derived or not."""
        step = self._latest.get(fold(name))
        return self._derive(step, None) if step else self.source.cells(name)

    def apply(self) -> None:
        source = self.source
        self._columns.clear()  # What was read so far was read before the visits were known.
        for step in self._conditions:
            self._keep(step)
        # In order, so that each step finds its inputs ready, however long the chain.
        ready = {step: self._column(step).whole for step in self._steps}
        made = {s.name: ready[s] or self._derive(s, None) for s in self._latest.values()}
        for step in self._latest.values():
            if not made[step.name].values.count():
                self._check_inputs(step)
            source.log.say(
                f"{source.where(step.name)} was derived as {_short(step.expression.sql)}."
            )
        for step, rows in self._undecided.items():
            if rows:
                source.log.warn(
                    "doubtful-condition",
                    f"In {source.title}, {step.expression.title} gives its ELSE to {count(rows)} "
                    "only because a value is missing. To say what they get, start with "
                    "WHEN column IS NULL THEN.",
                )
        for name in dict.fromkeys(self.file_columns):
            self._column(name).warn_of_codes()
        for name, cells in made.items():
            source.put(name, cells)
        self._columns.clear()

    def _plan(self, name: str, expression: Expression, text: str, *, shared: bool) -> _Step:
        expression.check_row_by_row()
        source, flag = self.source, expression.what.split()[0]
        other = "obs" if source.role == "rct" else "rct"
        advice = f" If it is meant for the other study alone, write {flag} {_quoted(other, text)}."
        inputs: dict[str, _Step | str] = {}
        for column in expression.columns:
            if not source.has(column):
                hint = did_you_mean(column, filter(None, source.names))
                raise DataError(
                    f"{expression.title} uses the column {column!r}, which {source.title} does "
                    f"not have.{hint or ' A level goes in single quotes.'}{advice * shared}"
                )
            inputs[column] = self._latest.get(fold(column)) or self._own(column)
        self.file_columns += [meant for meant in inputs.values() if isinstance(meant, str)]
        return _Step(name, expression, inputs, advice * shared)

    def _own(self, name: str) -> str:
        """The name as the study spells it."""
        return self.source.names[self.source.position(name)]

    def _feeders(self, step: _Step) -> list[str]:
        steps, names = [step], []
        for reached in steps:
            for meant in reached.inputs.values():
                names.append(self._own(meant if isinstance(meant, str) else meant.name))
                if isinstance(meant, _Step) and meant not in steps:
                    steps.append(meant)
        return list(dict.fromkeys(names))

    def _keep(self, step: _Step) -> None:
        source, sql = self.source, _short(step.expression.sql)
        holds, title = self._evaluate(step, None), step.expression.title
        holds = by_person(holds, title, self._feeders(step), source, self.cells, self._settings)
        if not holds.any():
            self._check_inputs(step)
            notes = [n.message for n in source.log.notices if n.code == "similar-spelling"]
            hint = "".join(f" {note}" for note in notes[-1:] if source.title in note)
            raise DataError(
                f"{step.expression.title} keeps no row of {source.title}.{hint}{step.advice}"
            )
        other = "obs" if source.role == "rct" else "rct"
        if (
            step.advice
            and is_summary(getattr(self._settings, other))
            and not holds.fill_null(False).all()
        ):
            source.log.warn(
                "doubtful-condition",
                f"{title} was applied to {source.title} alone: {STUDIES[other]} is a summary, "
                "whose figures are for all of its people. If they all met the condition, put it "
                "in the summary as eligible, or write "
                f"--where {_quoted(source.role, step.expression.sql)}. If not, the studies now "
                "differ in whom they hold, and that may be reported as bias.",
            )
        source.leave_out(holds.eq_missing(False).to_numpy(), f"does not meet {sql}")
        unknown = holds.filter(holds.ne_missing(False)).is_null().to_numpy()
        source.leave_out(unknown, f"a value is missing to decide {sql}")

    def _check_inputs(self, step: _Step) -> None:
        """In one table that holds both studies, a column that a study lacks is merely empty."""
        for name, meant in step.inputs.items():
            if isinstance(meant, str) and step.advice and not self.source.has_values(meant):
                raise DataError(
                    f"{step.expression.title} uses the column {name!r}, which has no values in "
                    f"{self.source.title}.{step.advice}"
                )

    def _derive(self, step: _Step, needed: pl.Series | None) -> Cells:
        tree = step.expression.tree.unnest()
        if isinstance(tree, exp.Column):
            # A copy keeps its labels, and its text as it was written.
            column = self._column(step.inputs[tree.name])
            return column.whole or column.load(needed)
        values = self._evaluate(step, needed).alias("value")
        if values.dtype == pl.String:
            values = values.str.strip_chars().replace("", None)
        elif values.dtype in (pl.Boolean, pl.Null):
            values = values.cast(pl.Int8)
        elif values.dtype == pl.Datetime:
            values = values.dt.date()
        elif not values.dtype.is_numeric() and values.dtype != pl.Date:
            raise UsageError(f"{step.expression.title} must give numbers, dates or levels.")
        visits = self.source.visits
        return Cells(visits.spread(values, self.source.rows) if visits else values)

    def _evaluate(self, step: _Step, needed: pl.Series | None) -> pl.Series:
        source = self.source
        columns = {name: self._column(meant) for name, meant in step.inputs.items()}
        evaluation = Evaluation(step.expression, columns, len(source.rows))
        try:
            values = evaluation.values(needed, condition=not step.name)
        except UsageError as error:
            raise DataError(f"In {source.title}, {error}") from error
        self._undecided[step] = evaluation.undecided
        for name, levels in evaluation.alphabetical.items():
            warn_of_alphabet(
                f"In {source.title}, {step.expression.title}", name, levels, source.log
            )
        return values

    def _column(self, meant: _Step | str) -> FileColumn:
        source = self.source
        if self._rows is not source.rows:
            self._rows, self._columns = source.rows, {}
        if meant not in self._columns:
            self._columns[meant] = FileColumn(
                source,
                meant if isinstance(meant, str) else meant.name,
                load=lambda needed: (
                    source.cells(meant) if isinstance(meant, str) else self._derive(meant, needed)
                ),
                uses=self._uses.setdefault(meant, set()),
                order=source.order_of(meant) if isinstance(meant, str) else (),
            )
        return self._columns[meant]


def _split(text: str) -> tuple[str, Expression]:
    if (match := _DERIVATION.fullmatch(text)) is None:
        raise UsageError(
            f"--derive {_short(text)!r} must be NAME=SQL, such as: old=age >= 65. To keep some "
            "rows, use --where."
        )
    name = tidy(match[2] or match[1].replace('""', '"'))
    return name, parse(match[3].strip(), f"--derive of {name!r} as")


def _short(sql: str) -> str:
    sql = " ".join(sql.split())
    return sql if len(sql) <= 120 else sql[:117] + "..."


def _quoted(role: str, text: str) -> str:
    return pasted(f"{role}:{' '.join(text.split())}")
