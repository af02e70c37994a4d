"""The codes of the stops and warnings, from `codes.toml`."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import NamedTuple


class Code(NamedTuple):
    kind: str
    """`stop` or `warning`."""
    meaning: str


@cache
def codes() -> dict[str, Code]:
    """Every code that kbias can raise."""
    table = tomllib.loads(files("kbias.settings").joinpath("codes.toml").read_text("utf-8"))
    return {code: Code(kind, text) for kind, rows in table.items() for code, text in rows.items()}
