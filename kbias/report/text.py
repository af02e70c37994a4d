"""The one-screen text of `kbias run` and `kbias check`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from kbias.record.upgrade import with_defaults
from kbias.report import Record, balance, formats, inputs
from kbias.report.screen import WIDEST, Screen
from kbias.report.verdict import Verdict, summary_notes

if TYPE_CHECKING:
    from rich.console import Console

_TONES = {"discard": "bold red", "bias": "bold yellow", "open": "bold", "within": "bold green"}


def render(record: Record, console: "Console", *, verbose: bool = False) -> None:
    """Print a result, with its warnings."""
    _result(Verdict(record, full=verbose), console.width).print(console)


def as_text(record: Record, width: int = WIDEST, *, verbose: bool = False) -> str:
    """The same, as plain text."""
    return "\n".join(line for line, _ in _result(Verdict(record, full=verbose), width).lines)


def _result(verdict: Verdict, width: int) -> Screen:
    screen, record = Screen(width), verdict.record
    screen.say(verdict.simulated or "", "dim")
    screen.say(verdict.headline, _TONES[verdict.tone])
    _warn(screen, verdict.decisive)
    for section in (*verdict.tables, *verdict.added):
        if section.rows:
            screen.section(section)
    screen.gap()
    evidence = [*verdict.evidence, " ".join(verdict.caveats)]
    paragraphs = [*verdict.estimates, *(evidence if verdict.full else [formats.joined(*evidence)])]
    paragraphs += [" ".join(each.sentences) for each in verdict.added if not each.rows]
    for paragraph in paragraphs:
        screen.say(paragraph, hang=2)
    screen.gap()
    _inputs(screen, record, verdict.full)
    _warn(screen, [each for each in record["warnings"] if not each["decisive"]])
    return screen


def _inputs(screen: Screen, record: Record, full: bool) -> None:
    adjusted = inputs.adjusted_for(record, full=full)
    if full:
        inputs.rows_in_full(screen, record)
        inputs.columns_in_full(screen, record, adjusted)
    else:
        inputs.people(screen, record)
        screen.say(adjusted, hang=2)
        notes = len(record["data"]["matched"])
        reading = (
            f", with {formats.plural(notes, 'note')} on how the input was read" if notes else ""
        )
        screen.aside(f"--verbose has more{reading}.")
        inputs.accepted(screen, record)
    if (min_cell := record["min_cell"] or 0) > 1:
        screen.say(f"Counts under {min_cell} were masked when this result was saved.")


def render_check(record: Record, console: "Console") -> None:
    """Print what `kbias check` read, in full."""
    screen, record = Screen(console.width), with_defaults(record)
    data = record["data"]
    both = data["rct"] or (record["summary"] or {}).get("rct")
    read = "Both studies were read" if both else "The study was read"
    screen.say(record.get("name", ""), "bold")
    screen.say(f"{read}. No test was run.", "bold")
    screen.gap()
    inputs.rows_in_full(screen, record)
    screen.gap()
    covariates = f"Covariates: {formats.listed(data['covariates']) or 'none'}."
    if only := data["obs_only"]:
        covariates += f" In the observational study only: {formats.listed(only)}."
    inputs.columns_in_full(screen, record, covariates)
    screen.gap()
    _overlap(screen, record)
    _summary(screen, record)
    screen.gap()
    _warn(screen, sorted(record["warnings"], key=lambda each: not each["decisive"]))
    screen.print(console)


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


def _warn(screen: Screen, warnings: Iterable[Record]) -> None:
    for each in warnings:
        screen.say(f"Warning: {each['message']}", "yellow", hang=2)
