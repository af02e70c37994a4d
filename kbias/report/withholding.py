"""Keeping the names of rare levels, which may identify someone, out of a masked report.

A result does not list its rare levels. So a quoted value is shown only if the result proves that
enough people hold it.
"""

import re
from collections.abc import Iterator
from itertools import combinations
from typing import Any

from kbias.report import Record
from kbias.report.masking import Masker
from kbias.settings.fields import TABLES

WITHHELD = "(withheld)"
# Text as Python or SQL quotes it. An apostrophe inside a word opens nothing.
_QUOTED = re.compile(
    r"""(?<![\w'"])(?:'(?P<single>(?:[^'\\]|\\.|'')*)'|"(?P<double>(?:[^"\\]|\\.)*)")(?!\w)"""
)
_BEFORE_A_NAME = re.compile(r"(?:[Cc]olumns? |--(?!rename|na\b|treated|control|where)[a-z-]+ )$")
_ONLY_EQUALITIES = re.compile(r"(?is)(?!.*(?:\b(?:in|or|not)\b|<>|!=))")


def withheld(record: Record, masker: Masker) -> Record:
    """A copy of an upgraded result in whose words no rare level is named."""
    if masker.min_cell < 2:
        return record
    censor = _Censor(record, masker)
    data, overlap, summary = record["data"], record["overlap"], record["summary"]
    changes: dict[str, Any] = {
        "warnings": [
            each | {"message": censor.text(each["message"])} for each in record["warnings"]
        ],
        "data": data | {"matched": list(map(censor.text, data["matched"]))},
        "subgroups": list(map(censor.subgroup, record["subgroups"])),
        "forest": list(map(censor.subgroup, record["forest"])),
        "regions": [
            each | {"subgroup": each["subgroup"] and censor.values(each["subgroup"])}
            for each in record["regions"]
        ],
        "balance": list(map(censor.level, record["balance"])),
    }
    if controls := record["negative_controls"]:
        changes["negative_controls"] = controls | {
            "subgroups": [
                each | {"rule": censor.values(each["rule"])} for each in controls["subgroups"]
            ]
        }
    for key in ("studies", "outcomes"):
        changes[key] = [
            each | {"failure": censor.text(each["failure"])}
            if "failure" in each
            else withheld(each, masker)
            for each in record[key]
        ]
    if limiting := (record["verdict"] or {}).get("limiting"):
        changes["verdict"] = record["verdict"] | {"limiting": censor.values(limiting)}
    for study in ("rct", "obs"):
        if rows := data[study]:
            left_out = [censor.reason(each, each["rows"]) for each in rows["left_out"]]
            changes["data"][study] = rows | {"left_out": left_out}
    if overlap:
        regions = [censor.reason(r, r["rct_rows"] + r["obs_rows"]) for r in overlap["regions"]]
        changes["overlap"] = overlap | {"regions": regions}
    if summary:
        changes["summary"] = summary | {"notes": list(map(censor.text, summary["notes"]))}
    return {**record, **changes}


def _fold(text: str) -> str:
    return " ".join(text.casefold().split())


def _quoted(text: str) -> list[str]:
    return [_unquoted(match) for match in _QUOTED.finditer(text)]


def _unquoted(match: re.Match[str]) -> str:
    return _fold((match["single"] or match["double"] or "").replace("''", "'"))


def _typed_in(edit: str) -> Iterator[str]:
    """The values in COLUMN:OLD=NEW or COLUMN=CODE, any of which may itself hold such a sign."""
    signs = [-1, *(at for at, sign in enumerate(edit) if sign in ":="), len(edit)]
    return (edit[start + 1 : end] for start, end in combinations(signs, 2))


class _Censor:
    def __init__(self, record: Record, masker: Masker) -> None:
        self.record, self.masker = record, masker
        data, settings = record["data"], record["settings"]
        self.described = (record["description"] or {}).get("covariates", ())
        numbers = {each["name"] for each in self.described if each["levels"] is None}
        coded = [*data["covariates"], *data.get("obs_only", ()), settings.get("cluster")]
        names = "|".join(re.escape(name) for name in coded if name and name not in numbers)
        # Only a message about a column with levels can quote one.
        self.about_levels = re.compile(rf"(?i)(?<!\w)(?:{names or 'level'}|levels?)(?!\w)")
        self.safe = {_fold(each) for each in self._known() if isinstance(each, str)}

    def _known(self) -> Iterator[Any]:
        """Names of columns, what the user typed, and the levels that enough people hold."""
        record, data = self.record, self.record["data"]
        yield from (*data["covariates"], *data.get("obs_only", ()))
        yield from (each["column"] for each in data["ignored"])
        yield from (each["name"] for each in record["settings"]["inputs"].values())
        for key, value in record["settings"].items():
            if key not in ("command", *TABLES):
                for each in value if isinstance(value, list) else [value]:
                    yield from (each, *_quoted(each)) if isinstance(each, str) else ()
        for edit in (*record["settings"].get("rename", ()), *record["settings"].get("na", ())):
            yield from _typed_in(edit)
        for covariate in self.described:
            levels = covariate["levels"] or ()
            yield from (each["label"] for each in levels if self._many(sum(each["rows"])))
        common = (record["description"] or {}).get("common_levels", {})
        yield from (label for label, rows in common.items() if self._many(rows))
        for row in (*record["subgroups"], *record["forest"]):
            # Everyone in a conjunction of equalities holds each of its levels.
            if data["rct"] is None or (
                self._many((row["rct_rows"] or 0) + (row["obs_rows"] or 0))
                and _ONLY_EQUALITIES.match(_QUOTED.sub("", row["rule"]))
            ):
                yield from _quoted(row["rule"])
        for note in data["matched"]:
            # Such a note may name the columns that only one study has.
            yield from () if self.about_levels.search(note) else _quoted(note)
        for entry in record["balance"]:
            yield from _quoted(entry["name"])
        for region in (record["overlap"] or {}).get("regions", ()):
            values = _quoted(region["reason"])
            if len(values) == 1 and self._many(region["rct_rows"] + region["obs_rows"]):
                yield from values

    def _many(self, rows: float) -> bool:
        return rows >= self.masker.min_cell

    def values(self, text: str) -> str:
        """Text in which each quoted value that might be rare is withheld."""
        named = {
            _unquoted(match)
            for match in _QUOTED.finditer(text)
            if _BEFORE_A_NAME.search(text, 0, match.start()) or "OLD=NEW" in match[0]
        }
        return _QUOTED.sub(
            lambda match: match[0] if {_unquoted(match)} & (self.safe | named) else WITHHELD, text
        )

    def text(self, message: str) -> str:
        return self.values(message) if self.about_levels.search(message) else message

    def reason(self, part: Record, rows: int) -> Record:
        if len(_quoted(part["reason"])) == 1 and self._many(rows):
            return part
        return {**part, "reason": self.values(part["reason"])}

    def subgroup(self, row: Record) -> Record:
        return {**row, "rule": self.values(row["rule"])}

    def level(self, entry: Record) -> Record:
        if entry["level"] is None or _fold(entry["level"]) in self.safe:
            return entry
        sizes = ((key, self.record["data"][key]) for key in ("rct", "obs"))
        rows = sum((entry[key] or 0) * study["rows_used"] for key, study in sizes if study)
        # The shares are weighted, and one heavy row can pass for several.
        spare = 20 if self.record["settings"].get("weights") else 1
        return entry if self._many(round(rows) / spare) else {**entry, "level": WITHHELD}
