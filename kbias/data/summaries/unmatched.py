"""The lines of a summary that a study's rows cannot express: list them all, or skip them."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import polars as pl

from kbias.data.cells.spelling import fold, listing
from kbias.data.log import Log
from kbias.data.roles.plan import AFTER_TREATMENT
from kbias.data.source import STUDIES, Source
from kbias.data.sql.conditions import columns_of
from kbias.data.sql.parsing import Call, parse
from kbias.data.study import Study
from kbias.data.summaries.model import Characteristic, Effect, Summary
from kbias.data.summaries.moments import as_sql, column_keys, members, moments_of_line
from kbias.errors import DataError, KbiasError, UsageError, did_you_mean
from kbias.settings.fields import DataSettings

Problems = dict[str, str]
"""By entry, why the rows cannot express it."""
_AND = re.compile(r"(?<![\w.$])and(?![\w.$])", re.I)


def by_columns(
    summary: Summary, source: Source, settings: DataSettings
) -> tuple[Summary, Problems]:
    """Without the lines that name a column which the table lacks, or which follows treatment."""
    criteria = {f"eligible {sql!r}": sql for sql in _criteria(summary.eligible)}
    problems: Problems = {}
    for entry, sql in (criteria | rules_of(summary, source.names)).items():
        place = f"In {summary.source}, {'eligible' if entry in criteria else entry}"
        try:
            for column in columns_of(sql, what=place):
                _require_baseline_column(source, column, place, settings)
        except KbiasError as problem:
            problems[entry] = str(problem)
    if problems.keys() & criteria:
        usable = [sql for entry, sql in criteria.items() if entry not in problems]
        summary = replace(summary, eligible=" AND ".join(usable) or None)
    return _without(summary, problems), problems


def by_values(summary: Summary, study: Study, role: str, log: Log) -> tuple[Summary, Problems]:
    """Without the lines whose levels or people no eligible row has. Each of those is a doubt."""
    frame, base = study.covariates, study.units.weigh(study.in_trial | True)
    rules = rules_of(summary, frame.columns)
    problems: Problems = {}
    lines: list[Characteristic | Effect] = [*summary.baseline, *summary.effects[1:]]
    for line in lines:
        try:
            if isinstance(line, Characteristic):
                list(moments_of_line(summary, line, frame, base))
            else:
                _require_members(frame, line.group, f"In {summary.source}, the group", role)
        except KbiasError as problem:
            problems[line.entry] = str(problem)
            # Named by its column, one --accept serves all the lines of a level that the rows lack.
            column, *_ = *columns_of(rules[line.entry]), rules[line.entry]
            log.doubt("summary-mismatch", column, str(problem))
    return _without(summary, problems), problems


def rules_of(summary: Summary, columns: Sequence[str]) -> dict[str, str]:
    """By entry, the SQL of each baseline line and subgroup, for a table with these columns."""
    baseline = {line.entry: as_sql(line.name, list(columns)) for line in summary.baseline}
    return baseline | {effect.entry: effect.group for effect in summary.effects[1:]}


def stop(problems: Problems) -> DataError:
    """One error for all the lines whose columns the rows lack."""
    remedy = "To go on without such lines, and record them, add --unmatched skip."
    if len(problems) == 1:
        return DataError(f"{next(iter(problems.values()))} {remedy}")
    lines = "".join(f"\n- {reason}" for reason in problems.values())
    return DataError(f"The rows cannot express {len(problems)} lines:{lines}\n{remedy}")


def skip(summary: Summary, entries: Collection[str], log: Log, *, other_people: bool) -> Summary:
    """Record what was left out. `other_people` says that the rows have the columns, but differ.

    That changes who is compared, as a lost criterion of eligibility does, so it is decisive.
    """
    if not entries:
        return summary
    log.warn(
        "weak-overlap" if other_people else "subgroup-not-estimated",
        f"The rows cannot {'match' if other_people else 'express'} these lines of "
        f"{summary.source}, which were skipped: {'; '.join(entries)}. A difference between the "
        "populations in them may look like bias, and the bounds do not cover a skipped subgroup.",
        decisive=other_people or any(entry.startswith("eligible") for entry in entries),
    )
    return replace(summary, skipped=(*summary.skipped, *entries))


def _without(summary: Summary, entries: Collection[str]) -> Summary:
    return replace(
        summary,
        baseline=tuple(line for line in summary.baseline if line.entry not in entries),
        effects=tuple(effect for effect in summary.effects if effect.entry not in entries),
    )


def _criteria(eligible: str | None) -> Iterator[str]:
    """The conditions that AND joins at the top level, so that one can be skipped alone."""
    if eligible is None:
        return
    tree, start = parse(eligible, "eligible").tree, 0
    if isinstance(tree, Call) and tree.name == "AND":
        for word in _AND.finditer(eligible):
            # Within brackets, quotes, CASE or BETWEEN, what comes before the word is incomplete.
            with suppress(UsageError):
                yield parse(eligible[start : word.start()].strip(), "eligible").sql
                start = word.end()
    yield eligible[start:].strip()


def _require_members(frame: pl.DataFrame, group: str, what: str, role: str) -> None:
    if members(frame, group, what).any():
        return
    # A flag that is ticked or left blank has one value, and so nobody without it.
    blanks = "".join(
        f" Column {column.name!r} has one value and blanks. If a blank means no, fill it in with "
        "--derive and COALESCE(...)."
        for column in frame.iter_columns()
        if fold(column.name) in column_keys(group)
        and column.null_count()
        and column.n_unique() == 2
    )
    raise DataError(
        f"{what} {group!r} holds no eligible row of {STUDIES[role]}. Check its levels and units. "
        "If they are right, the study lacks some of the summary's people, and a gap between the "
        f"two is no evidence of bias.{blanks}"
    )


def _require_baseline_column(source: Source, name: str, place: str, settings: DataSettings) -> None:
    if not source.has(name):
        known = [known for known in source.names if known]
        raise DataError(
            f"{place} uses the column {name!r}, which {source.title} lacks."
            f"{did_you_mean(name, known) or f' It has: {listing(known, 12)}.'} Match it with "
            "--rename OLD=NEW or --derive NAME=SQL, or leave the line out."
        )
    origins = {fold(name), *map(fold, source.inputs_of(name))}
    for flag in AFTER_TREATMENT:
        if (column := getattr(settings, flag)) is not None and fold(column) in origins:
            how = "the" if fold(column) == fold(name) else "derived from the"
            raise DataError(
                f"{place} uses {name!r}, which is {how} --{flag}. Choosing or weighting rows by "
                "what follows from treatment creates a bias. Leave the line out."
            )
