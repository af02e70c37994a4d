"""`--derive` and `--where`: the columns that are added to a study, and the rows that it keeps.

A derived column is computed only for the rows that are still in use when it is wanted. Expressions
work row by row, so the values are the same, but a row that goes cannot stop the run.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from kbias.data import limits
from kbias.data.cells.base import Cells
from kbias.data.cells.spelling import count, fold, pasted
from kbias.data.log import Log
from kbias.data.source import STUDIES, Source
from kbias.data.sql.columns import Constant
from kbias.data.sql.file_columns import FileColumn
from kbias.data.sql.levels import Levels, check_spelling, doubt_alphabet, doubt_once
from kbias.data.sql.parsing import Expression, columns_in, parse, parse_derivation
from kbias.data.sql.periods import Condition, by_period, by_visit
from kbias.data.sql.quoting import quote_name
from kbias.data.sql.translation import Translation
from kbias.data.visits import Visits
from kbias.errors import DataError, UsageError, did_you_mean
from kbias.numerics.arrays import Ints
from kbias.settings.fields import DataSettings, is_summary
from kbias.settings.values import for_study


class Eligibility(str):
    """A summary's criteria, as an item of `--where`. Those who fail them are set aside."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class _Step:
    """A derivation, or a condition, which has no name."""

    name: str
    expression: Expression
    inputs: Mapping[str, "_Step | str"]
    """What each of its columns meant at that point: an earlier step, or a column of the table."""
    advice: str


def columns_named(settings: DataSettings, role: str) -> list[str]:
    expressions = [parse_derivation(text)[1] for text in for_study(settings.derive, role)]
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
        self._visits: Visits | None = None
        self._uses: dict[_Step | str, set[str]] = {}
        self._undecided: dict[_Step, list[tuple[str, Ints]]] = {}
        """The rows that took an ELSE for want of a value, and the column that lacked it."""
        self._levels: dict[_Step | str, Levels] = {}
        self._read: Callable[[str], Cells] = source.cells
        for text in for_study(settings.derive, source.role):
            step = self._plan(*parse_derivation(text), text, shared=text in settings.derive)
            if not source.has(step.name):
                source.declare(step.name)
            self._steps.append(step)
            self._latest[fold(step.name)] = step
        conditions = [
            (self._plan("", parse(text, "--where"), text, shared=text in settings.where), item)
            for item in settings.where
            for text in for_study([item], source.role)
        ]
        self._conditions = [step for step, _ in conditions]
        self._criteria = [step for step, item in conditions if isinstance(item, Eligibility)]
        self.group_columns: list[str] = []
        self._group = self._plan_group(settings.group)
        for step in self._latest.values():
            name = self._own(step.name)
            source.derived[name] = tuple(fed for fed in self._feeders(step) if fed != name)

    def cells(self, name: str) -> Cells:
        """A column on the rows in use, whether derived or not."""
        step = self._latest.get(fold(name))
        return self._derive(step, None) if step else self.source.cells(name)

    def apply(self, visits: Visits | None) -> None:
        source, self._visits = self.source, visits
        self._columns.clear()  # What was read so far was read before the visits were known.
        self._note_levels()
        for step in self._conditions:
            if step not in self._criteria:
                self._keep(step)
        self._note_asked()
        for step in self._criteria:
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
        self._doubt_undecided()
        for name in dict.fromkeys(self.file_columns):
            self._column(name).doubt_codes()
        for name, cells in made.items():
            source.put(name, cells)
        self._columns.clear()

    def check_levels(self, shapings: Iterable["Shaping"], log: Log) -> None:
        """Once all are applied: doubt a level that a condition names and this study never holds."""
        others = [
            levels for each in shapings if each is not self for levels in each._levels.values()
        ]
        for step, meant, asked in self._asked():
            if own := self._levels.get(meant):
                other = next((each for each in others if fold(each.name) == fold(own.name)), None)
                check_spelling(own, other, asked, step.expression.title, log)

    def _asked(self) -> list[tuple[_Step, _Step | str, list[Constant]]]:
        """The values that each step looks for in each of its columns."""
        return [
            (step, step.inputs[name], list(dict.fromkeys(asked)))
            for step in (*self._steps, *self._conditions)
            for name, asked in step.expression.compared("IN", "SAME").items()
            if asked
        ]

    def _note_levels(self) -> None:
        """Before any row has gone, since a level that a condition removes was not misspelt."""
        named: dict[_Step | str, list[Constant]] = {}
        for _, meant, asked in self._asked():
            named.setdefault(meant, []).extend(asked)
        # Not all the levels of these columns are left: one study's are, and no copy 0.
        splitting = (self._settings.study, self._settings.imputation)
        for meant, constants in named.items():
            if fold(name := _name_of(meant)) in map(fold, filter(None, splitting)):
                continue
            cells = self._column(meant).whole
            if cells and (levels := Levels.of(self.source, name, cells, constants)):
                self._levels[meant] = levels

    def _doubt_undecided(self) -> None:
        source = self.source
        for step, cases in self._undecided.items():
            for name, rows in cases:
                if kept := int(np.isin(rows, source.rows).sum()):
                    doubt_once(
                        source.log,
                        "doubtful-condition",
                        name,
                        f"In {source.title}, {step.expression.title} gives its ELSE to "
                        f"{count(kept)} only because {name!r} is missing. Say what they get: in "
                        f"a CASE, put WHEN {quote_name(name)} IS NULL THEN NULL before the ELSE, "
                        "or a value in place of the last NULL.",
                    )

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

    def _plan_group(self, sql: str | None) -> _Step | None:
        """Any fault in `--group` is reported once the covariates are known."""
        if sql:
            with suppress(DataError, UsageError):
                expression = parse(sql, "--group")
                inputs = {n: self._latest.get(fold(n)) or self._own(n) for n in expression.columns}
                self.group_columns = [each for each in inputs.values() if isinstance(each, str)]
                return _Step("", expression, inputs, "")
        return None

    def _note_asked(self) -> None:
        """Before anyone is set aside, note what it will take to count them."""
        source, settings, quiet = self.source, self._settings, copy(self)
        quiet.source = source.view(log=Log())
        quiet._read, quiet._columns, quiet._uses, quiet._undecided = quiet.source.cells, {}, {}, {}
        with suppress(DataError):
            if self._group is not None:
                holds = quiet._evaluate(self._group, None).fill_null(False)
                source.in_group = np.zeros(source.height, dtype=bool)
                source.in_group[source.rows] = holds.to_numpy()
        names = (settings.treatment, settings.weights, settings.person) if self._criteria else ()
        for name in filter(source.has, filter(None, names)):
            with suppress(DataError):
                source.before_criteria[source.position(name)] = source.column_of(quiet.cells(name))

    def _own(self, name: str) -> str:
        """The name as the study spells it."""
        return self.source.names[self.source.position(name)]

    def _feeders(self, step: _Step) -> list[str]:
        steps, names = [step], []
        for reached in steps:
            for meant in reached.inputs.values():
                names.append(self._own(_name_of(meant)))
                if isinstance(meant, _Step) and meant not in steps:
                    steps.append(meant)
        return list(dict.fromkeys(names))

    def _keep(self, step: _Step) -> None:
        source, sql = self.source, _short(step.expression.sql)
        holds, title = self._evaluate(step, None), step.expression.title
        asked = Condition(title, self._feeders(step), self.cells, partial(self._holds_with, step))
        if self._visits:
            holds = by_visit(holds, asked, source, self._visits)
        else:
            holds = by_period(holds, asked, source, self._settings)
        if not holds.any():
            self._check_inputs(step)
            self.check_levels([self], source.log)
            raise DataError(f"{title} keeps no row of {source.title}.{step.advice}")
        if step.advice:
            self._doubt_beside_summary(step, holds)
        leave_out, fails = source.leave_out, f"does not meet {sql}"
        if step in self._criteria:
            other = STUDIES["obs" if source.role == "rct" else "rct"]
            leave_out, fails = source.set_aside, f"not eligible: {other} required {sql}"
        leave_out(holds.eq_missing(False).to_numpy(), fails)
        unknown = holds.filter(holds.ne_missing(False)).is_null().to_numpy()
        leave_out(unknown, f"a value is missing to decide {sql}")

    def _holds_with(self, step: _Step, read: Callable[[str], Cells]) -> pl.Series:
        """A condition's answers, if the file's columns were what `read` gives."""
        other = copy(self)
        other._read, other._columns, other._undecided = read, {}, {}
        return other._evaluate(step, None)

    def _doubt_beside_summary(self, step: _Step, holds: pl.Series) -> None:
        """A condition for both studies cannot choose among the people of a summary."""
        source, other = self.source, "obs" if self.source.role == "rct" else "rct"
        if not is_summary(getattr(self._settings, other)):
            return
        lost = ~holds.fill_null(False)
        # Rows that would go anyway, as by the summary's own `eligible`, change nothing.
        for later in self._conditions[self._conditions.index(step) + 1 :]:
            with suppress(DataError):
                if not later.advice:
                    lost &= self._holds_with(later, self._read).fill_null(False)
        if lost.any():
            sql = " ".join(step.expression.sql.split())
            source.log.doubt(
                "doubtful-condition",
                next(iter(step.expression.columns), "where"),
                f"{step.expression.title} leaves out {count(int(lost.sum()))} of {source.title}, "
                f"but cannot choose among the people of {STUDIES[other]}, which is a summary. The "
                "studies would hold different people, and that would be reported as bias. If the "
                "summary is of others too, remove this --where, or write one of these people alone "
                "with kbias summarise --where. Once all of its people meet the condition, write "
                f"--where {_quoted(source.role, sql)}.",
            )

    def _check_inputs(self, step: _Step) -> None:
        """In one table that holds both studies, a column that a study lacks is merely empty."""
        for name, meant in step.inputs.items():
            if isinstance(meant, str) and step.advice and not self.source.has_values(meant):
                raise DataError(
                    f"{step.expression.title} uses the column {name!r}, which has no values in "
                    f"{self.source.title}.{step.advice}"
                )

    def _derive(self, step: _Step, needed: pl.Series | None) -> Cells:
        if isinstance(tree := step.expression.tree, str):
            # A copy keeps its labels, and its text as it was written.
            column = self._column(step.inputs[tree])
            return column.whole or column.load(needed)
        values = self._evaluate(step, needed).alias("value")
        if values.dtype == pl.String:
            values = values.str.strip_chars().replace("", None)
        elif values.dtype in (pl.Boolean, pl.Null):
            values = values.cast(pl.Int8)
        visits = self._visits
        return Cells(visits.spread(values, self.source.rows) if visits else values)

    def _evaluate(self, step: _Step, needed: pl.Series | None) -> pl.Series:
        source = self.source
        columns = {name: self._column(meant) for name, meant in step.inputs.items()}
        translation = Translation(step.expression, columns, len(source.rows))
        try:
            values = translation.values(needed, condition=not step.name)
            undecided = translation.undecided()
        except UsageError as error:
            raise DataError(f"In {source.title}, {error}") from error
        self._undecided[step] = []
        for conditions, rows in undecided:
            if rows.any() and (names := columns_in(conditions)):
                gaps = {
                    n: columns[n].cells(rows.clone).values.filter(rows).null_count() for n in names
                }
                self._undecided[step].append((max(gaps, key=gaps.__getitem__), source.rows[rows]))
        title = f"In {source.title}, {step.expression.title}"
        for node, (text, cuts) in translation.alphabetical.items():
            if text.n_unique() <= limits.MAX_LEVELS:
                name = next(iter(columns_in(node)), step.name)
                doubt_alphabet(title, name, Cells(text).levels(), cuts, source.log)
        return values

    def _column(self, meant: _Step | str) -> FileColumn:
        source = self.source
        if self._rows is not source.rows:
            self._rows, self._columns = source.rows, {}
        if meant not in self._columns:
            self._columns[meant] = FileColumn(
                source,
                _name_of(meant),
                load=lambda needed: (
                    self._read(meant) if isinstance(meant, str) else self._derive(meant, needed)
                ),
                uses=self._uses.setdefault(meant, set()),
                order=source.order_of(meant) if isinstance(meant, str) else (),
            )
        return self._columns[meant]


def _name_of(meant: _Step | str) -> str:
    return meant if isinstance(meant, str) else meant.name


def _short(sql: str) -> str:
    sql = " ".join(sql.split())
    return sql if len(sql) <= 120 else sql[:117] + "..."


def _quoted(role: str, text: str) -> str:
    return pasted(f"{role}:{' '.join(text.split())}")
