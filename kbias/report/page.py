"""The HTML report: one page that needs no other file, no script and no network."""

import base64
import html
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from kbias.report import Record, findings, formats, glossary, methods, tables
from kbias.report.balance import balance_rows, contrasts
from kbias.report.figures import draw
from kbias.report.figures.style import HALF, WIDE, Plot
from kbias.report.masking import Masker
from kbias.report.verdict import Verdict
from kbias.report.withholding import withheld

_MOST_BALANCED = 60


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
    min_cell: int,
    *,
    framed: bool = False,
) -> str:
    """The report. In a frame it has no links, which would lead out of the frame."""
    masker = Masker(min_cell)
    record = withheld(record, masker)
    verdict = Verdict(record)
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
    balance = balance_rows(record, masker, _MOST_BALANCED)
    paragraph, references = methods.methods(record)
    return environment.get_template("report.html").render(
        record=record,
        verdict=verdict,
        masker=masker,
        formats=formats,
        tables=tables,
        findings=findings,
        balance=balance,
        contrasts=contrasts(balance),
        solver=(glossary.solved(record) or {}).get("diagnostics"),
        baseline=tables.Baseline(record, masker),
        images=images,
        figure_numbers=itertools.count(1).__next__,
        paragraph=paragraph,
        references=references,
        components=_components(record),
        framed=framed,
    )


def notebook_frame(record: Record, min_cell: int) -> str:
    """The report inside a frame, so that its style and the notebook's stay apart."""
    plots = draw(record, min_cell)
    svgs = {name: plot.export("svg") for name, plot in plots.items()}
    document = html.escape(page(record, plots, svgs, min_cell, framed=True))
    return (
        f'<iframe title="kbias report" sandbox srcdoc="{document}" '
        'style="width:100%;height:760px;border:1px solid #d5dae0;resize:vertical"></iframe>'
    )


def _size(inches: float) -> str:
    return "half" if inches <= HALF else "wide" if inches <= WIDE else "full"


def _printable(value: Any) -> Any:
    """Every value passes through here, so no control character can reach the page."""
    return value if hasattr(value, "__html__") else formats.visible(value)


def _components(record: Record) -> list[tuple[str, str]]:
    found = []
    for kind, entries in record["settings"]["components"].items():
        for entry in filter(None, entries if isinstance(entries, list) else [entries]):
            origin = glossary.origin(entry)
            suffix = f", from {origin}" if origin and entry["package"] != "kbias" else ""
            found.append((kind.replace("_", "-").capitalize(), glossary.component(entry) + suffix))
    return found
