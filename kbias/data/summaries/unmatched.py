"""The lines of a summary that a study's rows cannot express: list them all, or skip them."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

from kbias.data.cells.spelling import fold, listing
from kbias.data.log import Log
from kbias.data.roles.plan import AFTER_TREATMENT
from kbias.data.source import STUDIES, Source
from kbias.data.sql.conditions import columns_of
from kbias.data.study import Study
from kbias.data.summaries.model import Characteristic, Effect, Summary
from kbias.data.summaries.moments import as_sql, members, moments_of_line
from kbias.errors import DataError, KbiasError, did_you_mean
from kbias.numerics.arrays import Floats
from kbias.settings.fields import DataSettings

Problems = dict[str, str]
"""By entry, why the rows cannot express it."""
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|[()]|\b(?:and|or|between|case|end)\b""", re.I)


def by_columns(
    summary: Summary, source: Source, settings: DataSettings
) -> tuple[Summary, Problems]:
    """Without the lines that name a column which the table lacks, or which follows treatment."""
    names = list(source.names)

    def check(entry: str, sql: str) -> None:
        place = f"In {summary.source}, {entry}"
        for column in columns_of(sql, what=place):
            _require_baseline_column(source, column, place, settings)

    problems: Problems = {}
    criteria = list(_criteria(summary.eligible))
    usable = [
        sql for sql in criteria if _passes(f"eligible {sql!r}", problems, check, "eligible", sql)
    ]
    if usable != criteria:
        summary = replace(summary, eligible=" AND ".join(usable) or None)
    return _keeping(
        summary,
        problems,
        lambda line: check(line.entry, as_sql(line.name, names)),
        lambda effect: check(effect.entry, effect.group),
    )


def by_values(summary: Summary, study: Study, role: str, log: Log) -> tuple[Summary, Problems]:
    """Without the lines whose levels or people no eligible row has. Each of those is a doubt."""
    frame = study.covariates
    base: Floats = study.units.weigh(study.in_trial | True)

    def check_line(line: Characteristic) -> None:
        list(moments_of_line(summary, line, frame, base))

    def check_effect(effect: Effect) -> None:
        what = f"In {summary.source}, the group"
        if not members(frame, effect.group, what).any():
            used = set(map(fold, columns_of(effect.group)))
            # A flag that is ticked or left blank has one value, and so nobody without it.
            blanks = "".join(
                f" Column {column.name!r} has one value and blanks. If a blank means no, fill it "
                "in with --derive and COALESCE(...)."
                for column in frame.iter_columns()
                if fold(column.name) in used and column.null_count() and column.n_unique() == 2
            )
            raise DataError(
                f"{what} {effect.group!r} holds no eligible row of {STUDIES[role]}. Check its "
                "levels and units. If they are right, the study lacks some of the summary's "
                f"people, and a gap between the two is no evidence of bias.{blanks}"
            )

    kept, problems = _keeping(summary, {}, check_line, check_effect)
    names = {line.entry: line.name for line in summary.baseline}
    names |= {effect.entry: effect.group for effect in summary.effects}
    for entry, problem in problems.items():
        # Named by its column, one --accept serves all the lines of a level that the rows lack.
        columns = columns_of(as_sql(names[entry], frame.columns))
        log.doubt("summary-mismatch", columns[0] if columns else names[entry], problem)
    return kept, problems


def stop(problems: Problems) -> DataError:
    """One error for all the lines whose columns the rows lack."""
    remedy = "To go on without such lines, and record them, add --unmatched skip."
    if len(problems) == 1:
        return DataError(f"{next(iter(problems.values()))} {remedy}")
    lines = "".join(f"\n- {reason}" for reason in problems.values())
    return DataError(f"The rows cannot express {len(problems)} lines:{lines}\n{remedy}")


def skip(summary: Summary, entries: Collection[str], log: Log, *, other_people: bool) -> Summary:
    """Record what was left out. `other_people` says that the rows have the columns, but differ.

    That changes who is compared, and so the verdict, as a lost criterion does.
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


def _keeping(
    summary: Summary,
    problems: Problems,
    check_line: Callable[[Characteristic], None],
    check_effect: Callable[[Effect], None],
) -> tuple[Summary, Problems]:
    lines = [line for line in summary.baseline if _passes(line.entry, problems, check_line, line)]
    groups = [e for e in summary.effects[1:] if _passes(e.entry, problems, check_effect, e)]
    return replace(summary, baseline=tuple(lines), effects=(summary.effects[0], *groups)), problems


def _passes(entry: str, problems: Problems, check: Callable[..., None], *given: object) -> bool:
    try:
        check(*given)
    except KbiasError as problem:
        problems[entry] = str(problem)
    return entry not in problems


def _criteria(eligible: str | None) -> Iterator[str]:
    """The conditions that AND joins at the top level, so that one can be skipped alone."""
    if eligible is None:
        return
    depth, between, cuts = 0, False, [0]
    for token in _TOKEN.finditer(eligible):
        word = token[0].lower()
        depth += (word in ("(", "case")) - (word in (")", "end"))
        if depth == 0 and word == "or":
            cuts = [0]
            break
        if depth == 0 and word == "and" and not between:
            cuts += token.span()
        if depth == 0 and word in ("and", "between"):
            between = word == "between"
    for start, end in zip(cuts[::2], [*cuts[1::2], len(eligible)], strict=True):
        yield eligible[start:end].strip()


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
