"""Lines for a terminal, wrapped to its width."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from kbias.report import formats

if TYPE_CHECKING:
    from rich.console import Console

_NARROWEST, _WIDEST = 40, 100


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

    def whole(self, text: str, style: str = "") -> None:
        """A line that is never broken, so that it can be copied."""
        self.lines.append((formats.visible(text), style))

    def table(self, rows: Sequence[Sequence[str]], style: str = "") -> None:
        rows = [list(map(formats.visible, row)) for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            lead = "".join(
                f"{cell:<{width}}  " for cell, width in zip(row[:-1], widths, strict=False)
            )
            self.say(lead + row[-1], style, indent=2, hang=min(len(lead), self.width // 2))

    def gap(self) -> None:
        if self.lines and self.lines[-1][0]:
            self.lines.append(("", ""))

    def print(self, console: "Console") -> None:
        from rich.text import Text

        for line, style in self.lines[: None if self.lines[-1][0] else -1]:
            printable = line.encode(console.encoding, "backslashreplace").decode(console.encoding)
            console.print(Text(printable, style), soft_wrap=True)
