"""The comments above a summary that kbias wrote: its mark, its checksum, and what format 1 kept."""

import hashlib
import re
from dataclasses import replace

from kbias.data.cells.spelling import fold
from kbias.data.summaries.model import Cap, Summary

_MARK = re.compile(r"^# A (trial|study)'s summary, written by kbias ", re.M)
_CHECKSUM = "# Checksum, by which kbias can tell that the rest is unedited: "
_OUTCOME = re.compile(
    r"^# Effects of .+? on (.+), (?:as assigned|among those who comply|weighted to the trial's "
    r"baseline table): treated against control, with 95% intervals\.$",
    re.M,
)
_CAP = re.compile(
    r"^# (.+) is capped at (-?[0-9][-+.e0-9]*?)(?: and (-?[0-9][-+.e0-9]*?))?\. "
    r"Cap the other study's in the same way\.$",
    re.M,
)


def with_checksum(text: str) -> str:
    """The text with a second line that depends on all the others."""
    first, _, rest = text.partition("\n")
    return f"{first}\n{_CHECKSUM}{hashlib.sha256(text.encode()).hexdigest()[:16]}\n{rest}"


def has_checksum(text: str) -> bool:
    return _CHECKSUM in text


def fits_its_checksum(text: str) -> bool:
    lines = text.split("\n")
    return text == with_checksum("\n".join(lines[:1] + lines[2:]))


def whose(text: str) -> str | None:
    """`trial` or `study`, if some release of kbias wrote it, whatever was changed since."""
    return mark[1] if (mark := _MARK.search(text)) else None


def with_comments(summary: Summary, text: str) -> Summary:
    """Earlier releases gave a single outcome's name, and any cap, only in comments."""
    if whose(text) is None:
        return summary
    if summary.column is None and (outcome := _OUTCOME.search(text)):
        summary = replace(summary, column=outcome[1])
    caps = {fold(name): _cap(low, high) for name, low, high in _CAP.findall(text)}
    first, *others = (
        replace(
            forest,
            written=True,
            guessed_covariates=not has_checksum(text),
            cap=forest.cap or caps.get(fold(forest.column or "")),
        )
        for forest in (summary, *summary.others)
    )
    return replace(first, others=tuple(others))


def _cap(first: str, second: str) -> Cap:
    if second:
        return Cap(lower=float(first), upper=float(second))
    return Cap(either=float(first))
