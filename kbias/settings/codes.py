"""The table of codes, `codes.toml`, and the manual's page that is made from it."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

_PAGE = """# Stops and warnings

<!-- Made from kbias/checks/codes.py and codes.toml by: python3 dev.py docs -->

When the input is probably misread, kbias stops with exit status 1 and gives no answer. It lists
every doubt that it has, each with its remedy. `check`, `power` and `summarise` stop in the same
way. In Python a stop is a `DataError`, whose `doubts` each have a `code`, a `column` and a
`message`.

If the data are right as they stand, say so with `--accept CODE:COLUMN`, or with `--accept CODE` for
every column. The stop prints the flag: in place of a column it may name a study, a file or a line.
Repeat the flag for each doubt, or list them under `accept` in `kbias.toml`. The
result and the report list what was accepted. [The calibration](calibration.md#stops-and-warnings)
counts how often sound studies are stopped.

[Study designs](study-designs.md#undeclared-designs) says what the checks of the rows can see, and
[SQL](sql.md#when-a-condition-stops-the-run) when a condition is doubted.

## Stops

{stop}

## Warnings

A warning qualifies an answer that is otherwise right. One that could change the verdict is marked
`decisive`, and is printed beside it. `--accept CODE` dismisses a warning.

{warning}"""


class Code(NamedTuple):
    kind: str
    """`stop` or `warning`."""
    meaning: str


@cache
def codes() -> dict[str, Code]:
    """Every code that kbias can raise."""
    table = tomllib.loads(files("kbias.settings").joinpath("codes.toml").read_text("utf-8"))
    return {code: Code(kind, text) for kind, rows in table.items() for code, text in rows.items()}


def page() -> str:
    """The table as Markdown."""
    tables = dict.fromkeys(("stop", "warning"), "| Code | Meaning |\n| --- | --- |")
    for code, entry in codes().items():
        tables[entry.kind] += f"\n| `{code}` | {entry.meaning} |"
    return _PAGE.format(**tables)
