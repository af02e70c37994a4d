"""The one-screen text of `kbias run` and `kbias check`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from kbias.record import ARMS
from kbias.record.upgrade import with_defaults
from kbias.report import STUDIES, Record, balance, formats
from kbias.report.screen import Screen
from kbias.report.sections import Row, Section
from kbias.report.tables import weightless
from kbias.report.verdict import Verdict, summary_lines, summary_notes

if TYPE_CHECKING:
    from rich.console import Console

_TONES = {"discard": "bold red", "bias": "bold yellow", "open": "bold", "within": "bold green"}
_MOST_SUBGROUPS = 3
_MOST_NAMES = 12
_MOST_LISTED = 30
_MOST_NOTES = 4


def render(record: Record, console: "Console") -> None:
    """Print a result. Lesser warnings are only named: the caller prints them on standard error."""
    verdict = Verdict(record)
    screen = _result(verdict, console.width)
    _name_warnings(screen, verdict.record)
    screen.print(console)


def render_check(record: Record, console: "Console") -> None:
    """Print what `kbias check` read, in full."""
    screen, record = Screen(console.width), with_defaults(record)
    both = record["data"]["rct"] or (record["summary"] or {}).get("rct")
    read = "Both studies were read" if both else "The study was read"
    screen.say(record.get("name", ""), "bold")
    screen.say(f"{read}. No test was run.", "bold")
    screen.gap()
    _rows(screen, record)
    screen.gap()
    _columns(screen, record, in_full=True)
    screen.gap()
    _overlap(screen, record)
    _summary(screen, record)
    screen.gap()
    _in_full(screen, [each for each in record["warnings"] if each["decisive"]])
    _name_warnings(screen, record)
    screen.print(console)


def as_text(record: Record, width: int = 88) -> str:
    """A result as plain text, with its warnings."""
    verdict = Verdict(record)
    screen = _result(verdict, width)
    if warnings := _lesser(verdict.record):
        screen.gap()
        _in_full(screen, warnings)
    return "\n".join(line for line, _ in screen.lines)


def _result(verdict: Verdict, width: int) -> Screen:
    screen, record = Screen(width), verdict.record
    if verdict.simulated:
        screen.say(verdict.simulated)
        screen.gap()
    screen.say(f"Verdict: {verdict.headline}", _TONES[verdict.tone])
    _in_full(screen, verdict.decisive)
    for section in verdict.tables:
        screen.section(_shortened(section))
    screen.gap()
    for paragraph in [*verdict.evidence, " ".join(verdict.caveats)]:
        screen.say(paragraph, hang=2)
    for section in verdict.added:
        if section.on_screen:
            screen.section(section)
    screen.gap()
    _rows(screen, record)
    _columns(screen, record, in_full=False)
    if (min_cell := record["min_cell"] or 0) > 1:
        screen.say(f"Counts under {min_cell} were masked when this result was saved.")
    return screen


def _shortened(section: Section) -> Section:
    """A table with its first few subgroups, and a count of the others."""
    later = [row for row in section.rows if row.kind == "rule"][_MOST_SUBGROUPS:]
    if not later[1:]:
        return section
    more = Row(f"And {len(later)} more, in the report", [""] * len(later[0].cells))
    rows = [more if row is later[0] else row for row in section.rows if row not in later[1:]]
    return replace(section, rows=rows)


def _rows(screen: Screen, record: Record) -> None:
    for line in summary_lines(record):
        screen.say(line, hang=2)
    for key, name in STUDIES.items():
        if not (study := record["data"][key]):
            continue
        parts = [f"{study[arm]:,} {arm}" for arm in ARMS if study[arm]]
        if study["clusters"]:
            parts.append(formats.plural(study["clusters"], "cluster"))
        line = f"{name}: {study['rows_used']:,} of {study['rows_read']:,} rows used"
        line += f" ({', '.join(parts)})."
        if rows := weightless(record, key):
            line += f" Of those, {rows:,} got no weight in the comparison."
        if events := study["events"]:
            each_arm = [_events(events[arm], study[arm], arm) for arm in ARMS if study[arm]]
            line += f" Events: {', '.join(each_arm)}."
        if study["left_out"]:
            line += f" Left out: {'; '.join(map(_left_out, study['left_out']))}."
        screen.say(line, hang=2)


def _events(events: Any, rows: Any, arm: str) -> str:
    """In a result that was saved, a masked count prints but is no number."""
    text = f"{events:,} in {rows:,} {arm}"
    return f"{text} ({events / rows:.1%})" if _are_exact(events, rows) else text


def _are_exact(*counts: object) -> bool:
    return all(isinstance(count, int) for count in counts)


def _left_out(entry: Record) -> str:
    """A reason for leaving rows out, with their number in each arm where that is known."""
    by_arm = [entry[arm] or 0 for arm in ARMS]
    if not any(by_arm) or not _are_exact(entry["rows"]):
        return f"{entry['reason']} ({entry['rows']:,})"
    counts = [f"{rows:,} {arm}" for rows, arm in zip(by_arm, ARMS, strict=True)]
    if _are_exact(*by_arm) and (neither := entry["rows"] - sum(by_arm)):
        counts.append(f"{neither:,} in neither arm")
    return f"{entry['reason']} ({', '.join(counts)})"


def _columns(screen: Screen, record: Record, *, in_full: bool) -> None:
    data = record["data"]
    if not (data["rct"] or data["obs"]):
        return
    names, notes = (None, _MOST_LISTED) if in_full else (_MOST_NAMES, _MOST_NOTES)
    line = f"Covariates: {formats.listed(data['covariates'], names) or 'none'}."
    if data["by"] and set(data["by"]) != set(data["covariates"]):
        line += f" Subgroups by: {formats.listed(data['by'], names)}."
    if only := data["obs_only"]:
        line += f" In the observational study only: {formats.listed(only, names)}."
    if data["ignored"]:
        line += f" Not used: {formats.unused(data['ignored'], notes)}."
    screen.say(line, hang=2)
    if items := list(map(formats.accepted, record["accepted"])):
        screen.say(f"Accepted: {formats.listed(items, names)}.", hang=2)
    matched = [formats.sentence(each) for each in data["matched"]]
    if in_full:
        for note in matched:
            screen.say(f"On reading: {note}", hang=2)
    elif matched:
        more = len(matched) - _MOST_NOTES
        rest = f" And {more} more, which kbias check lists." if more > 0 else ""
        screen.say(f"On reading: {' '.join(matched[:_MOST_NOTES])}{rest}", hang=2)


def _overlap(screen: Screen, record: Record) -> None:
    if not (overlap := record["overlap"]):
        return

    def counted(rct: int, obs: int) -> str:
        return f"{formats.plural(rct, 'trial row')} and {formats.plural(obs, 'observational row')}"

    outside = overlap["rct_rows_outside"], overlap["obs_rows_outside"]
    screen.say(
        f"Overlap: {counted(*outside)} are set aside."
        if any(outside)
        else "Overlap: no row is set aside for its covariates.",
        hang=2,
    )
    for region in overlap["regions"]:
        rows = counted(region["rct_rows"], region["obs_rows"])
        screen.say(f"{formats.region(region)} ({rows})", indent=2, hang=2)
    if (share := overlap["obs_share_outside_trial"]) is not None:
        screen.say(f"Observational rows unlike anyone in the trial: {formats.percent(share)}.")
    if shared := overlap["shared_rows"]:
        screen.say(f"Rows that appear in both studies: {shared:,}.")


def _summary(screen: Screen, record: Record) -> None:
    for note in summary_notes(record):
        screen.say(note, hang=2)
    if (size := (record["summary"] or {}).get("effective_rows")) is not None:
        screen.say(f"Once weighted, the rows are worth {size:,.0f}.")
    if entries := record["balance"]:
        screen.gap()
        lines = [(balance.label(each), *balance.means(each)) for each in entries]
        screen.table([("Balance", "Published", "Rows", "Weighted"), *lines])


def _in_full(screen: Screen, warnings: Iterable[Record]) -> None:
    for each in warnings:
        screen.say(f"Warning: {each['message']}", "yellow", hang=2)


def _lesser(record: Record) -> list[Record]:
    """The warnings that are not printed with the verdict."""
    return [each for each in record["warnings"] if not each["decisive"]]


def _name_warnings(screen: Screen, record: Record) -> None:
    if warnings := _lesser(record):
        screen.gap()
        codes = ", ".join(dict.fromkeys(each["code"] for each in warnings))
        noun = "warning" if len(warnings) == len(record["warnings"]) else "other warning"
        count = formats.plural(len(warnings), noun)
        screen.say(f"Read this with the {count} on standard error: {codes}.", "yellow")
