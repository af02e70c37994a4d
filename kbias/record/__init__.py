"""A result as plain data: its types, its JSON, its masking, and the files that hold it."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

_Member = TypeVar("_Member", bound=Mapping[str, Any])

ARMS = ("treated", "control")
CELLS = {"rct": (0, 1), "obs": (2, 3)}
"""The places of each study's arms in the description's lists of four."""


def analysed(members: Iterable[_Member]) -> list[_Member]:
    """Those of a record's `studies` or `outcomes` that did not fail, and so are whole records."""
    return [each for each in members if "failure" not in each]
