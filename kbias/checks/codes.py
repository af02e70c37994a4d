"""The table of warning codes, `codes.toml`, and the manual's page that is made from it."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

_INTRODUCTION = """# Warnings

A warning has a stable `code`, for scripts, and a message that names the column and the remedy.
A *decisive* one could change the verdict, and is printed with it. Most are guesses from names and
values: [the calibration](calibration.md#warnings) counts how often they fire on sound studies.

<!-- Made from kbias/checks/codes.toml by: python -m kbias.checks.codes -->"""


class Code(NamedTuple):
    topic: str
    decisive: str
    """Yes, no or sometimes."""
    meaning: str


@cache
def codes() -> dict[str, Code]:
    """Every code that kbias can raise."""
    table = tomllib.loads(files("kbias.checks").joinpath("codes.toml").read_text("utf-8"))
    return {code: Code(topic, *row) for topic, rows in table.items() for code, row in rows.items()}


def page() -> str:
    """The table as Markdown."""
    lines, topic = [_INTRODUCTION], None
    for code, entry in codes().items():
        if topic != (topic := entry.topic):
            lines += [f"\n## {topic}\n", "| Code | Decisive | Meaning |", "| --- | --- | --- |"]
        lines.append(f"| `{code}` | {entry.decisive} | {entry.meaning} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page())
