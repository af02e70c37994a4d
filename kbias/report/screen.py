"""Lines for a terminal, wrapped to its width."""

import textwrap
from collections.abc import Sequence
from itertools import chain, repeat, zip_longest
from typing import TYPE_CHECKING

from kbias.report import formats
from kbias.report.sections import Section

if TYPE_CHECKING:
    from rich.console import Console

_NARROWEST, WIDEST = 40, 100
_LABEL = 12
"""The least room that a table gives its first and last columns."""


class Screen:
    """Styled lines. Nothing in them is read as markup, and control characters are spelled out."""

    def __init__(self, width: int) -> None:
        self.width = min(max(width, _NARROWEST), WIDEST)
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

    def aside(self, text: str) -> None:
        """A short remark, at the end of the last line if that has room."""
        line, style = self.lines[-1]
        if len(line) + len(text) < self.width:
            self.lines[-1] = (f"{line} {text}", style)
        else:
            self.say(text)

    def table(self, rows: Sequence[Sequence[str]], styles: Sequence[str] = ()) -> None:
        """Columns. A label that leaves the others no room gets a line of its own, unbroken.

        The last cell of a short row spans the remaining columns.
        """
        rows = [list(map(formats.visible, row)) for row in rows]
        # Intervals written with a comma may save a label from that.
        tight = [[label, *(cell.replace(" to ", ", ") for cell in cells)] for label, *cells in rows]
        loose, narrow = self._set(rows, styles), self._set(tight, styles)
        self.lines += narrow if len(narrow) < len(loose) else loose

    def _set(self, rows: Sequence[Sequence[str]], styles: Sequence[str]) -> list[tuple[str, str]]:
        columns, lines = max(map(len, rows)), []
        own = [row if len(row) == columns else row[:-1] for row in rows]
        _, *widths = (max(map(len, column)) for column in zip_longest(*own, fillvalue=""))
        room = self.width - 2 - sum(width + 2 for width in widths)
        room = max(room, min(_LABEL, self.width - 2 - sum(width + 2 for width in widths[:-1])))
        first = max((len(row[0]) for row in rows if len(row[0]) <= room), default=0)
        for (label, *cells), style in zip(rows, chain(styles, repeat("")), strict=False):
            fits = len(label) <= first
            if not fits:
                lines.append((f"  {label}", style))
            padded = zip([label if fits else "", *cells], [first, *widths], strict=False)
            *leading, last = (f"{cell:<{width}}  " for cell, width in padded)
            lead = "  " + "".join(leading)
            parts = textwrap.wrap(last, max(self.width - len(lead), _LABEL)) or [""]
            for at, part in enumerate(parts):
                lines.append((((" " * len(lead) if at else lead) + part).rstrip(), style))
        return lines

    def section(self, section: Section) -> None:
        """A table under its title, and then its sentences."""
        self.gap()
        self.say(section.title, "bold")
        lines = [section.headings] if section.headings else []
        rows = [[f"  {row.label}" if row.nested else row.label, *row.cells] for row in section.rows]
        self.table([*lines, *rows], ["bold"] * len(lines))
        self.say(" ".join(section.sentences))

    def gap(self) -> None:
        if self.lines and self.lines[-1][0]:
            self.lines.append(("", ""))

    def print(self, console: "Console") -> None:
        from rich.text import Text

        for line, style in self.lines[: None if self.lines[-1][0] else -1]:
            printable = line.encode(console.encoding, "backslashreplace").decode(console.encoding)
            console.print(Text(printable, style), soft_wrap=True)
