"""The HTML report: one page that needs no other file, no script and no network."""

import base64
import html
import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from kbias.record.masking import masked
from kbias.report import Record, findings, formats, methods, participants, tables
from kbias.report.balance import balance_rows, contrasts
from kbias.report.figures import draw
from kbias.report.figures.style import HALF, WIDE, Plot
from kbias.report.verdict import Verdict, summary_lines
from kbias.settings.codes import codes

_MOST_BALANCED = 60
_STATED = {
    "outcome": "Outcome",
    "estimand": "Estimand",
    "hazard": "Hazard",
    "adjusted_for": "Adjusted for",
    "time_unit": "Unit of time",
    "follow_up": "Median follow-up",
    "skipped": "Lines that the rows cannot express, and were skipped",
}


@dataclass(frozen=True)
class _Image:
    title: str
    caption: str
    source: str
    size: str


def page(
    record: Record,
    plots: Mapping[str, Plot],
    svgs: Mapping[str, bytes],
    min_cell: int | None = None,
    *,
    framed: bool = False,
) -> str:
    """The report. In a frame it has no links, which would lead out of the frame."""
    verdict = Verdict(masked(record, min_cell))
    record = verdict.record
    environment = Environment(
        loader=PackageLoader("kbias.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    images = {
        name: _Image(
            plot.title,
            plot.caption,
            f"data:image/svg+xml;base64,{base64.b64encode(svgs[name]).decode()}",
            _size(plot.figure.get_figwidth()),
        )
        for name, plot in plots.items()
    }
    balance = balance_rows(record, _MOST_BALANCED)
    warnings = [each | _without_advice(each["message"]) for each in record["warnings"]]
    paragraph, references = methods.methods(record)
    return environment.get_template("report.html").render(
        record=record,
        verdict=verdict,
        formats=formats,
        tables=tables,
        findings=findings,
        balance=balance,
        contrasts=contrasts(balance),
        title=_title(verdict),
        outcomes=participants.outcomes(verdict),
        set_aside=participants.set_aside(record),
        warnings=warnings,
        remedies=list(dict.fromkeys((each["code"], each["advice"]) for each in warnings)),
        summaries=summary_lines(record),
        accepted=_accepted(record),
        stated=_stated(verdict),
        baseline=tables.Baseline(record),
        images=images,
        figure_numbers=itertools.count(1).__next__,
        paragraphs=paragraph.split("\n\n"),
        references=references,
        components=_components(record),
        framed=framed,
    )


def notebook_frame(record: Record) -> str:
    """The report inside a frame, so that its style and the notebook's stay apart."""
    record = masked(record)
    plots = draw(record)
    svgs = {name: plot.export("svg") for name, plot in plots.items()}
    document = html.escape(page(record, plots, svgs, framed=True))
    return (
        f'<iframe title="kbias report" sandbox srcdoc="{document}" '
        'style="width:100%;height:760px;border:1px solid #d5dae0;resize:vertical"></iframe>'
    )


def _size(inches: float) -> str:
    return "half" if inches <= HALF else "wide" if inches <= WIDE else "full"


def _printable(value: Any) -> Any:
    """Every value passes through here, so no control character can reach the page."""
    return value if hasattr(value, "__html__") else formats.visible(value)


def _title(verdict: Verdict) -> tuple[str, str]:
    """What was estimated, and in which studies."""
    trial, study = (verdict.names.study(role) for role in ("rct", "obs"))
    if trial == study:
        trial = study = ""
    if members := verdict.record.get("studies"):
        about = f"Observational studies {formats.listed([each['name'] for each in members], 6)}"
    else:
        about = verdict.design.study + f" ({study})" * bool(study)
    if verdict.has_trial:
        about += " checked against a randomised trial" + f" ({trial})" * bool(trial)
    return formats.capital(verdict.effect_name), about


def _without_advice(message: str) -> dict[str, str]:
    """A warning's account of the data, apart from its later sentences on which flags to change."""
    first, *rest = re.split(r"(?<=\.) (?=[A-Z-])", message)
    advice = [each for each in rest if re.search(r"(?<!\S)--[a-z]", each)]
    facts = [first, *(each for each in rest if each not in advice)]
    return {"message": " ".join(facts), "advice": " ".join(advice)}


def _accepted(record: Record) -> list[tuple[str, str]]:
    """Each item of `--accept` that was needed, and what its code means."""
    found = []
    for each in record["accepted"]:
        code = codes().get(each["code"])
        meaning = re.split(r"(?<=\.) ", code.meaning)[0].replace("`", "") if code else ""
        found.append((":".join(filter(None, (each["code"], each["column"]))), meaning))
    return found


def _stated(verdict: Verdict) -> list[tuple[str, str]]:
    """What a summary says of its own outcome and analysis."""
    summary = verdict.record["summary"] or {}
    return [
        (name, "; ".join(value) if isinstance(value, list) else str(value).removesuffix(".0"))
        for key, name in _STATED.items()
        if (value := summary.get(key))
    ]


def _components(record: Record) -> list[tuple[str, str]]:
    return [
        (kind.replace("_", "-").capitalize(), methods.component(entry))
        for kind, entries in record["settings"]["components"].items()
        for entry in filter(None, entries if isinstance(entries, list) else [entries])
    ]
