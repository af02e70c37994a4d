"""The one-screen text of `kbias run` and `kbias check`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from kbias.report import STUDIES, Record, findings, formats
from kbias.report.balance import balance_rows
from kbias.report.masking import Masker
from kbias.report.screen import Screen
from kbias.report.verdict import Verdict

if TYPE_CHECKING:
    from rich.console import Console

_TONES = {"discard": "bold red", "bias": "bold yellow", "open": "bold", "within": "bold green"}
_MOST_SUBGROUPS = 3
_MOST_NAMES = 12
_MOST_LISTED = 30
_MOST_NOTES = 4


def render(record: Record, console: "Console") -> None:
    """Print a result. Lesser warnings are only named: the caller prints them on standard error."""
    screen = _result(record, console.width)
    _name_warnings(screen, record)
    screen.print(console)


def render_check(record: Record, console: "Console") -> None:
    """Print what `kbias check` read, in full."""
    screen = Screen(console.width)
    screen.say("Both studies were read. No test was run.", "bold")
    screen.gap()
    _rows(screen, record)
    screen.gap()
    _columns(screen, record, in_full=True)
    screen.gap()
    _overlap(screen, record)
    _summary(screen, record)
    screen.gap()
    _in_full(screen, Verdict(record).decisive)
    _name_warnings(screen, record)
    screen.print(console)


def as_text(record: Record, width: int = 88) -> str:
    """A result as plain text, with its warnings."""
    screen = _result(record, width)
    if warnings := _lesser(record):
        screen.gap()
        _in_full(screen, warnings)
    return "\n".join(line for line, _ in screen.lines)


def _result(record: Record, width: int) -> Screen:
    screen, verdict = Screen(width), Verdict(record)
    if verdict.simulated:
        screen.say(verdict.simulated)
        screen.gap()
    answer = verdict.answer
    screen.say(f"Verdict: {answer.headline}", _TONES[answer.tone])
    if group := record["critical"]["group"]:
        screen.whole(f"Group: {group}")
    screen.say(" ".join(answer.lead()))
    screen.table([(each.name, each.value, each.note) for each in answer.strengths()], "bold")
    _in_full(screen, verdict.decisive)
    reasons, caveats = " ".join(answer.reasons()), " ".join(verdict.caveats())
    remarks = list(filter(None, (reasons, verdict.given, verdict.spread, caveats)))
    # The two-sided answer says more, and runs its remarks together to stay on one screen.
    for remark in [" ".join(remarks)] if reasons else remarks:
        screen.say(remark)
    screen.gap()
    _subgroups(screen, verdict)
    screen.gap()
    _averages(screen, verdict)
    screen.gap()
    _rows(screen, record)
    _columns(screen, record, in_full=False)
    return screen


def _subgroups(screen: Screen, verdict: Verdict) -> None:
    found = verdict.subgroups
    if found:
        shown = f", first {_MOST_SUBGROUPS} of {len(found)}" if found[_MOST_SUBGROUPS:] else ""
        screen.say(f"Subgroups with bias ({verdict.scale.comparison}{shown})", "bold")
    else:
        screen.say(verdict.no_subgroup)
    for subgroup in found[:_MOST_SUBGROUPS]:
        screen.whole(f"  {formats.rule(subgroup['rule'])}", "cyan")
        facts = [f"bias {verdict.interval(formats.bias_of(subgroup))}"]
        if subgroup["lower_bound"] is None:
            facts.append(f"beyond any {verdict.symbol}")
        else:
            facts.append(f"{verdict.symbol} at least {verdict.subgroup_bound(subgroup)}")
        if subgroup["rct_rows"] is not None:
            facts.append(formats.plural(subgroup["rct_rows"], "trial row"))
        screen.say("; ".join(facts), indent=6)


def _averages(screen: Screen, verdict: Verdict) -> None:
    quantity, population = formats.capital(verdict.quantity), verdict.design.population
    screen.say(f"{quantity} {population} ({verdict.level} interval)", "bold")
    screen.table(verdict.averages())
    # Those who compare with published results look first for these.
    if verdict.design.published and (rows := findings.agreement(verdict)):
        measures = "; ".join(f"{row.label}, {row.cells[0]}".lower() for row in rows)
        screen.say(f"Agreement: {measures}.", indent=2, hang=2)


def _rows(screen: Screen, record: Record) -> None:
    verdict = Verdict(record)
    for line in verdict.summaries:
        screen.say(line, hang=2)
    for key, name in STUDIES.items():
        if not (study := record["data"].get(key)):
            continue
        parts = [f"{study[arm]:,} {arm}" for arm in ("treated", "control") if study[arm]]
        if study.get("clusters"):
            parts.append(formats.plural(study["clusters"], "cluster"))
        line = f"{name}: {study['rows_used']:,} of {study['rows_read']:,} rows used"
        line += f" ({', '.join(parts)})."
        if weightless := verdict.weightless(key):
            line += f" Of those, {weightless:,} got no weight in the comparison."
        if reasons := [f"{each['reason']} ({each['rows']:,})" for each in study["left_out"]]:
            line += f" Left out: {'; '.join(reasons)}."
        screen.say(line, hang=2)


def _columns(screen: Screen, record: Record, *, in_full: bool) -> None:
    data = record["data"]
    if not (data.get("rct") or data.get("obs")):
        return
    names, notes = (None, _MOST_LISTED) if in_full else (_MOST_NAMES, _MOST_NOTES)
    by_default = "settings" in record and record["settings"].get("covariates") is None
    which = "shared" if data.get("rct") and data.get("obs") else "other"
    line = f"Covariates (by default, all {which} columns)" if by_default else "Covariates"
    line += f": {formats.listed(data['covariates'], names) or 'none'}."
    if data["by"] and set(data["by"]) != set(data["covariates"]):
        line += f" Subgroups by: {formats.listed(data['by'], names)}."
    if only := data.get("obs_only"):
        line += f" In the observational study only: {formats.listed(only, names)}."
    if data["ignored"]:
        line += f" Not used: {formats.unused(data['ignored'], notes)}."
    screen.say(line, hang=2)
    matched = [formats.sentence(each) for each in data["matched"]]
    if in_full:
        for note in matched:
            screen.say(f"On reading: {note}", hang=2)
    elif matched:
        more = len(matched) - _MOST_NOTES
        rest = f" And {more} more, which kbias check lists." if more > 0 else ""
        screen.say(f"On reading: {' '.join(matched[:_MOST_NOTES])}{rest}", hang=2)


def _overlap(screen: Screen, record: Record) -> None:
    if not (overlap := record.get("overlap")):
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
    screen.say(Verdict(record).beyond_support())
    if shared := overlap.get("shared_rows"):
        screen.say(f"Rows that appear in both studies: {shared:,}.")


def _summary(screen: Screen, record: Record) -> None:
    for note in Verdict(record).notes:
        screen.say(note, hang=2)
    if (size := (record.get("summary") or {}).get("effective_rows")) is not None:
        screen.say(f"Once weighted, the rows are worth {size:,.0f}.")
    if rows := balance_rows(record, Masker(0)):
        screen.gap()
        lines = [(each.label, *each.means) for each in rows]
        screen.table([("Balance", "Published", "Rows", "Weighted"), *lines])


def _in_full(screen: Screen, warnings: Iterable[Record]) -> None:
    for each in warnings:
        screen.say(f"Warning: {each['message']}", "yellow", hang=2)


def _lesser(record: Record) -> list[Record]:
    """The warnings that are not printed with the verdict."""
    return [each for each in record["warnings"] if not each.get("decisive")]


def _name_warnings(screen: Screen, record: Record) -> None:
    if warnings := _lesser(record):
        screen.gap()
        codes = ", ".join(dict.fromkeys(each["code"] for each in warnings))
        noun = "warning" if len(warnings) == len(record["warnings"]) else "other warning"
        count = formats.plural(len(warnings), noun)
        screen.say(f"Read this with the {count} on standard error: {codes}.", "yellow")
