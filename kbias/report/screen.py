"""Lines for a terminal, wrapped to its width."""

import textwrap
from collections.abc import Sequence
from itertools import chain, repeat
from typing import TYPE_CHECKING

from kbias.report import formats
from kbias.report.sections import Section

if TYPE_CHECKING:
    from rich.console import Console

_NARROWEST, _WIDEST = 40, 100
_LABEL = 12
"""The least room that a table gives its first and last columns."""


class Screen:
    """Styled lines. Nothing in them is read as markup, and control characters are spelled out."""

    def __init__(self, width: int) -> None:
        self.width = min(max(width, _NARROWEST), _WIDEST)
        self.lines: list[tuple[str, str]] = []

    def say(self, text: str, style: str = "", *, indent: int = 0, hang: int = 0) -> None:
        lines = textwrap.wrap(
            formats.visible(text),
            self.width,
            initial_indent=" " * indent,
            subsequent_indent=" " * (indent + hang),
            break_long_words=False,
            break_on_hyphens=False,
        )
        self.lines.extend((line, style) for line in lines)

    def table(self, rows: Sequence[Sequence[str]], styles: Sequence[str] = ()) -> None:
        """Columns. A label that leaves the others no room gets a line of its own, unbroken."""
        rows = [list(map(formats.visible, row)) for row in rows]
        _, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        room = self.width - 2 - sum(width + 2 for width in widths)
        room = max(room, min(_LABEL, self.width - 2 - sum(width + 2 for width in widths[:-1])))
        first = max((len(row[0]) for row in rows if len(row[0]) <= room), default=0)
        for (label, *cells), style in zip(rows, chain(styles, repeat("")), strict=False):
            fits = len(label) <= first
            if not fits:
                self.lines.append((f"  {label}", style))
            padded = zip([label if fits else "", *cells], [first, *widths], strict=True)
            *leading, last = (f"{cell:<{width}}  " for cell, width in padded)
            lead = "  " + "".join(leading)
            parts = textwrap.wrap(last, max(self.width - len(lead), _LABEL)) or [""]
            for at, part in enumerate(parts):
                self.lines.append((((" " * len(lead) if at else lead) + part).rstrip(), style))

    def section(self, section: Section) -> None:
        self.gap()
        self.say(section.title, "bold")
        for sentence in section.sentences:
            self.say(sentence)
        lines = [section.headings] if section.headings else []
        if section.rows:
            self.table(
                lines + [[row.label, *row.cells] for row in section.rows], ["bold"] * len(lines)
            )

    def gap(self) -> None:
        if self.lines and self.lines[-1][0]:
            self.lines.append(("", ""))

    def print(self, console: "Console") -> None:
        from rich.text import Text

        for line, style in self.lines[: None if self.lines[-1][0] else -1]:
            printable = line.encode(console.encoding, "backslashreplace").decode(console.encoding)
            console.print(Text(printable, style), soft_wrap=True)
